"""Find repeated draws, through a 64-bit hash of each row."""

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, row_blocks, thinned


def row_keys(points: Array) -> Array:
    """Hash the (n, d) rows. Among ten million, two distinct ones collide with chance 3e-6."""
    odd = 2 * np.random.default_rng(0).integers(2**63, size=points.shape[1], dtype=np.uint64) + 1
    keys = np.empty(len(points), dtype=np.uint64)
    for rows in row_blocks(points):
        bits = np.ascontiguousarray(points[rows], dtype=float).view(np.uint64)
        # Without the shift, two changes of sign would cancel.
        keys[rows] = np.einsum("ij,j->i", bits ^ (bits >> 32), odd)
    return keys


def first_copies(keys: Array) -> Indices:
    """Return for each row the position of the first row that equals it."""
    if np.diff(np.sort(keys)).all():
        return np.arange(len(keys))
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return first[inverse]


def count_scattered(keys: Array) -> int:
    """Count the runs of equal rows that repeat an earlier run."""
    return int(np.count_nonzero(np.diff(keys)) - np.count_nonzero(np.diff(np.sort(keys))))


def distinct(points: Array) -> Indices:
    """Return the first position of each distinct row."""
    return np.flatnonzero(first_copies(row_keys(points)) == np.arange(len(points)))


def distinct_rows(points: Array, count: int) -> Array:
    """Pick up to `count` rows, leaving out copies."""
    rows = points[thinned(len(points), 2 * count)]
    rows = rows[distinct(rows)]
    return rows[thinned(len(rows), count)]
