"""NumPy and SciPy functions for PyTensor's scalar operations."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.graph import Apply, Constant
from scipy import special

from arviz_evidence.common.ndarrays import Array

_ArrayFunction = Callable[..., list[Array]]


def _log1mexp(x: Array) -> Array:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _switch(condition: Array, first: Array, second: Array) -> Array:
    """Most switches in a log density guard its support, and so go one way at every point."""
    n_true = np.count_nonzero(condition)
    if 0 < n_true < condition.size:
        return np.where(condition, first, second)
    taken = first if n_true else second
    shape = np.broadcast(condition, first, second).shape
    return taken if taken.shape == shape else np.broadcast_to(taken, shape)


def _power(x: Array, exponent: Array) -> Array:
    if exponent.size == 1 and exponent.ndim <= x.ndim and x.dtype.kind == "f":
        power = exponent.item()
        # NumPy has quick ways only for a plain number, and none for a cube.
        return x * x * x if power == 3 else x**power
    return np.power(x, exponent)


# Operations that name no NumPy function, or one that differs, is slower or takes fewer inputs.
_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "Add": lambda *terms: reduce(np.add, terms),
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Cast": lambda x: x,
    "Identity": lambda x: x,
    "Real": np.real,
    "Second": lambda x, y: np.broadcast_to(y, np.broadcast(x, y).shape),
    "Switch": _switch,
    "Clip": lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    "Pow": _power,
    "Reciprocal": lambda x: 1.0 / x,
    "Sigmoid": lambda x: 1.0 / (1.0 + np.exp(-x)),
    "Softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    "Log1mexp": _log1mexp,
    "Psi": special.psi,
    "TriGamma": partial(special.polygamma, 1),
    "PolyGamma": special.polygamma,
    "GammaU": lambda k, x: special.gammaincc(k, x) * special.gamma(k),
    "GammaL": lambda k, x: special.gammainc(k, x) * special.gamma(k),
    "RoundHalfAwayFromZero": lambda x: np.copysign(np.floor(np.abs(x) + 0.5), x),
    "MulWithoutZeros": lambda x, y: np.where(x == 0, y, np.where(y == 0, x, x * y)),
}


def wide_dtype(variable: Any) -> str:
    """Return the dtype in which a variable is held: floats always have double precision."""
    return "float64" if variable.dtype.startswith("float") else variable.dtype


def named_ufunc(scalar_op: Any, n_inputs: int) -> Any:
    """Return the function that a scalar operation names for itself, or None."""
    path, *counts = getattr(scalar_op, "nfunc_spec", None) or ("",)
    if counts != [n_inputs, 1]:
        return None
    library = special if path.startswith("scipy.special.") else np
    return getattr(library, path.removeprefix("scipy.special."), None)


def elementwise(scalar_op: Any, node: Apply) -> _ArrayFunction | None:
    """Return a function that runs a node's scalar operation on any arrays that broadcast."""
    if hasattr(scalar_op, "fgraph"):
        return _inner_graph(scalar_op)
    kind = type(scalar_op)
    function = _FUNCTIONS.get(kind.__name__) if kind.__module__.startswith("pytensor.") else None
    function = function or named_ufunc(scalar_op, len(node.inputs))
    if function is None:
        return None
    dtype = np.dtype(wide_dtype(node.outputs[0]))
    # NumPy would take the logarithm of a small integer in half precision.
    widened = {
        position: np.promote_types(wide_dtype(variable), dtype)
        for position, variable in enumerate(node.inputs)
        if np.promote_types(variable.type.dtype, dtype) != variable.type.dtype
        and (position or function is not _switch)
    }

    def run(*inputs: Array) -> list[Array]:
        arguments = list(inputs)
        for position, wide in widened.items():
            arguments[position] = arguments[position].astype(wide, copy=False)
        return [np.asarray(function(*arguments), dtype)]

    return run


def _inner_graph(scalar_op: Any) -> _ArrayFunction | None:
    """Run a fused operation, or a loop such as the derivative of an incomplete beta function."""
    graph = scalar_op.fgraph
    steps = [(node, elementwise(node.op, node)) for node in graph.toposort()]
    if any(function is None for _, function in steps):
        return None

    def once(*inputs: Array) -> list[Array]:
        values = dict(zip(graph.inputs, inputs, strict=True))

        def known(variables: Sequence[Any]) -> list[Array]:
            return [np.asarray(v.data) if isinstance(v, Constant) else values[v] for v in variables]

        for node, function in steps:
            assert function is not None
            values.update(zip(node.outputs, function(*known(node.inputs)), strict=True))
        return list(np.broadcast_arrays(*known(graph.outputs), *inputs)[: len(graph.outputs)])

    return (
        partial(_loop, once, len(graph.outputs), scalar_op.is_while)
        if hasattr(scalar_op, "is_while")
        else once
    )


def _loop(body: _ArrayFunction, n_outputs: int, is_while: bool, *inputs: Array) -> list[Array]:
    n_steps, *arguments = np.broadcast_arrays(*inputs)
    n_carried = n_outputs - is_while
    carried = [
        np.array(x, float if x.dtype.kind == "f" else x.dtype) for x in arguments[:n_carried]
    ]
    done = np.zeros(n_steps.shape, bool)
    for step in range(int(n_steps.max(initial=0))):
        active = (step < n_steps) & ~done
        if not active.any():
            break
        results = body(*(x[active] for x in (*carried, *arguments[n_carried:])))
        for held, result in zip([*carried, done], results, strict=False):
            held[active] = result
    return [*carried, done][:n_outputs]
