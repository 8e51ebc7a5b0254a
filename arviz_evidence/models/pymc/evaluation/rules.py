"""How each common operation treats a stack of inputs.

A rule takes a node, its inputs, and for each input whether it has a leading axis of points.
It returns the outputs with that axis, or None to leave the node to a loop over the points; so does
a domain error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.graph import Apply
from scipy import special

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.models.pymc.evaluation.elementwise import named_ufunc, wide_dtype
from arviz_evidence.models.pymc.evaluation.indexing import Increment, Rearrange, all_stacked

Outputs = list[Array] | None
Rule = Callable[[Any, Sequence[Any], Sequence[bool]], Outputs]


@dataclass(frozen=True)
class Stream:
    """Stands for a random generator where each of several points needs its own draw."""

    rng: np.random.Generator
    n_points: int
    size = 0

    def __len__(self) -> int:
        return self.n_points


def rule_for(node: Apply) -> Rule | None:
    """Make the rule for a node's operation, or for the class of PyTensor's that it extends."""
    op, is_blockwise = getattr(node.op, "core_op", node.op), hasattr(node.op, "core_op")
    for kind in type(op).__mro__:
        name = kind.__name__
        if kind.__module__.startswith("pytensor.sparse"):
            return _sparse_dot if name in ("StructuredDot", "Dot") else None
        if not kind.__module__.startswith("pytensor."):
            continue
        if name in _LINEAR_ALGEBRA:
            return _LINEAR_ALGEBRA[name]
        if is_blockwise:
            continue
        if name in _SELECTING:
            return Rearrange(range(1))
        if name == "Join":
            return Rearrange(range(node.inputs[0].type.ndim == 0, len(node.inputs)))
        if name.removesuffix("1").endswith("IncSubtensor"):
            return Rearrange(range(2)) if op.set_instead_of_inc else Increment()
        if name in _RULES:
            return _RULES[name]
    return None


def _axes(node: Apply) -> tuple[int, ...]:
    """Return the axes along which an operation acts, counted past the axis of points."""
    ndim = node.inputs[0].type.ndim
    axes = range(ndim) if node.op.axis is None else node.op.axis
    if isinstance(axes, int | np.integer):
        axes = [axes]
    return tuple(int(axis) % ndim + 1 for axis in axes)


def _unchanged(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    return [inputs[0]] if stacked[0] else None


def _checked(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    return all_stacked(inputs, stacked)[:1] if all(map(np.all, inputs[1:])) else None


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
    return [np.stack(all_stacked(inputs, stacked), axis=1)]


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
        return [_times_a_matrix(right.swapaxes(1, 2), left.T).swapaxes(1, 2)]
    return [_times_a_matrix(left, right) if right.ndim == 2 else left @ right]


def _times_a_matrix(stack: Array, matrix: Array) -> Array:
    n, rows, columns = stack.shape
    return np.dot(stack.reshape(n * rows, columns), matrix).reshape(n, rows, matrix.shape[1])


def _sparse_dot(node: Apply, inputs: Sequence[Any], stacked: Sequence[bool]) -> Outputs:
    left, right = inputs
    if stacked[0]:
        return (
            None
            if stacked[1]
            else [(left.reshape(-1, right.shape[0]) @ right).reshape(*left.shape[:-1], -1)]
        )
    columns = np.moveaxis(right, 1, 0)
    product = left @ columns.reshape(len(columns), -1)
    return [np.moveaxis(product.reshape(-1, *columns.shape[1:]), 0, 1)]


def _solve(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    """Leave a system that is declared symmetric, of which PyTensor reads half, to the loop."""
    op = getattr(node.op, "core_op", node.op)
    matrices, right = inputs
    if op.assume_a != "gen" and not np.allclose(matrices, matrices.swapaxes(-1, -2), atol=0):
        return None
    solution = np.linalg.solve(matrices, right[..., None] if op.b_ndim == 1 else right)
    return [solution[..., 0] if op.b_ndim == 1 else solution]


def _choose_branch(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    condition, *branches = all_stacked(inputs, stacked)
    pairs = list(zip(branches[: len(node.outputs)], branches[len(node.outputs) :], strict=True))
    if any(first.shape != second.shape for first, second in pairs):
        return None
    return [np.where(condition.reshape(-1, *[1] * (a.ndim - 1)), a, b) for a, b in pairs]


def _sort(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    if any(stacked[1:]):
        return None
    axis = int(inputs[1] if len(inputs) > 1 else node.op.axis) % (inputs[0].ndim - 1) + 1
    function = np.sort if type(node.op).__name__ == "SortOp" else np.argsort
    return [function(inputs[0], axis, node.op.kind)]


def _argmax(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    axes = _axes(node)
    return [inputs[0].argmax(axes[0])] if len(axes) == 1 else None


def _cholesky(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    return [np.linalg.cholesky(inputs[0], upper=not getattr(node.op, "core_op", node.op).lower)]


def _solve_triangular(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    """Substitute; or invert, where each matrix serves more right-hand sides than it has rows."""
    op = getattr(node.op, "core_op", node.op)
    matrices, right = inputs
    size = matrices.shape[-1]
    if right.size <= matrices.size:
        solution = _substituted(op, matrices, right[..., None] if op.b_ndim == 1 else right)
        return [solution[..., 0] if op.b_ndim == 1 else solution]
    inverses = _substituted(op, matrices, np.eye(size))
    if op.b_ndim == 2:
        return [inverses @ right]
    if matrices.ndim > 2 and matrices.shape[-3] == 1 and right.ndim > 1:
        return [right @ inverses[..., 0, :, :].swapaxes(-1, -2)]
    return [(inverses @ right[..., None])[..., 0]]


def _substituted(op: Any, matrices: Array, columns: Array) -> Array:
    """Solve triangular systems row by row, through the whole stack at once."""
    size = matrices.shape[-1]
    stack = np.broadcast_shapes(matrices.shape[:-2], columns.shape[:-2])
    solution = np.empty(stack + columns.shape[-2:])
    for index in range(size) if op.lower else reversed(range(size)):
        row = slice(index, index + 1)
        done = slice(0, index) if op.lower else slice(index + 1, size)
        rest = columns[..., row, :] - matrices[..., row, done] @ solution[..., done, :]
        solution[..., row, :] = rest if op.unit_diagonal else rest / matrices[..., row, row]
    return solution


def _diagonal_matrix(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    """Serve the plain case of a vector. Any other fails the check of a rule, and is looped."""
    (diagonal,) = inputs
    return [np.where(np.eye(diagonal.shape[-1], dtype=bool), diagonal[..., None], 0)]


def _softmax_gradient(node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]) -> Outputs:
    slope, softmax = all_stacked(inputs, stacked)
    return [softmax * (slope - np.sum(slope * softmax, _axes(node), keepdims=True))]


_SELECTING = {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape", "Alloc"}
_SELECTING |= {"ExtractDiag", "Repeat", "Split", "JoinDims", "SplitDims"}
_RULES: dict[str, Rule] = {
    **dict.fromkeys(["SortOp", "ArgSortOp"], _sort),
    "IfElse": _choose_branch,
    "Argmax": _argmax,
    **dict.fromkeys(["SpecifyShape", "TypeCastingOp", "ViewOp", "DeepCopyOp"], _unchanged),
    **dict.fromkeys(["ScalarFromTensor", "TensorFromScalar"], _unchanged),
    "CheckAndRaise": _checked,
    "DimShuffle": _shuffle,
    "CAReduce": _reduce,
    "CumOp": _accumulate,
    "MakeVector": _make_vector,
    "RandomVariable": _draw,
    "Softmax": lambda node, inputs, _: [special.softmax(inputs[0], _axes(node))],
    "SoftmaxGrad": _softmax_gradient,
    "LogSoftmax": lambda node, inputs, _: [special.log_softmax(inputs[0], _axes(node))],
}
# These act on the last axes, so they also serve where the model itself has a stack of matrices.
_LINEAR_ALGEBRA: dict[str, Rule] = {
    "AllocDiag": _diagonal_matrix,
    "Dot": _dot,
    "Solve": _solve,
    "Cholesky": _cholesky,
    "SolveTriangular": _solve_triangular,
    "Det": lambda node, inputs, _: [np.linalg.det(inputs[0])],
    "SLogDet": lambda node, inputs, _: list(np.linalg.slogdet(inputs[0])),
    "MatrixInverse": lambda node, inputs, _: [np.linalg.inv(inputs[0])],
}
