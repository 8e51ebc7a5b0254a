"""How each common operation treats a stack of inputs.

A rule takes a node, its inputs, and for each input whether it has a leading axis of points.
It returns the outputs with that axis, or None to leave the node to a loop over the points.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from pytensor.graph import Apply
from scipy import special

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.models.pymc.evaluation.elementwise import named_ufunc, wide_dtype

Outputs = list[Array] | None
Rule = Callable[[Any, Sequence[Any], Sequence[bool]], Outputs]


@dataclass(frozen=True)
class Stream:
    """Stands for a random generator where each of several points needs its own draw."""

    rng: np.random.Generator
    n_points: int

    def __len__(self) -> int:
        return self.n_points


def perform(node: Apply, inputs: Sequence[Array]) -> list[Any]:
    """Run a node at one point, with the operation's own Python code."""
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), cells)
    return [cell[0] for cell in cells]


def rule_for(op: Any) -> Rule | None:
    """Find the rule for an operation, or for the class of PyTensor's that it extends."""
    for kind in type(getattr(op, "core_op", op)).__mro__:
        if kind.__module__.startswith("pytensor."):
            rules = _LINEAR_ALGEBRA if hasattr(op, "core_op") else _RULES | _LINEAR_ALGEBRA
            if kind.__name__ in rules:
                return rules[kind.__name__]
    return None


def _all_stacked(inputs: Sequence[Array], stacked: Sequence[bool]) -> list[Any]:
    n_points = next(len(x) for x, flag in zip(inputs, stacked, strict=True) if flag)
    return [
        x if flag else np.broadcast_to(x, (n_points, *np.shape(x)))
        for x, flag in zip(inputs, stacked, strict=True)
    ]


def _axes(node: Apply) -> tuple[int, ...]:
    """Return the axes along which an operation acts, counted past the axis of points."""
    ndim = node.inputs[0].type.ndim
    axes = range(ndim) if node.op.axis is None else np.atleast_1d(node.op.axis)
    return tuple(int(axis) % ndim + 1 for axis in axes)


