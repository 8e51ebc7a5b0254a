"""A hypothesis as comparisons joined by "and" and "or", and as disjoint pieces without "or".

A statement is tested at draws as it was written. To be integrated it is cut into pieces, each a
list of comparisons that must all hold. A function that stands alone against a number is undone on
the way, so that `abs(a) > 1`, `exp(a) < 2`, `a * b < 0` and `a / b > 2` all have linear pieces.
"""

from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Mask
from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.expressions import Call, Element, Sum

_OPPOSITES = {"=": "!=", "!=": "=", ">": ">=", ">=": ">"}


@dataclass(frozen=True)
class Comparison:
    """The statement that `form` is "=", "!=", ">" or ">=" zero."""

    form: Sum
    relation: str

    @property
    def elements(self) -> list[Element]:
        """Those that it names."""
        return self.form.elements

    @property
    def is_inequality(self) -> bool:
        """Whether it sets a limit."""
        return self.relation in (">", ">=")

    def negated(self) -> "Comparison":
        """Return its opposite."""
        form = self.form.times(-1) if self.is_inequality else self.form
        return Comparison(form, _OPPOSITES[self.relation])

    def holds(self, values: Points, rounding: float = 1e-12) -> Mask:
        """Tell which points satisfy it. Whole numbers may do so exactly, up to `rounding`."""
        terms = [weight * atom.of(values) for atom, weight in self.form.terms]
        gap = sum(terms) + self.form.constant
        is_zero = np.isfinite(gap) & (np.abs(gap) <= rounding * np.abs(terms).sum(axis=0))
        is_above = (gap > 0) & ~is_zero
        verdicts = {"=": is_zero, "!=": ~is_zero, ">": is_above, ">=": is_above | is_zero}
        return np.asarray(verdicts[self.relation])


@dataclass(frozen=True)
class Junction:
    """The statement that all of its `parts` hold, or that any does."""

    needs_all: bool
    parts: tuple["Statement", ...]

    @property
    def elements(self) -> list[Element]:
        """Those that it names."""
        return [element for part in self.parts for element in part.elements]

    def negated(self) -> "Junction":
        """Return its opposite, by De Morgan's laws."""
        return Junction(not self.needs_all, tuple(part.negated() for part in self.parts))

    def holds(self, values: Points) -> Mask:
        """Tell which points satisfy it."""
        combine = np.all if self.needs_all else np.any
        return np.asarray(combine([part.holds(values) for part in self.parts], axis=0))


Statement = Comparison | Junction
Piece = list[Comparison]


def all_of(*parts: Statement) -> Statement:
    """Join statements by "and"."""
    return parts[0] if len(parts) == 1 else Junction(True, parts)


def any_of(*parts: Statement) -> Statement:
    """Join statements by "or"."""
    return parts[0] if len(parts) == 1 else Junction(False, parts)


def names_in(statement: Statement) -> list[str]:
    """Return the variables that a statement names, in order."""
    return list(dict.fromkeys(element.name for element in statement.elements))


def comparisons_in(statement: Statement) -> list[Comparison]:
    """Return the comparisons as they were written, however they are joined."""
    if isinstance(statement, Comparison):
        return [statement]
    return [each for part in statement.parts for each in comparisons_in(part)]


def pieces_of(statement: Statement, most: int = 256) -> list[Piece]:
    """Cut a statement about real numbers into at most `most` disjoint pieces, some maybe empty.

    All the pieces have the same equalities, since nothing could weigh different ones against each
    other.
    """
    alternatives = _alternatives(statement, most)
    if any(each.relation == "!=" for piece in alternatives for each in piece):
        raise EvidenceError(
            "That a real parameter differs from a value is the fitted model itself. Test the "
            "equality, as in 'a = 0', and change the sign of log_bf."
        )
    if len({frozenset(c for c in piece if not c.is_inequality) for piece in alternatives}) > 1:
        raise EvidenceError(
            "Its alternatives hold different values fixed, and the prior gives no odds between "
            "them. Test each, as in ['a = 0', 'b = 0'], and pass the rows to compare with "
            "prior_probs."
        )
    pieces: list[Piece] = []
    for index, alternative in enumerate(alternatives):
        remainder = [alternative]
        for earlier in alternatives[:index]:
            remainder = [part for piece in remainder for part in _without(piece, earlier)]
            _check_number(len(pieces) + len(remainder), most)
        pieces += remainder
    return pieces


