"""Fit an importance density by population Monte Carlo (Cappe et al. 2008).

Each round draws from the proposal, weighs the draws, and refits the proposal to them. While the
weights are uneven they are tempered (Koblents and Miguez 2015), so the proposal moves by steps and
never collapses. It has settled when its weights stop improving.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from arviz_evidence.common.ndarrays import Array, PointFunction, spread_of
from arviz_evidence.common.weights import effective_share, tempered_weights


@dataclass(frozen=True)
class Proposal:
    """Two Student t densities in y, where x is linear in y, or else in sinh(y) if `is_bent`.

    In the bent form even a Cauchy density has light tails.

    Attributes
    ----------
    centre, scale
        Shape (d,): those of x.
    mean, root
        Shapes (d,) and (d, d): the mean of y, and the Cholesky factor of its covariance.
    parts
        The share, the degrees of freedom and the width of each Student t. The second is a
        defensive part (Hesterberg 1995), which bounds the weights where the first is too narrow.
    """

    centre: Array
    scale: Array
    mean: Array
    root: Array
    is_bent: bool
    parts: tuple[tuple[float, float, float], ...] = ((0.88, 20.0, 1.0), (0.12, 3.0, 1.5))

    @classmethod
    def fit(cls, points: Array, weights: Array) -> "Proposal":
        """Fit each form to (n, d) points whose weights sum to one, and keep the likeliest."""
        lowest, low, centre, high, highest = np.quantile(
            points, [0.1, 0.25, 0.5, 0.75, 0.9], axis=0, weights=weights, method="inverted_cdf"
        )
        wide = np.where(highest > lowest, highest - lowest, spread_of(points))
        # Half the distance between the quartiles is a Cauchy density's own scale.
        narrow = np.where(high > low, (high - low) / 2, wide)
        forms = []
        for is_bent, scale in ((False, wide), (True, wide), (True, narrow)):
            y = (points - centre) / scale
            y = np.arcsinh(y) if is_bent else y
            covariance = np.atleast_2d(np.cov(y.T, aweights=weights, ddof=0))
            covariance += 1e-12 * np.diag(1 + covariance.diagonal())
            if np.isfinite(covariance).all():
                root = np.linalg.cholesky(covariance)
                forms.append(cls(centre, scale, weights @ y, root, is_bent))
        return max(forms, key=lambda form: weights @ form.log_density(points))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Draw (n, d) points."""
        shares, freedoms, widths = np.transpose(self.parts)
        part = rng.choice(len(shares), n, p=shares)
        radius = widths[part] / np.sqrt(rng.chisquare(freedoms[part]) / freedoms[part])
        y = self.mean + (radius[:, None] * rng.standard_normal((n, len(self.mean)))) @ self.root.T
        if self.is_bent:
            y = np.sinh(np.clip(y, -300, 300))
        return self.centre + self.scale * y

    def log_density(self, points: Array) -> Array:
        """Return the normalised log density of (n, d) points."""
        d = len(self.mean)
        y = (points - self.centre) / self.scale
        log_stretch = np.log(self.scale * self.root.diagonal()).sum()
        if self.is_bent:
            log_stretch = log_stretch + np.log(np.hypot(1, y)).sum(axis=1)
            y = np.arcsinh(y)
        white = linalg.solve_triangular(self.root, (y - self.mean).T, lower=True)
        squares = (white**2).sum(axis=0)
        parts = [
            np.log(share)
            + special.gammaln((nu + d) / 2)
            - special.gammaln(nu / 2)
            - d / 2 * np.log(nu * np.pi * width**2)
            - (nu + d) / 2 * np.log1p(squares / nu / width**2)
            for share, nu, width in self.parts
        ]
        return special.logsumexp(parts, axis=0) - log_stretch


@dataclass(frozen=True)
class Round:
    """The proposal that a round has fitted, and the weighted (n, d) points behind it.

    Attributes
    ----------
    share
        What the round's own untempered weights were worth, as a share of their number.
    spent
        The evaluations of this round and the earlier ones.
    """

    proposal: Proposal
    points: Array
    weights: Array
    share: float
    spent: int


def adapt(
    log_density: PointFunction,
    starts: Array,
    rng: np.random.Generator,
    most_rounds: int = 50,
    kept_share: float = 0.25,
) -> Iterator[Round]:
    """Yield rounds of adaptation from (n, d) starts, until the proposal settles or is lost.

    Parameters
    ----------
    kept_share
        Weights are tempered until they are worth this share of their number.
    """
    d = starts.shape[1]
    n = int(np.clip(100 * d, 500, 8000))
    proposal = Proposal.fit(starts, np.full(len(starts), 1 / len(starts)))
    pool: list[tuple[Array, Array]] = []
    previous_share = 0.0
    for index in range(most_rounds):
        points = proposal.draw(n, rng)
        log_weights = log_density(points) - proposal.log_density(points)
        is_inside = np.isfinite(log_weights)
        if is_inside.sum() <= 2 * d + 2:
            return
        share = effective_share(np.where(is_inside, log_weights, -np.inf))

        # Rounds that are good enough to go untempered are fitted together.
        if min(share, previous_share) <= kept_share:
            pool.clear()
        pool.append((points[is_inside], log_weights[is_inside]))
        points, log_weights = map(np.concatenate, zip(*pool, strict=True))
        weights = tempered_weights(log_weights, kept_share)
        proposal = Proposal.fit(points, weights)

        yield Round(proposal, points, weights, share, spent=n * (index + 1))
        if len(pool) > 1 and share < 1.1 * previous_share:
            return
        previous_share = share
