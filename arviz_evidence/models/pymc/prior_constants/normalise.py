"""Decide how each prior's constant is found, and record it."""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, correction, gather, note, problem, problem_if
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.prior_constants.closed_forms import closed_form_mass
from arviz_evidence.models.pymc.prior_constants.importance import integrated_mass
from arviz_evidence.models.pymc.prior_constants.kinds import Kind, class_names, kind_of
from arviz_evidence.models.pymc.prior_constants.mass import DIVERGENT, NEGLIGIBLE, Mass
from arviz_evidence.models.pymc.prior_constants.quadrature import ElementwisePrior
from arviz_evidence.models.pymc.prior_constants.simulation import simulated_mass

# Past this error, a few weights make up the estimate and the error itself is in doubt.
_USABLE_ERROR = 0.02  # Arbitrary.
# Simulation is preferred up to this error, since it cannot miss a part of the prior.
_GOOD_ERROR = 0.01  # Arbitrary.


def normalise(
    graph: ModelGraph,
    prior_potentials: Sequence[str],
    allow_improper: bool,
    rng: np.random.Generator,
) -> Findings:
    """Find the corrections that make the prior, and the likelihood, integrate to 1."""
    kinds = {name: kind_of(rv, graph.model) for name, rv in graph.rvs.items()}
    _refuse_point_masses(kinds)
    masses = {name: _own_mass(graph, name, kind) for name, kind in kinds.items()}
    unknown = [name for name, mass in masses.items() if mass is None]
    findings, improper = Findings(), list[str]()
    for names, potentials in _coupled_sets(graph, [*unknown, *prior_potentials]):
        own = {name: masses.pop(name) for name in names}
        mass = _joint_mass(graph, own, potentials, kinds, rng)
        if mass == DIVERGENT:
            improper += [n for n in names if own[n] in (DIVERGENT, None)] or names
            continue
        findings += _recorded(mass, f"the prior of {', '.join([*names, *potentials])}, as a whole")
        findings += gather(_check_parents(graph, name) for name in names if own[name] is None)
    for name, own_mass in masses.items():
        if own_mass == DIVERGENT:
            improper.append(name)
        elif own_mass is not None:
            findings += _recorded(own_mass, _description(graph, name, kinds[name]))
    if improper and not allow_improper:
        raise _improper_error(graph, improper, prior_potentials)
    return findings + _check_likelihood(graph) + Findings(improper_priors=tuple(improper))


def _own_mass(graph: ModelGraph, name: str, kind: Kind) -> Mass | None:
    """Integrate a variable's prior given its parents; None if that gives no constant."""
    restricted = name in graph.restricted
    if kind is Kind.NORMALISED and not restricted:
        return Mass(0.0)
    if kind is Kind.IMPROPER or (kind is Kind.FLAT and not restricted):
        return DIVERGENT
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
        group = {seed} | graph.ancestors_of(seed)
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
    is_scalar = is_continuous and graph.layout(names).size == 1
    best = Mass(0.0, np.inf)
    if not is_scalar and all(kinds[name] is Kind.NORMALISED for name in names):
        best = simulated_mass(graph, names, potentials, rng) or best
    if best.error > _GOOD_ERROR and is_continuous:
        best = min(best, integrated_mass(graph, names, potentials, rng), key=lambda m: m.error)
    return best


def _recorded(mass: Mass, subject: str) -> Findings:
    findings = problem_if(
        mass.error > _USABLE_ERROR,
        f"The constant of {subject} could not be found precisely. Write that prior with "
        "PyMC's own distributions, which are normalised; pm.Truncated cuts one.",
    )
    if np.isfinite(mass.error) and abs(mass.log_value) > NEGLIGIBLE:
        findings += correction(f"normalises {subject}", -mass.log_value, mass.error)
    return findings


def _description(graph: ModelGraph, name: str, kind: Kind) -> str:
    if name in graph.restricted:
        transform = graph.model.rvs_to_transforms[graph.rvs[name]]
        steps = getattr(transform, "transform_list", [transform])
        return f"the prior of {name} under its {steps[-1].name} transform"
    author = "PyMC" if kind is Kind.CLOSED_FORM else "the model"
    return f"the density of {name}, whose constant {author} leaves out"


def _check_parents(graph: ModelGraph, name: str) -> Findings:
    parents = ", ".join(sorted(graph.inputs_of(name)))
    return problem_if(
        parents,
        f"The prior of {name} is cut by a transform or has a density of its own, and its "
        f"total mass may depend on {parents}. PyMC does not renormalise it, so the prior "
        f"sampled for {parents} may not be the one written. The value is for the prior as "
        "sampled, normalised as a whole. To keep each prior as written, use pm.Truncated, "
        "build ordered values from positive steps, or include the constant in the logp.",
    )


def _refuse_point_masses(kinds: dict[str, Kind]) -> None:
    if names := [name for name, kind in kinds.items() if kind is Kind.POINT_MASSES]:
        raise EvidenceError(
            f"The prior of {', '.join(names)} puts mass on single points (it is censored, a "
            "hurdle or a Dirac delta), and a sampler of densities never visits those. Use "
            "pm.Truncated, or write the point mass with a Bernoulli indicator."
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


def _check_likelihood(graph: ModelGraph) -> Findings:
    findings = Findings()
    for name in graph.observed:
        rv = graph.model[name]
        kind = kind_of(rv, graph.model)
        is_closed = kind is Kind.CLOSED_FORM
        mass = closed_form_mass(graph, name) if is_closed else None
        if mass is not None and mass.is_finite:
            findings += _recorded(mass, _description(graph, name, kind))
        elif "MinibatchRandomVariable" in class_names(rv.owner.op):
            findings += problem(
                f"The likelihood of {name} is rescaled by total_size, so it is not the "
                "probability of its data. Fit all the data, without total_size."
            )
        elif is_closed or kind in (Kind.FLAT, Kind.IMPROPER):
            findings += problem(
                f"The distribution of the observed {name} is, or is built from, one with no known "
                "constant (Flat or ICAR, perhaps as a default init_dist). The value means "
                "something only against models that share that part. Use a proper distribution."
            )
        elif kind is Kind.UNCHECKED:
            findings += note(f"The custom likelihood of {name} is taken to be normalised.")
    return findings
