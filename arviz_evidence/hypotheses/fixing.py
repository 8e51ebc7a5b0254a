"""Fix variables as `pm.do` does, by arithmetic on the fitted model's own density.

At a point where a variable has its null value, the restricted model's density is the fitted one
over that variable's prior. A null on a bound is a limit, which is followed until it settles.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points, count
from arviz_evidence.common.ndarrays import Array, Mask, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if, problem_if
from arviz_evidence.hypotheses.densities import OTHER, NamedDensity
from arviz_evidence.hypotheses.restriction import Limits
from arviz_evidence.models.model import Model

_PROBES, _IDLE_TRIALS = 16, 8
# A bound is approached by these steps in log distance, until the density moves less than this.
_DEPTHS, _SETTLED = (10.0, 14.0, 18.0, 22.0, 26.0, 32.0, 40.0, 50.0), 2e-4
# Past this size, subtracting a log prior would leave its rounding error.
_LARGEST_DROPPED = 1e11
# Below this many columns, leaving idle ones in costs less than finding them.
_FEW_COLUMNS = 8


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


@dataclass(frozen=True)
class Fixing:
    """Some variables of a model, held."""

    model: Model
    held: Mapping[str, Fixed]

    def with_held(self, more: Mapping[str, Fixed]) -> "Fixing":
        """Hold more variables, or the same ones anew."""
        held = {**self.held, **more}
        return Fixing(self.model, {name: held[name] for name in self.model.priors if name in held})

    def within(self, names: set[str]) -> "Fixing":
        """Keep what concerns some variables."""
        return Fixing(self.model, {n: fixed for n, fixed in self.held.items() if n in names})

    def filled(self, points: Points) -> Points:
        """Give the held coordinates of the variables in `points` their values."""
        points = dict(points)
        for name in (name for name in self.held if name in points):
            points[name] = self.fill(name, points)
        return points

    def fill(self, name: str, points: Points) -> Array:
        """Return one variable's coordinates, given its parents'."""
        fixed, model = self.held[name], self.model
        coordinates = fixed.coordinates
        if np.isnan(coordinates[fixed.mask]).any():
            values = model.centre(name, points) if fixed.values is None else fixed.values
            assert values is not None
            shape = count(points), *map(len, model.ticks[name])
            found = model.coordinates(name, np.broadcast_to(values, shape), points)
            coordinates = np.where(np.isnan(coordinates), found, coordinates)
        return np.where(fixed.mask, coordinates, points[name])

    def forms(self, limits: Limits, points: Points) -> Array:
        """Return the limited forms, with the held variables at their values."""
        points = self.filled(points)
        return limits.forms({name: self.model.reported(name, points) for name in limits.names})

    def log_density(self, density: NamedDensity, points: Points) -> Array:
        """Return the density without the held variables' priors, at points already filled."""
        total = density(points)
        for name, fixed in self.held.items():
            terms = self.model.log_term(name, points)
            dropped = terms[:, fixed.mask].sum(axis=1) if terms.ndim > 1 else terms
            total = np.where(np.abs(dropped) < _LARGEST_DROPPED, total - dropped, -np.inf)
        return np.where(np.isfinite(total), total, -np.inf)


def held_at(coordinates: Array, mask: Mask | None = None) -> Fixed:
    """Hold coordinates that no longer matter, anywhere."""
    mask = np.ones(coordinates.shape, bool) if mask is None else mask
    return Fixed(mask, None, coordinates, np.zeros(coordinates.shape))


def split_fixed(model: Model, limits: Limits) -> tuple[dict[str, Array], Limits]:
    """Return the values that can be set, with NaN for other elements; and the limits that remain.

    Those are whole free variables, and elements that are independent given their parents.
    """
    values: dict[str, Array] = {}
    rows: dict[str, list[int]] = {}
    is_single = limits.is_equality & (np.count_nonzero(limits.weights, axis=1) == 1)
    for row in np.flatnonzero(is_single).tolist():
        name, position = limits.elements[np.flatnonzero(limits.weights[row])[0]]
        if model.sources(name) == {name}:
            blank = np.full(tuple(map(len, model.ticks[name])), np.nan)
            values.setdefault(name, blank).flat[position] = limits.lower[row]
            rows.setdefault(name, []).append(row)
    values = {
        name: own
        for name, own in values.items()
        if model.terms[name].is_elementwise or not np.isnan(own).any()
    }
    taken = [row for name in values for row in rows[name]]
    return values, limits.rows(np.setdiff1d(np.arange(len(limits)), taken))


def fix(
    model: Model, density: NamedDensity, values: Mapping[str, Array], needed: set[str]
) -> tuple[Fixing, Findings]:
    """Hold the values, what collapses with them, and what then has no effect and is not needed."""
    fixing = Fixing(model, {})
    if not values:
        return fixing, Findings()
    probes = density.points(density.draws[thinned(len(density.draws), _PROBES)])
    fixing = fixing.with_held({n: _held(model, n, own, probes) for n, own in values.items()})
    if any(fixed.side.any() for fixed in fixing.held.values()):
        fixing = _at_the_limit(fixing, density, probes)
    collapsed = [name for name in fixing.held if name not in values]
    fixing = _without_idle(fixing, density, probes, needed)
    moving = [
        name
        for name, fixed in fixing.held.items()
        if name in values and np.isnan(fixed.coordinates[fixed.mask]).any()
    ]
    parents = sorted(set().union(*(model.terms[name].parents for name in values)) - set(values))
    return fixing, (
        problem_if(
            moving,
            f"The bounds of {name_some(moving)} depend on other parameters, and the value leaves "
            "out those that put the null out of bounds. Sample the restricted model and compare.",
        )
        + note_if(
            parents,
            f"{name_some(values)} is fixed, not conditioned on: the prior of "
            f"{name_some(parents)} stays as written.",
        )
        + note_if(collapsed, f"{name_some(collapsed)} shrinks to the centre of its prior.")
    )


