"""The draws that one reference density is fitted to."""

from dataclasses import dataclass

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

    def subset(self, chosen: Mask) -> "Training":
        """Keep the chosen draws."""
        return Training(
            self.points.compress(chosen, axis=1),
            self.log_density[chosen],
            self.chain[chosen],
            self.efficiency,
            None if self.gradient is None else self.gradient.compress(chosen, axis=1),
        )
