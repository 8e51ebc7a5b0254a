"""Reduce a statement to equalities and intervals on a few forms; refuse one that cannot hold.

In each piece of a statement, the equalities are solved by Gauss-Jordan elimination. Inequalities
that the others imply are then dropped, by linear programming, and the rest are joined into
intervals. A function of elements, such as a product, counts here as one more unknown.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.expressions import Atom, Element, Sum
from arviz_evidence.hypotheses.statements import (
    Comparison,
    Statement,
    TooManyPiecesError,
    comparisons_in,
    names_in,
    pieces_of,
)

_ROUNDING = 1e-12


class EmptyRegionError(EvidenceError):
    """No value satisfies some comparisons."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "No value satisfies it: its parts contradict each other, or leave only a boundary."
        )


@dataclass(frozen=True)
class Limits:
    """Weighted sums of some atoms, each between two limits. Equal limits state an equality.

    Attributes
    ----------
    weights
        Shape (form, atom).
    lower, upper
        Shape (form,).
    """

    atoms: tuple[Atom, ...]
    weights: Array
    lower: Array
    upper: Array

    @classmethod
    def none_on(cls, atoms: Sequence[Atom]) -> "Limits":
        """Return each of some atoms as a form of its own, with no limits."""
        distinct = tuple(dict.fromkeys(atoms))
        ends = np.full(len(distinct), np.inf)
        return cls(distinct, np.eye(len(distinct)), -ends, ends)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def is_equality(self) -> Mask:
        """Which forms are held at one value."""
        return self.lower == self.upper

    @property
    def names(self) -> list[str]:
        """The variables in the forms."""
        return list(dict.fromkeys(each.name for atom in self.atoms for each in atom.elements))

    @property
    def labels(self) -> list[str]:
        """Each form as text."""
        pairs = (zip(self.atoms, row, strict=True) for row in self.weights)
        return [Sum(tuple(pair for pair in own if pair[1])).label for own in pairs]

    def lone_element(self, row: int) -> Element | None:
        """Return the element that a form is, if it is just one."""
        (used,) = np.nonzero(self.weights[row])
        atom = self.atoms[used[0]]
        return atom if len(used) == 1 and isinstance(atom, Element) else None

    def rows(self, rows: Mask | Indices | list[int]) -> "Limits":
        """Keep some of the forms."""
        weights = self.weights[rows]
        used = np.flatnonzero(weights.any(axis=0))
        atoms = tuple(self.atoms[column] for column in used)
        return Limits(atoms, weights[:, used], self.lower[rows], self.upper[rows])

    def forms(self, values: Points) -> Array:
        """Return the (n, form) values."""
        columns = np.column_stack([atom.of(values) for atom in self.atoms])
        if np.isfinite(columns).all():
            return columns @ self.weights.T
        # An infinite element must not spoil the forms that leave it out.
        return np.column_stack([columns[:, row != 0] @ row[row != 0] for row in self.weights])

    def test(self, values: Points) -> Mask:
        """Tell which points meet all the inequalities."""
        forms = self.forms(values)
        holds = ((forms >= self.lower) & (forms <= self.upper)) | self.is_equality
        return np.asarray(holds.all(axis=1))


@dataclass(frozen=True)
class Region:
    """Where a statement holds.

    Attributes
    ----------
    pieces
        Disjoint, and all with the same equalities. There are none if it can only be counted: if it
        is about whole numbers, or has too many pieces.
    """

    statement: Statement
    pieces: tuple[Limits, ...] = ()

    @classmethod
    def of_reals(cls, statement: Statement) -> "Region":
        """Cut a statement about real numbers into its pieces."""
        try:
            candidates = pieces_of(statement)
        except TooManyPiecesError:
            if all(each.is_inequality for each in comparisons_in(statement)):
                return cls(statement)
            raise
        pieces = []
        for candidate in candidates:
            with suppress(EmptyRegionError):
                pieces.append(limits_of(candidate))
        if not pieces:
            raise EmptyRegionError
        return cls(statement, tuple(pieces))

    @property
    def is_everything(self) -> bool:
        """Whether it limits nothing."""
        return any(not len(piece) for piece in self.pieces)

    @property
    def equalities(self) -> Limits:
        """The forms that are held at a value."""
        if not self.pieces:
            return Limits.none_on([])
        return self.pieces[0].rows(self.pieces[0].is_equality)

    @property
    def names(self) -> list[str]:
        """The variables that it limits."""
        if not self.pieces:
            return names_in(self.statement)
        return list(dict.fromkeys(name for piece in self.pieces for name in piece.names))

    def forms(self, values: Points) -> Array:
        """Return, as (n, form), the quantities on which it depends."""
        limits = self.pieces or [Limits.none_on(self.statement.elements)]
        return np.unique(np.hstack([piece.forms(values) for piece in limits]), axis=1)

    def test(self, values: Points) -> Mask:
        """Tell which points lie in it, whatever any equalities between real numbers say."""
        if not self.pieces:
            return self.statement.holds(values)
        return np.asarray(np.any([piece.test(values) for piece in self.pieces], axis=0))


