"""Sort distributions by how far their constant can be trusted."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any

import pymc as pm
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors


class Kind(Enum):
    """What is known of a density's integral, from the least doubt to the most."""

    NORMALISED = auto()
    # PyMC may omit or misstate a constant that has a closed form.
    CLOSED_FORM = auto()
    # The user wrote the density, or built it from one of those above.
    UNCHECKED = auto()
    # Improper unless a transform or a Potential confines it.
    FLAT = auto()
    IMPROPER = auto()
    # Part of the mass lies on single points, which no density over coordinates can hold.
    POINT_MASSES = auto()


_KINDS = {
    "LKJCorrRV": Kind.CLOSED_FORM,
    "_LKJCholeskyCovRV": Kind.CLOSED_FORM,
    "CARRV": Kind.CLOSED_FORM,
    "CustomDistRV": Kind.UNCHECKED,
    "FlatRV": Kind.FLAT,
    "HalfFlatRV": Kind.FLAT,
    "ICARRV": Kind.IMPROPER,
    "CensoredRV": Kind.POINT_MASSES,
    "DimCensoredRV": Kind.POINT_MASSES,
    "_HurdleRV": Kind.POINT_MASSES,
    "DiracDeltaRV": Kind.POINT_MASSES,
}
_LIBRARIES = {"pymc", "pymc_extras", "pytensor"}


def kind_of(rv: Any, model: pm.Model) -> Kind:
    """Judge a variable by its distribution, and by any that it is built from."""
    own, *parts = (_kind_of_op(op) for op in _distributions(rv, model))
    kinds = [own, *(Kind.UNCHECKED if part is Kind.CLOSED_FORM else part for part in parts)]
    if not rv.dtype.startswith("float"):
        kinds = [Kind.NORMALISED if kind is Kind.POINT_MASSES else kind for kind in kinds]
    return max(kinds, key=lambda kind: kind.value)


def class_names(op: Any) -> list[str]:
    """Name an operation's class and its bases."""
    return [kind.__name__ for kind in type(op).__mro__]


def _distributions(rv: Any, model: pm.Model) -> Iterator[Any]:
    """Yield a variable's operation, then those of its unnamed parts, such as an init_dist."""
    others = {other for other in model.basic_RVs if other is not rv}
    yield getattr(rv.owner.op, "core_op", rv.owner.op)
    for variable in ancestors(rv.owner.inputs, blockers=others):
        if variable.owner is not None and variable not in others:
            op = getattr(variable.owner.op, "core_op", variable.owner.op)
            if isinstance(op, MeasurableOp):
                yield op


def _kind_of_op(op: Any) -> Kind:
    names = class_names(op)
    if "CustomSymbolicDistRV" in names:
        # With dist= alone, PyMC derives the density from normalised ones.
        return Kind.NORMALISED if op.inline_logprob else Kind.UNCHECKED
    default = type(op).__module__.partition(".")[0] in _LIBRARIES
    known = (_KINDS[name] for name in names if name in _KINDS)
    return next(known, Kind.NORMALISED if default else Kind.UNCHECKED)
