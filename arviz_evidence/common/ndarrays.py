"""Array types, and small views of a large matrix of draws."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

# float64, but for normal scores, which are kept in single precision to save memory.
Array = NDArray[Any]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
# A function of (n, d) points, with one row of output a point.
PointFunction = Callable[[Array], Array]

# Text formats keep from 4 significant digits; past 9 the rounding no longer matters.
_WRITTEN_DIGITS = range(9, 3, -1)


def row_blocks(points: Array, elements: int = 2**17) -> Iterator[slice]:
    """Split (n, d) rows into blocks of so many `elements`, which stay in the processor's cache."""
    step = max(elements // max(points.shape[1], 1), 1)
    return (slice(start, start + step) for start in range(0, len(points), step))


def relative_rounding(points: Array) -> Array:
    """Find how finely each column was stored: as float64, as float32 or as decimal text."""
    rows = points[thinned(len(points), 32)]
    rounding = np.full(rows.shape[1], np.finfo(np.float64).eps)
    with np.errstate(all="ignore"):
        rounding[(rows.astype(np.float32) == rows).all(axis=0)] = np.finfo(np.float32).eps
        mantissa = np.where(rows == 0, 0, rows / 10 ** np.floor(np.log10(np.abs(rows))))
        for digits in _WRITTEN_DIGITS:
            shifted = mantissa * 10 ** (digits - 1)
            written = (np.abs(shifted - np.round(shifted)) < 1e-5).all(axis=0)
            rounding[written] = np.maximum(rounding[written], 0.5 * 10.0 ** (1 - digits))
    return rounding


def thinned(n: int, most: int) -> Indices:
    """Return up to `most` evenly spaced positions out of `n`."""
    return np.arange(min(n, most)) * n // min(n, most)


def as_float64(values: np.ndarray) -> Array:
    """Return C-contiguous float64: a read-only view of `values`, or else a writeable copy."""
    result = np.ascontiguousarray(values, dtype=np.float64).view()
    if np.may_share_memory(result, values):
        result.flags.writeable = False
    return result


def spread_of(values: Array) -> Array:
    """Return a standard deviation for each column that heavy tails cannot inflate."""
    finite = np.where(np.isfinite(values), values, np.nan)
    finite[:, np.isnan(finite).all(axis=0)] = 0
    low, high = np.nanquantile(finite, special.ndtr([-1, 1]), axis=0)
    return np.where(high > low, (high - low) / 2, 1.0)


def log_sums(terms: Array, axis: int) -> Array:
    """Sum along an axis in logs, several times faster than SciPy does on small arrays."""
    top = terms.max(axis=axis, keepdims=True)
    return top.squeeze(axis) + np.log(np.exp(terms - top).sum(axis=axis))


def log_or_minus_inf(values: Array) -> Array:
    """Count NaN and overflow as zero density."""
    return np.where(np.isfinite(values), values, -np.inf)


def slopes_by_differences(
    function: PointFunction, points: Array, heights: Array, steps: Array | float = 1e-5
) -> Array:
    """Return forward differences at (n, d) points of (n,) heights, with 0 where there is none.

    The default `steps` suit coordinates whose scale is about one.
    """
    n, d = points.shape
    nearby = points[:, None, :] + steps * np.eye(d)
    rises = function(nearby.reshape(n * d, d)).reshape(n, d) - heights[:, None]
    return np.where(np.isfinite(rises), rises / steps, 0.0)
