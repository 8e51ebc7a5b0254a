"""Decide how each prior's constant is found, and record it."""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, gather, problem, problem_if
from arviz_evidence.models.pymc.evaluation.batched import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.model_draws import element_labels
from arviz_evidence.models.pymc.prior_constants.catalogue import Role, class_names, role_of
from arviz_evidence.models.pymc.prior_constants.closed_forms import closed_form_mass
from arviz_evidence.models.pymc.prior_constants.domains import check_domains
from arviz_evidence.models.pymc.prior_constants.importance import MAX_DIMENSIONS, integrated_mass
from arviz_evidence.models.pymc.prior_constants.kinds import Kind
from arviz_evidence.models.pymc.prior_constants.likelihoods import check_likelihood
from arviz_evidence.models.pymc.prior_constants.mass import DIVERGENT, NEGLIGIBLE, Mass, recorded
from arviz_evidence.models.pymc.prior_constants.quadrature import ElementwisePrior
from arviz_evidence.models.pymc.prior_constants.simulation import simulated_mass
from arviz_evidence.models.pymc.value_transforms import only_cuts

# Simulation is preferred up to this error, since it cannot miss a part of the prior.
_GOOD_ERROR = 0.01  # Arbitrary.


def normalise(
    graph: ModelGraph,
    prior_potentials: Sequence[str],
    allow_improper: bool,
    rng: np.random.Generator,
) -> Findings:
    """Find the corrections that make the prior, and the likelihood, integrate to 1."""
    kinds = {name: graph.laws[name].kind(rv) for name, rv in graph.rvs.items()}
    _refuse_point_masses(kinds)
    _refuse_surfaces(graph)
    masses = {name: _own_mass(graph, name, kind) for name, kind in kinds.items()}
    unknown = [name for name, mass in masses.items() if mass is None]
    findings, improper = Findings(), list[str]()
    for names, potentials in _coupled_sets(graph, [*unknown, *prior_potentials]):
        own = {name: masses.pop(name) for name in names}
        mass = _joint_mass(graph, own, potentials, kinds, rng)
        if mass == DIVERGENT:
            lacking = [name for name in names if own[name] in (DIVERGENT, None)] or names
            improper += lacking
            masses |= {name: own[name] for name in names if name not in lacking}
            continue
        findings += recorded(mass, f"the prior of {', '.join([*names, *potentials])}, as a whole")
        findings += gather(_check_parents(graph, name) for name in names if own[name] is None)
        findings += _check_shortfall([n for n in names if own[n] is None], kinds, mass)
        findings += gather(_check_shortfall([n], kinds, m) for n, m in own.items() if m)
    for name, own_mass in masses.items():
        if own_mass == DIVERGENT:
            improper.append(name)
        elif own_mass is not None:
            findings += recorded(own_mass, _description(graph, name, kinds[name]))
            findings += _check_shortfall([name], kinds, own_mass)
    if improper and not allow_improper:
        raise _improper_error(graph, improper, prior_potentials)
    findings += check_domains(graph, lambda name: _can_simulate(graph, name, kinds[name]), rng)
    findings += gather(_check_summed_out(graph, name) for name in graph.restricted)
    elements = [label for name in improper for label in element_labels(graph, name)]
    chosen = Findings(improper_priors=tuple(improper), improper_elements=tuple(elements))
    return findings + check_likelihood(graph) + chosen


def _own_mass(graph: ModelGraph, name: str, kind: Kind) -> Mass | None:
    """Integrate a variable's prior given its parents; None if that gives no constant."""
    restricted = name in graph.restricted
    if kind is Kind.NORMALISED and not restricted:
        return Mass(0.0)
    if kind is Kind.IMPROPER or (kind is Kind.FLAT and not restricted):
        return DIVERGENT
    if graph.twins_of(name):
        # Missing data share the distribution of the observed, which is checked as a likelihood.
        is_missing_data = "PartialObservedRV" in class_names(graph.rvs[name].owner.op)
        return Mass(0.0) if is_missing_data and not restricted else None
    if kind is Kind.CLOSED_FORM:
        mass = None if restricted else closed_form_mass(graph, name)
    else:
        mass = ElementwisePrior(graph, name).mass()
    # A proper prior that seems to diverge has outrun the grid, or a probe has failed.
    return None if mass == DIVERGENT and kind in (Kind.NORMALISED, Kind.CLOSED_FORM) else mass


def _coupled_sets(graph: ModelGraph, seeds: Sequence[str]) -> list[tuple[list[str], list[str]]]:
    """Group terms with their ancestors into independent sets of variables and Potentials."""
    groups: list[set[str]] = []
    for seed in seeds:
        group: set[str] = set()
        pending = {seed}
        while pending:
            group |= pending
            found = [graph.ancestors_of(name) for name in pending]
            twins = [graph.twins_of(name) for name in pending if name in graph.rvs]
            pending = set().union(*found, *twins) - group - set(graph.observed)
        touching = [other for other in groups if other & group]
        groups = [other for other in groups if other not in touching] + [group.union(*touching)]
    return [
        ([n for n in graph.rvs if n in group], [n for n in graph.potentials if n in group])
        for group in groups
    ]


