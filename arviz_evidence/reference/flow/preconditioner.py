"""The fixed first half of a flow: standardise, reshape the marginals, order and whiten."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.reference.flow.layer import Columns
from arviz_evidence.reference.flow.marginal_splines import MarginalSplines, fit_marginals
from arviz_evidence.reference.flow.quadratic_rotation import fit_quadratic_rotation
from arviz_evidence.reference.flow.radial import Radial, fit_radial
from arviz_evidence.reference.flow.training import Training
from arviz_evidence.reference.flow.whitening import (
    correlation,
    gradient_whitener,
    shrunk_covariance,
    sparse_whitener,
    whitener,
)

# plain: hubs first. hubs, splines: the same after making the hubs, or every marginal, normal.
# reversed: against the order of influence. quadratic: rotated along curved ridges.
# radial: the radius stretched to a normal's.
Variant = Literal["plain", "hubs", "splines", "reversed", "quadratic", "radial"]

# Correlations per draw below which all are fitted.
FEW_CORRELATIONS = 0.2
# Correlations beyond a sparse pattern count if they gain this share of what their noise costs.
WORTHWHILE_GAIN = 0.15


@dataclass(frozen=True)
class Preconditioner:
    """w = radial(matrix @ marginals((x - centre) / spread) - shift), for (d, n) points.

    `loose` marks the correlations that the next layer should go on fitting, and `shrunk` says
    that the likelihood alone would make them worse. `n_along` counts the leading coordinates of
    which the others are quadratic functions.
    """

    centre: Array
    spread: Array
    marginals: MarginalSplines
    matrix: Array
    shift: Array
    loose: Mask
    shrunk: bool
    n_along: int
    radial: Radial | None

    @cached_property
    def _log_volume(self) -> float:
        return float(np.linalg.slogdet(self.matrix)[1] - np.log(self.spread).sum())

    @cached_property
    def _inverse_matrix(self) -> Array:
        return np.linalg.inv(self.matrix)

    def forward(self, x: Columns) -> tuple[Columns, Array]:
        """Return the whitened points and the log Jacobian."""
        u, log_jacobian = self.marginals.forward((x - self.centre) / self.spread)
        w = self.matrix @ u - self.shift
        log_stretch = np.zeros(1)
        if self.radial is not None:
            w, log_stretch = self.radial.forward(w)
        return w, log_jacobian + log_stretch + self._log_volume

    def inverse(self, w: Columns) -> Columns:
        """Undo `forward`."""
        if self.radial is not None:
            w = self.radial.inverse(w)
        u = self.marginals.inverse(self._inverse_matrix @ (w + self.shift))
        return self.centre + self.spread * u


def fit_preconditioner(training: Training, variant: Variant) -> Preconditioner | None:
    """Fit a preconditioner; None if the variant has nothing to offer these draws."""
    centre, spread, standard = training.standardised
    d = len(standard)
    n_effective = training.n_effective
    hubs, order, by_influence = training.ranking

    marginals = MarginalSplines()
    if variant in ("hubs", "splines"):
        marginals = fit_marginals(standard, n_effective, hubs if variant == "hubs" else range(d))
        if d == 1 or not set(marginals.splines) - set(hubs if variant == "splines" else ()):
            return None
    if variant == "reversed":
        if np.array_equal(by_influence[::-1], order):
            return None
        order = by_influence[::-1]
    u = marginals.forward(standard)[0][order]

    shift = np.zeros((d, 1))
    loose = np.tri(d, k=-1, dtype=bool)
    shrunk = False
    n_along = 0
    radial = None
    if variant == "quadratic":
        ridge = fit_quadratic_rotation(u)
        if ridge is None:
            return None
        matrix, n_along = ridge
    elif variant == "radial":
        spherical = fit_radial(u, n_effective)
        if spherical is None:
            return None
        matrix, shift, radial = spherical
    else:
        gradient = training.gradient
        if gradient is not None:
            gradient = marginals.push_gradient(standard, gradient * spread)[order]
        matrix, shift, loose, shrunk = _whiten(u, gradient, n_effective)
    matrix = matrix[:, np.argsort(order)]
    return Preconditioner(centre, spread, marginals, matrix, shift, loose, shrunk, n_along, radial)


def _whiten(
    u: Columns, gradient: Array | None, n_effective: float, too_many: float = 3.0
) -> tuple[Array, Array, Mask, bool]:
    """Whiten densely where the draws or the gradients can pay for it, else sparsely.

    With over `too_many` correlations per draw, the values of the density cannot improve on them.
    Returns the matrix, the shift, the entries left loose, and whether those were shrunk.
    """
    d, n = u.shape
    everything = np.tri(d, k=-1, dtype=bool)
    shift = np.zeros((d, 1))
    n_correlations = d * (d - 1) / 2
    if n_correlations < FEW_CORRELATIONS * n_effective:
        return whitener(correlation(u)), shift, everything, False

    matrix, loose = sparse_whitener(u, n_effective)
    w = matrix @ u
    if gradient is not None and (known := ~np.isnan(gradient[0])).sum() > 2 * d:
        fitted = gradient_whitener(w[:, known], np.linalg.solve(matrix.T, gradient[:, known]))
        if fitted is not None and _is_sharp(w, *fitted, n_effective):
            return fitted[1] @ matrix, fitted[1] @ fitted[0][:, None], np.zeros_like(loose), False

    covariance, gain = shrunk_covariance(w)
    # Fitting every correlation freely costs this much log likelihood in noise.
    noise = n_correlations / (2 * n_effective)
    if gain > 0.5 * noise and n_correlations < too_many * n:
        return whitener(shrunk_covariance(u)[0]), shift, everything, True
    if gain > WORTHWHILE_GAIN * noise:
        return whitener(covariance) @ matrix, shift, loose, True
    return matrix, shift, loose, False


def _is_sharp(w: Columns, mean: Array, matrix: Array, n_effective: float) -> bool:
    """Check the gradients' fit against the draws: noisy gradients, as in a funnel, fail it."""
    white = matrix @ (w - mean[:, None])
    misfit = ((correlation(white) - np.eye(len(w))) ** 2).mean()
    return bool(misfit < 2 / n_effective)
