"""The prior's share of a hypothesis: the constant that renormalises the restricted prior.

Only the part of the prior that bears on the hypothesis is integrated. The rest cancels.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points, take
from arviz_evidence.common.ndarrays import Array, PointFunction, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import problem_if
from arviz_evidence.hypotheses.densities import NamedDensity, prior_density
from arviz_evidence.hypotheses.fixing import Fixing, held_at
from arviz_evidence.hypotheses.pivots import choose_pivots, influences
from arviz_evidence.hypotheses.restricted import NoMassError, Restricted
from arviz_evidence.hypotheses.restricted_integral import AIM, integrate_restricted
from arviz_evidence.hypotheses.restriction import Limits, Test
from arviz_evidence.integration.measured import Measured, better, mean_weight, unmeasured
from arviz_evidence.models.model import Model
from arviz_evidence.options import Options
from arviz_evidence.priors.part import PriorPart

_MOST_BATCHES = 30
_STARTS = 2000
# Two masses differ beyond this many errors by chance once in 16,000 runs.
_DISAGREEMENT = 4.0
_INFINITE = (
    "The prior's density at the null may be infinite, as when a hierarchy's scale can vanish, and "
    "then no Bayes factor exists. Test an interval around the null, or the scale itself."
)


class TestedPrior:
    """The variables and factors of the prior that bear on some tested variables.

    Attributes
    ----------
    names
        Those that are integrated, parents first.
    given
        Their parents that have improper priors. Those are held, and must make no difference.
    """

    def __init__(self, model: Model, tested: Iterable[str], fixed: Iterable[str] = ()) -> None:
        self.model = model
        improper = model.improper
        fixed = set(fixed)
        found = model.with_ancestors(tested, improper)
        # A term that does not integrate to one reweights all that it depends on.
        reach = {
            name: model.with_ancestors([name], improper) - improper
            for name, prior in model.priors.items()
            if not prior.is_plain and name not in improper
        }
        while more := [n for n, own in reach.items() if n not in found and own & (found | fixed)]:
            found |= model.with_ancestors(more, improper)
        self.names = [name for name in model.priors if name in found - improper]
        self.given = [name for name in model.priors if name in found & improper]
        self.is_plain = all(model.terms[name].is_plain for name in self.names)
        self.below = [n for n in improper if model.terms[n].parents & (found - improper | fixed)]
        self.batch = PriorPart(model, self.names).batch

    def simulate(
        self, fixing: Fixing, constants: Points, n: int, rng: np.random.Generator
    ) -> Points | None:
        """Draw coordinates, parents first; None unless every prior is plain and can be drawn."""

        def held(name: str, points: Points) -> Array:
            return fixing.fill(name, points) if name in fixing.held else points[name]

        part = PriorPart(self.model, self.names, constants)
        drawn = part.simulate(n, rng, held) if self.is_plain else None
        return None if drawn is None else drawn[0]

    def density(self, constants: Points, drawn: Points | None) -> NamedDensity | None:
        """Return it as a density, near its own draws or else the fit's; None if it has none."""
        if any(self.model.terms[name].is_discrete for name in self.names):
            return None
        part = PriorPart(self.model, self.names, constants)
        density = prior_density(part, drawn or self.model.draws)
        return replace(density, draws=density.draws[np.isfinite(density.draws).all(axis=1)])


def prior_mass(
    fixing: Fixing, limits: Limits, test: Test, options: Options, rng: np.random.Generator
) -> Measured:
    """Return the log prior probability of the limits, per unit of each contrast held.

    `test` says which values meet the limits that are no contrasts.
    """
    model = fixing.model
    tested = set().union(*map(model.sources, limits.names))
    part = TestedPrior(model, tested, fixing.held)
    of_improper = problem_if(
        part.below,
        f"The improper prior of {name_some(part.below)} depends on a tested parameter, so its "
        "constant need not cancel. Use a proper prior.",
    )
    if not part.names:
        return Measured(0.0, 0.0, of_improper)
    fixing, seed = fixing.within(set(part.names)), rng.integers(2**31)
    held = {name: model.draws[name] for name in part.given}
    # The second is far from the first, on a scale that the data do not set.
    trials = [take(held, 0), {name: x[-1] + 1.5 for name, x in held.items()}][: 1 + bool(held)]
    first, *others = (
        _mass(part, fixing, limits, test, constants, options, np.random.default_rng(seed))
        for constants in trials
    )
    for other in others:
        gap = first.over(other)
        if abs(gap.log_value) > _DISAGREEMENT * gap.error + 1e-6:
            raise EvidenceError(
                f"Its prior probability depends on {name_some(part.given)}, whose prior is "
                "improper, so no Bayes factor exists. Use a proper prior."
            )
    return first.checked(of_improper)


