"""Find priors whose parents may give them parameters that they cannot have.

PyMC gives such values zero density, as for a scale that has a normal prior. That cuts the parents'
prior as a Potential would, and nothing renormalises it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors
from pytensor.scalar import AND, GE, GT, LE, LT, Exp
from pytensor.tensor.basic import MakeVector, ScalarFromTensor
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import All

from arviz_evidence.findings import Findings, gather, problem_if
from arviz_evidence.models.pymc.evaluation.batched import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.prior_constants.simulation import simulated_share

# Losing this share of the prior moves the log evidence by about as much.
_TOLERATED_SHARE = 0.005  # Arbitrary.
_ROUNDING = 1e-6


def check_domains(
    graph: ModelGraph, can_simulate: Callable[[str], bool], rng: np.random.Generator
) -> Findings:
    """Flag each prior that is undefined on a good part of its parents' prior."""
    return gather(_check(graph, name, can_simulate, rng) for name in graph.rvs)


def _check(
    graph: ModelGraph, name: str, can_simulate: Callable[[str], bool], rng: np.random.Generator
) -> Findings:
    with building_graphs():
        violations = _violations(graph, name)
    if not violations:
        return Findings()
    used = set(ancestors(violations))
    parents = [other for other, value in graph.values.items() if value in used]
    lineage = set(parents).union(*map(graph.ancestors_of, parents))
    if not all(map(can_simulate, lineage)):
        return Findings()
    names = [other for other in graph.rvs if other in lineage]
    potentials = [other for other in graph.potentials if graph.inputs_of(other) <= lineage]
    share = simulated_share(graph, names, potentials, pt.any(pt.stack(violations)), rng) or 0.0
    return problem_if(
        share > _TOLERATED_SHARE,
        f"The prior of {name} is undefined on {share:.0%} of the prior of {', '.join(parents)}, "
        "which gives it impossible parameters there, such as a negative scale or crossed bounds. "
        "PyMC drops that part without renormalising, so the value is too low. Give "
        f"{', '.join(parents)} a prior on the possible values only, as with pm.Truncated.",
    )


def _violations(graph: ModelGraph, name: str) -> list[Any]:
    """Negate the inequalities that PyMC asks of parameters, with room for rounding."""
    others = {value for other, value in graph.values.items() if other != name}
    checks = [v.owner for v in ancestors([graph.terms[name]]) if _is(v, CheckParameterValue)]
    violations = []
    for larger, smaller in (
        pair for node in checks for test in node.inputs[1:] for pair in _inequalities(test)
    ):
        used = set(ancestors([larger, smaller]))
        is_of_parents = used & others and graph.values[name] not in used
        if is_of_parents and _lowest(graph, larger) < _highest(smaller):
            violations.append(pt.any(larger < smaller - _ROUNDING))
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


def _lowest(graph: ModelGraph, variable: Any) -> float:
    """Bound a parameter from below where that is plain, which spares most models a simulation."""
    if _is(variable, DimShuffle):
        return _lowest(graph, variable.owner.inputs[0])
    name = variable.name
    if graph.values.get(name) is variable:
        return graph.laws[name].range[0]
    return 0.0 if _is(variable, Exp) else -np.inf


def _highest(variable: Any) -> float:
    if _is(variable, DimShuffle):
        return _highest(variable.owner.inputs[0])
    return float(np.max(variable.data)) if isinstance(variable, Constant) else np.inf
