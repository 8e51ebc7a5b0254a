"""Choose the transform that takes each variable, one to one, to the whole real line."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import ChainedTransform, Transform

from arviz_evidence.common.ndarrays import Array


class Arc(Transform):
    """One turn of the circle, cut opposite `centre`.

    PyMC's circular transform repeats the density along the real line, so its integral
    there is infinite.
    """

    name = "arc"
    ndim_supp = 0

    def __init__(self, centre: Array | float) -> None:
        self.centre = centre

    def forward(self, value: Any, *inputs: Any) -> Any:
        return 2 * pt.arctanh(_wrap(value - self.centre) / np.pi)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return _wrap(self.centre + np.pi * pt.tanh(value / 2))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return np.log(2 * np.pi) - pt.softplus(value) - pt.softplus(-value)


class Unlabelled(Transform):
    """A transform from `pymc.dims`, made to take and give plain tensors."""

    def __init__(self, transform: Any, rv: Any, coordinates: Any) -> None:
        self.transform, self.rv, self.coordinates = transform, rv, coordinates
        self.name = transform.name

    def forward(self, value: Any, *inputs: Any) -> Any:
        result = self.transform.forward(labelled_like(self.rv, value), *inputs)
        return result.transpose(*self.coordinates.type.dims).values

    def backward(self, value: Any, *inputs: Any) -> Any:
        result = self.transform.backward(labelled_like(self.coordinates, value), *inputs)
        return result.transpose(*self.rv.type.dims).values

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        value = labelled_like(self.coordinates, value)
        return unlabelled(self.transform.log_jac_det(value, *inputs))


def labelled_like(template: Any, tensor: Any) -> Any:
    """Give a tensor the named dimensions of a variable from `pymc.dims`, if it has any."""
    if not hasattr(template.type, "dims"):
        return tensor
    from pytensor.xtensor import as_xtensor  # Importing it warns that it is experimental.

    return as_xtensor(tensor, template.type.dims)


def unlabelled(variable: Any) -> Any:
    """Undo `labelled_like`."""
    return variable.values if hasattr(variable.type, "dims") else variable


def _wrap(angle: Any) -> Any:
    return pt.arctan2(pt.sin(angle), pt.cos(angle))


def steps_of(transform: Any) -> list[Any]:
    """List the simple transforms in a chain, from the value's side."""
    if isinstance(transform, ChainedTransform):
        return [step for link in transform.transform_list for step in steps_of(link)]
    return [] if transform is None else [transform]


def chained(steps: list[Any]) -> Any:
    """Undo `steps_of`."""
    return ChainedTransform(steps) if len(steps) > 1 else next(iter(steps), None)


def working_transform(rv: Any, given: Any, coordinates: Any, draws: Array) -> Any:
    """Return the model's transform, made one to one; the default if it was turned off."""
    if not rv.dtype.startswith("float"):
        return None
    steps = steps_of(_default(rv) if given is None else given)
    for position, step in enumerate(steps):
        if getattr(step, "name", None) == "circular":
            steps[position] = Arc(0.0 if position else np.angle(np.exp(1j * draws).mean(axis=0)))
        elif hasattr(rv.type, "dims"):
            steps[position] = Unlabelled(step, rv, coordinates)
    return chained(steps)


def changes_support(rv: Any, given: Any) -> bool:
    """Tell whether a transform is the user's own, and so may leave out part of the prior."""
    if given is None:
        return False
    if hasattr(rv.type, "dims"):  # These do not record their default transform.
        return given.name not in ("simplex", "zerosum")
    default = _default(rv)
    return type(given) is not type(default) or _bounds_code(given) is not _bounds_code(default)


def _default(rv: Any) -> Any:
    return _default_transform(rv.owner.op, rv)


def _bounds_code(transform: Any) -> Any:
    """Identify an interval transform, of which PyMC makes a new one for each variable."""
    return getattr(getattr(transform, "args_fn", None), "__code__", None)
