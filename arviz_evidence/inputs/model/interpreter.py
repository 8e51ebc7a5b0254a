"""Run a PyTensor graph with NumPy.

PyTensor's C and Numba back ends take many seconds to compile a model. Its Python back end
starts at once, but calls a Python function for each element of several common operations.
This one starts at once and keeps those operations in NumPy.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise
from scipy import special


def _log1mexp(x: Any) -> Any:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(np.add, terms),
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Cast": lambda x: x,
    "Identity": lambda x: x,
    "Second": lambda x, y: np.broadcast_arrays(x, y)[1],
    "Clip": np.clip,
    "Reciprocal": lambda x: 1.0 / x,
    "Softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    "Log1mexp": _log1mexp,
    "Psi": special.psi,
    "TriGamma": partial(special.polygamma, 1),
}


def _cholesky(op: Any, matrices: Any) -> Any:
    """Factorise a stack of matrices, with NaN for those that are not positive definite."""
    try:
        return np.linalg.cholesky(matrices, upper=not op.lower)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full(matrices.shape, np.nan)
        return np.stack([_cholesky(op, matrix) for matrix in matrices])


def _solve_triangular(op: Any, matrices: Any, right: Any) -> Any:
    """Substitute row by row, through the whole stack at once."""
    columns = right[..., None] if op.b_ndim == 1 else right
    size = matrices.shape[-1]
    stack = np.broadcast_shapes(matrices.shape[:-2], columns.shape[:-2])
    solution = np.empty(stack + columns.shape[-2:])
    for row in range(size) if op.lower else reversed(range(size)):
        done = slice(0, row) if op.lower else slice(row + 1, size)
        rest = columns[..., [row], :] - matrices[..., [row], done] @ solution[..., done, :]
        pivot = 1.0 if op.unit_diagonal else matrices[..., row, row, None, None]
        solution[..., [row], :] = rest / pivot
    return solution[..., 0] if op.b_ndim == 1 else solution


_STACKED: dict[str, Callable[..., Any]] = {
    "Cholesky": _cholesky,
    "SolveTriangular": _solve_triangular,
}


class Interpreter:
    """A graph as a list of NumPy calls. Floats are never narrowed to single precision."""

    def __init__(self, graph: FunctionGraph) -> None:
        self._graph = graph.clone(check_integrity=False)
        nodes = self._graph.toposort()
        last_use = {variable: node for node in nodes for variable in node.inputs}
        spent = set(last_use) - set(self._graph.outputs)
        self._steps = [
            (node, _numpy_call(node), {v for v in node.inputs if v in spent and last_use[v] is node})
            for node in nodes
        ]
        self._constants = {v: v.data for v in self._graph.variables if isinstance(v, Constant)}

    def __call__(self, *arguments: Any) -> list[Any]:
        return self._run(arguments, lambda value: None)

    def largest_array(self, *arguments: Any) -> int:
        """Return the size of the largest array that a call makes."""
        sizes = [1]
        self._run(arguments, lambda value: sizes.append(getattr(value, "size", 1)))
        return max(sizes)

    def _run(self, arguments: Sequence[Any], watch: Callable[[Any], None]) -> list[Any]:
        values = self._constants | dict(zip(self._graph.inputs, arguments, strict=True))
        with np.errstate(all="ignore"):
            for node, call, spent in self._steps:
                results = call(*(values[variable] for variable in node.inputs))
                values.update(zip(node.outputs, results, strict=True))
                watch(results[0])
                for variable in spent:
                    del values[variable]
        return [values[variable] for variable in self._graph.outputs]


def _numpy_call(node: Apply) -> Callable[..., Sequence[Any]]:
    """Return a function from a node's inputs to the list of its outputs."""
    op = node.op
    if isinstance(op, Elemwise) and (function := _elementwise(node)) is not None:
        declared = node.outputs[0].type.dtype
        dtype = "float64" if declared.startswith("float") else declared
        # NumPy would do arithmetic on small integers in their own type, or in half precision.
        widen = declared.startswith(("float", "int"))
        return lambda *inputs: [
            np.asarray(function(*(_widened(x, dtype) if widen else x for x in inputs)), dtype)
        ]
    if isinstance(op, Blockwise) and (stacked := _STACKED.get(type(op.core_op).__name__)):
        return lambda *inputs: [stacked(op.core_op, *inputs)]

    def perform(*inputs: Any) -> list[Any]:
        cells: list[list[Any]] = [[None] for _ in node.outputs]
        op.perform(node, list(inputs), cells)
        return [cell[0] for cell in cells]

    return perform


def _widened(value: Any, dtype: str) -> Any:
    return value.astype(np.promote_types(value.dtype, dtype), copy=False)


def _elementwise(node: Any) -> Callable[..., Any] | None:
    """Find the NumPy or SciPy function for an elementwise node."""
    scalar_op = node.op.scalar_op
    name = type(scalar_op).__name__
    if name in _ELEMENTWISE and type(scalar_op).__module__.startswith("pytensor."):
        return _ELEMENTWISE[name]
    path, n_inputs, n_outputs = getattr(scalar_op, "nfunc_spec", None) or ("", 0, 0)
    if (n_inputs, n_outputs) != (len(node.inputs), 1):
        return None
    library = special if path.startswith("scipy.special.") else np
    return getattr(library, path.removeprefix("scipy.special."), None)
