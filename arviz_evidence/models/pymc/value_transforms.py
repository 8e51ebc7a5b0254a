"""Choose the transform that takes each variable, one to one, to the whole real line."""

from inspect import isfunction
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import ChainedTransform, Transform
from pytensor.graph import Constant, Variable

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.models.pymc.catalogue.kinds import Law
from arviz_evidence.models.pymc.catalogue.ranges import is_elementwise, pymc_class, reaches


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


def changes_support(rv: Any, given: Any, law: Law) -> bool:
    """Tell whether a transform is not known to reach the whole prior, with the right Jacobian."""
    if given is None:
        return False
    return not (_is_own(given, rv, law) or (not law.on_surface and reaches(given, rv, law.range)))


def only_cuts(rv: Any, given: Any, law: Law) -> bool:
    """Tell whether a transform is known to do nothing to a prior but leave out some values."""
    steps = steps_of(given)
    if steps and _is_own(steps[0], rv, law):
        steps = steps[1:]
    elif steps and law.on_surface:
        return False
    return all(is_elementwise(step) or pymc_class(step) == "Ordered" for step in steps)


def _is_own(transform: Any, rv: Any, law: Law) -> bool:
    """Tell whether a transform is the default of the variable, or of the distribution it wraps."""
    if _are_same(transform, _default(rv)):
        return True
    if not law.on_surface:
        return False
    if not hasattr(rv.type, "dims"):
        return law.base is not None and _are_same(transform, _default(law.base))
    # pymc.dims has transforms of its own, and does not record which is the default.
    source = rv
    while type(source.owner.op).__name__ == "Transpose":
        (source,) = source.owner.inputs
    op = source.owner.op
    if not hasattr(op, "core_op") or pymc_class(transform) is None:
        return False
    dims = getattr(transform, "dims", None) or [getattr(transform, "core_dim", None)]
    default = _default_transform(op.core_op, source)
    return pymc_class(default) == pymc_class(transform) and set(dims) == set(op.core_dims[1])


def _default(rv: Any) -> Any:
    return _default_transform(rv.owner.op, rv)


def _are_same(a: Any, b: Any) -> bool:
    """Compare transforms by their settings, since PyMC makes a new one for each variable."""
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, Constant):
        return bool(np.array_equal(a.data, b.data))
    if isinstance(a, Variable):  # Only sizes are symbolic, and the variable's shape fixes those.
        return True
    if isinstance(a, Transform):
        return _are_same(list(vars(a).values()), list(vars(b).values()))
    if isfunction(a):
        cells = ([cell.cell_contents for cell in f.__closure__ or ()] for f in (a, b))
        return a.__code__ is b.__code__ and _are_same(*cells)
    if isinstance(a, list | tuple):
        return len(a) == len(b) and all(map(_are_same, a, b))
    return bool(np.array_equal(a, b))
