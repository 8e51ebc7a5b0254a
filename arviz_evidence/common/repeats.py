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


def gather_copies(
    points: Array, negligible: float = 0.01, glanced_rows: int = 100_000
) -> tuple[Indices | None, str]:
    """Return an order that puts scattered copies side by side, and a note; None if few are.

    Parameters
    ----------
    points
        Shape (n, d).
    negligible
        Copies among this share of the draws are let be. They raise a variance by twice as much.
    glanced_rows
        A larger sample is first tried on this many. Among ten million rows with that share of
        copies, they hold ten pairs.
    """
    if len(points) > glanced_rows:
        glance = np.unique(np.random.default_rng(0).integers(len(points), size=glanced_rows))
        if not count_scattered(row_keys(points[glance])):
            return None, ""
    scattered = count_scattered(keys := row_keys(points))
    if scattered < negligible * len(points):
        return None, ""
    text = f"{scattered} draws are copies of others elsewhere. The error allows for them."
    return _gathering_order(keys), text


def _gathering_order(keys: Array) -> Indices:
    """Order the rows so that copies are neighbours, and all else keeps its place.

    Where whole stretches repeat, as in chains run from one seed, the first is followed. Otherwise
    copies go to one of their places at random: the first place of many copies is early, so going
    there would put a trend into shuffled draws.
    """
    runs = keys[np.r_[True, np.diff(keys) != 0]]
    pairs = runs[:-1] ^ (runs[1:] * np.uint64(3))
    if 2 * (len(pairs) - len(np.unique(pairs))) > count_scattered(keys):
        return np.argsort(first_copies(keys), kind="stable")
    shuffled = np.random.default_rng(0).permutation(len(keys))
    places = np.empty_like(shuffled)
    places[shuffled] = shuffled[first_copies(keys[shuffled])]
    return np.argsort(places, kind="stable")


def distinct(points: Array) -> Indices:
    """Return the first position of each distinct row."""
    return np.flatnonzero(first_copies(row_keys(points)) == np.arange(len(points)))


def distinct_rows(points: Array, count: int) -> Array:
    """Pick up to `count` rows, leaving out copies."""
    rows = points[thinned(len(points), 2 * count)]
    rows = rows[distinct(rows)]
    return rows[thinned(len(rows), count)]