def _held(model: Model, name: str, values: Array, probes: Points) -> Fixed:
    given, shape = ~np.isnan(values), (count(probes), *values.shape)
    values = np.where(given, values, model.reported(name, probes)[0])
    found = model.coordinates(name, np.broadcast_to(values, shape), probes)
    is_elementwise = model.terms[name].is_elementwise
    mask = given if is_elementwise else np.ones(found.shape[1:], bool)
    back = model.reported(name, probes | {name: found})
    is_edge = np.isinf(found) if is_elementwise else False
    reached = (np.isclose(back, values, rtol=1e-5) | is_edge)[:, given].all(axis=1)
    if not reached.any() or (not is_elementwise and np.isinf(found).any()):
        raise EvidenceError(
            f"The prior of {name} does not reach that value. Test one inside its support"
            + (", or on its bound." if is_elementwise else ".")
        )
    constant = np.where((found == found[0]).all(axis=0), found[0], np.nan)
    return Fixed(mask, values, constant, np.where(np.isinf(constant) & mask, np.sign(constant), 0))


def _at_depth(fixing: Fixing, depth: float) -> Fixing:
    moved = {}
    for name, fixed in fixing.held.items():
        if fixed.side.any():
            draws = fixing.model.draws[name]
            ends = np.median(draws, axis=0) + fixed.side * depth
            moved[name] = replace(fixed, coordinates=np.where(fixed.side, ends, fixed.coordinates))
    return fixing.with_held(moved)


def _at_the_limit(fixing: Fixing, density: NamedDensity, probes: Points) -> Fixing:
    names = [name for name, fixed in fixing.held.items() if fixed.side.any()]
    for name, prior in fixing.model.priors.items():
        is_free = name in density.layout.shapes and name not in fixing.held
        if is_free and prior.parents & set(fixing.held):
            fixing = fixing.with_held(_collapsed(fixing, name, probes))
    previous = np.full(count(probes), np.nan)
    for depth in _DEPTHS:
        deeper = _at_depth(fixing, depth)
        values = deeper.log_density(density, deeper.filled(probes))
        if np.mean(np.abs(values - previous) < _SETTLED) >= 0.75:
            return deeper
        previous = values
    raise EvidenceError(
        f"The model has no density with {name_some(names)} on that bound. Either the data are "
        "impossible there, or a variable shrinks with it in a way that we cannot follow: write "
        "that one non-centred, as its scale times a standard variable."
    )


def _collapsed(fixing: Fixing, name: str, probes: Points) -> dict[str, Fixed]:
    """Find the elements whose prior grows without limit at its centre, as the bound nears."""
    model, shape = fixing.model, probes[name].shape[1:]
    whole = Fixed(np.ones(shape, bool), None, np.full(shape, np.nan), np.zeros(shape))
    near, nearer = (_at_depth(fixing, depth).filled(probes) for depth in _DEPTHS[:2])
    if (centre := model.centre(name, nearer)) is None:
        return {}
    centred = fixing.with_held({name: whole})
    before, after = (
        model.log_term(name, p | {name: centred.fill(name, p)}) for p in (near, nearer)
    )
    grows = np.median(after - before, axis=0) > 1
    if model.terms[name].is_elementwise:
        # A half-normal shrinks towards its own bound, where its density over log values is level.
        grows |= np.median(np.abs(centred.fill(name, nearer) - centred.fill(name, near)), 0) > 1
        return {name: replace(whole, mask=np.asarray(grows))} if grows.any() else {}
    # A random walk with no steps still has a level, so the whole variable must be seen to shrink.
    drawn = model.simulate(name, nearer, np.random.default_rng(0)) if grows else None
    if drawn is None:
        return {}
    spread = model.reported(name, probes).std(axis=0)
    return {name: whole} if np.all(np.median(np.abs(drawn - centre), 0) < 0.05 * spread) else {}


def _without_idle(
    fixing: Fixing, density: NamedDensity, probes: Points, needed: set[str]
) -> Fixing:
    """Hold each variable that now enters no term but its own prior, whose integral is one."""
    model, rng = fixing.model, np.random.default_rng(0)
    is_wide = density.draws.shape[1] > _FEW_COLUMNS
    for name in reversed(density.layout.shapes):
        children = {other for other, prior in model.priors.items() if name in prior.parents}
        is_costly = children or (is_wide and probes[name][0].size > 1)
        if not is_costly or name in {*fixing.held, *needed, OTHER} or children - set(fixing.held):
            continue
        if not model.terms[name].is_plain:
            continue
        trial = fixing.with_held({name: held_at(probes[name][0])})
        base = trial.log_density(density, trial.filled(probes))
        for _ in range(_IDLE_TRIALS):
            drawn = model.simulate(name, fixing.filled(probes), rng)
            if drawn is None:
                break
            moved = fixing.filled(probes | {name: model.coordinates(name, drawn, probes)})
            if not np.all(np.abs(trial.log_density(density, moved) - base) < 10 * _SETTLED):
                break
        else:
            fixing = trial
    return fixing
