"""Find the constants that make a model's prior integrate to one.

1. Each prior gets its own mass, given its parents: from the catalogue, a closed form or quadrature.
2. A prior that has no such mass, or a factor of the prior, is taken together with all that it
   depends on, and that set is normalised as a whole.
3. A divergent mass is an improper prior, which is refused unless the user accepts it. An unknown
   one is flagged.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from arviz_evidence.common.layout import take
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, correction, gather, problem_if
from arviz_evidence.integration.measured import (
    DIVERGENT,
    NEGLIGIBLE,
    Measured,
    common_value,
    unmeasured,
)
from arviz_evidence.models.model import Kind, Model, element_labels
from arviz_evidence.options import Options
from arviz_evidence.priors.elementwise_mass import ElementwisePrior, parent_probes
from arviz_evidence.priors.part import PriorPart


def normalise(
    model: Model, allow_improper: bool, options: Options, rng: np.random.Generator
) -> Findings:
    """Return the corrections for the prior, and tell the model which priors are improper."""
    _refuse_point_masses(model)
    masses = {name: _own_mass(model, name, options, rng) for name in model.free}
    unsettled = [name for name, mass in masses.items() if mass is None]
    findings = Findings()
    improper: list[str] = []

    for part in _coupled_parts(model, [*unsettled, *model.prior_factors]):
        own = {name: masses[name] for name in part.variables}
        whole = _mass_as_a_whole(part, own, options, rng)
        if whole.is_divergent:
            lacking = [name for name, mass in own.items() if mass is None or mass.is_divergent]
            settled = lacking or part.variables
            improper += settled
        else:
            settled = part.variables
            findings += _record_as_a_whole(part, own, whole)
        masses = {name: mass for name, mass in masses.items() if name not in settled}

    for name, mass in masses.items():
        assert mass is not None
        if mass.is_divergent:
            improper.append(name)
        else:
            findings += recorded(mass, _description(model, name), model)
            findings += _check_shortfall(model, [name], mass)

    if improper and not allow_improper:
        raise _improper_error(model, improper)
    model.improper = frozenset(improper)
    elements = tuple(x for name in improper for x in element_labels(name, model.ticks_of(name)))
    findings += gather(_check_hidden_parent(model, name) for name in model.free)
    return findings + Findings(improper_priors=tuple(improper), improper_elements=elements)


def closed_form_mass(model: Model, name: str) -> Measured | None:
    """Return the integral of a term from the library's catalogue; None if it has no one value."""
    log_masses = model.closed_form_masses(name)
    return None if log_masses is None else common_value([*map(Measured, log_masses.tolist())])


def recorded(mass: Measured, subject: str, model: Model, usable_error: float = 0.02) -> Findings:
    """Return the correction for a mass, with a problem if it is unknown or imprecise.

    Past `usable_error`, a few weights make up an estimate and its error is itself in doubt.
    """
    words = model.vocabulary
    findings = problem_if(
        not mass.is_reliable or mass.error > usable_error,
        f"The constant of {subject} could not be found precisely. Write that prior with "
        f"{words.library}'s own distributions, which are normalised; {words.truncation} cuts one.",
        flag="prior_constant",
    )
    is_known = np.isfinite(mass.log_value + mass.error)
    if is_known and max(abs(mass.log_value), mass.error) > NEGLIGIBLE:
        findings += correction(f"normalises {subject}", -mass.log_value, mass.error)
    return findings


def _own_mass(
    model: Model, name: str, options: Options, rng: np.random.Generator
) -> Measured | None:
    """Integrate a variable's prior given its parents; None if that gives no constant."""
    term = model.terms[name]
    if not term.cut and (term.kind is Kind.NORMALISED or term.is_imputed):
        return Measured(0.0)
    if not term.cut and term.kind is Kind.FLAT:
        return DIVERGENT
    if term.twins:
        return None
    if term.kind is Kind.CLOSED_FORM:
        return None if term.cut else closed_form_mass(model, name)
    mass = ElementwisePrior(model, name).mass()
    if mass is None and term.parents and not term.is_elementwise and not term.is_discrete:
        mass = _mass_given_parents(model, name, options, rng)
    # A proper prior that seems to diverge has outrun the grid.
    return None if term.kind is Kind.NORMALISED and mass is DIVERGENT else mass


def _mass_given_parents(
    model: Model, name: str, options: Options, rng: np.random.Generator
) -> Measured | None:
    """Measure a joint prior at some draws of its parents; None unless it is the same at all."""
    parents = {parent: model.draws[parent] for parent in model.terms[name].parents}
    rows = parent_probes(model, name, n_probes=1)
    for draws in parents.values():
        totals = draws.reshape(len(draws), -1).sum(axis=1)
        rows += [int(totals.argmin()), int(totals.argmax())]
    masses: list[Measured] = []
    for row in dict.fromkeys(rows):
        masses.append(PriorPart(model, [name], take(parents, row)).mass(options, rng))
        if not masses[-1].is_reliable or common_value(masses) is None:
            return DIVERGENT if masses[-1].is_divergent else None
    return common_value(masses)


