"""Folds of long blocks, so that no draw meets a density fitted to it or to its neighbours."""

from dataclasses import dataclass

from arviz_evidence.common.ndarrays import Indices, Mask

# Chains shorter than this are taken end to end, as one.
_SHORTEST_CHAIN = 16
# Training stops this many autocorrelation times short of the held-out block.
_GAP_TIMES = 1.5


@dataclass(frozen=True)
class Folds:
    """Fold f is the f-th block of every chain, so each fold sees every chain's mode.

    Draws are numbered chain after chain.
    """

    n_chains: int
    length: int
    count: int
    gap: int

    def block(self, fold: int) -> slice:
        """Return the fold's stretch of each chain."""
        return slice(fold * self.length // self.count, (fold + 1) * self.length // self.count)

    def fold_of(self, positions: Indices) -> Indices:
        """Return the fold that holds each draw out."""
        return ((positions % self.length + 1) * self.count - 1) // self.length

    def trains(self, fold: int, positions: Indices) -> Mask:
        """Say which draws the fold's density may be fitted to."""
        block, time = self.block(fold), positions % self.length
        return (time < block.start - self.gap) | (time >= block.stop + self.gap)


def make_folds(n_chains: int, length: int, count: int, efficiency: float) -> Folds:
    """Make `count` folds, with gaps that suit the autocorrelation."""
    if length < _SHORTEST_CHAIN:
        n_chains, length = 1, n_chains * length
    gap = min(round(_GAP_TIMES * (1 / efficiency - 1)), length // (2 * count))
    return Folds(n_chains, length, count, gap)
