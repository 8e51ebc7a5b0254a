"""The well-sampled region: a box in normal scores, whose reference mass is known exactly."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Mask

# About this many effective draws fall outside. Further out, draws are too rare to show where
# g exceeds q, which would bias the estimate unseen.
_EFFECTIVE_DRAWS_CUT = 10.0  # Arbitrary.
# A poor fit is cut deeper: by this share of var(log Y), which adds little to its error.
_CUT_PER_VARIANCE = 0.25  # Arbitrary.
_DEEPEST_CUT = 0.15  # Arbitrary.


@dataclass(frozen=True)
class Region:
    """The points whose normal scores all lie within `reach`, with reference mass `mass`."""

    reach: float
    mass: float

    def holds(self, scores: Array) -> Mask:
        """Say which rows of `scores` are inside."""
        inside = np.ones(len(scores), dtype=bool)
        # Few entries are outside, so finding those is faster than reducing each row.
        for outside in (scores > self.reach, scores < -self.reach):
            inside[np.flatnonzero(outside) // scores.shape[1]] = False
        return inside


def choose_region(d: int, n_effective: float, variance: float) -> Region:
    """Choose the box from the sample's size and the pilot fit's variance of log Y."""
    cut = min(max(_EFFECTIVE_DRAWS_CUT / n_effective, _CUT_PER_VARIANCE * variance), _DEEPEST_CUT)
    return _box(d, cut)


def deepest_region(d: int) -> Region:
    """Return the smallest box that is ever chosen."""
    return _box(d, _DEEPEST_CUT)


def _box(d: int, cut: float) -> Region:
    return Region(float(-special.ndtri(-np.expm1(np.log1p(-cut) / d) / 2)), 1 - cut)


def cut_ratios(log_ratio: Array, inside: Mask) -> tuple[Array, float]:
    """Return Y over its largest kept value, zero outside the region; and the log of that value."""
    y = np.where(inside, log_ratio, -np.inf)
    log_scale = float(y.max())
    y -= log_scale
    return np.exp(y, out=y), log_scale
