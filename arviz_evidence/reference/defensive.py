"""A reference with heavier tails, for draws that may have missed part of the posterior.

A share of its draws have one normal score, or all, stretched before the flow maps them: a
defensive mixture (Hesterberg 1995). It can be refitted to its own weighted draws, as in population
Monte Carlo (Cappe et al. 2004).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.reference.clustering import separated_modes
from arviz_evidence.reference.flow.training import Training
from arviz_evidence.reference.mixture import Mixture, choose
from arviz_evidence.reference.model_selection import select_model
from arviz_evidence.sample import Sample

# Arbitrary: the factors on one score; and the share that each refit leaves to earlier flows.
_STRETCHES = np.array([2.5, 6.0])
_KEPT_SHARE = 0.15


@dataclass(frozen=True)
class Place:
    """Points as standard normal `scores`, each with its flow and the factors on its scores."""

    scores: Array
    component: Indices
    stretch: Array


@dataclass(frozen=True)
class Defensive:
    """A mixture of flows over d coordinates, a `share` of whose draws are stretched."""

    mixture: Mixture
    d: int
    share: float

    def draw(self, n: int, rng: np.random.Generator) -> Place:
        """Draw n points."""
        weights = special.softmax(self.mixture.log_weights)
        kinds = rng.choice(len(self._log_shares), n, p=special.softmax(self._log_shares))
        scores = rng.standard_normal((n, self.d))
        return Place(scores, rng.choice(len(weights), n, p=weights), self._stretch(kinds))

    def points(self, place: Place) -> Array:
        """Return the (n, d) points."""
        return self.mixture.transport(place.scores * place.stretch, place.component)

    def log_density(self, points: Array) -> Array:
        """Return the normalised log density."""
        return np.logaddexp.reduce(self._by_flow(points)[0], axis=0)

    def locate(self, points: Array, rng: np.random.Generator) -> Place:
        """Draw a flow and a stretch for each point, by their responsibilities."""
        log_densities, scores = self._by_flow(points)
        component = choose(log_densities, rng)
        scores = scores[component, np.arange(len(points))]
        stretch = self._stretch(choose(self._by_kind(scores).T, rng))
        return Place(scores / stretch, component, stretch)

    def refitted(self, sample: Sample, efficiency: float, seed: int) -> "Defensive | None":
        """Fit new flows to one chain of resampled draws, and keep a share for the present ones.

        None if that gives held-out draws no more density.
        """
        points = np.ascontiguousarray(sample.points.T)
        chain = np.zeros(sample.n_draws, np.intp)
        values = sample.log_posterior.ravel()
        pool = Training(points, values - np.median(values), chain, efficiency)
        held = np.arange(sample.n_draws) < sample.n_draws // 4
        modes = separated_modes(points, chain)
        new = select_model(pool.subset(~held), pool.subset(held), modes, seed)[0].mixture()
        old, shares = self.mixture, np.log([1 - _KEPT_SHARE, _KEPT_SHARE])
        weights = np.r_[new.log_weights + shares[0], old.log_weights + shares[1]]
        mixture = Mixture(new.flows + old.flows, weights, np.r_[new.modes, old.modes])
        trial, unseen = Defensive(mixture, self.d, self.share), sample.points[held]
        return trial if (trial.log_density(unseen) - self.log_density(unseen)).mean() > 0 else None

    @property
    def _log_shares(self) -> Array:
        """Of no stretch, of a stretch of all the scores, then of each factor on each score."""
        single = np.full(len(_STRETCHES) * self.d, 2 / 3 * self.share / len(_STRETCHES) / self.d)
        return np.log(np.r_[1 - self.share, self.share / 3, single])

    @property
    def _overall(self) -> float:
        """This factor moves the radius by about three of its standard deviations."""
        return 1 + 2 / np.sqrt(self.d)

    def _stretch(self, kinds: Indices) -> Array:
        stretch = np.ones((len(kinds), self.d))
        stretch[kinds == 1] = self._overall
        rows = np.flatnonzero(kinds > 1)
        factor, column = np.divmod(kinds[rows] - 2, self.d)
        stretch[rows, column] = _STRETCHES[factor]
        return stretch

    def _by_kind(self, scores: Array) -> Array:
        """Return each kind's share times its density, over the standard normal's, in logs."""
        gains = [scores**2 * (1 - s**-2) / 2 - np.log(s) for s in (self._overall, *_STRETCHES)]
        return np.c_[np.zeros(len(scores)), gains[0].sum(axis=1), *gains[1:]] + self._log_shares

    def _by_flow(self, points: Array) -> tuple[Array, Array]:
        located = [flow.locate(np.ascontiguousarray(points.T)) for flow in self.mixture.flows]
        scores = np.array([z.T for z, _ in located])
        parts = [plain + _log_sums(self._by_kind(z.T)) for z, plain in located]
        return np.nan_to_num(
            self.mixture.log_weights[:, None] + parts, nan=-np.inf, neginf=-np.inf
        ), scores


def _log_sums(terms: Array) -> Array:
    """Sum each row in logs, several times faster than SciPy does on small arrays."""
    top = terms.max(axis=1)
    return top + np.log(np.exp(terms - top[:, None]).sum(axis=1))
