"""A density under a hypothesis, as another density over unconstrained coordinates.

Held columns are dropped. Each limited quantity takes the place of one column, its *pivot*: an
equality drops that too, and an interval is stretched over the whole line. What has no pivot stays a
wall, outside which the density is zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special

from arviz_evidence.common.layout import Layout, Points
from arviz_evidence.common.ndarrays import Array, Indices, Mask, PointFunction, spread_of, thinned
from arviz_evidence.density import Density, PriorDraws
from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.bound_advice import advice_for
from arviz_evidence.hypotheses.densities import OTHER, NamedDensity
from arviz_evidence.hypotheses.fixing import Fixing
from arviz_evidence.hypotheses.pivots import Pivots, choose_pivots, influences
from arviz_evidence.hypotheses.restriction import Limits


class NoMassError(EvidenceError):
    """A hypothesis leaves nothing to integrate."""


@dataclass(frozen=True)
class Box:
    """A map from the whole line into intervals, linear but within a `width` of their ends.

    Each interval runs from `origin` for a `length` of widths; a negative width runs down.
    """

    origin: Array
    width: Array
    length: Array

    @classmethod
    def between(cls, lower: Array, upper: Array, width: Array) -> "Box":
        """Make it for (interval,) limits, of which each has at least one that is finite."""
        has_lower = np.isfinite(lower)
        signed = np.where(has_lower, width, -width)
        return cls(np.where(has_lower, lower, upper), signed, (upper - lower) / width)

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """Return the (n, interval) points, and the (n,) log Jacobian."""
        share = np.logaddexp(0, t) - np.logaddexp(0, t - self.length)
        log_slope = special.log_expit(t) + special.log_expit(self.length - t)
        log_slope += np.log(-np.expm1(-self.length) * np.abs(self.width))
        return self.origin + self.width * share, log_slope.sum(axis=1)

    def inverse(self, points: Array) -> Array:
        """Return t; NaN outside."""
        share = (points - self.origin) / self.width
        return share + np.log(-np.expm1(-share)) - np.log(-np.expm1(share - self.length))


class Restricted(Density):
    """The density of the columns that a hypothesis leaves free.

    Its integral is that of `density` over the limits, per unit of each contrast held. The leading
    columns stand for the quantities that lie in intervals.

    Parameters
    ----------
    most_values
        The numbers that the draws kept here may hold. They are from 200 to 2,000 rows.

    Attributes
    ----------
    groups, draws
        Some of the draws of `density`, in its own columns: by group, and together.
    free
        The columns of `density` that are kept.
    lower, upper
        The limits of the pivots' linked quantities.
    walls
        The inequalities that have no pivot.
    """

    has_gradient = True

    def __init__(
        self, density: NamedDensity, fixing: Fixing, limits: Limits, most_values: int = 4_000_000
    ) -> None:
        self.density = density
        self.fixing = fixing
        self.limits = limits
        n_rows = np.clip(most_values // max(density.layout.size, 1), 200, 2000)
        n_each = max(n_rows // len(density.groups), 200)
        self.groups = [group[thinned(len(group), n_each)] for group in density.groups]
        self.draws = np.vstack(self.groups)

        is_free = np.ones(density.layout.size, bool)
        for name, fixed in fixing.held.items():
            is_free[density.layout.columns[name][fixed.mask]] = False
        self.pivots: Pivots | None = None
        self.lower = np.zeros(0)
        self.upper = np.zeros(0)
        self.walls = limits
        self._log_constant = 0.0
        self._influential = self._choose_pivots(is_free)
        if self.pivots is not None:
            is_free[self.pivots.columns] = False
        self.free = np.flatnonzero(is_free)

        self.is_open = self.lower < self.upper
        self.n_open = int(self.is_open.sum())
        self.size = self.n_open + len(self.free)
        widths = self.pivots.spread[self.is_open] if self.pivots else np.zeros(0)
        self.box = Box.between(self.lower[self.is_open], self.upper[self.is_open], widths)
        self.layout = self._layout_of(is_free)
        self.hierarchical = density.whole.hierarchical
        self.cost = density.whole.cost + 400 * len(self.lower) ** 2

    def __call__(self, rows: Array) -> Array:
        """Return the log density of (n, column) rows."""
        with np.errstate(all="ignore"):
            total, slack = self.with_slack(rows)
        return np.where(slack >= 0, total, -np.inf)

    def with_slack(self, rows: Array) -> tuple[Array, Array]:
        """Return the log density without the walls, and how far inside those each row is."""
        whole, total = self.lift(rows)
        points = self.fixing.filled(self.density.points(whole))
        total = total + self.fixing.log_density(self.density, points)
        if not len(self.walls):
            return total, np.zeros(len(rows))
        forms = self.fixing.forms(self.walls, points)
        slack = np.minimum(forms - self.walls.lower, self.walls.upper - forms).min(axis=1)
        return total, np.nan_to_num(slack, nan=-np.inf)

    def quantities(self, whole: Array) -> Array:
        """Return the (n, form) limited forms, at rows of the whole density."""
        return self.fixing.forms(self.limits, self.density.points(whole))

    def lift(self, rows: Array) -> tuple[Array, Array]:
        """Return rows of the whole density, with held columns unfilled, and the log Jacobian."""
        whole = np.repeat(self.draws[:1], len(rows), axis=0)
        whole[:, self.free] = rows[:, self.n_open :]
        if self.pivots is None:
            return whole, np.zeros(len(rows))
        wanted = np.tile(self.lower, (len(rows), 1))
        wanted[:, self.is_open], log_slope = self.box(rows[:, : self.n_open])
        whole, log_stretch = self.pivots.solve(whole, wanted)
        return whole, log_slope + log_stretch + self._log_constant

    def project(self, whole: Array, rng: np.random.Generator) -> Array:
        """Drop columns from rows of the whole density, moving each quantity inside its limits."""
        inside = rng.normal(0, 2, (len(whole), self.n_open))
        if self.pivots is not None:
            own = self.box.inverse(self.pivots.linked(whole)[:, self.is_open])
            inside = np.where(np.isfinite(own), own, inside)
        return np.c_[inside, whole[:, self.free]]

    def gradient_by(self, names: Sequence[str]) -> PointFunction:
        """Return the gradient by some of the variables in `layout`."""
        return partial(self._gradient, self.layout.columns_of(names))

    def value(self, name: str, points: Points) -> Array:
        """Return the values of a variable that is wholly free, and the coordinates of any other."""
        if not self._is_whole(name):
            return points[name]
        return self.fixing.model.value(name, {name: points[name]})

    def coordinates(self, name: str, values: Array, points: Points) -> Array:
        """Undo `value`."""
        if not self._is_whole(name):
            return values
        return self.fixing.model.coordinates(name, values, {name: points[name]})

    def _is_whole(self, name: str) -> bool:
        return self.layout.shapes[name] == self.density.layout.shapes.get(name)

    def _layout_of(self, is_free: Mask) -> Layout:
        shapes: dict[str, tuple[int, ...]] = {f"limit {i}": () for i in range(self.n_open)}
        for name, columns in self.density.layout.columns.items():
            n_free = int(is_free[columns].sum())
            if n_free and name != OTHER:
                shapes[name] = columns.shape if n_free == columns.size else (n_free,)
        return Layout(shapes)

    def _gradient(self, columns: Indices, rows: Array, step: float = 1e-5) -> Array:
        """Return the whole density's gradient where that is ours, and differences elsewhere."""
        slopes = np.empty((len(rows), len(columns)))
        is_differenced = self._is_coupled[columns]
        with np.errstate(all="ignore"):
            if not is_differenced.all():
                points = self.fixing.filled(self.density.points(self.lift(rows)[0]))
                found = self._whole_gradient(self.density.layout.join(points))
                own = self.free[columns[~is_differenced] - self.n_open]
                slopes[:, ~is_differenced] = found[:, own]
                is_differenced |= np.isnan(found).all()
            if len(places := np.flatnonzero(is_differenced)):
                steps = step * self._scale[columns[places]]
                shifts = np.zeros((len(places) + 1, 1, self.size))
                shifts[1 + np.arange(len(places)), 0, columns[places]] = steps
                moved = (rows + shifts).reshape(-1, self.size)
                heights = self.with_slack(moved)[0].reshape(-1, len(rows))
                slopes[:, places] = (heights[1:] - heights[0]).T / steps
        return slopes

    @cached_property
    def _whole_gradient(self) -> PointFunction:
        return self.density.whole.whole_gradient()

    @cached_property
    def _is_coupled(self) -> Mask:
        """Which of our columns also move a held column's prior, or a pivot."""
        coupled = self._parent_columns
        if self.pivots is not None:
            coupled = np.union1d(coupled, self._influential)
        return np.r_[np.ones(self.n_open, bool), np.isin(self.free, coupled)]

    @cached_property
    def _scale(self) -> Array:
        return np.r_[np.ones(self.n_open), spread_of(self.groups[0])[self.free]]

    @cached_property
    def _parent_columns(self) -> Indices:
        terms = self.fixing.model.terms
        return self._columns_of(set().union(*(terms[name].parents for name in self.fixing.held)))

    def _columns_of(self, names: set[str]) -> Indices:
        layout = self.density.layout
        return layout.columns_of([name for name in layout.shapes if name in names])

    def _choose_pivots(self, is_free: Mask) -> Indices:
        """Set the pivots and their limits. Return the columns that move any limited quantity."""
        if not len(self.limits):
            return np.zeros(0, np.intp)
        sources = set().union(*map(self.fixing.model.sources, self.limits.names))
        candidates = np.union1d(self._parent_columns, self._columns_of(sources))
        candidates = candidates[is_free[candidates]]
        if len(candidates):
            influence = influences(self.quantities, self.draws, candidates)
            self.pivots = choose_pivots(self.quantities, self.draws, candidates, influence)
            candidates = candidates[influence.any(axis=0)]
        self._refuse_what_is_out_of_reach()
        self._drop_idle_intervals()
        if self.pivots is not None:
            link = self.pivots.link
            own = self.limits.rows(self.pivots.rows)
            self.lower = link(own.lower)
            self.upper = link(own.upper)
            self.walls = self._limits_without(self.pivots.rows)
            self._log_constant = float(link.log_slope(own.lower)[own.is_equality].sum())
        return candidates

    def _refuse_what_is_out_of_reach(self) -> None:
        limits = self.limits
        solved = [] if self.pivots is None else self.pivots.rows.tolist()
        for row in np.flatnonzero(limits.is_equality).tolist():
            if row not in solved:
                raise EvidenceError(
                    f"{limits.labels[row]} cannot be held at a value: it does not rise or fall "
                    "steadily with any parameter that is still free. "
                    + advice_for(self.fixing.model, limits.rows([row]))
                )
        for place, row in enumerate(solved):
            assert self.pivots is not None
            low = self.pivots.link.low[place]
            high = self.pivots.link.high[place]
            if limits.lower[row] < high and limits.upper[row] > low:
                continue
            text = f"{limits.labels[row]} lies strictly between {low + 0:g} and {high:g}."
            if limits.is_equality[row] and limits.lower[row] in (low, high):
                text += " " + advice_for(self.fixing.model, limits.rows([row]))
            raise NoMassError(text)

    def _drop_idle_intervals(self) -> None:
        """Forget each interval that holds the whole range of its quantity."""
        if (pivots := self.pivots) is None:
            return
        own = self.limits.rows(pivots.rows)
        binds = (own.lower > pivots.link.low) | (own.upper < pivots.link.high)
        if not binds.all():
            self.limits = self._limits_without(pivots.rows[~binds])
            self.walls = self.limits
            self.pivots = pivots.only(binds)

    def _limits_without(self, rows: Indices) -> Limits:
        return self.limits.rows(np.setdiff1d(np.arange(len(self.limits)), rows))


class RestrictedPrior(PriorDraws):
    """Draws of the prior, projected onto a restricted density's columns, to start a search."""

    def __init__(self, restricted: Restricted) -> None:
        self.restricted = restricted

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return (n, column) finite rows."""
        draw_prior = self.restricted.density.draw_prior
        assert draw_prior is not None
        with np.errstate(all="ignore"):
            return self.restricted.project(draw_prior(n, rng), rng)

    def log_density(self, rows: Array) -> Array:
        """Refuse: the projection has no density in closed form."""
        raise NotImplementedError("The prior under a hypothesis can only be drawn from.")

    def values(self, rows: Array) -> Points:
        """Cut (n, column) rows into variables."""
        return self.restricted.layout.split(rows)
