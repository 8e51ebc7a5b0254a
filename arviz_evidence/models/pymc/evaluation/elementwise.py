"""NumPy and SciPy functions for PyTensor's scalar operations."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.graph import Apply
from scipy import special

from arviz_evidence.common.ndarrays import Array


def _log1mexp(x: Array) -> Array:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


# Operations that name no NumPy function, or one that takes fewer inputs.
_FUNCTIONS: dict[str, Callable[..., Array]] = {
    "Add": lambda *terms: reduce(np.add, terms),
    "Mul": lambda *factors: reduce(np.multiply, factors),
    "Cast": lambda x: x,
    "Identity": lambda x: x,
    "Second": lambda x, y: np.broadcast_to(y, np.broadcast_shapes(x.shape, y.shape)),
    "Clip": np.clip,
    "Reciprocal": lambda x: 1.0 / x,
    "Softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x))),
    "Log1mexp": _log1mexp,
    "Psi": special.psi,
    "TriGamma": partial(special.polygamma, 1),
}


def wide_dtype(variable: Any) -> str:
    """Return the dtype in which a variable is held: floats always have double precision."""
    return "float64" if variable.dtype.startswith("float") else variable.dtype


def numpy_function(scalar_op: Any, n_inputs: int) -> Callable[..., Array] | None:
    """Find the array function that does what a scalar operation does."""
    kind = type(scalar_op)
    if kind.__name__ in _FUNCTIONS and kind.__module__.startswith("pytensor."):
        return _FUNCTIONS[kind.__name__]
    return named_ufunc(scalar_op, n_inputs)


def named_ufunc(scalar_op: Any, n_inputs: int) -> Any:
    """Return the function that a scalar operation names for itself, or None."""
    path, *counts = getattr(scalar_op, "nfunc_spec", None) or ("",)
    if counts != [n_inputs, 1]:
        return None
    library = special if path.startswith("scipy.special.") else np
    return getattr(library, path.removeprefix("scipy.special."), None)


def elementwise(node: Apply) -> Callable[..., list[Array]] | None:
    """Return a function that runs an Elemwise node on arrays of any shapes that broadcast."""
    function = numpy_function(node.op.scalar_op, len(node.inputs))
    if function is None:
        return None
    dtype = wide_dtype(node.outputs[0])

    def run(*inputs: Array) -> list[Array]:
        # NumPy would take the logarithm of a small integer in half precision.
        wide = (x.astype(np.promote_types(x.dtype, dtype), copy=False) for x in inputs)
        return [np.asarray(function(*wide), dtype)]

    return run
