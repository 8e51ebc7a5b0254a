"""Sort distributions by how far their constant can be trusted.

PyMC derives a density from a graph of measurable operations, with inner graphs opened and named
dimensions lowered. We walk that same graph, and each operation must be known to keep the mass.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob.abstract import MeasurableOp, PromisedValuedRV
from pymc.logprob.rewriting import construct_ir_fgraph
from pytensor.graph import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors, walk
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i

from arviz_evidence.models.model import Kind
from arviz_evidence.models.pymc.catalogue.ranges import REAL, Range, hull, range_of_default
from arviz_evidence.models.pymc.catalogue.roles import Role, has_custom_cdf, role_of
from arviz_evidence.models.pymc.evaluation.interpreter import building_graphs


@dataclass(frozen=True)
class Law:
    """What is known of a variable's distribution, given the model's other variables.

    Attributes
    ----------
    constant
        The kind of its density's integral, point masses included.
    has_atoms
        Whether single points have mass, as all those of a discrete variable do.
    is_joint
        Whether its elements may depend on each other.
    on_surface
        Whether it has fewer dimensions than elements, as on a simplex.
    range
        An interval that holds every element.
    base
        The plain distribution of which it is only a wrapping, if there is one.
    """

    constant: Kind = Kind.NORMALISED
    has_atoms: bool = False
    is_joint: bool = False
    on_surface: bool = False
    range: Range = REAL
    base: Any = None

    def kind(self, rv: Any) -> Kind:
        """Judge it as the prior of `rv`."""
        is_continuous = rv.dtype.startswith("float")
        return Kind.POINT_MASSES if self.has_atoms and is_continuous else self.constant

    def at_best(self, kind: Kind, applies: bool = True) -> "Law":
        """Add a doubt."""
        return replace(self, constant=max(self.constant, kind)) if applies else self


# The maps for which PyMC's change of variables is exact on the whole line, and their ranges.
_ONE_TO_ONE = {
    "Add": REAL,
    "Mul": REAL,
    "Sinh": REAL,
    "ArcSinh": REAL,
    "Exp": (0.0, np.inf),
    "Sigmoid": (0.0, 1.0),
    "Tanh": (-1.0, 1.0),
    "Erf": (-1.0, 1.0),
    "Erfc": (0.0, 2.0),
}
_OWN_KINDS = {
    Role.INDEPENDENT: Kind.NORMALISED,
    Role.JOINT: Kind.NORMALISED,
    Role.SURFACE: Kind.NORMALISED,
    Role.CLOSED_FORM: Kind.CLOSED_FORM,
    Role.CUSTOM: Kind.UNCHECKED,
    Role.UNKNOWN: Kind.UNKNOWN,
    Role.FLAT: Kind.FLAT,
}


def law_of(rv: Any, model: pm.Model) -> Law:
    """Describe the distribution of a free or observed variable."""
    with building_graphs():
        return _conditional_law(rv, set(model.basic_RVs))


def _conditional_law(rv: Any, given: Collection[Any]) -> Law:
    role = role_of(rv.owner.op)
    if role in (Role.INDEPENDENT, Role.SURFACE):  # These have no parts.
        return _distribution(rv, role, [])
    if role is Role.MARGINALISES:
        return _marginal(rv, given)
    parents = {v: v.type() for v in ancestors(rv.owner.inputs, blockers=given) if v in given}
    alone = graph_replace(rv, parents) if parents else rv
    (valued,) = construct_ir_fgraph({alone: alone.type()}).outputs
    law = _law(valued.owner.inputs[0])
    if law.base is None or not parents:
        return law
    restored = {placeholder: parent for parent, placeholder in parents.items()}
    return replace(law, base=graph_replace(law.base, restored, strict=False))


def _law(variable: Any) -> Law:
    """Describe a variable of PyMC's measurable graph."""
    while variable.owner is not None and isinstance(variable.owner.op, PromisedValuedRV):
        (variable,) = variable.owner.inputs
    if not _is_measurable(variable):
        return Law(Kind.UNKNOWN, is_joint=True)
    node = variable.owner
    role = role_of(node.op)
    if role is Role.MARGINALISES:
        return _marginal(variable, ())
    if role is Role.TRUNCATES:
        return _truncated(variable)
    if role is Role.SCANS:
        steps = [_law(output) for output in node.op.inner_outputs if _is_measurable(output)]
        return replace(_joined(steps), is_joint=True).at_best(Kind.UNKNOWN, not steps)
    # The other inputs of a splice are functions of this one.
    inputs = node.inputs[1:2] if role is Role.SPLICES else node.inputs
    parts = [_law(part) for part in inputs if _is_random(part)]
    if role in _OWN_KINDS:
        return _distribution(variable, role, parts)
    if role is Role.IDENTITY and len(parts) == 1:
        return parts[0]
    law = _joined(parts).at_best(Kind.UNKNOWN, not parts and role is not Role.COLLAPSES)
    match role:
        case Role.COLLAPSES:
            return replace(law, has_atoms=True, range=REAL).at_best(Kind.UNKNOWN, law.is_joint)
        case Role.ELEMENTWISE:
            return _mapped(law, variable)
        case Role.LINEAR | Role.SPLICES:
            law = replace(law, is_joint=law.is_joint or role is Role.LINEAR, range=REAL)
            return law.at_best(Kind.UNKNOWN, _lacks_jacobian(law, variable))
        case Role.SELECTS:
            return law.at_best(Kind.UNKNOWN, law.is_joint)
        case Role.MIXES:
            # Densities in different measures cannot be added.
            measures = {(part.has_atoms, part.on_surface) for part in parts}
            return law.at_best(Kind.UNKNOWN, len(measures) > 1)
    return law


