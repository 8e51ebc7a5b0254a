"""A model's log density over a row of real numbers, with its discrete variables dealt with.

A discrete variable that nothing uses sums to one, and is left out. Others are summed out where that
is cheap, and otherwise each becomes one more real column.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Layout, Points, take
from arviz_evidence.common.ndarrays import Array, Indices, PointFunction, log_or_minus_inf
from arviz_evidence.density import Density
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if
from arviz_evidence.models.model import COUNTER, Model, Sums
from arviz_evidence.posteriors.discrete.dequantisation import Dequantisation, fit_dequantisation
from arviz_evidence.posteriors.discrete.planning import (
    other_draws,
    plan_summation,
    visited_positions,
)
from arviz_evidence.posteriors.discrete.summation import Summation
from arviz_evidence.posteriors.discrete.supports import idle_variables, possible_values
from arviz_evidence.sample import MAX_PARAMETERS, RESERVED_SHARE

# The logit of 1 - 2**-43, whose distance from 1 a double still holds exactly.
_LAST_EXACT_LOGIT = np.log(2.0**43 - 1)


@dataclass
class Marginal(Density):
    """The density of the continuous coordinates, followed by any dequantised ones.

    Where a library clips a logistic transform, its density is wrong near the bound. A density goes
    as a power of the distance from a bound, so past the last exact point its log is continued
    as a line.

    Attributes
    ----------
    sums
        The log prior, and the rest of the terms that no summed variable enters.
    prior_terms
        The names of the terms in that log prior.
    """

    model: Model
    layout: Layout
    prior_terms: Sequence[str]
    sums: Sums
    summation: Summation | None
    dequantisation: Dequantisation | None

    def __post_init__(self) -> None:
        parts = [self.sums] if self.summation is None else [self.sums, self.summation.terms]
        terms = self.model.terms
        self.cost = self.sums.cost + (self.summation.cost if self.summation else 0)
        self.is_thread_safe = all(part.is_thread_safe for part in parts)
        self.hierarchical = frozenset(name for name in self.layout.shapes if terms[name].parents)
        self.has_gradient = True
        self.has_exact_gradient = self.dequantisation is None

    def __call__(self, rows: Array) -> Array:
        """Return the log density of (n, column) rows."""
        return self.with_prior(rows)[0]

    def with_prior(self, rows: Array) -> tuple[Array, Array]:
        """Return the log density, and the part of the log prior that is free of the states."""
        if not len(rows):
            return np.zeros(0), np.zeros(0)
        inner = self._under_the_ceiling(rows)
        points, total = self._points(inner)
        prior, rest = self.sums(points, {})
        total = total + prior + rest
        if self.summation is not None:
            total += self.summation(points)
        if inner is not rows:
            excess = (rows - inner)[:, : self.layout.size]
            is_far = (excess > 0).any(axis=1)
            slopes = np.where(excess[is_far] > 0, self._gradient(self.layout, inner[is_far]), 0)
            continued = (excess[is_far] * np.minimum(slopes, 0)).sum(axis=1)
            total[is_far] += continued
            prior[is_far] += continued
        return log_or_minus_inf(total), prior

    def log_prior(self, rows: Array) -> Array:
        """Return the log prior of (n, column) rows, without computing the likelihood."""
        return self._prior(self._points(rows)[0], {})[0]

    def gradient_by(self, names: Sequence[str]) -> PointFunction:
        """Return the gradient by some of the continuous variables."""
        return partial(self._gradient, self.model.layout(names))

    def points_at(self, rows: Array, rng: np.random.Generator) -> Points:
        """Return every variable at (n, column) rows, with the summed ones drawn given the rest."""
        points, _ = self._points(rows)
        return points if self.summation is None else points | self.summation.drawn(points, rng)

    @cached_property
    def _prior(self) -> Sums:
        return self.model.sums([self.prior_terms])

    @cached_property
    def _clipped_columns(self) -> Indices:
        terms = self.model.terms
        return self.layout.columns_of(n for n in self.layout.shapes if terms[n].is_clipped)

    def _under_the_ceiling(self, rows: Array) -> Array:
        """Lower the clipped columns to where they are exact; if none needs it, return `rows`."""
        columns = self._clipped_columns
        if not (rows[:, columns] > _LAST_EXACT_LOGIT).any():
            return rows
        inner = rows.copy()
        inner[:, columns] = np.minimum(rows[:, columns], _LAST_EXACT_LOGIT)
        return inner

    def _points(self, rows: Array) -> tuple[Points, Array]:
        points = self.layout.split(rows) or {COUNTER: np.zeros(len(rows))}
        if self.dequantisation is None:
            return points, np.zeros(len(rows))
        values, log_factor = self.dequantisation.values(rows[:, self.layout.size :])
        return points | values, log_factor

    def _gradient(self, layout: Layout, rows: Array) -> Array:
        points, _ = self._points(self._under_the_ceiling(rows))
        slopes = self.sums.gradient(layout, points, {})
        if self.summation is not None:
            slopes += self.summation.gradient(layout, points)
        return slopes


def build_marginal(
    model: Model, undrawn: Sequence[str], grid: tuple[int, int], rng: np.random.Generator
) -> tuple[Marginal, Findings]:
    """Build the density. A dequantisation is fitted to the first draws of each chain of `grid`.

    The `undrawn` variables have no draws, so they must be summed out.
    """
    idle = idle_variables(model)
    names = [name for name in model.terms if name not in idle]
    supports = possible_values(model, [name for name in model.discrete if name not in idle])
    summation, taken = plan_summation(model, supports, names, rng)
    summed = list(summation.layout.shapes) if summation else []

    dequantisation = None
    if coupled := [name for name in supports if name not in summed]:
        layout = model.layout(coupled)
        _refuse_if_too_coupled(layout, undrawn)
        values = [each for name in coupled for each in supports[name]]
        rows = np.arange(grid[0] * grid[1]).reshape(grid)
        reserved = rows[:, : max(int(RESERVED_SHARE * grid[1]), 1)].ravel()
        dequantisation = fit_dequantisation(layout, values, take(model.draws, reserved))

    prior = _prior_terms(model)
    rest = [name for name in names if name not in prior and name not in taken]
    sums = model.sums([prior, rest])
    marginal = Marginal(
        model, model.layout(model.continuous), prior, sums, summation, dequantisation
    )
    findings = model.check_compiled([sums, *([summation.terms] if summation else [])], names)
    findings += note_if(summed, f"Discrete variables are summed out: {name_some(summed)}.")
    return marginal, findings


def without_negligible_states(marginal: Marginal, work: float = 1e6) -> Marginal:
    """Drop the states of a costly sum that hold next to no mass at any draw.

    A mode that lies in those states can then not be found, so a sum keeps them all while it costs
    under `work` elements a point.
    """
    summation = marginal.summation
    if summation is None or not marginal.layout.size or summation.cost < work:
        return marginal
    draws = other_draws(marginal.model, summation)
    visited = visited_positions(marginal.model, summation)
    return replace(marginal, summation=summation.pruned(draws, visited))


def _prior_terms(model: Model) -> list[str]:
    """Name the prior's terms; none if a discrete parent mixes them with the likelihood."""
    names = [*model.continuous, *model.prior_factors]
    is_mixed = any(model.terms[name].parents.intersection(model.discrete) for name in names)
    return [] if is_mixed else names


def _refuse_if_too_coupled(layout: Layout, undrawn: Sequence[str]) -> None:
    names = name_some(layout.shapes)
    if any(name in undrawn for name in layout.shapes):
        raise EvidenceError(
            f"The discrete variables ({names}) cannot be summed out a few elements at a time, and "
            "the fit has no draws of them. Sample them too, or marginalise them in the model."
        )
    if layout.size > MAX_PARAMETERS:
        raise EvidenceError(
            f"The discrete variables ({names}) have {layout.size} elements that cannot be summed a "
            f"few at a time, and the limit for those is {MAX_PARAMETERS}. Give them a continuous "
            "prior instead, such as a horseshoe."
        )
