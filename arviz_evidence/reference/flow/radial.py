"""Radial Gaussianisation (Lyu and Simoncelli 2009), for tails heavy in all directions at once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.reference.flow.layer import Columns
from arviz_evidence.reference.flow.spline import Spline, fit_spline, identity_spline
from arviz_evidence.reference.flow.whitening import correlation, whitener


@dataclass(frozen=True)
class Radial:
    """Send the log radius to a normal score, and that to a standard normal's log radius."""

    source: Spline
    target: Spline

    def forward(self, w: Columns) -> tuple[Columns, Array]:
        """Return the stretched (d, n) points and the log Jacobian."""
        before = _log_radius(w)
        score, slope, _ = self.source.evaluate(before)
        after = self.target.inverse(score)
        log_slope = np.log(slope / self.target.evaluate(after)[1])
        return w * np.exp(after - before), len(w) * (after - before) + log_slope

    def inverse(self, y: Columns) -> Columns:
        """Undo `forward`."""
        return Radial(self.target, self.source).forward(y)[0]


def fit_radial(
    u: Columns, n_effective: float, excess_spread: float = 1.1, steps: int = 8
) -> tuple[Array, Array, Radial] | None:
    """Return a matrix and shift that make (d, n) points spherical, and the layer for them.

    The centre and the covariance are reweighted in some `steps`, so that the tails do not sway
    them. None unless the log radius spreads `excess_spread` times as widely as a normal's.
    """
    d = len(u)
    weights = np.ones(u.shape[1])
    for _ in range(steps):
        centre = (u @ weights / weights.sum())[:, None]
        matrix = whitener(correlation((u - centre) * np.sqrt(weights)))
        log_radius = _log_radius(matrix @ (u - centre))
        if d == 1 or log_radius.std() < excess_spread * np.sqrt(special.polygamma(1, d / 2)) / 2:
            return None
        # The weights of a multivariate t with three degrees of freedom.
        weights = (d + 3) / (3 + np.exp(2 * log_radius))
    return matrix, matrix @ centre, Radial(_normaliser(log_radius, n_effective), _normal_radius(d))


def _log_radius(w: Columns) -> Array:
    return np.log(np.einsum("ij,ij->j", w, w) + 1e-300) / 2


def _normaliser(x: Array, n_effective: float) -> Spline:
    knots = identity_spline(x, 2).knots
    straight = Spline(knots, np.full(len(knots), 1 / x.std()), (knots[0] - x.mean()) / x.std())
    return fit_spline(x, n_effective) or straight


@lru_cache(maxsize=8)
def _normal_radius(d: int, n_quantiles: int = 4000) -> Spline:
    """Return the map from a standard normal's log radius to its normal score."""
    ranks = (np.arange(n_quantiles) + 0.5) / n_quantiles
    return _normaliser(np.log(2 * special.gammaincinv(d / 2, ranks)) / 2, 1e6)