def _without(piece: Piece, other: Piece) -> list[Piece]:
    """Cut another piece out of one: by each of its limits that can be the first to fail."""
    limits = [each for each in other if each.is_inequality and each not in piece]
    if any(_contradict(limit, own) for limit in limits for own in piece):
        return [piece]
    return [[*piece, *limits[:i], limit.negated()] for i, limit in enumerate(limits)]


def _contradict(first: Comparison, second: Comparison) -> bool:
    """Tell whether two limits on one form leave nothing between them."""
    total = first.form.plus(second.form)
    return second.is_inequality and not total.terms and total.constant <= 0


def _alternatives(statement: Statement, most: int) -> list[Piece]:
    """Return the disjunctive normal form, whose pieces may overlap."""
    if isinstance(statement, Comparison):
        simpler = _undone(statement)
        return [[statement]] if simpler is None else _alternatives(simpler, most)
    parts = [_alternatives(part, most) for part in statement.parts]
    if not statement.needs_all:
        return [piece for part in parts for piece in part]
    _check_number(prod(map(len, parts)), most)
    return [[each for piece in pieces for each in piece] for pieces in product(*parts)]


def _check_number(n_pieces: int, most: int) -> None:
    if n_pieces > most:
        raise TooManyPiecesError(
            f"Its region has more than {most} pieces, and too few draws lie in it to count them. "
            "Test fewer elements at once."
        )


class TooManyPiecesError(EvidenceError):
    """A region can be counted, but not integrated piece by piece."""


def _undone(comparison: Comparison) -> Statement | None:
    """Rewrite a function against a number as limits on its arguments; None if there is no rule."""
    if len(comparison.form.terms) != 1 or comparison.relation == "!=":
        return None
    ((call, weight),) = comparison.form.terms
    if not isinstance(call, Call):
        return None
    value = -comparison.form.constant / weight
    side = int(np.sign(weight)) if comparison.is_inequality else 0
    if call.function in ("*", "/"):
        return _by_signs(call, side, value)
    inner = call.arguments[0]
    if call.function == "log":
        return all_of(_limit(inner, side, float(np.exp(value))), *_domain(inner, side))
    is_even_power = call.function == "^" and _is_even(call.arguments[1])
    if call.function == "^" and not is_even_power:
        return None

    # The functions that remain are never negative.
    if value < 0 or (value == 0 and call.function == "exp"):
        return Junction(side > 0, ())
    if call.function == "exp":
        return _limit(inner, side, float(np.log(value)))
    if call.function == "sqrt":
        return all_of(_limit(inner, side, value**2), *_domain(inner, side))
    size = value ** (1 / call.arguments[1].constant) if is_even_power else value
    if side == 0 and size == 0:
        return _limit(inner, 0, 0.0)
    join = all_of if side < 0 else any_of
    return join(_limit(inner, side, size), _limit(inner, -side, -size))


def _by_signs(call: Call, side: int, value: float) -> Statement | None:
    """Split the limit of a ratio, or the sign of a product, by the sign of its second argument."""
    first, second = call.arguments
    if side == 0 or not np.isfinite(value) or (call.function == "*" and value):
        return None
    gap = first.plus(second, -value)
    return any_of(*(all_of(_limit(second, s, 0), _limit(gap, s * side, 0)) for s in (1, -1)))


def _limit(form: Sum, side: int, value: float) -> Comparison:
    """State that a form is above, at or below a value, for a `side` of 1, 0 or -1."""
    return Comparison(form.minus(value).times(side or 1), ">" if side else "=")


def _domain(inner: Sum, side: int) -> list[Comparison]:
    """Return the limit that the argument of a log or a root needs besides an upper one."""
    return [_limit(inner, 1, 0)] if side < 0 else []


def _is_even(exponent: Sum) -> bool:
    return not exponent.terms and exponent.constant > 0 and exponent.constant % 2 == 0
