"""A density under a hypothesis, as another density over unconstrained coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, Indices, PointFunction, spread_of, thinned
from arviz_evidence.density import Density
from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.densities import OTHER, NamedDensity
from arviz_evidence.hypotheses.fixing import Fixing
from arviz_evidence.hypotheses.pivots import Pivots, choose_pivots, influences
from arviz_evidence.hypotheses.restriction import Limits

_STEP = 1e-5
_MOST_STARTS, _START_ELEMENTS = 2000, 4_000_000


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
        """Make it for intervals that have at least one finite end."""
        has_lower = np.isfinite(lower)
        signed = np.where(has_lower, width, -width)
        return cls(np.where(has_lower, lower, upper), signed, (upper - lower) / width)

    def __call__(self, t: Array) -> tuple[Array, Array]:
        """Return the points, and the log Jacobian."""
        share = np.logaddexp(0, t) - np.logaddexp(0, t - self.length)
        log_slope = special.log_expit(t) + special.log_expit(self.length - t)
        log_slope += np.log(-np.expm1(-self.length) * np.abs(self.width))
        return self.origin + self.width * share, log_slope.sum(axis=1)

    def inverse(self, s: Array) -> Array:
        """Return t; NaN outside."""
        share = (s - self.origin) / self.width
        return share + np.log(-np.expm1(-share)) - np.log(-np.expm1(share - self.length))


class Restricted(Density):
    """The density of the columns that a hypothesis leaves free.

    Its integral is that of `density` over the region, per unit of each contrast held. The leading
    columns stand for the quantities that lie in intervals.

    Attributes
    ----------
    draws
        Some of the draws of `density`, in its own columns.
    lower, upper
        The limits of the pivots' linked quantities.
    rest
        Inequalities without a pivot, or with none needed. The density is zero outside them.
    """

    has_gradient = True

    def __init__(self, density: NamedDensity, fixing: Fixing, limits: Limits) -> None:
        self.density, self.fixing, self.limits = density, fixing, limits
        layout, model = density.layout, fixing.model
        n_starts = int(np.clip(_START_ELEMENTS // max(layout.size, 1), 200, _MOST_STARTS))
        self.draws = density.draws[thinned(len(density.draws), n_starts)]
        is_free = np.ones(layout.size, bool)
        for name, fixed in fixing.held.items():
            is_free[layout.columns[name][fixed.mask]] = False
        self.pivots: Pivots | None = None
        self.lower = self.upper = np.zeros(0)
        self.rest, self._log_constant = limits, 0.0
        # The density's own gradient is not ours where a column moves a held or a solved one.
        parents = set().union(*(model.terms[name].parents for name in fixing.held))
        coupled = self._columns_of(parents)
        if len(limits):
            sources = set().union(*map(model.sources, limits.names))
            candidates = np.union1d(coupled, self._columns_of(sources))
            candidates = candidates[is_free[candidates]]
            if len(candidates):
                influence = influences(self.quantities, self.draws, candidates)
                self.pivots = choose_pivots(self.quantities, self.draws, candidates, influence)
            self._set_limits()
            if self.pivots is not None:
                coupled = np.union1d(coupled, candidates[influence.any(axis=0)])
                is_free[self.pivots.columns] = False
        self.free = np.flatnonzero(is_free)
        self.is_open = self.lower < self.upper
        self.n_open = int(self.is_open.sum())
        self.size = self.n_open + len(self.free)
        widths = self.pivots.spread[self.is_open] if self.pivots else np.zeros(0)
        self.box = Box.between(self.lower[self.is_open], self.upper[self.is_open], widths)
        self._is_coupled = np.r_[np.ones(self.n_open, bool), np.isin(self.free, coupled)]
        self._scale = np.r_[np.ones(self.n_open), spread_of(self.draws)[self.free]]
        sizes = {name: int(is_free[columns].sum()) for name, columns in layout.columns.items()}
        self.layout = Layout(
            {f"limit {i}": () for i in range(self.n_open)}
            | {name: (size,) for name, size in sizes.items() if size and name != OTHER}
        )
        structure = density.structure
        self.hierarchical = structure.hierarchical if structure else frozenset()
        self.cost = structure.cost if structure else float(layout.size)

    def __call__(self, x: Array) -> Array:
        """Return the log density."""
        with np.errstate(all="ignore"):
            total, slack = self.with_slack(x)
        return np.where(slack >= 0, total, -np.inf)

    def with_slack(self, x: Array) -> tuple[Array, Array]:
        """Return the log density without `rest`, and how far inside that each point is."""
        matrix, total = self.lift(x)
        points = self.fixing.filled(self.density.points(matrix))
        total = total + self.fixing.log_density(self.density, points)
        if not len(rest := self.rest):
            return total, np.zeros(len(x))
        forms = self.fixing.forms(rest, points)
        slack = np.minimum(forms - rest.lower, rest.upper - forms).min(axis=1)
        return total, np.nan_to_num(slack, nan=-np.inf)

    def quantities(self, matrix: Array) -> Array:
        """Return the limited forms at rows of the whole density."""
        return self.fixing.forms(self.limits, self.density.points(matrix))

    def lift(self, x: Array) -> tuple[Array, Array]:
        """Return rows of the whole density, with held columns unfilled, and the log Jacobian."""
        matrix = np.repeat(self.draws[:1], len(x), axis=0)
        matrix[:, self.free] = x[:, self.n_open :]
        if self.pivots is None:
            return matrix, np.zeros(len(x))
        wanted = np.tile(self.lower, (len(x), 1))
        wanted[:, self.is_open], log_slope = self.box(x[:, : self.n_open])
        matrix, log_stretch = self.pivots.solve(matrix, wanted)
        return matrix, log_slope + log_stretch + self._log_constant

    def gradient_by(self, names: Sequence[str]) -> PointFunction:
        """Return the gradient by some of the variables in `layout`."""
        columns = np.concatenate([self.layout.columns[name].ravel() for name in names])
        return partial(self.gradient, columns=columns)

    def gradient(self, x: Array, columns: Indices | None = None) -> Array:
        """Return the model's gradient where it applies, and finite differences elsewhere."""
        columns = np.arange(self.size) if columns is None else columns
        slopes, structure = -x[:, columns], self.density.structure
        is_continuous = columns < self.layout.size
        by_model = is_continuous & ~self._is_coupled[columns] & (structure is not None)
        with np.errstate(all="ignore"):
            if structure is not None and by_model.any():
                points = self.fixing.filled(self.density.points(self.lift(x)[0]))
                whole = structure.gradient_by(list(structure.layout.shapes))
                found = whole(self.density.layout.join(points))
                slopes[:, by_model] = found[:, self.free[columns[by_model] - self.n_open]]
                by_model &= not np.isnan(found).all()
            if len(places := np.flatnonzero(is_continuous & ~by_model)):
                steps = _STEP * self._scale[columns[places]]
                moved = np.tile(x, (len(places) + 1, 1, 1))
                moved[1 + np.arange(len(places)), :, columns[places]] += steps[:, None]
                values = self.with_slack(moved.reshape(-1, self.size))[0].reshape(-1, len(x))
                slopes[:, places] = (values[1:] - values[0]).T / steps
        return slopes

    def _columns_of(self, names: set[str]) -> Indices:
        columns = self.density.layout.columns
        parts = [columns[name].ravel() for name in columns if name in names]
        return np.concatenate([np.zeros(0, np.intp), *parts])

    def _set_limits(self) -> None:
        limits, pivots = self.limits, self.pivots
        labels = np.array(limits.labels(self.fixing.model.ticks))
        solved = np.isin(np.arange(len(limits)), [] if pivots is None else pivots.rows)
        if (stuck := limits.is_equality & ~solved).any():
            raise EvidenceError(
                f"{name_some(labels[stuck])} cannot be held at a value: it does not rise or fall "
                "steadily with any parameter that is still free. Test an interval, or the "
                "parameters from which it is computed."
            )
        if pivots is None:
            return
        own = limits.rows(pivots.rows)
        lower, upper = pivots.link(own.lower), pivots.link(own.upper)
        if (outside := (lower == np.inf) | (upper == -np.inf)).any():
            row = int(np.argmax(outside))
            raise NoMassError(
                f"{labels[pivots.rows[row]]} lies strictly between {pivots.link.low[row]:g} and "
                f"{pivots.link.high[row]:g}, so the prior has no mass there. To test a bound, set "
                "the free variable that reaches it, as in 'tau = 0'."
            )
        # An interval that holds the whole range restricts nothing.
        if not (binds := np.isfinite(lower) | np.isfinite(upper)).all():
            self.limits = limits.rows(np.setdiff1d(np.arange(len(limits)), pivots.rows[~binds]))
            self.pivots = pivots.only(binds)
            self.rest = self.limits
            self._set_limits()
            return
        self.lower, self.upper, self.rest = lower, upper, limits.rows(~solved)
        self._log_constant = float(pivots.link.log_slope(own.lower)[own.is_equality].sum())
