"""A sparse Hessian from a few differences of gradients (Powell and Toint 1979).

Columns that no needed row shares get one colour, and are found by one difference.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from arviz_evidence.common.ndarrays import Array, Indices, Mask, PointFunction, thinned
from arviz_evidence.common.sparsity import find_dependence, probe_inputs
from arviz_evidence.reference.latent.cholesky import MOST_DENSE, Pattern, order_pattern

# Up to this many columns each is moved alone; more are tested in groups.
_PROBED_SINGLY = 400
# In posterior standard deviations: far above rounding, and far below any change of curvature.
STEP = 1e-4
# A limit on memory.
_ELEMENTS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Curvature:
    """How to find minus the Hessian by the `columns`, which are in the order of `pattern`.

    Attributes
    ----------
    colour
        Each column's.
    probed, read
        For each entry, the column whose difference gives it, and the row in which.
    scale
        Each column's posterior standard deviation.
    """

    columns: Indices
    pattern: Pattern
    colour: Indices
    probed: Indices
    read: Indices
    scale: Array

    @property
    def n_colours(self) -> int:
        """The gradients that one Hessian costs."""
        return int(self.colour.max()) + 1

    def at(self, gradient: PointFunction, points: Array, slopes: Array) -> Array:
        """Return the (n, entry) values at `points`, where the `gradient` is `slopes`."""
        n = len(points)
        count = self.n_colours
        values = np.empty((n, len(self.read)))
        rows_at_once = max(_ELEMENTS_AT_ONCE // points.shape[1], 1)
        colours_at_once = min(rows_at_once, count)
        points_at_once = max(rows_at_once // count, 1)
        for first in range(0, count, colours_at_once):
            colours = np.arange(first, min(first + colours_at_once, count))
            steps = np.zeros((len(colours), points.shape[1]))
            steps[:, self.columns] = (self.colour == colours[:, None]) * (STEP * self.scale)
            own = self.colour[self.probed] - first
            entries = np.flatnonzero((own >= 0) & (own < len(colours)))
            places = own[entries] * len(self.columns) + self.read[entries]
            for start in range(0, n, points_at_once):
                rows = slice(start, start + points_at_once)
                moved = (points[rows, None] + steps).reshape(-1, points.shape[1])
                changed = gradient(moved).reshape(len(points[rows]), -1).take(places, axis=1)
                values[rows, entries] = slopes[rows].take(self.read[entries], axis=1) - changed
        return values / (STEP * self.scale[self.probed])


def find_curvature(
    gradient: PointFunction,
    columns: Indices,
    draws: Array,
    rng: np.random.Generator,
    n_probed: int = 4,
) -> tuple[Indices, Curvature]:
    """Find the Hessian's pattern; also return the order given to `columns`.

    A small Hessian is probed at `n_probed` of the (n, d) draws, and a large one at one. A pattern
    that lacks entries costs annealing steps, but no correctness.
    """
    d = len(columns)
    scale = draws[:, columns].std(axis=0)
    scale = np.where(scale > 0, scale, 1.0)
    first, *others = draws[thinned(len(draws), n_probed if d <= _PROBED_SINGLY else 1)]
    links = _links(gradient, columns, first, scale, rng)
    # Entries that come and go, as indicators make them, may be anywhere.
    if any((_links(gradient, columns, point, scale, rng) > links).nnz for point in others):
        links = sparse.csr_array(np.ones((d, d), bool))
    order, pattern = order_pattern(links)
    links = links[order][:, order]
    # Each entry is read from the column with more entries, which then needs few rows.
    sequence = np.argsort(-np.diff(links.indptr), kind="stable")
    rank = np.argsort(sequence)
    by_column = rank[pattern.columns] <= rank[pattern.rows]
    probed = np.where(by_column, pattern.columns, pattern.rows)
    read = np.where(by_column, pattern.rows, pattern.columns)
    colour = _colour(links, sequence, rank)
    return order, Curvature(columns[order], pattern, colour, probed, read, scale[order])


def _links(
    gradient: PointFunction, columns: Indices, point: Array, scale: Array, rng: np.random.Generator
) -> sparse.csr_array:
    d = len(columns)
    (base,) = gradient(point[None])
    step = scale * rng.uniform(0.2, 0.6, d)

    def changes(moved: Mask) -> Mask:
        points = np.tile(point, (len(moved), 1))
        points[:, columns] += moved * step
        return ~(np.abs(gradient(points) - base) <= 1e-10 * (np.abs(base) + 1 / scale))

    links = sparse.csr_array((d, d), dtype=bool)
    dense = np.ones(d, bool)
    if d > _PROBED_SINGLY:
        links, dense = find_dependence(changes, d, d, rng)
        links = links.multiply(links.T)
    # Past this size dense rows are left out.
    if 0 < dense.sum() <= MOST_DENSE:
        rows = np.flatnonzero(dense)
        found = probe_inputs(changes, rows, d).tocoo()
        links = links + sparse.csr_array((found.data, (rows[found.row], found.col)), shape=(d, d))
    if links.nnz > d * d / 3:
        return sparse.csr_array(np.ones((d, d), bool))
    return sparse.csr_array(links + links.T + sparse.eye_array(d, dtype=bool))


def _colour(links: sparse.csr_array, sequence: Indices, rank: Indices) -> Indices:
    """Colour greedily. A column is read in its own row, and in those of later columns."""
    d = len(rank)
    if links.nnz == d:
        return np.zeros(d, np.intp)
    if links.nnz == d * d:
        return np.arange(d)
    # For each row, as bits: the colours that move it, and those that are read in it.
    moving = [0] * d
    reading = [0] * d
    colour = np.empty(d, np.intp)
    for column in sequence.tolist():
        rows = links.indices[links.indptr[column] : links.indptr[column + 1]]
        pairs = list(zip(rows.tolist(), (rank[rows] >= rank[column]).tolist(), strict=True))
        taken = 0
        for row, is_read in pairs:
            taken |= moving[row] if is_read else reading[row]
        bit = ~taken & (taken + 1)
        colour[column] = bit.bit_length() - 1
        for row, is_read in pairs:
            moving[row] |= bit
            reading[row] |= bit * is_read
    return colour
