"""Reduce comparisons to fixed elements, contrasts and intervals; refuse those that cannot hold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.syntax import Comparison, Element, label_of
from arviz_evidence.models.model import Ticks

# Which of some points, given as named values, satisfy a statement.
Test = Callable[[Points], Mask]

_ROUNDING = 1e-12
_EMPTY = "No value satisfies it: its parts contradict each other, or leave only a boundary."


@dataclass(frozen=True)
class Limits:
    """Linear forms of some elements, each between two limits. Equal limits state an equality.

    Attributes
    ----------
    weights
        Shape (form, element).
    """

    elements: tuple[Element, ...]
    weights: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def is_equality(self) -> Mask:
        """Which forms are held at one value."""
        return self.lower == self.upper

    @property
    def names(self) -> list[str]:
        """The variables in the forms."""
        return list(dict.fromkeys(name for name, _ in self.elements))

    def rows(self, rows: Mask | Indices | list[int]) -> "Limits":
        """Keep some of the forms."""
        weights = self.weights[rows]
        used = np.flatnonzero(weights.any(axis=0))
        elements = tuple(self.elements[column] for column in used)
        return Limits(elements, weights[:, used], self.lower[rows], self.upper[rows])

    def forms(self, values: Points) -> Array:
        """Return the (n, form) values."""
        flat = {name: values[name].reshape(len(values[name]), -1) for name in self.names}
        columns = np.column_stack([flat[name][:, i] for name, i in self.elements]).astype(float)
        if np.isfinite(columns).all():
            return columns @ self.weights.T
        # An infinite element must not spoil the forms that leave it out.
        return np.column_stack([columns[:, row != 0] @ row[row != 0] for row in self.weights])

    def test(self, values: Points) -> Mask:
        """Tell which points meet all the inequalities."""
        forms = self.forms(values)
        holds = ((forms >= self.lower) & (forms <= self.upper)) | self.is_equality
        return np.asarray(holds.all(axis=1))

    def labels(self, ticks: Mapping[str, Ticks]) -> list[str]:
        """Write each form."""
        texts = []
        for row in self.weights:
            terms = [
                f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.4g} '}"
                + label_of(element, ticks)
                for weight, element in zip(row, self.elements, strict=True)
                if weight
            ]
            texts.append(" ".join(terms).removeprefix("+ "))
        return texts


def limits_of(comparisons: Sequence[Comparison]) -> Limits:
    """Return independent equalities, solved as far as they go, then the intervals that matter."""
    elements = each_element(comparisons).elements
    weights = np.array([[each.form.weights.get(e, 0.0) for e in elements] for each in comparisons])
    values = -np.array([each.form.constant for each in comparisons])
    is_equality = np.array([each.relation == "=" for each in comparisons])
    is_strict = np.array([each.relation == ">" for each in comparisons])
    solved: list[int] = []
    for row in np.flatnonzero(is_equality).tolist():
        if weights[row].any():
            _eliminate(weights, values, row)
            solved.append(row)
    is_empty = ~weights.any(axis=1)
    fails = np.where(is_equality, values != 0, np.where(is_strict, values >= 0, values > 0))
    if (is_empty & fails).any() or (values[~is_equality] == np.inf).any():
        raise EvidenceError(_EMPTY)
    open_rows = ~is_equality & ~is_empty & (values > -np.inf)
    forms, lower, upper = _intervals(weights[open_rows], values[open_rows])
    every = np.vstack([weights[solved], forms])
    limits = Limits(elements, every, np.r_[values[solved], lower], np.r_[values[solved], upper])
    return limits.rows(np.arange(len(limits)))


def each_element(comparisons: Sequence[Comparison]) -> Limits:
    """Return every element that is named as a form of its own, with no limits."""
    named = tuple(dict.fromkeys(e for each in comparisons for e in each.form.weights))
    return Limits(named, np.eye(len(named)), *np.outer([-np.inf, np.inf], np.ones(len(named))))


def holding(comparisons: Sequence[Comparison]) -> Test:
    """Return the test of the comparisons as written, for values that may be whole numbers."""

    def holds(values: Points) -> Mask:
        verdicts = []
        for each in comparisons:
            terms = [w * _column(values, element) for element, w in each.form.weights.items()]
            gap = sum(terms) + each.form.constant
            is_zero = np.abs(gap) <= _ROUNDING * np.abs(terms).sum(axis=0)
            is_above = (gap > 0) & ~is_zero
            verdicts.append({"=": is_zero, ">": is_above, ">=": is_above | is_zero}[each.relation])
        return np.all(verdicts, axis=0)

    return holds


def _column(values: Points, element: Element) -> Array:
    name, position = element
    return values[name].reshape(len(values[name]), -1)[:, position].astype(float)


def _eliminate(weights: Array, values: Array, row: int) -> None:
    """Take one step of Gauss-Jordan elimination, in place."""
    column = np.flatnonzero(weights[row])[0]
    values[row] /= weights[row, column]
    weights[row] /= weights[row, column]
    for other in np.flatnonzero(weights[:, column]):
        if other != row:
            factor = weights[other, column]
            for array in (weights, values):
                change = factor * array[row]
                left = array[other] - change
                is_rounding = np.isfinite(left) & (np.abs(left) <= _ROUNDING * np.abs(change))
                array[other] = np.where(is_rounding, 0.0, left)


def _intervals(weights: Array, values: Array) -> tuple[Array, Array, Array]:
    """Join `weights @ x > values` into two-sided limits on distinct forms."""
    sizes = np.abs(weights).max(axis=1, initial=0)
    weights, values = weights / sizes[:, None], values / sizes
    found: dict[bytes, tuple[Array, float, float]] = {}
    for row in _binding(weights, values):
        sign = np.sign(weights[row][weights[row] != 0][0])
        key = (np.round(sign * weights[row], 12) + 0.0).tobytes()
        form, lower, upper = found.get(key, (sign * weights[row], -np.inf, np.inf))
        if sign > 0:
            lower = max(lower, values[row])
        else:
            upper = min(upper, -values[row])
        if lower >= upper:
            raise EvidenceError(_EMPTY)
        found[key] = form + 0.0, lower + 0.0, upper + 0.0
    if not found:
        return weights, values, values
    forms, lowers, uppers = map(np.array, zip(*found.values(), strict=True))
    return forms, lowers, uppers


def _binding(weights: Array, values: Array) -> list[int]:
    """Drop each inequality that the others imply, by linear programming."""
    rows = list(range(len(weights)))
    directions = {tuple(np.round(w * np.sign(w[w != 0][0]), 12) + 0.0) for w in weights}
    if not rows or np.linalg.matrix_rank(weights) == len(directions):
        return rows
    # The solver's tolerances are absolute.
    values = values / (np.abs(values).max() or 1.0)
    free = [(None, None)] * weights.shape[1]
    margin = optimize.linprog(
        np.r_[np.zeros(len(free)), -1.0],
        np.c_[-weights, np.ones(len(rows))],
        -values,
        bounds=[*free, (None, 1.0)],
    )
    if -margin.fun <= _ROUNDING:
        raise EvidenceError(_EMPTY)
    for row in range(len(weights)):
        others = [other for other in rows if other != row]
        least = optimize.linprog(weights[row], -weights[others], -values[others], bounds=free)
        if least.status == 0 and least.fun >= values[row] - _ROUNDING:
            rows = others
    return rows