def _joint_mass(
    graph: ModelGraph,
    own: dict[str, Mass | None],
    potentials: list[str],
    kinds: dict[str, Kind],
    rng: np.random.Generator,
) -> Mass:
    names = list(own)
    if not names:
        constants = graph.function([graph.terms[name].sum() for name in potentials])(graph.draws)
        return Mass(float(sum(constant[0] for constant in constants)))
    if DIVERGENT in own.values() and not potentials:
        return DIVERGENT
    if any(kinds[name] is Kind.IMPROPER for name in names):
        return DIVERGENT
    is_continuous = not set(names) & set(graph.discrete)
    # The terms of a variable that has one density with the data hold the likelihood too.
    is_integrable = is_continuous and not any(
        twin in graph.observed for name in names for twin in graph.twins_of(name)
    )
    size = graph.layout(names).size
    best = Mass(0.0, np.inf)
    if not (is_integrable and size == 1) and all(_can_simulate(graph, n, kinds[n]) for n in names):
        best = simulated_mass(graph, names, potentials, rng) or best
    if best.error > _GOOD_ERROR and is_integrable and size <= MAX_DIMENSIONS:
        best = min(best, integrated_mass(graph, names, potentials, rng), key=lambda m: m.error)
    return best


def _can_simulate(graph: ModelGraph, name: str, kind: Kind) -> bool:
    """Tell whether draws of a prior follow the density that the sampler had, but for a cut."""
    rv = graph.rvs[name]
    if kind is not Kind.NORMALISED or name not in graph.restricted:
        return kind is Kind.NORMALISED
    with building_graphs():
        return only_cuts(rv, graph.model.rvs_to_transforms[rv], graph.laws[name])


def _description(graph: ModelGraph, name: str, kind: Kind) -> str:
    if name in graph.restricted:
        transform = graph.model.rvs_to_transforms[graph.rvs[name]]
        steps = getattr(transform, "transform_list", [transform])
        return f"the prior of {name} under its {getattr(steps[-1], 'name', 'own')} transform"
    author = "the model" if kind is Kind.UNCHECKED else "PyMC"
    return f"the density of {name}, whose constant {author} leaves out"


def _check_parents(graph: ModelGraph, name: str) -> Findings:
    parents = ", ".join(sorted(graph.inputs_of(name) - set(graph.twins_of(name))))
    return problem_if(
        parents,
        f"The prior of {name} is cut by a transform or has a density of its own, and its "
        f"total mass may depend on {parents}. PyMC does not renormalise it, so the prior "
        f"sampled for {parents} may not be the one written. The value is for the prior as "
        "sampled, normalised as a whole. To keep each prior as written, use pm.Truncated, "
        "build ordered values from positive steps, or include the constant in the logp.",
    )


def _check_summed_out(graph: ModelGraph, name: str) -> Findings:
    return problem_if(
        role_of(graph.rvs[name].owner.op) is Role.MARGINALISES,
        f"The prior of {name} is cut by a transform, and the mass that is left may depend on the "
        "variable that was marginalised. The value is for the prior as sampled, normalised as a "
        "whole. To keep each prior as written, use pm.Truncated.",
    )


def _check_shortfall(names: Sequence[str], kinds: dict[str, Kind], mass: Mass) -> Findings:
    """Flag mass that an unknown distribution lacks: it may be a constant, or lie on points."""
    names = [name for name in names if kinds[name] is Kind.UNKNOWN]
    # Four errors, as between the masses at different parents.
    if not names or not mass.log_value < -NEGLIGIBLE - 4 * mass.error:
        return Findings()
    return problem(
        f"The prior of {', '.join(names)} is built in a way that is not known to keep its mass, "
        f"and its density integrates to {np.exp(mass.log_value):.3g}. The value is for that "
        "density, normalised, which is wrong if the rest lies on single points or on values that "
        "the density leaves out. Write the prior with PyMC's named distributions, or give "
        "pm.CustomDist the logp that you mean."
    )


def _refuse_surfaces(graph: ModelGraph) -> None:
    bare = [name for name in graph.continuous if graph.transforms[name] is None]
    if names := [name for name in bare if graph.laws[name].on_surface and not graph.twins_of(name)]:
        raise EvidenceError(
            f"The prior of {', '.join(names)} lies on a surface (its elements have a fixed sum, "
            "or form a covariance or correlation matrix), and it has no transform to keep a "
            "sampler there. Give it the simplex or zero-sum transform, or use pm.LKJCholeskyCov."
        )


def _refuse_point_masses(kinds: dict[str, Kind]) -> None:
    if names := [name for name, kind in kinds.items() if kind is Kind.POINT_MASSES]:
        raise EvidenceError(
            f"The prior of {', '.join(names)} puts mass on single points (it is censored, "
            "clipped or rounded, or has a constant or discrete part), and a sampler of densities "
            "never visits those. Use pm.Truncated, give a count an integer dtype, or write the "
            "point mass with a Bernoulli indicator."
        )


def _improper_error(
    graph: ModelGraph, names: Sequence[str], prior_potentials: Sequence[str]
) -> EvidenceError:
    unnamed = [name for name in graph.potentials if name not in prior_potentials]
    hints = [name for name in unnamed if graph.inputs_of(name) & set(names)]
    hint = f" If a Potential is its prior, say so: prior_potentials={hints}." if hints else ""
    return EvidenceError(
        f"The prior of {', '.join(names)} is improper or has no known constant, so the model has "
        "no evidence. Use a proper prior. If every model compared has that same prior, its "
        f"constant cancels in the Bayes factor: then pass allow_improper=True.{hint}"
    )
