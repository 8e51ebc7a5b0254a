"""A reference with heavier tails, for draws that may have missed part of the posterior.

A share of its draws have one normal score, or all, stretched before the flow maps them: a
defensive mixture (Hesterberg 1995). It can be refitted to its own weighted draws, as in population
Monte Carlo (Cappe et al. 2004).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices, log_sums
from arviz_evidence.reference.clustering import separated_modes, smallest_component
from arviz_evidence.reference.flow.training import Training
from arviz_evidence.reference.mixture import Mixture, choose
from arviz_evidence.reference.model_selection import select_model

# Arbitrary: the factors on one score; and the share that each refit leaves to earlier flows.
_STRETCHES = np.array([2.5, 6.0])
_KEPT_SHARE = 0.15
# Arbitrary: a refit's most points, their least effective share, and a variance that it may leave.
_MOST_FITTED, _COUNTED_SHARE, _NEGLIGIBLE = 4000, 0.3, 0.02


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

    def refit_work(self, n: int) -> float:
        """Return roughly the elements that a refit to n points computes."""
        return 2e4 * min(n, _MOST_FITTED) * (self.d + 10)

    def refitted(
        self, points: Array, log_values: Array, log_weights: Array, seed: int
    ) -> "Defensive | None":
        """Fit new flows to weighted (n, d) points, and keep a share for the present ones.

        None if the points are too few, or if that gives held-out ones no more density.
        """
        usable = np.flatnonzero(np.isfinite(log_weights))
        if len(usable) < 2 * smallest_component(self.d):
            return None
        weights = _flattened(log_weights[usable])
        marks = (np.arange(min(len(usable), _MOST_FITTED)) + 0.5) / min(len(usable), _MOST_FITTED)
        rows = usable[np.searchsorted(np.cumsum(weights), marks)]
        if (size := 1 / (weights**2).sum()) < smallest_component(self.d):
            return None
        columns, chain = np.ascontiguousarray(points[rows].T), np.zeros(len(rows), np.intp)
        values = log_values[rows] - np.median(log_values[rows])
        pool = Training(columns, values, chain, min(size / len(rows), 1), None, _NEGLIGIBLE)
        held = rows < rows[len(rows) // 4]
        modes = separated_modes(columns, chain)
        new = select_model(pool.subset(~held), pool.subset(held), modes, seed)[0].mixture()
        old, shares = self.mixture, np.log([1 - _KEPT_SHARE, _KEPT_SHARE])
        joined = np.r_[new.log_weights + shares[0], old.log_weights + shares[1]]
        mixture = Mixture(new.flows + old.flows, joined, np.r_[new.modes, old.modes])
        trial, unseen = Defensive(mixture, self.d, self.share), usable < rows[len(rows) // 4]
        gains = trial.log_density(points[usable[unseen]]) - self.log_density(points[usable[unseen]])
        return trial if weights[unseen] @ gains > 0 else None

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
        parts = [plain + log_sums(self._by_kind(z.T), 1) for z, plain in located]
        return np.nan_to_num(
            self.mixture.log_weights[:, None] + parts, nan=-np.inf, neginf=-np.inf
        ), scores


def _flattened(log_weights: Array) -> Array:
    """Return weights that sum to 1, capped so that a good share of the points count.

    The cap starts at the root of their number (Ionides 2008). Points of little weight still
    teach a flow by their values.
    """
    weights = len(log_weights) * special.softmax(log_weights)
    cap = np.sqrt(len(weights))
    for _ in range(200):
        capped = np.minimum(weights, cap)
        if capped.sum() ** 2 > _COUNTED_SHARE * len(capped) * (capped**2).sum():
            break
        cap *= 0.8
    return capped / capped.sum()
