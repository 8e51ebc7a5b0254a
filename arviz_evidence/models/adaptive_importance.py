"""Integrate a density of few dimensions by population Monte Carlo (Cappe et al. 2008).

The proposal is refitted to its own weighted draws, with the weights tempered while they are uneven
(Koblents and Miguez 2015). The estimate comes from fresh draws of the last one, so it is unbiased.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from arviz_evidence.common.ndarrays import Array, PointFunction, spread_of
from arviz_evidence.common.weights import effective_share, tempered_weights

_MOST_ROUNDS, _LEAST_ROUND, _ROUND_PER_DIMENSION = 60, 500, 100
_LEAST_FINAL = 4000
# Arbitrary: weights are tempered until they are worth this share of their number.
_KEPT_SHARE = 0.25
# Arbitrary: Student t tails, of which a defensive share (Hesterberg 1995) are heavier and wider.
_FREEDOM, _WIDE_FREEDOM, _WIDE_SHARE, _WIDENING = 20.0, 3.0, 0.12, 1.5


@dataclass(frozen=True)
class Proposal:
    """Two Student t densities in y, where x is linear in y, or else in sinh(y) if `is_bent`."""

    centre: Array
    scale: Array
    mean: Array
    root: Array
    is_bent: bool

    @classmethod
    def fit(cls, points: Array, weights: Array) -> "Proposal":
        """Fit both forms by their moments, and keep the likelier. The weights sum to one."""
        low, centre, high = np.quantile(
            points, [0.1, 0.5, 0.9], axis=0, weights=weights, method="inverted_cdf"
        )
        scale, forms = np.where(high > low, high - low, spread_of(points)), []
        for is_bent in (False, True):
            y = np.arcsinh((points - centre) / scale) if is_bent else (points - centre) / scale
            covariance = np.atleast_2d(np.cov(y.T, aweights=weights, ddof=0))
            root = np.linalg.cholesky(covariance + 1e-12 * np.diag(1 + covariance.diagonal()))
            forms.append(cls(centre, scale, weights @ y, root, is_bent))
        return max(forms, key=lambda form: weights @ form.log_density(points))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Draw n points."""
        is_wide = rng.random(n) < _WIDE_SHARE
        freedom = np.where(is_wide, _WIDE_FREEDOM, _FREEDOM)
        radius = np.where(is_wide, _WIDENING, 1.0) / np.sqrt(rng.chisquare(freedom) / freedom)
        y = self.mean + (radius[:, None] * rng.standard_normal((n, len(self.mean)))) @ self.root.T
        return self.centre + self.scale * (np.sinh(np.clip(y, -300, 300)) if self.is_bent else y)

    def log_density(self, points: Array) -> Array:
        """Return the normalised log density."""
        y, d = (points - self.centre) / self.scale, len(self.mean)
        log_stretch = np.log(self.scale * self.root.diagonal()).sum()
        if self.is_bent:
            y, log_stretch = np.arcsinh(y), log_stretch + np.log(np.hypot(1, y)).sum(axis=1)
        squares = (linalg.solve_triangular(self.root, (y - self.mean).T, lower=True) ** 2).sum(0)
        parts = [
            np.log(share)
            + special.gammaln((nu + d) / 2)
            - special.gammaln(nu / 2)
            - d / 2 * np.log(nu * np.pi * width**2)
            - (nu + d) / 2 * np.log1p(squares / nu / width**2)
            for share, nu, width in (
                (1 - _WIDE_SHARE, _FREEDOM, 1.0),
                (_WIDE_SHARE, _WIDE_FREEDOM, _WIDENING),
            )
        ]
        return np.logaddexp(*parts) - log_stretch


def adapted_draws(
    log_density: PointFunction, starts: Array, error: float, most: int, rng: np.random.Generator
) -> tuple[Proposal, Array, Array] | None:
    """Return a proposal, and enough draws and log weights for an error; None if it is lost."""
    n = max(_LEAST_ROUND, _ROUND_PER_DIMENSION * starts.shape[1])
    proposal, previous = Proposal.fit(starts, np.full(len(starts), 1 / len(starts))), 0.0
    pool: list[tuple[Array, Array]] = []
    for _ in range(_MOST_ROUNDS):
        points = proposal.draw(n, rng)
        log_weights = log_density(points) - proposal.log_density(points)
        if np.isfinite(log_weights).sum() <= 2 * starts.shape[1] + 2:
            return None
        share = effective_share(log_weights)
        # Rounds that are good enough to go untempered are fitted together.
        pool = [*pool, (points, log_weights)] if share > _KEPT_SHARE else []
        points, log_weights = map(
            np.concatenate, zip(*pool or [(points, log_weights)], strict=True)
        )
        inside = np.isfinite(log_weights)
        proposal = Proposal.fit(
            points[inside], tempered_weights(log_weights[inside], _KEPT_SHARE, 0.8)
        )
        if len(pool) > 1 and share < 1.1 * previous:
            break
        previous = share
    else:
        return None
    points = proposal.draw(
        int(np.clip((1 / share - 1) / error**2, min(_LEAST_FINAL, most), most)), rng
    )
    return proposal, points, log_density(points) - proposal.log_density(points)