def _is_measurable(variable: Any) -> bool:
    is_value = variable.owner is not None and not isinstance(variable.type, RandomType)
    return is_value and isinstance(variable.owner.op, MeasurableOp)


def _is_random(variable: Any) -> bool:
    """Tell whether a variable depends on the value of a distribution, and not just its shape."""

    def sources(each: Any) -> list[Any]:
        is_end = each.owner is None or isinstance(each.owner.op, Shape | Shape_i)
        return [] if is_end or isinstance(each.type, RandomType) else each.owner.inputs

    return any(map(_is_measurable, walk([variable], sources)))


def _joined(parts: Sequence[Law]) -> Law:
    kinds = [Kind.MISSTATED if p.constant is Kind.CLOSED_FORM else p.constant for p in parts]
    return Law(
        max(kinds, default=Kind.NORMALISED),
        has_atoms=any(part.has_atoms for part in parts),
        is_joint=any(part.is_joint for part in parts),
        on_surface=any(part.on_surface for part in parts),
        range=hull([part.range for part in parts]),
    )


def _distribution(variable: Any, role: Role, parts: Sequence[Law]) -> Law:
    law = _joined(parts).at_best(_OWN_KINDS[role])
    # PyMC 6's LKJCorr is a whole Cholesky factor; PyMC 5's is the free correlations.
    is_factor = role is Role.CLOSED_FORM and variable.owner.op.ndim_supp == 2
    is_listed = role not in (Role.CUSTOM, Role.UNKNOWN)
    return replace(
        law,
        has_atoms=law.has_atoms or not variable.dtype.startswith("float"),
        is_joint=role not in (Role.INDEPENDENT, Role.FLAT)
        and (is_listed or getattr(variable.owner.op, "ndim_supp", None) != 0),
        on_surface=law.on_surface or role is Role.SURFACE or is_factor,
        range=range_of_default(variable) if role is Role.INDEPENDENT else REAL,
        base=variable if is_listed else None,
    )


def _lacks_jacobian(law: Law, variable: Any) -> bool:
    """Tell whether PyMC's Jacobian, which is for a density over every element, is out of place."""
    return law.on_surface or (law.has_atoms and variable.dtype.startswith("float"))


def _mapped(law: Law, variable: Any) -> Law:
    op = variable.owner.op
    name = type(op.scalar_op).__name__
    is_positive = law.range[0] >= 0
    if name in _ONE_TO_ONE:
        keeps_mass, image = True, _ONE_TO_ONE[name]
    elif name == "Log":
        keeps_mass, image = is_positive, REAL
    elif name in ("Abs", "Pow"):
        power = op.transform_elemwise.power if name == "Pow" else 2
        folds = power % 2 == 0
        # PyMC adds the densities at x and -x, which are all the preimages only of one element.
        keeps_mass = is_positive or power % 2 == 1 or (folds and not law.is_joint)
        image = (0.0, np.inf) if is_positive or folds else REAL
    else:
        keeps_mass, image = False, REAL
    keeps_mass &= name == "Add" or not _lacks_jacobian(law, variable)
    return replace(law, range=image).at_best(Kind.UNKNOWN, not keeps_mass)


def _truncated(variable: Any) -> Law:
    op = variable.owner.op.base_rv_op
    whole = op.make_node(*variable.owner.inputs[:-2]).default_output()
    law = _joined([_conditional_law(whole, ())])
    cut = range_of_default(variable)
    law = replace(law, range=(max(law.range[0], cut[0]), min(law.range[1], cut[1])))
    is_mixed = variable.dtype.startswith("float") and law.has_atoms
    return law.at_best(Kind.UNCHECKED, has_custom_cdf(op)).at_best(Kind.UNKNOWN, is_mixed)


def _marginal(variable: Any, given: Collection[Any]) -> Law:
    """Describe an output of `pymc_extras.marginalize`. The first is the variable summed out."""
    node = variable.owner
    inputs = dict(zip(node.op.inner_inputs, node.inputs, strict=True))
    if hasattr(node.op.fgraph, "bind"):  # PyTensor 3 freezes inner graphs.
        outputs = node.op.fgraph.bind(inputs)
    else:
        outputs = clone_replace(node.op.inner_outputs, inputs)
    given = {*given, *(output for output in outputs if not isinstance(output.type, RandomType))}
    summed, own = (_conditional_law(outputs[i], given) for i in (0, variable.index))
    law = replace(_joined([own]), is_joint=True)
    if law.on_surface:
        law = replace(law, base=own.base)
    return law.at_best(_joined([summed]).constant)
