"""Small views of a large matrix of draws, on which decisions are made."""

from collections.abc import Iterator

import numpy as np

from arviz_evidence.autocorrelation import thinned
from arviz_evidence.sample import Array

# A block of this many numbers stays in the processor's cache.
_BLOCK_ELEMENTS = 2**17
# Text formats keep from 4 significant digits; past 9 the rounding no longer matters.
_WRITTEN_DIGITS = range(9, 3, -1)


def distinct_rows(points: Array, count: int) -> Array:
    """Pick up to `count` rows, leaving out copies."""
    rows = np.ascontiguousarray(points[thinned(len(points), 2 * count)])
    as_bytes = rows.view(f"V{rows[0].nbytes}").ravel()
    rows = rows[np.sort(np.unique(as_bytes, return_index=True)[1])]
    return rows[thinned(len(rows), count)]


def row_blocks(points: Array) -> Iterator[slice]:
    """Split the rows into blocks that are cheap to copy."""
    step = max(_BLOCK_ELEMENTS // max(points.shape[1], 1), 1)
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
