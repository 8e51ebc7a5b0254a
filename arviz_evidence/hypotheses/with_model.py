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
from arviz_evidence.hypotheses.prior_mass import prior_mass
from arviz_evidence.hypotheses.restricted import NoMassError, Restricted
from arviz_evidence.hypotheses.restricted_integral import AIM, integrate_restricted
from arviz_evidence.hypotheses.restriction import Limits, each_element, holding, limits_of
from arviz_evidence.hypotheses.syntax import Comparison
from arviz_evidence.integration.measured import Measured, better
from arviz_evidence.models.model import Model
from arviz_evidence.options import Options
from arviz_evidence.posteriors.posterior import Posterior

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
    posterior: Posterior,
    comparisons: Sequence[Comparison],
    fitted: Fitted,
    options: Options,
    rng: np.random.Generator,
) -> Factor:
    """Divide the posterior's share of a hypothesis by the prior's."""
    model = posterior.model
    named = each_element(comparisons).names
    findings = _check_labels(posterior, named)
    discrete = {name for name, prior in model.priors.items() if prior.is_discrete}
    if any(model.sources(name) & discrete for name in named):
        factor = _of_discrete(posterior, comparisons, discrete, options, rng)
        return Factor(factor.checked(findings), True)
    if not len(written := limits_of(comparisons)):
        return Factor(Measured(0.0), True)

    values, limits = split_fixed(model, written)
    _refuse_discrete_parents(model, set(values), discrete)
    density = posterior_density(posterior.sample)
    fixing, of_fixing = fix(model, density, values, set().union(*map(model.sources, limits.names)))
    contrasts = limits.rows(limits.is_equality).labels(model.ticks)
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
        counted = _counted(posterior, comparisons, written, "")
        if counted.error <= max(AIM * options.target_mcse, fitted.error):
            return Factor(counted.over(prior).checked(findings), True)
    try:
        restricted = Restricted(density, fixing, limits)
        own = integrate_restricted(
            restricted, options, rng, fitted.has_modes, posterior.sample.sampling_cost
        )
    except NoMassError as error:
        raise EvidenceError(f"The data are impossible under it. {error}") from error
    total = replace(own, error=float(np.hypot(own.error, fitted.error)))
    if counted is not None and counted.is_reliable and better(total, counted) is counted:
        return Factor(counted.over(prior).checked(findings), True)
    return Factor(own.over(Measured(fitted.log_integral)).over(prior).checked(findings), False)


def _check_labels(posterior: Posterior, named: Sequence[str]) -> Findings:
    moved = set(getattr(posterior.sample.density, "names", ()))
    relabelled = sorted(moved & set().union(*map(posterior.model.sources, named)))
    return problem_if(
        relabelled,
        f"The elements of {name_some(relabelled)} can be exchanged or negated without changing the "
        "likelihood, so a hypothesis cannot single them out. Remove the symmetry, with an order or "
        "a positive prior, and sample again.",
    )


def _refuse_discrete_parents(model: Model, fixed: set[str], discrete: set[str]) -> None:
    if mixed := sorted(name for name in fixed if model.terms[name].parents & discrete):
        raise EvidenceError(
            f"The prior of {name_some(mixed)} depends on a discrete variable, so it cannot be "
            "fixed from this fit. Test the discrete variable, or an interval."
        )


def _counted(
    posterior: Posterior, comparisons: Sequence[Comparison], limits: Limits, remedy: str
) -> Measured:
    model = posterior.model
    named = each_element(comparisons).names
    values = {name: model.reported(name, model.draws) for name in named}
    inside = holding(comparisons)(values).reshape(posterior.grid)
    forms = limits.forms(values).reshape(*posterior.grid, -1)
    found = share_of_draws(inside, forms, "posterior", remedy)
    # The mass that divergences stand for may lie wholly on either side.
    missed = posterior.sample.divergent_share * max(1 / max(inside.mean(), 1e-300) - 1, 1)
    return replace(found, error=float(np.hypot(found.error, missed)))


def _of_discrete(
    posterior: Posterior,
    comparisons: Sequence[Comparison],
    discrete: set[str],
    options: Options,
    rng: np.random.Generator,
) -> Measured:
    """Count draws on both sides: a discrete variable's values have a probability each."""
    model = posterior.model
    for each in comparisons:
        sources = set().union(*(model.sources(name) for name, _ in each.form.weights))
        if each.relation == "=" and not sources & discrete:
            raise EvidenceError(
                "It sets a continuous parameter and limits a discrete one. Test them apart."
            )
    every = each_element(comparisons)
    prior = prior_mass(Fixing(model, {}), every, holding(comparisons), options, rng)
    if prior.log_value == -np.inf:
        raise EvidenceError("The prior gives it no probability: none of many draws satisfies it.")
    remedy = "Sample more, or sample the restricted model and use compare."
    return _counted(posterior, comparisons, every, remedy).over(prior)
