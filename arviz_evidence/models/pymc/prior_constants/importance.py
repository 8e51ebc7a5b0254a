"""Integrate a prior that can only be evaluated, not drawn from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from scipy import stats

from arviz_evidence.common.layout import take
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.common.parallel import track
from arviz_evidence.common.weights import tempered_weights
from arviz_evidence.models.pymc.evaluation.batched import building_graphs, log_or_minus_inf
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.prior_constants.mass import DIVERGENT, HUGE, Mass, mean_of_weights
from arviz_evidence.models.pymc.prior_constants.quadrature import column_masses, grid

# From coordinates to the log prior, and to the largest magnitude among the values.
_Prior = Callable[[Array], tuple[Array, Array]]

# A round needs more than two draws a dimension, and holds a dense covariance.
MAX_DIMENSIONS = 500  # Arbitrary.
_ROUNDS = 40
_ROUND_DRAWS = 5000
_FINAL_BATCHES = 60
# Weights are flattened until this share of a round's draws counts, so that no round collapses.
_KEPT_SHARE = 0.1  # Arbitrary.
_DEGREES_OF_FREEDOM = 5  # Arbitrary.
# Some draws are several times wider, to find what lies beyond the fit.
_WIDE_SHARE, _WIDENING = 0.1, 3.0  # Arbitrary.
# A prior this many times wider than the posterior is taken to have no end.
_RUNAWAY = 1e12  # Arbitrary.


def integrated_mass(
    graph: ModelGraph, names: Sequence[str], potentials: Sequence[str], rng: np.random.Generator
) -> Mass:
    """Integrate the density of `names`, which includes their ancestors, times the Potentials."""
    layout = graph.layout(names)
    with building_graphs():
        values = graph.over_coordinates([graph.values[name] for name in names])
        magnitude = pt.max(pt.stack([pt.abs(value).max() for value in values]))
        function = graph.stable_function([graph.log_density([*names, *potentials]), magnitude])
    others = {k: v for k, v in take(graph.coordinate_draws, 0).items() if k not in names}

    def prior(matrix: Array) -> tuple[Array, Array]:
        density, magnitude = function(layout.split(matrix), others)
        return log_or_minus_inf(density), magnitude

    draws = layout.join(graph.coordinate_draws)
    if layout.size > 1:
        with np.errstate(all="ignore"):
            return _adaptive_importance(prior, draws, rng)
    nodes, log_widths = grid(np.median(draws, axis=0), draws.std(axis=0))
    density, magnitude = prior(nodes)
    return column_masses(density + log_widths[:, 0], magnitude)


@dataclass(frozen=True)
class _Proposal:
    """A Student t in asinh coordinates, where even a Cauchy prior has light tails."""

    centre: Array
    scale: Array
    mean: Array
    factor: Array

    @classmethod
    def fit(cls, points: Array, weights: Array) -> "_Proposal":
        low, centre, high = np.quantile(
            points, [0.1, 0.5, 0.9], axis=0, weights=weights, method="inverted_cdf"
        )
        scale = np.where(high > low, high - low, 1.0)
        y = np.arcsinh((points - centre) / scale)
        covariance = np.cov(y.T, aweights=weights) + 1e-8 * np.eye(len(centre))
        return cls(centre, scale, np.average(y, 0, weights), np.linalg.cholesky(covariance))

    def draw(self, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return points and their log density."""
        d = len(self.centre)
        t = stats.multivariate_t(np.zeros(d), df=_DEGREES_OF_FREEDOM)
        z = t.rvs(n, random_state=rng) * np.where(rng.random((n, 1)) < _WIDE_SHARE, _WIDENING, 1)
        log_density = np.logaddexp(
            np.log1p(-_WIDE_SHARE) + t.logpdf(z),
            np.log(_WIDE_SHARE / _WIDENING**d) + t.logpdf(z / _WIDENING),
        )
        y = self.mean + z @ self.factor.T
        stretch = np.log(np.diag(self.factor) * self.scale / 2) + np.logaddexp(y, -y)
        return self.centre + self.scale * np.sinh(y), log_density - stretch.sum(axis=1)


def _adaptive_importance(prior: _Prior, draws: Array, rng: np.random.Generator) -> Mass:
    """Widen a proposal from the posterior to the prior, then average its weights."""
    start = proposal = _Proposal.fit(draws, np.ones(len(draws)))

    def weigh() -> tuple[Array, Array, Array]:
        points, log_proposal = proposal.draw(_ROUND_DRAWS, rng)
        density, magnitude = prior(points)
        return points, log_or_minus_inf(density - log_proposal), magnitude

    for _ in track(range(_ROUNDS), "Exploring the prior"):
        points, log_weights, magnitude = weigh()
        inside = np.isfinite(log_weights)
        if inside.sum() <= 2 * draws.shape[1]:
            return Mass(0.0, np.inf)
        weights = tempered_weights(log_weights[inside], _KEPT_SHARE, 0.7)
        proposal = _Proposal.fit(points[inside], weights)
        if np.any(proposal.scale > _RUNAWAY * start.scale):
            return DIVERGENT
        if weights @ (magnitude[inside] > HUGE) > _KEPT_SHARE:
            return DIVERGENT
    batches = [weigh()[1] for _ in track(range(_FINAL_BATCHES), "Normalising the prior")]
    return mean_of_weights(np.concatenate(batches))