def _coupled_parts(model: Model, seeds: Sequence[str]) -> list[PriorPart]:
    """Group terms with their ancestors and their twins into independent parts of the prior."""
    groups: list[set[str]] = []
    for seed in seeds:
        group = model.with_ancestors([seed])
        while twins := _twins(model, group) - group - set(model.observed):
            group |= model.with_ancestors(twins)
        touching = [other for other in groups if other & group]
        groups = [other for other in groups if other not in touching]
        groups.append(group.union(*touching))
    return [PriorPart(model, group) for group in groups]


def _twins(model: Model, names: Iterable[str]) -> set[str]:
    return set().union(*(model.terms[name].twins for name in names))


def _mass_as_a_whole(
    part: PriorPart,
    own: dict[str, Measured | None],
    options: Options,
    rng: np.random.Generator,
    most_if_flagged: int = 20,
) -> Measured:
    """Integrate a part. One that will be flagged in any case is tried only if it is small."""
    if not part.factors and any(mass and mass.is_divergent for mass in own.values()):
        return DIVERGENT
    is_flagged = any(mass is None and _true_parents(part.model, n) for n, mass in own.items())
    if is_flagged and part.layout.size > most_if_flagged and not part.can_simulate:
        return unmeasured("")
    return part.mass(options, rng)


def _record_as_a_whole(
    part: PriorPart, own: dict[str, Measured | None], whole: Measured
) -> Findings:
    model = part.model
    unsettled = [name for name, mass in own.items() if mass is None]
    return (
        gather(_check_parents(model, name) for name in unsettled)
        + recorded(whole, f"the prior of {', '.join(part.names)}, as a whole", model)
        + _check_shortfall(model, unsettled, whole)
        + gather(_check_shortfall(model, [name], mass) for name, mass in own.items() if mass)
    )


def _description(model: Model, name: str) -> str:
    term = model.terms[name]
    if term.cut:
        return f"the prior of {name} under {term.cut}"
    author = "the model" if term.kind is Kind.UNCHECKED else model.vocabulary.library
    return f"the density of {name}, whose constant {author} leaves out"


def _true_parents(model: Model, name: str) -> list[str]:
    return sorted(model.terms[name].parents - model.terms[name].twins)


def _check_parents(model: Model, name: str) -> Findings:
    parents = ", ".join(_true_parents(model, name))
    words = model.vocabulary
    return problem_if(
        parents,
        f"The prior of {name} is cut, or lacks a constant, and its total mass may depend on "
        f"{parents}. {words.library} does not renormalise it, so the prior sampled for {parents} "
        "may not be the one written. The value is for the prior as sampled, normalised as a "
        f"whole. To keep each prior as written, use {words.truncation}, build ordered values from "
        "positive steps, multiply a variable of unit scale by its scale, or include the constant "
        "in the density.",
        flag="prior_mass_varies",
    )


def _check_hidden_parent(model: Model, name: str) -> Findings:
    return problem_if(
        model.terms[name].hides_a_parent,
        f"The prior of {name} is cut, or lacks a constant, and its total mass may depend on the "
        "variable that was marginalised. The value is for the prior as sampled, normalised as a "
        f"whole. To keep each prior as written, use {model.vocabulary.truncation}, or include the "
        "constant in the density.",
        flag="prior_mass_varies",
    )


def _check_shortfall(
    model: Model, names: Sequence[str], mass: Measured, errors_apart: float = 4.0
) -> Findings:
    """Flag mass that an unknown distribution lacks: it may be a constant, or lie on points."""
    names = [name for name in names if model.terms[name].kind is Kind.UNKNOWN]
    return problem_if(
        names and mass.log_value < -NEGLIGIBLE - errors_apart * mass.error,
        f"The prior of {', '.join(names)} is built in a way that is not known to keep its mass, "
        f"and its density integrates to {np.exp(min(mass.log_value, 0)):.3g}. The value is for "
        "that density, normalised, which is wrong if the rest lies on single points or on values "
        f"that the density leaves out. Write the prior with {model.vocabulary.library}'s named "
        "distributions, or write out the density that you mean.",
        flag="prior_constant",
    )


def _refuse_point_masses(model: Model) -> None:
    if names := [name for name in model.free if model.terms[name].kind is Kind.POINT_MASSES]:
        raise EvidenceError(
            f"The prior of {', '.join(names)} puts mass on single points (it is censored, "
            "clipped or rounded, or has a constant or discrete part), and a sampler of densities "
            f"never visits those. Use {model.vocabulary.truncation}, give a count an integer "
            "dtype, or write the point mass with a Bernoulli indicator."
        )


def _improper_error(model: Model, names: Sequence[str]) -> EvidenceError:
    unnamed = [name for name in model.factors if name not in model.prior_factors]
    suspects = [name for name in unnamed if model.terms[name].parents.intersection(names)]
    hint = f" If a {model.vocabulary.factor} is its prior, say so: prior_potentials={suspects}."
    return EvidenceError(
        f"The prior of {', '.join(names)} is improper, so the model has no evidence. Use a proper "
        "prior. If every model compared has that same prior, its constant cancels in the Bayes "
        f"factor: then pass allow_improper=True.{hint if suspects else ''}"
    )