def _mass(
    part: TestedPrior,
    fixing: Fixing,
    limits: Limits,
    test: Test,
    constants: Points,
    options: Options,
    rng: np.random.Generator,
) -> Measured:
    drawn = part.simulate(fixing, constants, min(_STARTS, part.batch), rng)
    density = part.density(constants, drawn)
    found = unmeasured(
        "The prior probability could not be found. Sample the restricted model, and use compare."
    )
    if drawn is not None:
        simulated = _simulated(part, fixing, limits, test, constants, density, options, rng)
        found = simulated or found
        if found.findings.problems == (_INFINITE,):
            return found
    if found.is_reliable and found.error <= 2 * AIM * options.target_mcse:
        return found
    if density is None:
        return found
    idle = _idle_elements(part, fixing, limits, density)
    try:
        integral = integrate_restricted(
            Restricted(density, idle.with_held(fixing.held), limits), options, rng
        )
    except NoMassError as error:
        if np.isfinite(found.log_value):
            return found
        raise EvidenceError(f"The prior gives it no probability. {error}") from error
    if not part.is_plain:
        whole = Restricted(density, Fixing(part.model, {}), limits.rows([]))
        integral = integral.over(integrate_restricted(whole, options, rng))
    return better(integral, found)


def _simulated(
    part: TestedPrior,
    fixing: Fixing,
    limits: Limits,
    test: Test,
    constants: Points,
    density: NamedDensity | None,
    options: Options,
    rng: np.random.Generator,
) -> Measured | None:
    """Average over prior draws; None if a contrast cannot be solved for a childless element.

    A contrast's density is the mean, over the other elements, of the density of the one solved for.
    """
    model, pivots = part.model, None
    if density is not None and limits.is_equality.any():
        contrasts = limits.rows(limits.is_equality)
        columns = np.concatenate([np.zeros(0, int), *_leaves(part, fixing, density).values()])
        quantities = _quantities(fixing, contrasts, density)
        if len(columns):
            influence = influences(quantities, density.draws, columns)
            pivots = choose_pivots(quantities, density.draws, columns, influence)
        if pivots is None or len(pivots.rows) < len(contrasts):
            return None
        if not np.isfinite(wanted := pivots.link(contrasts.lower)).all():
            return None
        log_slope = pivots.link.log_slope(contrasts.lower).sum()
    batches: list[Array] = []
    while len(batches) < _MOST_BATCHES:
        points = part.simulate(fixing, constants, part.batch, rng)
        assert points is not None
        log_weights = np.zeros(part.batch)
        if pivots is not None and density is not None:
            matrix, log_weights = pivots.solve(
                density.layout.join(points), np.tile(wanted, (part.batch, 1))
            )
            points, log_weights = density.points(matrix), log_weights + log_slope
            for name, own in density.layout.columns.items():
                if (solved := np.isin(own, pivots.columns)).any():
                    log_weights += model.log_term(name, points)[:, solved].sum(axis=1)
        inside = test({name: model.reported(name, points) for name in limits.names})
        batches.append(np.where(inside & np.isfinite(log_weights), log_weights, -np.inf))
        weights = np.exp((every := np.concatenate(batches)) - np.nan_to_num(every.max()))
        error = weights.std() / weights.mean() / np.sqrt(len(weights))
        is_hopeless = not error * np.sqrt(len(batches) / _MOST_BATCHES) < options.target_mcse
        if error < AIM * options.target_mcse / 2 or (is_hopeless and density is not None):
            break
    if density is None and not np.isfinite(every).any():
        return Measured(-np.inf)
    found = mean_weight(every, "Sample the restricted model, and use compare.")
    if pivots is None:
        return replace(found, error=float(np.hypot(found.error, 1 / len(every))))
    is_mixture = pivots.slopes is None or any(model.terms[name].parents for name in part.names)
    if (
        is_mixture
        and found.findings.problems
        and found.findings.statistics.get("pareto_k", 0) > 0.7
    ):
        return unmeasured(_INFINITE)
    return found


def _quantities(fixing: Fixing, limits: Limits, density: NamedDensity) -> PointFunction:
    return lambda matrix: fixing.forms(limits, density.points(matrix))


def _leaves(part: TestedPrior, fixing: Fixing, density: NamedDensity) -> dict[str, Array]:
    """Return the free columns of each elementwise variable that is no parent of another."""
    priors = part.model.priors
    parents = set().union(*(priors[name].parents for name in part.names))
    return {
        name: columns[~fixing.held[name].mask] if name in fixing.held else columns.ravel()
        for name, columns in density.layout.columns.items()
        if priors[name].is_elementwise and priors[name].is_plain and name not in parents
    }


def _idle_elements(
    part: TestedPrior, fixing: Fixing, limits: Limits, density: NamedDensity
) -> Fixing:
    """Hold the childless elements that no limit involves. Each integrates to one."""
    held = {}
    draws = density.draws[thinned(len(density.draws), 200)]
    for name, free in _leaves(part, fixing, density).items() if len(limits) else ():
        if len(free) > 1 and name not in fixing.held:
            idle = ~influences(_quantities(fixing, limits, density), draws, free).any(axis=0)
            if idle.any():
                centre = np.median(density.layout.split(draws)[name], axis=0)
                held[name] = held_at(centre, np.reshape(idle, centre.shape))
    return Fixing(part.model, {}).with_held(held)
