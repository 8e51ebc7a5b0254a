"""The prior's share of a hypothesis: the constant that renormalises the restricted prior.

Only the part of the prior that bears on the hypothesis is integrated, and the rest cancels.

1. Simulate that part, and count the draws in the region. For a contrast, solve each draw for one
   element, and average that element's density.
2. If that is not precise, as for a rare region, integrate the part as the posterior is integrated.
3. If the part hangs on an improper prior, do it all at two values of that, which must agree.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points, take
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import problem_if
from arviz_evidence.hypotheses.densities import NamedDensity
from arviz_evidence.hypotheses.fixing import Fixed, Fixing
from arviz_evidence.hypotheses.pivots import Pivots, choose_pivots, influences
from arviz_evidence.hypotheses.restricted import NoMassError
from arviz_evidence.hypotheses.restricted_integral import Integrator, aim_of
from arviz_evidence.hypotheses.restriction import Limits, Region
from arviz_evidence.integration.measured import Measured, better, mean_weight, unmeasured
from arviz_evidence.models.model import Model
from arviz_evidence.options import Options
from arviz_evidence.priors.drawing import ModelPrior
from arviz_evidence.priors.part import PriorPart

_REMEDY = "Sample the restricted model, and use compare."
_INFINITE = unmeasured(
    "The prior's density at the null may be infinite, as for a product at zero or when a "
    "hierarchy's scale can vanish, and then no Bayes factor exists. Test an interval around the "
    "null, or the scale or the factors themselves.",
    flag="infinite_prior_density",
)


def prior_mass(
    fixing: Fixing, region: Region, options: Options, rng: np.random.Generator
) -> Measured:
    """Return the log prior probability of a region, per unit of each contrast held."""
    model = fixing.model
    tested = set().union(*map(model.sources, region.names))
    names, given = bearing_on(model, tested, fixing.held)
    below = [n for n in model.improper if model.terms[n].parents & {*names, *fixing.held}]
    of_improper = problem_if(
        below,
        f"The improper prior of {name_some(sorted(below))} depends on a tested parameter, so its "
        "constant need not cancel. Use a proper prior.",
        flag="improper_prior",
    )
    if not names:
        return Measured(0.0, 0.0, of_improper)
    seed = rng.integers(2**31)

    def mass_given(constants: Points) -> Measured:
        prior = HeldPrior(PriorPart(model, names, constants), fixing.within(set(names)))
        return _mass(prior, region, options, np.random.default_rng(seed))

    found = mass_given({name: model.draws[name][0] for name in given})
    if given:
        # These values are far from the first, on a scale that the data do not set.
        gap = found.over(mass_given({name: model.draws[name][-1] + 1.5 for name in given}))
        # Two masses differ by 4 errors once in 16,000 runs.
        if abs(gap.log_value) > 4 * gap.error + 1e-6:
            raise EvidenceError(
                f"Its prior probability depends on {name_some(given)}, whose prior is improper, so "
                "no Bayes factor exists. Use a proper prior."
            )
    return found.checked(of_improper)


def bearing_on(
    model: Model, tested: Iterable[str], fixed: Iterable[str] = ()
) -> tuple[list[str], list[str]]:
    """Name the prior's proper terms that bear on some variables, and their improper parents."""
    improper = model.improper
    found = model.with_ancestors(tested, improper)
    # A term that does not integrate to one reweights all that it depends on.
    reach = {
        name: model.with_ancestors([name], improper) - improper
        for name, prior in model.priors.items()
        if not prior.is_plain and name not in improper
    }
    while more := [n for n, own in reach.items() if n not in found and own & {*found, *fixed}]:
        found |= model.with_ancestors(more, improper)
    ordered = [name for name in model.priors if name in found]
    return [n for n in ordered if n not in improper], [n for n in ordered if n in improper]


@dataclass(frozen=True)
class HeldPrior:
    """A part of the prior, with some of its variables held."""

    part: PriorPart
    fixing: Fixing

    @classmethod
    def of(cls, model: Model, tested: Iterable[str]) -> "HeldPrior":
        """Return the part that bears on some variables, with none of them held."""
        names, given = bearing_on(model, tested)
        constants = take({name: model.draws[name] for name in given}, 0)
        return cls(PriorPart(model, names, constants), Fixing(model, {}))

    @property
    def is_plain(self) -> bool:
        """Whether it integrates to one as it stands."""
        return all(self.part.model.terms[name].is_plain for name in self.part.names)

    def simulate(self, n: int, rng: np.random.Generator) -> Points | None:
        """Draw coordinates, parents first; None unless every prior is plain and can be drawn."""
        drawn = self.part.simulate(n, rng, self.fixing.fill) if self.is_plain else None
        return None if drawn is None else drawn[0]

    def density(self, drawn: Points | None) -> NamedDensity | None:
        """Return it as a density, near its own draws or else the fit's; None if it has none."""
        part = self.part
        if any(part.model.terms[name].is_discrete for name in part.names):
            return None
        rows = part.layout.join(drawn or part.model.draws)
        rows = rows[np.isfinite(rows).all(axis=1)]
        draw_prior = ModelPrior(part.model, part.layout, part.layout.size).draw
        return NamedDensity(part, part.layout, (rows,), part.given, draw_prior)

    def leaves(self) -> dict[str, Indices]:
        """Return the free columns of each elementwise variable that is no parent of another."""
        terms = self.part.model.terms
        parents = set().union(*(terms[name].parents for name in self.part.names))
        found = {}
        for name, columns in self.part.layout.columns.items():
            if terms[name].is_elementwise and terms[name].is_plain and name not in parents:
                fixed = self.fixing.held.get(name)
                found[name] = columns.ravel() if fixed is None else columns[~fixed.mask]
        return found

    def quantities(self, limits: Limits, rows: Array) -> Array:
        """Return the (n, form) limited forms at (n, column) rows."""
        return self.fixing.forms(limits, self.part.points(rows))


