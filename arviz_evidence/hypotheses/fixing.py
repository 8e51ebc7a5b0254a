"""Fix variables as `pm.do` does, by arithmetic on the fitted model's own density.

At a point where a variable has its null value, the restricted model's density is the fitted one
over that variable's prior. The steps are these.

1. Hold the coordinates of the null values.
2. A null on a bound, such as a scale of zero, is a limit. Hold whatever collapses with it at the
   centre of its prior, and move toward the bound until the density settles.
3. Hold every variable that then has no effect, since its prior integrates to one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points, count
from arviz_evidence.common.ndarrays import Array, Mask, log_or_minus_inf, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if, problem_if
from arviz_evidence.hypotheses.densities import OTHER, NamedDensity
from arviz_evidence.hypotheses.restriction import Limits
from arviz_evidence.models.model import Model


@dataclass(frozen=True)
class Fixed:
    """The coordinates in `mask` of one variable, held.

    Attributes
    ----------
    values
        The values held; None for the centre of a prior whose scale has vanished.
    coordinates
        Their coordinates where those depend on no other variable, and otherwise NaN.
    side
        1 or -1 for a coordinate that stands for an upper or a lower bound, and otherwise 0.
    """

    mask: Mask
    values: Array | None
    coordinates: Array
    side: Array

    @classmethod
    def at(cls, coordinates: Array, mask: Mask | None = None) -> "Fixed":
        """Hold coordinates at no value in particular; NaN stands for the prior's centre."""
        mask = np.ones(coordinates.shape, bool) if mask is None else mask
        return cls(mask, None, coordinates, np.zeros(coordinates.shape))

    @property
    def is_moving(self) -> bool:
        """Whether its coordinates depend on other variables."""
        return bool(np.isnan(self.coordinates[self.mask]).any())


@dataclass(frozen=True)
class Fixing:
    """Some variables of a model, held."""

    model: Model
    held: Mapping[str, Fixed]

    def with_held(self, more: Mapping[str, Fixed]) -> "Fixing":
        """Hold more variables, or the same ones anew."""
        held = {**self.held, **more}
        return Fixing(self.model, {name: held[name] for name in self.model.free if name in held})

    def within(self, names: set[str]) -> "Fixing":
        """Keep what concerns some variables."""
        return Fixing(self.model, {n: fixed for n, fixed in self.held.items() if n in names})

    def filled(self, points: Points) -> Points:
        """Give the held coordinates of the variables in `points` their values."""
        points = dict(points)
        for name in self.held:
            if name in points:
                points[name] = self.fill(name, points)
        return points

    def fill(self, name: str, points: Points) -> Array:
        """Return one variable's coordinates, given its parents'."""
        if (fixed := self.held.get(name)) is None:
            return points[name]
        coordinates = fixed.coordinates
        if fixed.is_moving:
            values = self.model.centre(name, points) if fixed.values is None else fixed.values
            assert values is not None
            shape = count(points), *map(len, self.model.ticks[name])
            found = self.model.coordinates(name, np.broadcast_to(values, shape), points)
            coordinates = np.where(np.isnan(coordinates), found, coordinates)
        return np.where(fixed.mask, coordinates, points[name])

    def forms(self, limits: Limits, points: Points) -> Array:
        """Return the (n, form) limited forms, with the held variables at their values."""
        points = self.filled(points)
        return limits.forms({name: self.model.reported(name, points) for name in limits.names})

    def log_density(self, density: NamedDensity, points: Points, largest: float = 1e11) -> Array:
        """Return the density without the held variables' priors, at points already filled.

        Subtracting a log prior past `largest` would leave only its rounding error.
        """
        total = density(points)
        for name, fixed in self.held.items():
            terms = self.model.log_term(name, points)
            dropped = terms[:, fixed.mask].sum(axis=1) if terms.ndim > 1 else terms
            total = np.where(np.abs(dropped) < largest, total - dropped, -np.inf)
        return log_or_minus_inf(total)

    def at_depth(self, depth: float) -> "Fixing":
        """Stand for each bound by a coordinate that lies `depth` beyond the draws' median."""
        moved = {}
        for name, fixed in self.held.items():
            if fixed.side.any():
                ends = np.median(self.model.draws[name], axis=0) + fixed.side * depth
                coordinates = np.where(fixed.side, ends, fixed.coordinates)
                moved[name] = replace(fixed, coordinates=coordinates)
        return self.with_held(moved)


