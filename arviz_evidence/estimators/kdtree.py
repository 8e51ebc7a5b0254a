"""A balanced kd-tree (Bentley 1975), built without a Python call for each node.

Each node is halved at the median of its widest coordinate. Large nodes are split one by one, in
place. Once a node fits the processor's cache, all its descendants on a level are split together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices

# Subtrees of about this many numbers are finished one by one, inside the processor's cache.
_CACHED_VALUES = 200_000
# Its leaves' members, and its axes and cuts by level.
_Subtree = tuple[Indices, list[Indices], list[Array]]


@dataclass(frozen=True)
class Tree:
    """Leaves that differ by at most one point, and the planes that separate them.

    Attributes
    ----------
    members
        (leaf, slot): the points in each leaf; -1 fills the spare slot of a smaller leaf.
    axes, cuts
        For each level, each node's split coordinate and position.
    """

    members: Indices
    axes: tuple[Indices, ...]
    cuts: tuple[Array, ...]

    def leaf_of(self, points: Array) -> Indices:
        """Return the leaf whose cell holds each of the (n, d) points."""
        node = np.zeros(len(points), dtype=np.intp)
        flat = points.ravel()
        starts = np.arange(len(points)) * points.shape[1]
        for axes, cuts in zip(self.axes, self.cuts, strict=True):
            node = 2 * node + (flat[starts + axes[node]] > cuts[node])
        return node

    def with_cuts(self, transform: Callable[[Array], Array]) -> "Tree":
        """Return the same tree in coordinates changed by an increasing function."""
        return Tree(self.members, self.axes, tuple(map(transform, self.cuts)))

    def cells(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Tile the box from `lower` to `upper` by the split planes; return the cells' corners."""
        lower = lower[None]
        upper = upper[None]
        for axes, cuts in zip(self.axes, self.cuts, strict=True):
            lower = np.repeat(lower, 2, axis=0)
            upper = np.repeat(upper, 2, axis=0)
            left = 2 * np.arange(len(axes))
            upper[left, axes] = lower[left + 1, axes] = np.clip(
                cuts, lower[left, axes], upper[left, axes]
            )
        return lower, upper


def build_tree(points: Array, depth: int) -> Tree:
    """Split (n, d) points `depth` times, each node at the median of its widest coordinate."""
    n, d = points.shape
    centre = np.ones(n) @ points / n
    values = np.empty((d, n))
    for start in range(0, n, rows := _CACHED_VALUES // d + 1):
        values[:, start : start + rows] = (points[start : start + rows] - centre).T
    members, axes, cuts = _grow(values, np.arange(n), n, depth)
    return Tree(members, tuple(axes), tuple(c + centre[a] for a, c in zip(axes, cuts, strict=True)))


def _grow(values: Array, members: Indices, slots: int, depth: int) -> _Subtree:
    """Split a node's (d, n) `values` in place until they fit the cache; n is `slots`, or 1 less."""
    n = len(members)
    if depth == 0 or values.size <= _CACHED_VALUES:
        return _grow_by_levels(values, members, slots, depth)
    axis = np.argmax([row @ row - row.sum() ** 2 / n for row in values])
    half = (n + 1) // 2
    scratch = values[axis].copy()
    scratch.partition(half - 1)
    cut = scratch[half - 1]
    left = values[axis] < cut
    left[np.flatnonzero(values[axis] == cut)[: half - np.count_nonzero(left)]] = True
    # Both halves keep their order, so that memory is read in sequence.
    order = np.concatenate([np.flatnonzero(left), np.flatnonzero(~left)])
    for row in values:
        row[:] = row.take(order, out=scratch, mode="clip")
    members[:] = members.take(order)
    del order, left, scratch
    leaves, axes, cuts = zip(
        *(
            _grow(values[:, side], members[side], (slots + 1) // 2, depth - 1)
            for side in (slice(half), slice(half, None))
        ),
        strict=True,
    )
    return (
        np.vstack(leaves),
        [np.array([axis]), *map(np.concatenate, zip(*axes, strict=True))],
        [np.array([cut]), *map(np.concatenate, zip(*cuts, strict=True))],
    )


def _grow_by_levels(values: Array, members: Indices, slots: int, depth: int) -> _Subtree:
    """Split all the nodes of each level at once."""
    # Spare slots hold zeros, which leave a node's sums unchanged.
    spare = (0, slots - len(members))
    values = np.pad(values, ((0, 0), spare))[:, None]
    members = np.pad(members, spare, constant_values=-1)[None]
    axes = []
    cuts = []
    for _ in range(depth):
        values, members, axis, cut = _split(values, members)
        axes.append(axis)
        cuts.append(cut)
    return members, axes, cuts


def _split(values: Array, members: Indices) -> tuple[Array, Indices, Indices, Array]:
    """Halve every node."""
    d, n_nodes, slots = values.shape
    nodes = np.arange(n_nodes)
    half = (slots + 1) // 2
    spare = members < 0
    sizes = slots - np.count_nonzero(spare, axis=1)
    spread = np.einsum("ijk,ijk->ij", values, values) - (values @ np.ones(slots)) ** 2 / sizes
    axis = spread.argmax(axis=0)

    # An odd width gains a spare slot, which goes right; a node's own spare then goes left.
    keys = np.full((n_nodes, 2 * half), np.inf)
    keys[:, :slots] = values[axis, nodes]
    keys[:, :slots][spare] = -np.inf if slots % 2 else np.inf
    order = np.argpartition(keys, half - 1, axis=1)
    cut = keys[nodes, order[:, half - 1]]
    added = np.flatnonzero(order == slots)
    source = (order + slots * nodes[:, None]).ravel()
    source[added] = 0

    members = members.ravel()[source]
    members[added] = -1
    values = values.reshape(d, -1).take(source, axis=1, mode="clip")
    values[:, added] = 0
    return values.reshape(d, 2 * n_nodes, half), members.reshape(-1, half), axis, cut
