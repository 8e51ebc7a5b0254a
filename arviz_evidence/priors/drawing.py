"""Draw rows of a model's coordinates from its prior, parents first.

A prior that cannot be drawn from, such as a flat one, is stood in for by a Student t that is much
wider than the posterior. Discrete variables keep the values of the fit's first draw, and the
columns that stand for them are standard normal.
"""

from typing import Any

import numpy as np
from scipy import stats

from arviz_evidence.common.layout import Layout, Points, count, take
from arviz_evidence.common.ndarrays import Array, Mask, log_or_minus_inf, spread_of
from arviz_evidence.density import PriorDraws
from arviz_evidence.models.model import Model


class ModelPrior(PriorDraws):
    """The `PriorDraws` of a model.

    Parameters
    ----------
    layout, n_columns
        The continuous variables, and the length of a row.
    widening
        How many times wider than the posterior a stand-in is.
    attempts
        How often a value that its transform cannot reach, such as one out of order, is redrawn.
    """

    def __init__(
        self, model: Model, layout: Layout, n_columns: int, widening: float = 10, attempts: int = 4
    ) -> None:
        self.model = model
        self.layout = layout
        self.n_columns = n_columns
        self.widening = widening
        self.attempts = attempts
        self._stand_ins: dict[str, Any] = {}

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return (n, column) finite rows."""
        points = self.layout.split(np.tile(self.layout.join(take(self.model.draws, [0])), (n, 1)))
        others = rng.standard_normal((n, self.n_columns))[:, self.layout.size :]
        for name in self.layout.shapes:
            points[name] = self.drawn(name, points, rng)
        return np.hstack([self.layout.join(points), others])

    def propose(self, rows: Array, rng: np.random.Generator) -> tuple[Array, Array] | None:
        """Draw one variable anew from its prior, with those below it.

        A scale and the effects that it governs then move together, into a funnel's neck or out of
        it. A row is refused if either end of its move is where values round onto a bound.
        """
        model = self.model
        exact = [name for name in self.layout.shapes if model.terms[name].can_simulate]
        if not exact:
            return None
        first = exact[rng.integers(len(exact))]
        names = [name for name in exact if first in model.with_ancestors([name])]

        old = self.layout.split(rows)
        new = dict(old)
        is_reversible = np.ones(len(rows), bool)
        for name in names:
            if (values := model.simulate(name, new, rng)) is None:
                return None
            new[name] = model.coordinates(name, values, new)
            is_reversible &= self._is_held_exactly(name, old) & self._is_held_exactly(name, new)
        log_ratio = model.log_terms(names, old) - model.log_terms(names, new)
        is_reversible &= np.isfinite(log_ratio)
        proposed = np.hstack([self.layout.join(new), rows[:, self.layout.size :]])
        return proposed, np.where(is_reversible, log_ratio, -np.inf)

    def log_density(self, rows: Array) -> Array:
        """Return the log density of (n, column) rows as (n,), up to a constant."""
        points = self.layout.split(rows)
        total = -(rows[:, self.layout.size :] ** 2).sum(axis=1) / 2
        for name in self.layout.shapes:
            stand_in = self._stand_in(name)
            if stand_in is None:
                terms = self.model.log_term(name, points)
            else:
                terms = stand_in.logpdf(points[name])
            total = total + terms.reshape(len(rows), -1).sum(axis=1)
        return log_or_minus_inf(total)

    def values(self, rows: Array) -> Points:
        """Return each continuous variable at (n, column) rows, as the fit would report it."""
        points = self.layout.split(rows)
        return {name: self.model.reported(name, points) for name in points}

    def drawn(self, name: str, points: Points, rng: np.random.Generator) -> Array:
        """Draw one variable given its parents. An element that cannot be drawn stays as it is."""
        is_discrete = self.model.terms[name].is_discrete
        if not is_discrete and (stand_in := self._stand_in(name)) is not None:
            return stand_in.rvs(size=points[name].shape, random_state=rng)
        coordinates = np.array(points[name])
        pending = np.arange(count(points))
        for attempt in range(self.attempts):
            given = take(points, pending)
            values = self.model.simulate(name, given, rng)
            if values is None:
                break
            if attempt and values.ndim > 1 and not self.model.terms[name].is_elementwise:
                values = np.sort(values, axis=-1)
            found = self.model.coordinates(name, values, given)
            is_finite = np.isfinite(found)
            coordinates[pending] = np.where(is_finite, found, coordinates[pending])
            pending = pending[~is_finite.reshape(len(pending), -1).all(axis=1)]
            if not len(pending):
                break
        return coordinates

    def _is_held_exactly(self, name: str, points: Points, tolerance: float = 0.01) -> Mask:
        """Tell, as (n,), whether a variable's values lead back to its coordinates."""
        back = self.model.coordinates(name, self.model.value(name, points), points)
        is_back = np.abs(back - points[name]) < tolerance
        return is_back.reshape(len(is_back), -1).all(axis=1)

    def _stand_in(self, name: str) -> Any:
        """Return a frozen SciPy distribution; None if the prior itself can be drawn from."""
        if name not in self._stand_ins:
            draws = self.model.draws[name]
            trial = self.model.simulate(name, take(self.model.draws, [0]), np.random.default_rng(0))
            scale = self.widening * spread_of(draws.reshape(len(draws), -1))
            stand_in = stats.t(3, np.median(draws, axis=0), scale.reshape(draws.shape[1:]))
            self._stand_ins[name] = stand_in if trial is None else None
        return self._stand_ins[name]
