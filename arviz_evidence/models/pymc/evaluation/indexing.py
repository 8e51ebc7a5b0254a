"""Rules for the operations that move elements, worked out once from the elements' positions."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any, Generic, TypeVar

import numpy as np
from pytensor.graph import Apply
from pytensor.tensor.subtensor import indices_from_subtensor
from scipy import sparse

from arviz_evidence.common.ndarrays import Array, Indices

Plan = TypeVar("Plan")


def perform(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    """Run a node at one point, with the operation's own Python code."""
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), cells)
    return [cell[0] for cell in cells]


def all_stacked(inputs: Sequence[Array], stacked: Sequence[bool]) -> list[Any]:
    """Give every input the leading axis of points that some have."""
    if all(stacked):
        return list(inputs)
    n_points = len(inputs[stacked.index(True)])
    return [
        x if flag else np.broadcast_to(x, (n_points, *np.shape(x)))
        for x, flag in zip(inputs, stacked, strict=True)
    ]


class _Memo(Generic[Plan]):
    """The last plan made, which serves for as long as the shapes and indices stay the same."""

    _held: tuple[list[Any], Plan] | None = None

    def get(self, key: list[Any], make: Callable[[], Plan]) -> Plan:
        held = self._held
        if held is None or not all(map(_are_same, key, held[0])):
            self._held = held = key, make()
        return held[1]


def _are_same(first: Any, second: Any) -> bool:
    if isinstance(first, tuple):
        return first == second
    return first is second or np.array_equal(first, second)


class Rearrange:
    """Run the operation on the positions of its `data` inputs, then gather from those."""

    def __init__(self, data: range) -> None:
        self._data = data
        self._memo = _Memo[list[tuple[Indices | slice, tuple[int, ...]]]]()

    def __call__(
        self, node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]
    ) -> list[Array] | None:
        data = self._data
        if any(flag for position, flag in enumerate(stacked) if position not in data):
            return _gather(node, inputs, stacked)
        sources = all_stacked([inputs[i] for i in data], [stacked[i] for i in data])
        key = [sources[i - data.start].shape[1:] if i in data else x for i, x in enumerate(inputs)]
        rows = [source.reshape(len(source), prod(source.shape[1:])) for source in sources]
        flat = rows[0] if len(rows) == 1 else np.concatenate(rows, axis=1)
        return [
            (flat[:, at] if isinstance(at, slice) else flat.take(at, axis=1)).reshape(
                len(flat), *shape
            )
            for at, shape in self._memo.get(key, lambda: self._plan(node, key))
        ]

    def _plan(self, node: Apply, key: list[Any]) -> list[tuple[Indices | slice, tuple[int, ...]]]:
        numbered, start = list(key), 0
        for position in self._data:
            shape = key[position]
            numbered[position] = np.arange(start, start + prod(shape)).reshape(shape)
            start += prod(shape)
        # A copy of the node for whole numbers, since some operations cast to their output's type.
        types = [
            variable.type.clone(dtype="int64")() if position in self._data else variable
            for position, variable in enumerate(node.inputs)
        ]
        moved = map(np.asarray, perform(node.op.make_node(*types), numbered))
        return [(_as_slice(at.ravel()), at.shape) for at in moved]


class Increment:
    """Add to some elements, perhaps many times each, through a sparse matrix."""

    def __init__(self) -> None:
        self._memo = _Memo[tuple[tuple[int, ...], Any]]()

    def __call__(
        self, node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]
    ) -> list[Array] | None:
        if getattr(node.op, "ignore_duplicates", False):
            return None
        x, y = all_stacked(inputs, stacked)[:2]
        size, added = prod(x.shape[1:]), None
        if any(stacked[2:]):
            at = _flat_positions(node, x.shape, inputs[2:], stacked[2:])
            if at is None:
                return None
            added = np.bincount(at.ravel(), _broadcast(y, at.shape[1:]).ravel(), x.size)
        else:

            def plan() -> tuple[tuple[int, ...], Any]:
                at = np.asarray(np.arange(size).reshape(x.shape[1:])[_indices(node, inputs[2:])])
                entries = np.ones(at.size), (at.ravel(), np.arange(at.size))
                return at.shape, sparse.csr_array(entries, shape=(size, at.size))

            shape, matrix = self._memo.get([x.shape[1:], *inputs[2:]], plan)
            added = (matrix @ _broadcast(y, shape).reshape(len(y), prod(shape)).T).T
        return [x + added.reshape(x.shape).astype(x.dtype, copy=False)]


def _as_slice(positions: Indices) -> Indices | slice:
    if len(positions) and (np.diff(positions) == 1).all():
        return slice(positions[0], positions[-1] + 1)
    return positions


def _broadcast(y: Array, shape: tuple[int, ...]) -> Array:
    y = y.reshape(len(y), *[1] * (len(shape) + 1 - y.ndim), *y.shape[1:])
    return np.broadcast_to(y, (len(y), *shape))


def _indices(node: Apply, values: Sequence[Any]) -> tuple[Any, ...]:
    if type(node.op).__name__.endswith("1") or not hasattr(node.op, "idx_list"):
        return tuple(values)
    return tuple(indices_from_subtensor(values, node.op.idx_list))


def _gather(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> list[Array] | None:
    """Index where each point has indices of its own, as with sampled class labels."""
    if "Subtensor" not in type(node.op).__name__ or hasattr(node.op, "set_instead_of_inc"):
        return None
    x = all_stacked(inputs, stacked)[0]
    at = _flat_positions(node, x.shape, inputs[1:], stacked[1:])
    if at is None:
        return None
    return [x.ravel()[at] if stacked[0] else inputs[0].ravel()[at % inputs[0].size]]


def _flat_positions(
    node: Apply, shape: tuple[int, ...], values: Sequence[Array], stacked: Sequence[bool]
) -> Indices | None:
    """Return the positions in a stack that whole-number indices of its leading axes pick."""
    indices = _indices(node, values)
    if len(indices) != len(values) or any(
        isinstance(index, slice) or np.asarray(index).dtype.kind not in "iu" for index in indices
    ):
        return None
    stacks = all_stacked(values, stacked)
    own = np.broadcast_shapes(*(index.shape[1:] for index in stacks))
    picks = [_broadcast(index, own) for index in (np.arange(shape[0]), *stacks)]
    return np.arange(prod(shape)).reshape(shape)[tuple(picks)]