def split_fixed(model: Model, limits: Limits) -> tuple[dict[str, Array], Limits]:
    """Return the values that can be set, with NaN for other elements; and the limits that remain.

    Those are whole free variables, and elements that are independent given their parents.
    """
    values: dict[str, Array] = {}
    rows: dict[str, list[int]] = {}
    for row in np.flatnonzero(limits.is_equality).tolist():
        element = limits.lone_element(row)
        if element is not None and model.sources(element.name) == {element.name}:
            blank = np.full(tuple(map(len, model.ticks[element.name])), np.nan)
            values.setdefault(element.name, blank).flat[element.position] = limits.lower[row]
            rows.setdefault(element.name, []).append(row)
    values = {
        name: own
        for name, own in values.items()
        if model.terms[name].is_elementwise or not np.isnan(own).any()
    }
    taken = [row for name in values for row in rows[name]]
    return values, limits.rows(np.setdiff1d(np.arange(len(limits)), taken))


def fix(
    model: Model,
    density: NamedDensity,
    values: Mapping[str, Array],
    needed: set[str],
    n_probes: int = 16,
) -> tuple[Fixing, Findings]:
    """Hold the values, what collapses with them, and what then has no effect and is not `needed`.

    The density is watched at `n_probes` of its draws.
    """
    fixing = Fixing(model, {})
    if not values:
        return fixing, Findings()
    probes = density.points(density.draws[thinned(len(density.draws), n_probes)])
    fixing = fixing.with_held({n: _held(model, n, own, probes) for n, own in values.items()})
    if any(fixed.side.any() for fixed in fixing.held.values()):
        fixing = _at_the_limit(fixing, density, probes)
    collapsed = [name for name in fixing.held if name not in values]
    fixing = _without_idle(fixing, density, probes, needed)

    moving = [name for name in values if fixing.held[name].is_moving]
    findings = problem_if(
        moving,
        f"The bounds of {name_some(moving)} depend on other parameters, and the value leaves out "
        "those that put the null out of bounds. Sample the restricted model and compare.",
        flag="moving_bound",
    )
    parents = sorted(set().union(*(model.terms[name].parents for name in values)) - set(values))
    findings += note_if(
        parents,
        f"{name_some(values)} is fixed, not conditioned on: the prior of {name_some(parents)} "
        "stays as written.",
    )
    findings += note_if(collapsed, f"{name_some(collapsed)} shrinks to the centre of its prior.")
    return fixing, findings


def _held(model: Model, name: str, values: Array, probes: Points) -> Fixed:
    """Find the coordinates of a variable's null values, which are NaN for its other elements."""
    is_given = ~np.isnan(values)
    is_elementwise = model.terms[name].is_elementwise
    values = np.where(is_given, values, model.value(name, probes)[0])
    found = model.coordinates(name, np.broadcast_to(values, (count(probes), *values.shape)), probes)

    is_back = np.isclose(model.value(name, probes | {name: found}), values, rtol=1e-5)
    if is_elementwise:
        is_reached = (is_back | np.isinf(found))[:, is_given].all(axis=1).any()
    else:
        is_reached = is_back[:, is_given].all(axis=1).any() and not np.isinf(found).any()
    if not is_reached:
        raise EvidenceError(
            f"The prior of {name} does not reach that value. Test one inside its support"
            + (", or on its bound." if is_elementwise else ".")
        )

    mask = is_given if is_elementwise else np.ones(found.shape[1:], bool)
    constant = np.where((found == found[0]).all(axis=0), found[0], np.nan)
    return Fixed(mask, values, constant, np.where(np.isinf(constant) & mask, np.sign(constant), 0))


