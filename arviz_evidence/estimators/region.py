"""The well-sampled region: a box in normal scores, whose reference mass is known exactly."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Mask

# The most of the reference's mass that a region leaves out.
_DEEPEST_CUT = 0.15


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


def choose_region(
    d: int,
    n_effective: float,
    variance: float,
    draws_cut: float = 10.0,
    cut_per_variance: float = 0.25,
) -> Region:
    """Choose the box from the sample's size and the pilot fit's variance of log Y.

    Parameters
    ----------
    d, n_effective, variance
        The number of parameters, the effective sample size, and that variance.
    draws_cut
        About this many effective draws fall outside. Further out, draws are too rare to show where
        g exceeds q, which would bias the estimate unseen.
    cut_per_variance
        A poor fit is cut deeper, by this share of the variance, which adds little to its error.
    """
    cut = min(max(draws_cut / n_effective, cut_per_variance * variance), _DEEPEST_CUT)
    return _box(d, cut)


def deepest_region(d: int) -> Region:
    """Return the smallest box that is ever chosen."""
    return _box(d, _DEEPEST_CUT)


def _box(d: int, cut: float) -> Region:
    """Return the box that leaves out a share `cut` of a standard normal in d dimensions."""
    cut_per_axis = -np.expm1(np.log1p(-cut) / d)
    return Region(float(-special.ndtri(cut_per_axis / 2)), 1 - cut)


def cut_ratios(log_ratio: Array, inside: Mask) -> tuple[Array, float]:
    """Return Y over its largest kept value, zero outside the region; and the log of that value."""
    y = np.where(inside, log_ratio, -np.inf)
    log_scale = float(y.max())
    y -= log_scale
    return np.exp(y, out=y), log_scale