def _mass(
    prior: HeldPrior,
    region: Region,
    options: Options,
    rng: np.random.Generator,
    n_starts: int = 2000,
) -> Measured:
    drawn = prior.simulate(min(n_starts, prior.part.batch), rng)
    density = prior.density(drawn)
    found = None if drawn is None else _simulated(prior, region, density, options, rng)
    found = found or unmeasured(f"The prior probability could not be found. {_REMEDY}")
    is_precise = found.is_reliable and found.error <= 2 * aim_of(options)
    if is_precise or found is _INFINITE or density is None or not region.pieces:
        return found

    fixing = _with_idle_elements(prior, region, density)
    try:
        integral = Integrator(density, fixing, options, rng).over(region.pieces)
    except NoMassError as error:
        if np.isfinite(found.log_value):
            return found
        raise EvidenceError(f"The prior gives it no probability. {error}") from error
    if not prior.is_plain:
        whole = Integrator(density, Fixing(prior.part.model, {}), options, rng)
        integral = integral.over(whole.over([Limits.none_on([])]))
    return better(integral, found)


def _simulated(
    prior: HeldPrior,
    region: Region,
    density: NamedDensity | None,
    options: Options,
    rng: np.random.Generator,
    most_batches: int = 30,
) -> Measured | None:
    """Average over prior draws; None if a contrast cannot be solved for a childless element."""
    pivots = None
    if density is not None and len(region.equalities):
        pivots = _pivots_among_leaves(prior, region.equalities, density)
        if pivots is None:
            return None

    can_integrate = density is not None and bool(region.pieces)
    log_weights = np.zeros(0)
    for n_batches in range(1, most_batches + 1):
        log_weights = np.r_[log_weights, _weigh_a_batch(prior, region, pivots, rng)]
        weights = np.exp(log_weights - np.nan_to_num(log_weights.max()))
        error = weights.std() / weights.mean() / np.sqrt(len(weights))
        is_hopeless = not error * np.sqrt(n_batches / most_batches) < options.target_mcse
        if error < aim_of(options) / 2 or (is_hopeless and can_integrate):
            break

    if not can_integrate and not np.isfinite(log_weights).any():
        raise EvidenceError("The prior gives it no probability: none of many draws satisfies it.")
    found = mean_weight(log_weights, _REMEDY)
    if pivots is None:
        return replace(found, error=float(np.hypot(found.error, 1 / len(log_weights))))
    terms = prior.part.model.terms
    is_mixture = pivots.slopes is None or any(terms[name].parents for name in prior.part.names)
    # Past Vehtari et al.'s (2024) limit for Pareto k, the weights may have no mean.
    is_heavy = found.findings.problems and found.findings.statistics.get("pareto_k", 0) > 0.7
    return _INFINITE if is_mixture and is_heavy else found


def _pivots_among_leaves(
    prior: HeldPrior, contrasts: Limits, density: NamedDensity
) -> Pivots | None:
    """Find a childless element to solve for each contrast; None unless each has one."""
    leaves = list(prior.leaves().values())
    if not sum(map(len, leaves)):
        return None
    columns = np.concatenate(leaves)
    quantities = partial(prior.quantities, contrasts)
    influence = influences(quantities, density.draws, columns)
    pivots = choose_pivots(quantities, density.draws, columns, influence)
    if pivots is None or len(pivots.rows) < len(contrasts):
        return None
    return pivots if np.isfinite(pivots.link(contrasts.lower)).all() else None


def _weigh_a_batch(
    prior: HeldPrior, region: Region, pivots: Pivots | None, rng: np.random.Generator
) -> Array:
    """Return the log weights of fresh draws: the density of any contrasts, within the region."""
    part = prior.part
    points = prior.simulate(part.batch, rng)
    assert points is not None
    log_weights = np.zeros(part.batch)
    if pivots is not None:
        values = region.equalities.lower
        wanted = np.tile(pivots.link(values), (part.batch, 1))
        rows, log_weights = pivots.solve(part.layout.join(points), wanted)
        log_weights += pivots.link.log_slope(values).sum()
        points = part.points(rows)
        for name, own in part.layout.columns.items():
            if (is_solved := np.isin(own, pivots.columns)).any():
                log_weights += part.model.log_term(name, points)[:, is_solved].sum(axis=1)
    is_inside = region.test({name: part.model.reported(name, points) for name in region.names})
    return np.where(is_inside & np.isfinite(log_weights), log_weights, -np.inf)


def _with_idle_elements(prior: HeldPrior, region: Region, density: NamedDensity) -> Fixing:
    """Also hold the childless elements that no limit involves. Each integrates to one."""
    atoms = [atom for piece in region.pieces for atom in piece.atoms]
    quantities = partial(prior.quantities, Limits.none_on(atoms))
    draws = density.draws[thinned(len(density.draws), 200)]
    held = {}
    for name, free in prior.leaves().items():
        if atoms and len(free) > 1 and name not in prior.fixing.held:
            is_idle = ~influences(quantities, draws, free).any(axis=0)
            centre = np.median(density.layout.split(draws)[name], axis=0)
            if is_idle.any():
                held[name] = Fixed.at(centre, np.reshape(is_idle, centre.shape))
    return prior.fixing.with_held(held)
