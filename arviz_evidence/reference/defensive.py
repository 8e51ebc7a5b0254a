"""A reference with heavier tails, for draws that may have missed part of the posterior.

A share of its draws have one normal score, or all, stretched before the flow maps them: a
defensive mixture (Hesterberg 1995). It can be refitted to its own weighted draws, as in population
Monte Carlo (Cappe et al. 2004).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices, log_sums
from arviz_evidence.common.weights import systematic_resample
from arviz_evidence.reference.clustering import separated_modes, smallest_component
from arviz_evidence.reference.flow.training import Training
from arviz_evidence.reference.mixture import Mixture, choose
from arviz_evidence.reference.model_selection import select_model


@dataclass(frozen=True)
class Place:
    """Points as standard normal `scores`, each with its flow and the factors on its scores."""

    scores: Array
    component: Indices
    stretch: Array


@dataclass(frozen=True)
class Defensive:
    """A mixture of flows over d coordinates, a `share` of whose draws are stretched.

    A third of those are stretched in every score, and the rest in one, by one of the `factors`.
    """

    mixture: Mixture
    d: int
    share: float
    factors: tuple[float, ...] = (2.5, 6.0)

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
        return 2e4 * min(n, 4000) * (self.d + 10)

    def refitted(
        self,
        points: Array,
        log_values: Array,
        log_weights: Array,
        seed: int,
        kept_share: float = 0.15,
        most_fitted: int = 4000,
        negligible: float = 0.02,
    ) -> "Defensive | None":
        """Fit new flows to weighted (n, d) points, and keep a share for the present ones.

        None if the points are too few, or if that gives held-out ones no more density.

        Parameters
        ----------
        log_values, log_weights
            Shape (n,): the points' log densities, which may be noisy, and their log weights.
        negligible
            A variance of log(q/g) that the new flows may leave.
        """
        usable = np.flatnonzero(np.isfinite(log_weights))
        if len(usable) < 2 * smallest_component(self.d):
            return None
        weights = _flattened(log_weights[usable])
        effective_size = 1 / (weights**2).sum()
        if effective_size < smallest_component(self.d):
            return None
        rows = usable[systematic_resample(weights, min(len(usable), most_fitted))]
        columns = np.ascontiguousarray(points[rows].T)
        chain = np.zeros(len(rows), np.intp)
        values = log_values[rows] - np.median(log_values[rows])
        efficiency = min(effective_size / len(rows), 1)
        pool = Training(columns, values, chain, efficiency, None, negligible)

        # The first quarter is held out, with every copy of its points.
        first_fitted = rows[len(rows) // 4]
        is_held = rows < first_fitted
        modes = separated_modes(columns, chain)
        new = select_model(pool.subset(~is_held), pool.subset(is_held), modes, seed)[0].mixture()
        old = self.mixture
        mixture = Mixture(
            new.flows + old.flows,
            np.r_[new.log_weights + np.log(1 - kept_share), old.log_weights + np.log(kept_share)],
            np.r_[new.modes, old.modes],
        )
        trial = replace(self, mixture=mixture)
        unseen = usable < first_fitted
        gains = trial.log_density(points[usable[unseen]]) - self.log_density(points[usable[unseen]])
        return trial if weights[unseen] @ gains > 0 else None

    @property
    def _log_shares(self) -> Array:
        """Of no stretch, of a stretch of all the scores, then of each factor on each score."""
        n_single = len(self.factors) * self.d
        single = np.full(n_single, 2 / 3 * self.share / n_single)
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
        stretch[rows, column] = np.array(self.factors)[factor]
        return stretch

    def _by_kind(self, scores: Array) -> Array:
        """Return each kind's share times its density, over the standard normal's, in logs."""
        gains = [scores**2 * (1 - s**-2) / 2 - np.log(s) for s in (self._overall, *self.factors)]
        return np.c_[np.zeros(len(scores)), gains[0].sum(axis=1), *gains[1:]] + self._log_shares

    def _by_flow(self, points: Array) -> tuple[Array, Array]:
        located = [flow.locate(np.ascontiguousarray(points.T)) for flow in self.mixture.flows]
        scores = np.array([z.T for z, _ in located])
        parts = [plain + log_sums(self._by_kind(z.T), 1) for z, plain in located]
        return np.nan_to_num(
            self.mixture.log_weights[:, None] + parts, nan=-np.inf, neginf=-np.inf
        ), scores


def _flattened(log_weights: Array, counted_share: float = 0.3) -> Array:
    """Return weights that sum to 1, capped so that they are worth a share of their number.

    The cap starts at the root of their number (Ionides 2008). Points of little weight still
    teach a flow by their values.
    """
    weights = len(log_weights) * special.softmax(log_weights)
    cap = np.sqrt(len(weights))
    for _ in range(200):
        capped = np.minimum(weights, cap)
        if capped.sum() ** 2 > counted_share * len(capped) * (capped**2).sum():
            break
        cap *= 0.8
    return capped / capped.sum()
