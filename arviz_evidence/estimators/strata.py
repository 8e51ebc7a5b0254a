"""Turn ratios Y = g/q into an evidence, one stratum of known reference mass at a time."""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.estimators.estimate import Estimate


@dataclass(frozen=True)
class Strata:
    """Each draw's stratum `index`; and each stratum's `fold` and `mass` under that fold's g."""

    index: Indices
    fold: Indices
    mass: Array

    def joined(self, groups: Indices) -> "Strata":
        """Merge the strata of a fold that are in the same one of `groups`."""
        pairs, merged = np.unique([self.fold, groups], axis=1, return_inverse=True)
        if pairs.shape[1] == len(groups):
            return self
        merged = merged.ravel().astype(self.index.dtype)
        return Strata(merged[self.index], pairs[0], np.bincount(merged, self.mass))


def stratified_estimate(y: Array, log_scale: float, strata: Strata, correct_bias: bool) -> Estimate:
    """Estimate Z from Y = `y` exp(`log_scale`). The weights overwrite `y`.

    A stratum's integral is its mass over its mean Y, however many draws fell in it. A fold's Z
    is the sum over its strata. Folds are pooled in 1/Z, where they are unbiased.
    `correct_bias` removes the second-order bias of dividing by a mean of few draws.
    """
    # Each stratum's integral.
    size = len(strata.mass)
    counts = np.bincount(strata.index, minlength=size).astype(float)
    sums = np.bincount(strata.index, y, size)
    fold_counts = np.bincount(strata.fold, counts)
    fold_means = np.bincount(strata.fold, sums) / fold_counts
    # A stratum that no draw informs takes its fold's mean.
    means = np.where(sums > 0, sums / np.maximum(counts, 1), fold_means[strata.fold])
    integrals = strata.mass / means
    if correct_bias:
        squares = np.bincount(strata.index, y * y, size) / np.maximum(counts, 1)
        integrals /= 1 + np.maximum(squares / means**2 - 1, 0) / np.maximum(counts - 1, 1)

    # The folds, pooled by their numbers of draws.
    fold_integrals = np.bincount(strata.fold, integrals)
    reciprocals = fold_counts / len(y) / fold_integrals

    # A draw's leverage is its stratum's share of the estimate, over its share of the draws.
    shares = integrals * (reciprocals / reciprocals.sum() / fold_integrals)[strata.fold]
    leverage = shares * len(y) / np.maximum(counts, 1)
    y *= (leverage / means)[strata.index]
    influence = leverage[strata.index]
    influence -= y
    return Estimate(float(-np.log(reciprocals.sum()) - log_scale), influence, y)
