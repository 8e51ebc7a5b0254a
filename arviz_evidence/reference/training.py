"""The draws that one reference density is fitted to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arviz_evidence.reference.ordering import rank_coordinates
from arviz_evidence.sample import Array, Indices, Mask


@dataclass(frozen=True)
class Training:
    """Draws as (d, n), in time order within a chain, with what is known at each.

    `efficiency` is the effective sample size per draw.
    """

    points: Array
    log_density: Array
    chain: Indices
    efficiency: float
    gradient: Array | None = None

    @property
    def n_effective(self) -> float:
        """The effective sample size."""
        return max(self.efficiency * len(self.log_density), 4.0)

    @cached_property
    def standardised(self) -> tuple[Array, Array, Array]:
        """Each coordinate's mean and standard deviation, and the draws in those units."""
        centre = self.points.mean(axis=1, keepdims=True)
        spread = self.points.std(axis=1, keepdims=True)
        if not spread.all():
            raise np.linalg.LinAlgError("a parameter never moves")
        return centre, spread, (self.points - centre) / spread

    @cached_property
    def ranking(self) -> tuple[Indices, Indices, Indices]:
        """The hubs and the two orders of `rank_coordinates`."""
        return rank_coordinates(self.standardised[2], self.n_effective)

    def subset(self, chosen: Mask) -> "Training":
        """Keep the chosen draws."""
        return Training(
            self.points.compress(chosen, axis=1),
            self.log_density[chosen],
            self.chain[chosen],
            self.efficiency,
            None if self.gradient is None else self.gradient.compress(chosen, axis=1),
        )
