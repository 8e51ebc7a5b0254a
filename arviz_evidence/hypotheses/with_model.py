"""The Bayes factor of a hypothesis, from the model's own density.

It is the posterior's share of the hypothesis over the prior's (Klugkist and Hoijtink 2007).

1. Cut the statement into pieces, and fix the variables that it sets to a value.
2. Find the prior's share of what remains.
3. If it is a region that holds enough sound draws, count them. If it is a point null in a large
   model, move those draws onto it and weigh them.
4. Otherwise integrate the restricted density, and divide by the fitted model's integral.
"""

from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if, problem_if
from arviz_evidence.hypotheses.counting import share_of_draws
from arviz_evidence.hypotheses.fitted_model import FittedModel
from arviz_evidence.hypotheses.fixing import Fixing, fix, split_fixed
from arviz_evidence.hypotheses.prior_mass import prior_mass
from arviz_evidence.hypotheses.restricted import NoMassError
from arviz_evidence.hypotheses.restricted_integral import Integrator, aim_of
from arviz_evidence.hypotheses.restriction import Region
from arviz_evidence.hypotheses.statements import Statement, comparisons_in, names_in
from arviz_evidence.integration.measured import Measured, better
from arviz_evidence.models.model import Model

_COUNTING_REMEDY = "Sample more, or sample the restricted model and use compare."


@dataclass(frozen=True)
class Factor:
    """A log Bayes factor, whose error leaves out the fitted evidence's.

    Attributes
    ----------
    way
        "count" for a share of the draws, "density" for their density at a point, "reweighting" for
        their mean weight under the null, and "integral" if the restricted model was integrated on
        its own. It is "" if nothing was measured.
    """

    measured: Measured
    way: str = ""

    @property
    def is_relative(self) -> bool:
        """Whether it was measured against the fitted model, whose own error then does not enter."""
        return self.way != "integral"

    def checked(self, findings: Findings) -> "Factor":
        """Add findings."""
        return replace(self, measured=self.measured.checked(findings))


def factor_by_model(fitted: FittedModel, statement: Statement, rng: np.random.Generator) -> Factor:
    """Divide the posterior's share of a hypothesis by the prior's."""
    model = fitted.model
    if _sources(model, names_in(statement)) & set(model.discrete):
        return _of_discrete(fitted, statement, rng)
    written = Region.of_reals(statement)
    if written.is_everything:
        return Factor(Measured(0.0))

    density, log_integral = fitted.density_for(written, rng)
    cuts_across = fitted.cuts_across(written.names)
    values = split_fixed(model, written.equalities)[0]
    region = replace(written, pieces=tuple(split_fixed(model, x)[1] for x in written.pieces))
    _refuse_what_cannot_be_held(model, list(values), region)
    needed = _sources(model, region.names) | (set() if cuts_across else fitted.merged)
    fixing, findings = fix(model, density, values, needed)
    findings += _meaning(fitted, region)

    prior = prior_mass(fixing, region, fitted.options, rng)
    if np.isnan(prior.log_value):
        return Factor(prior).checked(findings)

    evidence = fitted.evidence
    counted = None
    if not len(written.equalities) and (evidence.has_sound_draws or not region.pieces):
        counted = _counted(fitted, region, rng)
        if counted.error <= max(aim_of(fitted.options), evidence.own_error) or not region.pieces:
            return Factor(counted.over(prior), "count").checked(findings + _check_draws(fitted))

    cost = fitted.posterior.sample.sampling_cost
    integrator = Integrator(density, fixing, fitted.options, rng, cuts_across, cost)
    if evidence.has_sound_draws and not (region.names or cuts_across or evidence.has_modes):
        found = integrator.over_its_draws(fitted.posterior.sample)
        if found is not None:
            return Factor(found.over(prior), "reweighting").checked(findings)
    try:
        own = integrator.over(region.pieces)
    except NoMassError as error:
        raise EvidenceError(f"The data are impossible under it. {error}") from error
    total = replace(own, error=float(np.hypot(own.error, evidence.own_error)))
    if counted is not None and counted.is_reliable and better(total, counted) is counted:
        return Factor(counted.over(prior), "count").checked(findings)
    return Factor(own.over(log_integral).over(prior), "integral").checked(findings)


