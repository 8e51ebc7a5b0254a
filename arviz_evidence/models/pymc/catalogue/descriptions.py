"""Describe each term of a PyMC model from its graph."""

from typing import Any

import numpy as np
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors

from arviz_evidence.errors import EvidenceError
from arviz_evidence.models.model import Kind, Part, Term
from arviz_evidence.models.pymc.catalogue.roles import Role, class_names, role_of
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.value_transforms import only_cuts, steps_of


def describe(graph: ModelGraph, name: str) -> Term:
    """Return what the catalogue knows of a term."""
    parents = frozenset(graph.inputs_of(name))
    if name in graph.potentials:
        return Term(Part.FACTOR, parents, has_data=_has_data(graph, name))
    rv = graph.model[name]
    law = graph.laws[name]
    twins = frozenset(graph.twins_of(name))
    if name in graph.observed:
        is_rescaled = "MinibatchRandomVariable" in class_names(rv.owner.op)
        kind = Kind.RESCALED if is_rescaled else law.constant
        is_discrete = not rv.dtype.startswith("float")
        return Term(Part.OBSERVED, parents, kind, is_discrete, twins=twins)

    _refuse_a_bare_surface(graph, name)
    kind = law.kind(rv)
    transform = graph.model.rvs_to_transforms[rv]
    is_cut = name in graph.restricted
    ranks = {
        graph.coordinate_draws[name].ndim - 1,
        graph.terms[name].ndim,
        graph.jacobian_by_element(name).ndim,
    }
    is_summed_over = role_of(rv.owner.op) is Role.MARGINALISES
    return Term(
        Part.FREE,
        parents,
        kind,
        is_discrete=name in graph.discrete,
        is_elementwise=len(ranks) == 1 and not (law.is_joint and ranks != {0}),
        cut=_name_of(transform) if is_cut else "",
        can_simulate=kind is Kind.NORMALISED and (not is_cut or only_cuts(rv, transform, law)),
        twins=twins,
        is_imputed=bool(twins) and "PartialObservedRV" in class_names(rv.owner.op),
        hides_a_parent=is_summed_over and (is_cut or kind is not Kind.NORMALISED),
    )


def _name_of(transform: Any) -> str:
    return f"its {getattr(steps_of(transform)[-1], 'name', 'own')} transform"


def _refuse_a_bare_surface(graph: ModelGraph, name: str) -> None:
    is_bare = name in graph.continuous and graph.transforms[name] is None
    if is_bare and graph.laws[name].on_surface and not graph.twins_of(name):
        raise EvidenceError(
            f"The prior of {name} lies on a surface (its elements have a fixed sum, or form a "
            "covariance or correlation matrix), and it has no transform to keep a sampler there. "
            "Give it the simplex or zero-sum transform, or use pm.LKJCholeskyCov."
        )


def _has_data(graph: ModelGraph, name: str) -> bool:
    """Tell whether a Potential uses observations, as against predictors and single settings."""
    model = graph.model
    used = set(ancestors([model[name]], blockers=model.basic_RVs))
    values = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    responses = set(ancestors(values)) & set(model.data_vars)
    # Data that no distribution uses can only be the observations of a Potential.
    unused = set(model.data_vars) - set(ancestors(model.basic_RVs))
    if used & {*model.observed_RVs, *responses, *(data for data in unused if data.ndim)}:
        return True
    arrays = [v.data for v in used if isinstance(v, Constant) and np.size(v.data) > 1]
    observed = [value.data for value in values if isinstance(value, Constant)]
    return any(np.array_equal(np.ravel(a), np.ravel(b)) for a in arrays for b in observed)