def _unchanged(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    return [inputs[0]] if stacked[0] else None


def _checked(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    return _all_stacked(inputs, stacked)[:1] if all(map(np.all, inputs[1:])) else None


def _shuffle(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    (x,), order = inputs, node.op.new_order
    moved = x.transpose(0, *(axis + 1 for axis in [*node.op.shuffle, *node.op.drop]))
    return [moved.reshape(len(x), *(1 if axis == "x" else x.shape[axis + 1] for axis in order))]


def _reduce(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    ufunc = named_ufunc(node.op.scalar_op, 2)
    if ufunc is None:
        return None
    return [ufunc.reduce(inputs[0], _axes(node), wide_dtype(node.outputs[0]))]


def _accumulate(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    axes = _axes(node)
    ufunc = np.add if node.op.mode == "add" else np.multiply
    return [ufunc.accumulate(inputs[0], axes[0])] if len(axes) == 1 else None


def _make_vector(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    return [np.stack(_all_stacked(inputs, stacked), axis=1)]


def _rearrange(
    node: Apply, inputs: Sequence[Array], stacked: Sequence[bool], data: range
) -> Outputs:
    """Run an operation that only moves elements on their positions, then gather from those."""
    if any(flag for position, flag in enumerate(stacked) if position not in data):
        return None
    sources = _all_stacked([inputs[i] for i in data], [stacked[i] for i in data])
    numbered, start = list(inputs), 0
    for position, source in zip(data, sources, strict=True):
        shape = source.shape[1:]
        numbered[position] = np.arange(start, start + prod(shape), dtype=float).reshape(shape)
        start += prod(shape)
    rows = [source.reshape(len(source), prod(source.shape[1:])) for source in sources]
    flat = rows[0] if len(rows) == 1 else np.concatenate(rows, axis=1)
    return [flat.take(np.asarray(moved, np.intp), axis=1) for moved in perform(node, numbered)]


def _select(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    return _rearrange(node, inputs, stacked, range(1))


def _join(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    takes_axis = node.inputs[0].type.ndim == 0
    return _rearrange(node, inputs, stacked, range(takes_axis, len(inputs)))


def _update(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    """Set or increment some elements."""
    if node.op.set_instead_of_inc:
        return _rearrange(node, inputs, stacked, range(2))
    if any(stacked[2:]):
        return None
    x, y = _all_stacked(inputs[:2], stacked[:2])
    hits = perform(node, [np.zeros(x.shape[1:]), np.ones(y.shape[1:]), *inputs[2:]])[0]
    if y.size == 0 or hits.max() > 1:
        return None
    positions = np.arange(y[0].size, dtype=float).reshape(y.shape[1:])
    source = perform(node, [np.zeros(x.shape[1:]), positions, *inputs[2:]])[0].astype(np.intp)
    return [x + np.where(hits > 0, y.reshape(len(y), -1).take(source, axis=1), 0)]


def _draw(node: Apply, inputs: Sequence[Any], stacked: Sequence[bool]) -> Outputs:
    stream, size, *parameters = inputs
    if size is None:
        pairs = zip(parameters, stacked[2:], strict=True)
        shapes = (x.shape[int(flag) :][: node.op.batch_ndim(node)] for x, flag in pairs)
        size = np.broadcast_shapes(*shapes)
    draws = node.op.rng_fn(stream.rng, *parameters, (len(stream), *map(int, size)))
    return [stream, np.asarray(draws, wide_dtype(node.outputs[1]))]


def _dot(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    if min(variable.type.ndim for variable in node.inputs) < 2:
        return None
    left, right = inputs
    # A fixed matrix times a stack of vectors is one matrix product, which is far faster.
    if left.ndim == 2:
        return [np.tensordot(right, left, (1, 1)).swapaxes(1, 2)]
    return [np.tensordot(left, right, 1) if right.ndim == 2 else left @ right]


def _cholesky(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    lower = getattr(node.op, "core_op", node.op).lower
    try:
        return [np.linalg.cholesky(inputs[0], upper=not lower)]
    except np.linalg.LinAlgError:
        return None


def _solve_triangular(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    """Substitute row by row, through the whole stack at once."""
    op = getattr(node.op, "core_op", node.op)
    matrices, right = inputs
    columns = right[..., None] if op.b_ndim == 1 else right
    size = matrices.shape[-1]
    stack = np.broadcast_shapes(matrices.shape[:-2], columns.shape[:-2])
    solution = np.empty(stack + columns.shape[-2:])
    for row in range(size) if op.lower else reversed(range(size)):
        done = slice(0, row) if op.lower else slice(row + 1, size)
        rest = columns[..., [row], :] - matrices[..., [row], done] @ solution[..., done, :]
        pivot = 1.0 if op.unit_diagonal else matrices[..., row, row, None, None]
        solution[..., [row], :] = rest / pivot
    return [solution[..., 0] if op.b_ndim == 1 else solution]


def _softmax_gradient(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    slope, softmax = _all_stacked(inputs, stacked)
    return [softmax * (slope - np.sum(slope * softmax, _axes(node), keepdims=True))]


_SELECTING = ["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape", "Alloc"]
_RULES: dict[str, Rule] = {
    **dict.fromkeys([*_SELECTING, "ExtractDiag", "Repeat", "Split"], _select),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"], _update),
    **dict.fromkeys(["SpecifyShape", "TypeCastingOp", "ViewOp", "DeepCopyOp"], _unchanged),
    **dict.fromkeys(["ScalarFromTensor", "TensorFromScalar"], _unchanged),
    "CheckAndRaise": _checked,
    "DimShuffle": _shuffle,
    "CAReduce": _reduce,
    "CumOp": _accumulate,
    "MakeVector": _make_vector,
    "Join": _join,
    "RandomVariable": _draw,
    "Softmax": lambda node, inputs, _: [special.softmax(inputs[0], _axes(node))],
    "SoftmaxGrad": _softmax_gradient,
    "LogSoftmax": lambda node, inputs, _: [special.log_softmax(inputs[0], _axes(node))],
}
# These act on the last axes, so they also serve where the model itself has a stack of matrices.
_LINEAR_ALGEBRA: dict[str, Rule] = {
    "Dot": _dot,
    "Cholesky": _cholesky,
    "SolveTriangular": _solve_triangular,
    "Det": lambda node, inputs, _: [np.linalg.det(inputs[0])],
    "SLogDet": lambda node, inputs, _: list(np.linalg.slogdet(inputs[0])),
    "MatrixInverse": lambda node, inputs, _: [np.linalg.inv(inputs[0])],
}