def _at_the_limit(
    fixing: Fixing,
    density: NamedDensity,
    probes: Points,
    depths: tuple[float, ...] = (10, 14, 18, 22, 26, 32, 40, 50),
    settled: float = 2e-4,
) -> Fixing:
    """Go to one depth after another, until a step moves the density by less than `settled`."""
    on_a_bound = [name for name, fixed in fixing.held.items() if fixed.side.any()]
    for name, prior in fixing.model.priors.items():
        is_free = name in density.layout.shapes and name not in fixing.held
        if is_free and prior.parents & set(fixing.held):
            fixing = fixing.with_held(_collapsed(fixing, name, probes, depths[:2]))

    previous = np.full(count(probes), np.nan)
    for depth in depths:
        deeper = fixing.at_depth(depth)
        heights = deeper.log_density(density, deeper.filled(probes))
        if np.mean(np.abs(heights - previous) < settled) >= 0.75:
            return deeper
        previous = heights
    raise EvidenceError(
        f"The model has no density with {name_some(on_a_bound)} on that bound. Either the data are "
        "impossible there, or a variable shrinks with it in a way that we cannot follow: write "
        "that one non-centred, as its scale times a standard variable."
    )


def _collapsed(
    fixing: Fixing, name: str, probes: Points, depths: tuple[float, ...]
) -> dict[str, Fixed]:
    """Find the elements whose prior grows without limit at its centre, between two depths."""
    model = fixing.model
    near, nearer = (fixing.at_depth(depth).filled(probes) for depth in depths)
    if (centre := model.centre(name, nearer)) is None:
        return {}
    whole = Fixed.at(np.full(probes[name].shape[1:], np.nan))
    centred = fixing.with_held({name: whole})
    before = centred.fill(name, near)
    after = centred.fill(name, nearer)
    growth = model.log_term(name, nearer | {name: after}) - model.log_term(
        name, near | {name: before}
    )
    grows = np.median(growth, axis=0) > 1

    if model.terms[name].is_elementwise:
        # A half-normal shrinks towards its own bound, where its density over log values is level.
        grows |= np.median(np.abs(after - before), axis=0) > 1
        return {name: replace(whole, mask=np.asarray(grows))} if grows.any() else {}

    # A random walk with no steps still has a level, so the whole variable must be seen to shrink.
    drawn = model.simulate(name, nearer, np.random.default_rng(0)) if grows else None
    if drawn is None:
        return {}
    spread = model.value(name, probes).std(axis=0)
    return {name: whole} if np.all(np.median(np.abs(drawn - centre), 0) < 0.05 * spread) else {}


def _without_idle(
    fixing: Fixing, density: NamedDensity, probes: Points, needed: set[str]
) -> Fixing:
    """Hold each variable that now enters no term but its own prior, children first."""
    model = fixing.model
    for name in reversed(density.layout.shapes):
        if name in {*fixing.held, *needed, OTHER} or not model.terms[name].is_plain:
            continue
        children = {other for other, prior in model.priors.items() if name in prior.parents}
        # A single number without children costs less to integrate than to test.
        is_costly = children or probes[name][0].size > 1
        if is_costly and children.issubset(fixing.held):
            trial = fixing.with_held({name: Fixed.at(probes[name][0])})
            if _is_idle(name, fixing, trial, density, probes):
                fixing = trial
    return fixing


def _is_idle(
    name: str,
    free: Fixing,
    held: Fixing,
    density: NamedDensity,
    probes: Points,
    n_trials: int = 8,
    tolerance: float = 2e-3,
) -> bool:
    """Tell whether redrawing a variable from its prior leaves the rest of the density as it is."""
    model = free.model
    rng = np.random.default_rng(0)
    base = held.log_density(density, held.filled(probes))
    for _ in range(n_trials):
        if (drawn := model.simulate(name, free.filled(probes), rng)) is None:
            return False
        moved = free.filled(probes | {name: model.coordinates(name, drawn, probes)})
        if not np.all(np.abs(held.log_density(density, moved) - base) < tolerance):
            return False
    return True
