"""Prior and posterior draws of what a hypothesis tests."""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.layout import Points, take
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.hypotheses.fixing import Fixing
from arviz_evidence.hypotheses.prior_mass import TestedPrior
from arviz_evidence.hypotheses.restricted import Restricted
from arviz_evidence.hypotheses.restricted_integral import integrate_restricted
from arviz_evidence.hypotheses.restriction import Limits, each_element, holding, limits_of
from arviz_evidence.hypotheses.study import Study

_PRIOR_DRAWS = 50_000


@dataclass(frozen=True)
class Quantity:
    """One tested form, and its limits; equal limits are a point null.

    Attributes
    ----------
    prior
        None if it cannot be drawn from.
    """

    label: str
    lower: float
    upper: float
    posterior: Array
    prior: Array | None
    is_discrete: bool


def tested_quantities(study: Study, text: str) -> list[Quantity]:
    """Return the forms that one of a study's hypotheses limits."""
    comparisons, model = study.comparisons[text], study.model
    every = each_element(comparisons)
    if model is None:
        values = study.stored.values(every.names)
    else:
        values = {name: model.reported(name, model.draws) for name in every.names}
    is_discrete = all((own == np.round(own)).all() for own in values.values())
    limits = every if is_discrete else limits_of(comparisons) or every
    drawn = _prior_values(study, every, study.options.rng(f"prior {text}"))
    posterior, prior = limits.forms(values), None if drawn is None else limits.forms(drawn)
    lower, upper = limits.lower, limits.upper
    if is_discrete:
        # Each element's limits are its least and greatest values that satisfy the whole.
        held = [limits.forms(v)[holding(comparisons)(v)] for v in (values, drawn) if v is not None]
        if len(inside := np.vstack(held)):
            lower, upper = inside.min(axis=0) - 0.5, inside.max(axis=0) + 0.5
    priors = [None] * len(limits) if prior is None else list(prior.T)
    columns = zip(limits.labels(study.ticks), lower, upper, posterior.T, priors, strict=True)
    return [Quantity(*column, is_discrete) for column in columns]


def _prior_values(study: Study, every: Limits, rng: np.random.Generator) -> Points | None:
    if (model := study.model) is None:
        return _stored_prior(study, every, rng)
    part, free = (
        TestedPrior(model, set().union(*map(model.sources, every.names))),
        Fixing(model, {}),
    )
    constants = take({name: model.draws[name] for name in part.given}, 0)
    points = part.simulate(free, constants, part.batch, rng)
    if points is None and (density := part.density(constants, None)) is not None:
        draws = integrate_restricted(
            Restricted(density, free, every.rows([])), study.options, rng
        ).draws
        points = None if draws is None else density.points(draws)
    return points and {name: model.reported(name, points) for name in every.names}


def _stored_prior(study: Study, every: Limits, rng: np.random.Generator) -> Points | None:
    if (marginals := study.stored.marginals(every.elements)) is None:
        drawn = study.stored.prior_draws(every.names)
        return None if drawn is None else drawn[0]
    sizes = {name: 1 + max(i for n, i in every.elements if n == name) for name in every.names}
    n = max(_PRIOR_DRAWS * 20 // max(sum(sizes.values()), 20), 1000)
    values = {name: np.zeros((n, size)) for name, size in sizes.items()}
    for (name, position), marginal in zip(every.elements, marginals, strict=True):
        values[name][:, position] = marginal.rvs(n, random_state=rng)
    return values
