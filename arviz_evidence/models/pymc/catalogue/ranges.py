"""The intervals that hold a distribution, and those that a transform reaches."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymc.distributions.transforms import _default_transform
from pymc.exceptions import NotConstantValueError
from pymc.pytensorf import constant_fold
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import graph_inputs

Range = tuple[float, float]
REAL: Range = (-np.inf, np.inf)

# PyMC's transforms of single elements, whose Jacobians are exact.
_FIXED: dict[str, Range] = {
    "LogTransform": (0.0, np.inf),
    "LogExpM1": (0.0, np.inf),
    "LogOddsTransform": (0.0, 1.0),
    "CircularTransform": (-np.pi, np.pi),
}
_INTERVALS = ("Interval", "IntervalTransform")


def hull(ranges: Sequence[Range]) -> Range:
    """Return the least interval that holds the others; the whole line if there are none."""
    return (min(r[0] for r in ranges), max(r[1] for r in ranges)) if ranges else REAL


def pymc_class(transform: Any) -> str | None:
    """Name a transform's class, if it is PyMC's own."""
    cls = type(transform)
    return cls.__name__ if cls.__module__.startswith("pymc.") else None


def is_elementwise(transform: Any) -> bool:
    """Tell whether a transform is known to take each element from an interval to the line."""
    return pymc_class(transform) in (*_FIXED, *_INTERVALS)


def range_of_default(rv: Any) -> Range:
    """Return an interval that holds a plain distribution, as its default transform tells."""
    transform = _default_transform(rv.owner.op, rv)
    if not is_elementwise(transform):
        return REAL
    lower, upper = _bounds(transform, rv)
    return _extreme(lower, np.min, -np.inf), _extreme(upper, np.max, np.inf)


def reaches(transform: Any, rv: Any, held: Range) -> bool:
    """Tell whether the transform of `rv` is known to reach all of an interval."""
    if not is_elementwise(transform):
        return False
    lower, upper = _bounds(transform, rv)
    return (
        _extreme(lower, np.max, np.inf) <= held[0] and _extreme(upper, np.min, -np.inf) >= held[1]
    )


def _bounds(transform: Any, rv: Any) -> tuple[Any, Any]:
    if (name := type(transform).__name__) in _FIXED:
        return _FIXED[name]
    if hasattr(transform, "args_fn"):
        lower, upper = transform.args_fn(*rv.owner.inputs)
    else:  # That of pymc.dims.
        lower, upper = transform.lower, transform.upper
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


def _extreme(bound: Any, pick: Callable[[Any], Any], if_variable: float) -> float:
    if isinstance(bound, Constant):
        bound = bound.data
    elif isinstance(bound, Variable):
        if not all(isinstance(root, Constant) for root in graph_inputs([bound])):
            return if_variable
        try:
            (bound,) = constant_fold([bound])
        except NotConstantValueError:
            return if_variable
    return float(pick(bound)) if np.size(bound) else if_variable
