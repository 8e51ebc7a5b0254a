"""Read, from the checks in a PyMC density, the parameters that it cannot have."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors
from pytensor.scalar import AND, GE, GT, LE, LT, Add, Exp, Mul, Sigmoid
from pytensor.tensor.basic import MakeVector, ScalarFromTensor
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import All
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from arviz_evidence.models.pymc.graph import ModelGraph


def violations_of(graph: ModelGraph, name: str, rounding: float = 1e-6) -> list[Any]:
    """Negate the inequalities that a term asks of its parents, unless they plainly hold."""
    others = {value for other, value in graph.values.items() if other != name}
    checks = [v.owner for v in ancestors([graph.terms[name]]) if _is(v, CheckParameterValue)]
    violations = []
    for larger, smaller in (
        pair for node in checks for test in node.inputs[1:] for pair in _inequalities(test)
    ):
        used = set(ancestors([larger, smaller]))
        is_of_parents = used & others and graph.values.get(name) not in used
        if is_of_parents and _range(graph, larger)[0] < _range(graph, smaller)[1]:
            violations.append(pt.any(larger < smaller - rounding))
    return violations


def _inequalities(test: Any) -> list[tuple[Any, Any]]:
    """List the larger and smaller side of each inequality in a conjunction."""
    if _is(test, GT | GE):
        return [tuple(test.owner.inputs)]
    if _is(test, LT | LE):
        return [tuple(test.owner.inputs[::-1])]
    if _is(test, All | AND | DimShuffle | MakeVector | ScalarFromTensor):
        return [pair for part in test.owner.inputs for pair in _inequalities(part)]
    return []


def _is(variable: Any, kind: Any) -> bool:
    op = variable.owner and variable.owner.op
    return isinstance(op, kind) or (isinstance(op, Elemwise) and isinstance(op.scalar_op, kind))


def _range(graph: ModelGraph, variable: Any) -> tuple[float, float]:
    """Bound a parameter where that is plain, which spares most models a simulation."""
    if isinstance(variable, Constant) and np.size(variable.data):
        return float(np.min(variable.data)), float(np.max(variable.data))
    for name in graph.rvs:
        if graph.values[name] is variable:
            return graph.laws[name].range
    if _is(variable, DimShuffle | Subtensor | AdvancedSubtensor):
        return _range(graph, variable.owner.inputs[0])
    if _is(variable, Sigmoid):
        return 0.0, 1.0
    if _is(variable, Add | Mul):
        is_positive = all(_range(graph, part)[0] >= 0 for part in variable.owner.inputs)
    else:
        is_positive = _is(variable, Exp)
    return 0.0 if is_positive else -np.inf, np.inf