def _sources(model: Model, names: list[str]) -> set[str]:
    return set().union(*map(model.sources, names))


def _refuse_what_cannot_be_held(
    model: Model, fixed: list[str], region: Region, most_contrasts: int = 24
) -> None:
    """Newton's method holds a dense Jacobian for each point, so the contrasts must be few."""
    if mixed := [name for name in fixed if model.terms[name].parents & set(model.discrete)]:
        raise EvidenceError(
            f"The prior of {name_some(mixed)} depends on a discrete variable, so it cannot be "
            "fixed from this fit. Test the discrete variable, or an interval."
        )
    if len(region.equalities) > most_contrasts:
        raise EvidenceError(
            f"It conditions on {len(region.equalities)} quantities, and the limit is "
            f"{most_contrasts}. To test a whole group of effects, set their scale to zero."
        )


def _meaning(fitted: FittedModel, region: Region) -> Findings:
    """Say what a reader might take the hypothesis to mean otherwise."""
    contrasts = region.equalities.labels
    copied = sorted(fitted.relabelled & _sources(fitted.model, names_in(region.statement)))
    return note_if(contrasts, f"It conditions on {name_some(contrasts)}.") + note_if(
        copied,
        f"Exchanging or negating elements of {name_some(copied)} leaves the likelihood unchanged, "
        "so the factor is over all those copies, and not only the one that a chain visited.",
    )


def _counted(fitted: FittedModel, region: Region, rng: np.random.Generator) -> Measured:
    verdicts = []
    for values in fitted.values_at_draws(region.names, rng):
        verdicts.append(region.test(values))
    inside = np.mean(verdicts, axis=0).reshape(fitted.grid)
    forms = region.forms(values).reshape(*fitted.grid, -1)
    found = share_of_draws(inside, forms, "posterior", _COUNTING_REMEDY)
    # The mass that divergences stand for may lie wholly on either side.
    odds_against = 1 / max(inside.mean(), 1e-300) - 1
    missed = fitted.posterior.sample.divergent_share * max(odds_against, 1)
    return replace(found, error=float(np.hypot(found.error, missed)))


def _check_draws(fitted: FittedModel) -> Findings:
    return problem_if(
        not fitted.evidence.has_sound_draws,
        "It can only be tested by counting the fit's draws, which are faulty. Mend the sampling, "
        "or sample the restricted model and use compare.",
        flag="faulty_draws",
    )


def _of_discrete(fitted: FittedModel, statement: Statement, rng: np.random.Generator) -> Factor:
    """Count draws on both sides: a discrete variable's values have a probability each."""
    model = fitted.model
    for each in comparisons_in(statement):
        if not each.is_inequality and not _sources(model, names_in(each)) & set(model.discrete):
            raise EvidenceError(
                "It sets a continuous parameter and limits a discrete one. Test them apart."
            )
    region = Region(statement)
    prior = prior_mass(Fixing(model, {}), region, fitted.options, rng)
    # Discrete variables are not moved with the copies, so the fit's own draws are counted.
    as_sampled = replace(fitted.posterior, sample=fitted.posterior.unmerged)
    counted = _counted(replace(fitted, posterior=as_sampled), region, rng)
    findings = _check_draws(fitted) + problem_if(
        fitted.relabelled,
        f"The elements of {name_some(sorted(fitted.relabelled))} can be exchanged or negated, and "
        "the draws of a discrete variable may hold only some of those copies. Remove the symmetry, "
        "with an order or a positive prior, and sample again.",
        flag="missed_copies",
    )
    return Factor(counted.over(prior), "count").checked(findings)
