"""Block half-sampling (McCarthy 1969), with blocks longer than the autocorrelation.

An estimate from a random half of the blocks varies about the whole sample's estimate as that
varies about the truth. Unlike the bootstrap it repeats no draw, so a tree's volumes stay valid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.common.parallel import Executor, run_tasks


@dataclass(frozen=True)
class HalfSamples:
    """Where each block of draws starts and ends, and the blocks in each resample."""

    edges: Indices
    chosen: Mask

    def means(self, values: Array) -> Array:
        """Return the mean of one value a draw over each resample."""
        sums = np.add.reduceat(values, self.edges[:-1])
        return self.chosen @ sums / (self.chosen @ np.diff(self.edges))

    def apply(
        self, estimator: Callable[[Mask], float], executor: Executor | None, n_tasks: int = 16
    ) -> Array:
        """Run `estimator` on each resample's mask over the draws, in so many tasks."""
        task = partial(_apply, estimator, np.diff(self.edges))
        groups = [group for group in np.array_split(self.chosen, n_tasks) if len(group)]
        return np.concatenate([[], *run_tasks(task, groups, executor, "Resampling")])


def draw_half_samples(
    n_draws: int,
    efficiency: float,
    count: int,
    rng: np.random.Generator,
    block_times: int = 20,
    fewest_blocks: int = 8,
    most_blocks: int = 64,
) -> HalfSamples:
    """Draw `count` random halves of the draws, taken chain after chain.

    A block spans `block_times` autocorrelation times, which at 20 misses about 5% of the variance.
    The number of blocks is a power of two from `fewest_blocks` to `most_blocks`.
    """
    wanted = np.clip(efficiency * n_draws / block_times, fewest_blocks, most_blocks)
    n_blocks = 2 ** int(np.log2(wanted))
    chosen = rng.permuted(np.tile(np.arange(n_blocks) % 2 == 0, (count, 1)), axis=1)
    return HalfSamples(np.arange(n_blocks + 1) * n_draws // n_blocks, chosen)


def _apply(estimator: Callable[[Mask], float], sizes: Indices, chosen: Mask) -> list[float]:
    return [estimator(np.repeat(blocks, sizes)) for blocks in chosen]
