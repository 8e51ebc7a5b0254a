"""Prior and posterior draws of what a hypothesis tests, for a plot."""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.hypotheses.prior_mass import HeldPrior
from arviz_evidence.hypotheses.restricted_integral import Integrator
from arviz_evidence.hypotheses.restriction import Limits, Region, limits_of
from arviz_evidence.hypotheses.statements import Statement, comparisons_in, names_in
from arviz_evidence.hypotheses.study import Study

Interval = tuple[float, float]


@dataclass(frozen=True)
class Quantity:
    """One tested form, and its limits; equal limits are a point null.

    Attributes
    ----------
    posterior, prior
        Its (n,) draws. The prior's are None if it cannot be drawn from.
    more_intervals
        The other places in which it may lie, if the hypothesis has several pieces.
    """

    label: str
    lower: float
    upper: float
    posterior: Array
    prior: Array | None
    is_discrete: bool
    more_intervals: tuple[Interval, ...] = ()


def tested_quantities(study: Study, text: str) -> list[Quantity]:
    """Return the forms that one of a study's hypotheses limits."""
    statement = study.statements[text]
    names = names_in(statement)
    rng = study.options.rng(f"prior {text}")
    if study.fitted is None:
        posterior = study.stored.values(names)
    else:
        posterior = next(study.fitted.values_at_draws(names, rng))
    prior = _prior_values(study, statement, rng)

    is_discrete = all((own == np.round(own)).all() for own in posterior.values())
    if is_discrete:
        shown = [_range_of_each_element(statement, [posterior, prior or posterior])]
    else:
        shown = _limits_to_show(statement)
    forms: dict[str, Limits] = {}
    intervals: dict[str, list[Interval]] = {}
    for limits in shown:
        for row, label in enumerate(limits.labels):
            forms.setdefault(label, limits.rows([row]))
            intervals.setdefault(label, []).append((limits.lower[row], limits.upper[row]))

    quantities = []
    for label, form in forms.items():
        first, *others = dict.fromkeys(intervals[label])
        drawn = None if prior is None else form.forms(prior)[:, 0]
        own = form.forms(posterior)[:, 0]
        quantities.append(Quantity(label, *first, own, drawn, is_discrete, tuple(others)))
    return quantities


def _limits_to_show(statement: Statement) -> list[Limits]:
    """Return the pieces if they limit one form between them; else the comparisons as written."""
    region = Region.of_reals(statement)
    if region.is_everything:
        return [Limits.none_on(statement.elements)]
    labels = {label for piece in region.pieces for label in piece.labels}
    if len(region.pieces) == 1 or len(labels) == 1:
        return list(region.pieces)
    return [limits_of([each]) for each in comparisons_in(statement)]


def _range_of_each_element(statement: Statement, draws: list[Points]) -> Limits:
    """Limit each element to the least and greatest whole values that satisfy the statement."""
    every = Limits.none_on(statement.elements)
    inside = np.vstack([every.forms(values)[statement.holds(values)] for values in draws])
    if not len(inside):
        return every
    return Limits(every.atoms, every.weights, inside.min(axis=0) - 0.5, inside.max(axis=0) + 0.5)


def _prior_values(study: Study, statement: Statement, rng: np.random.Generator) -> Points | None:
    names = names_in(statement)
    if study.fitted is None:
        elements = list(dict.fromkeys(statement.elements))
        if (values := study.stored.simulate(elements, rng, n_values=200_000)) is not None:
            return values
        drawn = study.stored.prior_draws(names)
        return None if drawn is None else drawn[0]

    model = study.fitted.model
    prior = HeldPrior.of(model, set().union(*map(model.sources, names)))
    points = prior.simulate(prior.part.batch, rng)
    if points is None and (density := prior.density(None)) is not None:
        whole = Integrator(density, prior.fixing, study.options, rng).over([Limits.none_on([])])
        points = None if whole.draws is None else density.points(whole.draws)
    if points is None:
        return None
    return {name: model.reported(name, points) for name in names}
