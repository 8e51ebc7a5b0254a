"""The reference density: a mixture of flows, usually of one."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.reference.flow.normalising_flow import Flow


@dataclass(frozen=True)
class Mixture:
    """Flows, their weights and their modes. Points are (n, d), as outside this package."""

    flows: tuple[Flow, ...]
    log_weights: Array
    modes: Indices

    def locate(self, points: Array, rng: np.random.Generator) -> tuple[Array, Indices, Array]:
        """Return each point's log density, a component for it, and its normal scores there.

        The component is drawn by its responsibility, so that the pair of point and component
        has the same ratio of posterior to reference density as the point alone.
        """
        log_density = np.empty(len(points))
        scores = np.empty(points.shape, dtype=np.float32)
        component = np.zeros(len(points), dtype=np.intp)
        for batch in _batches(points):
            x = np.ascontiguousarray(points[batch].T)
            mapped = [flow.locate(x) for flow in self.flows]
            if len(mapped) == 1:
                z, log_density[batch] = mapped[0]
                scores[batch] = z.T
                continue
            weighted = self.log_weights[:, None] + [part for _, part in mapped]
            log_density[batch] = special.logsumexp(weighted, axis=0)
            component[batch] = choose(weighted, rng)
            for index, (z, _) in enumerate(mapped):
                chosen = component[batch] == index
                scores[batch][chosen] = z.T[chosen]
        return log_density, component, scores

    def log_density(self, points: Array) -> Array:
        """Return the normalised log density."""
        log_density = np.empty(len(points))
        for batch in _batches(points):
            x = np.ascontiguousarray(points[batch].T)
            parts = self.log_weights[:, None] + [flow.locate(x)[1] for flow in self.flows]
            log_density[batch] = np.logaddexp.reduce(parts, axis=0)
        return log_density

    def transport(self, scores: Array, component: Indices) -> Array:
        """Return the points that have these normal scores in these components."""
        points = np.empty(scores.shape)
        for index, flow in enumerate(self.flows):
            rows = np.flatnonzero(component == index)
            for batch in _batches(scores[rows]):
                points[rows[batch]] = flow.inverse(np.ascontiguousarray(scores[rows[batch]].T)).T
        return points


def choose(log_weights: Array, rng: np.random.Generator) -> Indices:
    """Draw a row for each column, in proportion to the weights."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=0)


def _batches(points: Array, n_values: int = 100_000, fewest_rows: int = 1000) -> list[slice]:
    """Cut the rows into batches of about `n_values` numbers, which fit the processor's cache."""
    size = max(n_values // points.shape[1], fewest_rows)
    return [slice(start, start + size) for start in range(0, len(points), size)]
