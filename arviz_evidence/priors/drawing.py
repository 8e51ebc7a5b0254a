"""Draw rows of a model's coordinates from its prior, parents first.

A prior that cannot be drawn from, such as a flat one, is stood in for by a Student t that is much
wider than the posterior. Discrete variables keep the values of the fit's first draw, and the
columns that stand for them are standard normal.
"""

from typing import Any

import numpy as np
from scipy import stats

from arviz_evidence.common.layout import Layout, Points, count, take
from arviz_evidence.common.ndarrays import Array, log_or_minus_inf, spread_of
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

    @property
    def parents(self) -> dict[str, frozenset[str]]:  # type: ignore[override]
        """The continuous parents of each continuous variable."""
        names = self.layout.shapes
        return {name: self.model.terms[name].parents.intersection(names) for name in names}

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return (n, column) finite rows."""
        rows = rng.standard_normal((n, self.n_columns))
        rows[:, : self.layout.size] = self.layout.join(take(self.model.draws, [0]))
        return self._with_drawn(rows, list(self.layout.shapes), rng)

    def redraw(
        self, rows: Array, name: str, rng: np.random.Generator, descendants: bool = False
    ) -> Array:
        """Return (n, column) rows with one variable drawn anew, and if asked those below it."""
        names = [name]
        if descendants:
            for other, parents in self.parents.items():
                if parents.intersection(names):
                    names.append(other)
        return self._with_drawn(rows, names, rng)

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

    def _with_drawn(self, rows: Array, names: list[str], rng: np.random.Generator) -> Array:
        points = self.layout.split(rows)
        for name in names:
            points[name] = self.drawn(name, points, rng)
        return np.hstack([self.layout.join(points), rows[:, self.layout.size :]])

    def _stand_in(self, name: str) -> Any:
        """Return a frozen SciPy distribution; None if the prior itself can be drawn from."""
        if name not in self._stand_ins:
            draws = self.model.draws[name]
            trial = self.model.simulate(name, take(self.model.draws, [0]), np.random.default_rng(0))
            scale = self.widening * spread_of(draws.reshape(len(draws), -1))
            stand_in = stats.t(3, np.median(draws, axis=0), scale.reshape(draws.shape[1:]))
            self._stand_ins[name] = stand_in if trial is None else None
        return self._stand_ins[name]