def limits_of(comparisons: Sequence[Comparison]) -> Limits:
    """Return independent equalities, solved as far as they go, then the intervals that matter."""
    if not comparisons:
        return Limits.none_on([])
    terms = [dict(each.form.terms) for each in comparisons]
    atoms = tuple(dict.fromkeys(atom for own in terms for atom in own))
    weights = np.array([[own.get(atom, 0.0) for atom in atoms] for own in terms])
    values = -np.array([each.form.constant for each in comparisons])
    relations = np.array([each.relation for each in comparisons])

    solved = []
    for row in np.flatnonzero(relations == "=").tolist():
        if weights[row].any():
            _eliminate(weights, values, row)
            solved.append(row)

    # A row without weights now compares zero with a number.
    is_empty = ~weights.any(axis=1)
    is_inequality = relations != "="
    is_met = ((values == 0) & (relations != ">")) | ((values < 0) & is_inequality)
    if (is_empty & ~is_met).any() or (values[is_inequality] == np.inf).any():
        raise EmptyRegionError

    is_open = is_inequality & ~is_empty & (values > -np.inf)
    forms, lower, upper = _intervals(weights[is_open], values[is_open])
    every = np.vstack([weights[solved], forms])
    limits = Limits(atoms, every, np.r_[values[solved], lower], np.r_[values[solved], upper])
    return limits.rows(np.arange(len(limits)))


def _eliminate(weights: Array, values: Array, row: int) -> None:
    """Take one step of Gauss-Jordan elimination, in place."""
    column = np.flatnonzero(weights[row])[0]
    values[row] /= weights[row, column]
    weights[row] /= weights[row, column]
    for other in np.setdiff1d(np.flatnonzero(weights[:, column]), row):
        factor = weights[other, column]
        for array in (weights, values):
            change = factor * array[row]
            left = array[other] - change
            is_rounding = np.isfinite(left) & (np.abs(left) <= _ROUNDING * np.abs(change))
            array[other] = np.where(is_rounding, 0.0, left)


def _intervals(weights: Array, values: Array) -> tuple[Array, Array, Array]:
    """Join `weights @ x > values` into two-sided limits on distinct forms."""
    sizes = np.abs(weights).max(axis=1, initial=0)
    weights = weights / sizes[:, None]
    values = values / sizes
    found: dict[bytes, tuple[Array, float, float]] = {}
    for row in _binding(weights, values):
        sign, key = _direction(weights[row])
        form, lower, upper = found.get(key, (sign * weights[row], -np.inf, np.inf))
        if sign > 0:
            lower = max(lower, values[row])
        else:
            upper = min(upper, -values[row])
        if lower >= upper:
            raise EmptyRegionError
        # Adding zero takes the sign off a negative zero.
        found[key] = form + 0.0, lower + 0.0, upper + 0.0
    if not found:
        return weights, values, values
    forms, lowers, uppers = map(np.array, zip(*found.values(), strict=True))
    return forms, lowers, uppers


def _direction(weights: Array) -> tuple[float, bytes]:
    """Return the sign of a form's first weight, and a key that its negative shares."""
    sign = float(np.sign(weights[weights != 0][0]))
    return sign, (np.round(sign * weights, 12) + 0.0).tobytes()


def _binding(weights: Array, values: Array) -> list[int]:
    """Drop each inequality that the others imply."""
    rows = list(range(len(weights)))
    directions = {_direction(row)[1] for row in weights}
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
        raise EmptyRegionError
    for row in range(len(weights)):
        others = [other for other in rows if other != row]
        least = optimize.linprog(weights[row], -weights[others], -values[others], bounds=free)
        if least.status == 0 and least.fun >= values[row] - _ROUNDING:
            rows = others
    return rows
