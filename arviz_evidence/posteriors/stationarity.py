"""Test that draws are a density's own, with no stored density (Stein 1972; Gorham and Mackey 2015).

If x follows p, a Metropolis step under p leaves the mean of any function of x unchanged. So the
expected change of a function, over one step from each draw, has a mean of zero. Unlike the identity
of the score, this holds at a hard edge too, and its terms are bounded.

1. The directions tried are those that whiten the draws, since a prior shows where the data say
   least. Principal axes would not do: chosen from the same draws, they find spreads by chance.
2. The identity of the score, which costs one gradient for all directions, ranks them.
3. Along the worst few, Metropolis steps test the draws' centre and their spread.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from arviz_evidence.common.autocorrelation import variance_of_mean
from arviz_evidence.common.ndarrays import Array, spread_of, thinned
from arviz_evidence.density import Density


@dataclass(frozen=True)
class Drift:
    """A column in which the density would move the draws, if any; and the evaluations made."""

    column: int | None
    spent: int


def find_drift(
    density: Density,
    draws: Array,
    rng: np.random.Generator,
    most_evaluations: float = np.inf,
    false_alarm: float = 1e-4,
    least_drift: float = 0.01,
    n_confirmed: int = 3,
    work: float = 2e8,
) -> Drift:
    """Test whether some draws are a density's own.

    Parameters
    ----------
    draws
        Shape (chain, draw, column).
    false_alarm
        The chance of an answer for healthy draws, shared over all directions as by Bonferroni.
    least_drift
        A smaller mean change is passed over however many the draws: rounding can cause it.
    n_confirmed
        How many directions get Metropolis steps.
    most_evaluations, work
        The evaluations and the elements to compute. Either thins the draws toward 400.
    """
    n_chains, length, d = draws.shape
    per_draw = 2 + 2 * min(n_confirmed, d)
    n_kept = np.clip(min(work / (density.cost + d), most_evaluations) / per_draw, 400, 8000)
    draws = draws[:, thinned(length, int(n_kept / n_chains) + 1)]
    points = draws.reshape(-1, d)
    directions, scores = _whitened(points)
    slopes = _slopes(density, points, rng) @ directions

    limit = -special.ndtri(false_alarm / (4 * d))
    heights = density(points)
    for axis in np.argsort(-_suspicion(scores, slopes))[:n_confirmed]:
        direction = directions @ np.eye(1, d, axis)[0]
        # A step as long as the conditional spread is usually accepted.
        reach = 1 / np.clip(spread_of(slopes[:, [axis]])[0], 1, 100)
        steps = reach * rng.uniform(0.5, 1.5, len(points))
        changes = np.zeros((2, len(points)))
        for signed in (-steps, steps):
            gain = density(points + np.outer(signed, direction)) - heights
            acceptance = np.nan_to_num(np.exp(np.minimum(gain, 0)))
            changes += acceptance * (
                _features(scores[:, axis] + signed) - _features(scores[:, axis])
            )
        for change in changes:
            error = np.sqrt(variance_of_mean(change.reshape(n_chains, -1)))
            if abs(change.mean()) > max(limit * error, least_drift * reach**2):
                return Drift(int(axis), per_draw * len(points))
    return Drift(None, per_draw * len(points))


def _whitened(points: Array, draws_per_entry: int = 8) -> tuple[Any, Array]:
    """Return directions as columns of a matrix, and the (n, d) points' scores along them.

    Correlations count only with `draws_per_entry` for each, so that their noise adds no bias.
    """
    n, d = points.shape
    spread = spread_of(points)
    scores = (points - np.median(points, axis=0)) / spread
    if d == 1 or n < draws_per_entry * d**2:
        return sparse.diags_array(spread), scores
    correlation = np.nan_to_num(np.corrcoef(scores.T))
    root = np.linalg.cholesky(correlation + 1e-9 * np.eye(d))
    scores = np.linalg.solve(root, scores.T).T
    widths = spread_of(scores)
    return spread[:, None] * root * widths, scores / widths


def _features(scores: Array) -> Array:
    """Return bounded stand-ins for the first two moments, along a new first axis."""
    softened = 3 * np.tanh(scores / 3)
    return np.array([softened, softened**2 / 2])


def _slopes(density: Density, points: Array, rng: np.random.Generator) -> Array:
    """Return the gradient. Where there is none, noise stands in, so that directions are random."""
    slopes = density.whole_gradient()(points)
    slopes = np.hstack([slopes, -points[:, density.layout.size :]])
    return np.where(np.isfinite(slopes), slopes, rng.standard_normal(slopes.shape))


def _suspicion(scores: Array, slopes: Array) -> Array:
    """Return how far each direction is from E[f' + f score] = 0, for f = 1 and f = tanh."""
    bounded = np.tanh(scores)
    identities = np.array([slopes, 1 - bounded**2 + bounded * slopes])
    return np.abs(identities.mean(axis=1) / (identities.std(axis=1) + 1e-300)).max(axis=0)
