"""The Bayes factor of a hypothesis, from the model's own density."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if, problem_if
from arviz_evidence.hypotheses.counting import share_of_draws
from arviz_evidence.hypotheses.densities import posterior_density
from arviz_evidence.hypotheses.fixing import Fixing, fix, split_fixed
from arviz_evidence.hypotheses.integration import AIM, Measured, better, integrate
from arviz_evidence.hypotheses.prior_mass import prior_mass
from arviz_evidence.hypotheses.restricted import NoMassError, Restricted
from arviz_evidence.hypotheses.restriction import Limits, each_element, holding, limits_of
from arviz_evidence.hypotheses.syntax import Comparison
from arviz_evidence.models.joint import Joint
from arviz_evidence.options import Options

# Newton's method holds a dense Jacobian for each point.
_MOST_CONTRASTS = 24


@dataclass(frozen=True)
class Fitted:
    """The fitted model's integral, before any correction and without their errors.

    Attributes
    ----------
    has_sound_draws
        Whether nothing speaks against counting the fit's draws.
    """

    log_integral: float
    error: float
    has_sound_draws: bool
    has_modes: bool


@dataclass(frozen=True)
class Factor:
    """A log Bayes factor, whose error leaves out the fitted evidence's.

    Attributes
    ----------
    is_relative
        Whether it was measured against the fitted model, as a share of its draws is. Otherwise the
        restricted model was integrated on its own, and the fitted evidence's error is to be added.
    """

    measured: Measured
    is_relative: bool


def factor_by_model(
    joint: Joint,
    comparisons: Sequence[Comparison],
    fitted: Fitted,
    options: Options,
    rng: np.random.Generator,
) -> Factor:
    """Divide the posterior's share of a hypothesis by the prior's."""
    named = each_element(comparisons).names
    findings = _check_labels(joint, named)
    discrete = {name for name, prior in joint.priors.items() if prior.is_discrete}
    if any(joint.sources(name) & discrete for name in named):
        factor = _of_discrete(joint, comparisons, discrete, options, rng)
        return Factor(factor.checked(findings), True)
    if not len(written := limits_of(comparisons)):
        return Factor(Measured(0.0), True)

    values, limits = split_fixed(joint, written)
    _refuse_discrete_parents(joint, set(values), discrete)
    fixing, of_fixing = fix(joint, values, set().union(*map(joint.sources, limits.names)))
    contrasts = limits.rows(limits.is_equality).labels(joint.ticks)
    if len(contrasts) > _MOST_CONTRASTS:
        raise EvidenceError(
            f"It conditions on {len(contrasts)} quantities, and the limit is {_MOST_CONTRASTS}. To "
            "test a whole group of effects, set their scale to zero."
        )
    findings += of_fixing + note_if(contrasts, f"It conditions on {name_some(contrasts)}.")
    prior = prior_mass(fixing, limits, limits.test, options, rng)
    if np.isnan(prior.log_value):
        return Factor(prior.checked(findings), True)
    counted = None
    if not written.is_equality.any() and fitted.has_sound_draws:
        counted = _counted(joint, comparisons, written, "")
        if counted.error <= max(AIM * options.target_mcse, fitted.error):
            return Factor(counted.over(prior).checked(findings), True)
    try:
        restricted = Restricted(posterior_density(joint), fixing, limits)
        own = integrate(restricted, options, rng, fitted.has_modes)
    except NoMassError as error:
        raise EvidenceError(f"The data are impossible under it. {error}") from error
    total = replace(own, error=float(np.hypot(own.error, fitted.error)))
    if counted is not None and counted.is_reliable and better(total, counted) is counted:
        return Factor(counted.over(prior).checked(findings), True)
    return Factor(own.over(Measured(fitted.log_integral)).over(prior).checked(findings), False)


def _check_labels(joint: Joint, named: Sequence[str]) -> Findings:
    relabelled = sorted(joint.relabelled & set().union(*map(joint.sources, named)))
    return problem_if(
        relabelled,
        f"The elements of {name_some(relabelled)} can be exchanged or negated without changing the "
        "likelihood, so a hypothesis cannot single them out. Remove the symmetry, with an order or "
        "a positive prior, and sample again.",
    )


def _refuse_discrete_parents(joint: Joint, fixed: set[str], discrete: set[str]) -> None:
    if mixed := sorted(name for name in fixed if joint.priors[name].parents & discrete):
        raise EvidenceError(
            f"The prior of {name_some(mixed)} depends on a discrete variable, so it cannot be "
            "fixed from this fit. Test the discrete variable, or an interval."
        )


def _counted(
    joint: Joint, comparisons: Sequence[Comparison], limits: Limits, remedy: str
) -> Measured:
    named = each_element(comparisons).names
    values = {name: joint.value(name, joint.draws) for name in named}
    inside = holding(comparisons)(values).reshape(joint.grid)
    forms = limits.forms(values).reshape(*joint.grid, -1)
    found = share_of_draws(inside, forms, "posterior", remedy)
    # The mass that divergences stand for may lie wholly on either side.
    missed = joint.sample.divergent_share * max(1 / max(inside.mean(), 1e-300) - 1, 1)
    return replace(found, error=float(np.hypot(found.error, missed)))


def _of_discrete(
    joint: Joint,
    comparisons: Sequence[Comparison],
    discrete: set[str],
    options: Options,
    rng: np.random.Generator,
) -> Measured:
    """Count draws on both sides: a discrete variable's values have a probability each."""
    for each in comparisons:
        sources = set().union(*(joint.sources(name) for name, _ in each.form.weights))
        if each.relation == "=" and not sources & discrete:
            raise EvidenceError(
                "It sets a continuous parameter and limits a discrete one. Test them apart."
            )
    every = each_element(comparisons)
    prior = prior_mass(Fixing(joint, {}), every, holding(comparisons), options, rng)
    if prior.log_value == -np.inf:
        raise EvidenceError("The prior gives it no probability: none of many draws satisfies it.")
    remedy = "Sample more, or sample the restricted model and use compare."
    return _counted(joint, comparisons, every, remedy).over(prior)
