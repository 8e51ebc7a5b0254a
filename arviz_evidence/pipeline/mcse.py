"""The Monte Carlo error of the estimates that use the reference density."""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.autocorrelation import efficiency
from arviz_evidence.estimators.region import Region, deepest_region
from arviz_evidence.pipeline.proposals import draw_points
from arviz_evidence.reference.crossfit import CrossFit
from arviz_evidence.sample import Array

_PROBES = 2000
# The other folds reject a point if their log density is this much lower, beyond their usual spread.
_REJECTED, _USUAL_SPREADS = 2.0, 4.0


@dataclass(frozen=True)
class FoldNoise:
    """How the folds' densities differ.

    Attributes
    ----------
    dependence
        The variance that the folds' dependence adds, as a share of the rest. Each fold helps to
        fit the others' densities. That at most doubles the variance due to noise in g, and adds
        nothing to the variance due to misfit.
    stray_mass
        The share of a fold's region that the other folds take for empty. No draw would show
        that mass, and it raises the estimate.
    """

    dependence: float
    stray_mass: float


def fold_noise(
    fit: CrossFit, region: Region, ratio_variance: float, rng: np.random.Generator
) -> FoldNoise:
    """Evaluate every fold's density at fresh points from each."""
    count, d = len(fit.mixtures), fit.scores.shape[1]
    drawn = [draw_points(mixture, d, _PROBES // count, rng) for mixture in fit.mixtures]
    points, scores = (np.vstack(parts) for parts in zip(*drawn, strict=True))
    log_densities = np.array([mixture.log_density(points) for mixture in fit.mixtures])
    deviations = log_densities - log_densities.mean(axis=0)
    noise = float((np.clip(deviations, -3, 3) ** 2).sum(axis=0).mean())
    own = log_densities[np.arange(len(points)) * count // len(points), np.arange(len(points))]
    lead = own - np.sort(log_densities, axis=0)[(count - 1) // 2]
    spread = np.median(np.abs(deviations)) * 1.5
    stray = region.holds(scores) & (lead > _REJECTED + _USUAL_SPREADS * spread)
    return FoldNoise(min(noise / (ratio_variance + 1e-300), 1.0), float(stray.mean()))


def excursion_time(fit: CrossFit, n_chains: int) -> float:
    """Return how long the chains stay in the tails, judged on a box that they often leave."""
    inside = deepest_region(fit.scores.shape[1]).holds(fit.scores)
    return 1 / efficiency(inside.reshape(n_chains, -1).astype(float))


def squared_error(
    influence: Array, dependence: float, seen: float, expected: float, excursion: float
) -> float:
    """Return the variance of the mean of a (chain, draw) influence.

    `seen` and `expected` are the share of the draws outside the region. Those few are a Poisson
    count, whose variance follows better from its expectation and the `excursion` time than from
    the count itself.
    """
    spread = float(influence.var())
    time = 1 / efficiency(influence)
    from_ratios = max(spread - seen, 0) * (1 + dependence) * time
    return max(from_ratios + expected * max(time, excursion), spread * time / 2) / influence.size
