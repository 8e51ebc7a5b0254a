"""Read a hypothesis as linear comparisons of named elements. The text is never evaluated.

hypothesis = chain {"and" chain}
chain      = sum relation sum {relation sum}
sum        = product {("+" | "-") product}
product    = factor {("*" | "/") factor}
factor     = ("+" | "-") factor | number | "[" number {"," number} "]" | "(" sum ")"
           | name ["[" labels "]"]
"""

import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models.model import Ticks

# A variable, and a position among its elements in C order.
Element = tuple[str, int]

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|inf\b")
_RELATION = re.compile(r"<=|>=|==|<|>|=")
_AND = re.compile(r"and\b|&&?")
_SIGN, _TIMES = re.compile(r"[+-]"), re.compile(r"\*(?!\*)|/")
_UNKNOWN = re.compile(r".+?(?=\s*(?:[<>=!&\[*/+]|\s-|\band\b|$))")
_SYMBOLS = {"\u2212": "-", "\u2264": "<=", "\u2265": ">=", "\u2260": "!="}
_DEEPEST = 50
_LINEAR_ONLY = (
    "Only sums of names times numbers can be read. For anything else, add a Deterministic to the "
    "model and name that."
)


@dataclass(frozen=True)
class Linear:
    """A weighted sum of elements, plus a constant."""

    weights: dict[Element, float]
    constant: float = 0.0

    def plus(self, other: "Linear", factor: float) -> "Linear":
        """Add a multiple of another."""
        weights = dict(self.weights)
        for element, weight in other.weights.items():
            weights[element] = weights.get(element, 0.0) + factor * weight
        kept = {element: weight for element, weight in weights.items() if weight}
        return Linear(kept, self.constant + factor * other.constant)


@dataclass(frozen=True)
class Comparison:
    """The statement `form` = 0, `form` > 0 or `form` >= 0."""

    form: Linear
    relation: str


_ZERO = Linear({})


def parse(text: str, ticks: Mapping[str, Ticks]) -> list[Comparison]:
    """Return the comparisons that must all hold. A vector gives one for each element."""
    return _Parser(text, ticks).hypothesis()


def label_of(element: Element, ticks: Mapping[str, Ticks]) -> str:
    """Write an element as ArviZ does."""
    name, position = element
    if not (axes := ticks[name]):
        return name
    index = np.unravel_index(position, tuple(map(len, axes)))
    return f"{name}[{', '.join(axis[i] for axis, i in zip(axes, index, strict=True))}]"


class _Parser:
    """Recursive descent. Every value is a list of forms, one for each element of a vector."""

    def __init__(self, text: str, ticks: Mapping[str, Ticks]) -> None:
        self.rest, self.ticks, self.depth = text.strip(), ticks, 0
        self.names = sorted(ticks, key=len, reverse=True)

    def hypothesis(self) -> list[Comparison]:
        comparisons = self.chain()
        while self.take(_AND):
            comparisons += self.chain()
        if self.rest:
            raise self.unexpected("'and' or the end")
        return comparisons

    def chain(self) -> list[Comparison]:
        left, comparisons = self.sum(), []
        while relation := self.take(_RELATION):
            right = self.sum()
            pairs = _paired(right, left) if "<" in relation else _paired(left, right)
            kind = relation.replace("==", "=").replace("<", ">")
            comparisons += [Comparison(a.plus(b, -1.0), kind) for a, b in pairs]
            left = right
        if not comparisons:
            raise self.unexpected("=, < or >")
        for form in (each.form for each in comparisons):
            if not form.weights:
                raise EvidenceError("Each comparison must involve a parameter.")
            if np.isnan(form.constant) or not np.isfinite(list(form.weights.values())).all():
                raise EvidenceError("inf can only stand alone, on one side of a comparison.")
        return comparisons

    def sum(self) -> list[Linear]:
        total = self.product()
        while sign := self.take(_SIGN):
            total = [a.plus(b, float(f"{sign}1")) for a, b in _paired(total, self.product())]
        return total

    def product(self) -> list[Linear]:
        total = self.factor()
        while operator := self.take(_TIMES):
            total = [_multiplied(a, b, operator) for a, b in _paired(total, self.factor())]
        return total

    def factor(self) -> list[Linear]:
        self.depth += 1
        if self.depth > _DEEPEST:
            raise EvidenceError("It is nested too deeply.")
        forms = self.plain_factor()
        self.depth -= 1
        return forms

    def plain_factor(self) -> list[Linear]:
        number = _NUMBER.match(self.rest)
        if (name := self.name(longer_than=number.end() - 1 if number else 0)) is not None:
            return [Linear({(name, int(position)): 1.0}) for position in self.positions(name)]
        if sign := self.take(_SIGN):
            return [_ZERO.plus(form, float(f"{sign}1")) for form in self.factor()]
        if number and self.rest[number.end() : number.end() + 1] != "|":
            return [Linear({}, float(self.take(_NUMBER)))]
        for opening, closing in ("()", "[]"):
            if self.take(opening):
                forms = self.sum()
                while opening == "[" and self.take(","):
                    forms += self.sum()
                if not self.take(closing):
                    raise self.unexpected(repr(closing))
                return forms
        if not self.rest or self.rest[0] in "<>=)],*/&":
            raise self.unexpected("a name or a number")
        raise self.unknown_name()

    def name(self, longer_than: int) -> str | None:
        """Take the longest known name, which may stand in quotes."""
        for name, quote in product(self.names, ("", "`", "'", '"')):
            written = f"{quote}{name}{quote}"
            if len(written) > longer_than and self.rest.startswith(written):
                after = self.rest[len(written) :]
                if quote or not re.match(r"[\w|:.(]", after):
                    self.rest = after.lstrip()
                    return name
        return None

    def positions(self, name: str) -> list[int]:
        axes = self.ticks[name]
        shape = tuple(map(len, axes))
        if not prod(shape):
            raise EvidenceError(f"{name} has no elements.")
        if not self.take("["):
            return list(range(prod(shape)))
        for index, rest in _indices(self.rest, axes):
            self.rest = rest.lstrip()
            return np.arange(prod(shape)).reshape(shape)[index].ravel().tolist()
        written = f"{name}[{self.rest.partition(']')[0]}]"
        if not axes:
            raise EvidenceError(f"There is no {written}: {name} is a single number.")
        labels = [label_of((name, i), self.ticks) for i in range(min(prod(shape), 10_000))]
        raise EvidenceError(f"There is no {written}. {_nearest(written, labels)}")

    def take(self, pattern: re.Pattern[str] | str) -> str:
        if self.rest[:1] in _SYMBOLS:
            self.rest = _SYMBOLS[self.rest[0]] + self.rest[1:]
        found = re.match(re.escape(pattern) if isinstance(pattern, str) else pattern, self.rest)
        if found is None:
            return ""
        self.rest = self.rest[found.end() :].lstrip()
        return found[0]

    def unexpected(self, wanted: str) -> EvidenceError:
        if self.rest.startswith("!="):
            return EvidenceError(
                "!= is the fitted model itself. Test the equality, and change the sign of log_bf."
            )
        if re.match(r"or\b|\|", self.rest):
            return EvidenceError(
                "'or' cannot be read. Test each part as a hypothesis, or name a Deterministic "
                "that covers both, such as an absolute value."
            )
        if self.rest.startswith(("**", "^")):
            return EvidenceError(_LINEAR_ONLY)
        where = f"at {self.rest!r}" if self.rest else "at the end"
        return EvidenceError(f"Expected {wanted} {where}. Write it as in 'a = 0' or '0 < a < b'.")

    def unknown_name(self) -> EvidenceError:
        found = _UNKNOWN.match(self.rest)
        word = (found[0] if found else self.rest).strip("`'\" ")
        if re.match(r"abs\(|\|", word):
            return EvidenceError(f"{_LINEAR_ONLY} For abs(a) < 1, write -1 < a < 1.")
        hint = f" {_LINEAR_ONLY}" if "(" in word else ""
        return EvidenceError(f"Unknown name {word!r}. {_nearest(word, list(self.ticks))}{hint}")


def _indices(text: str, axes: Ticks) -> Iterator[tuple[tuple[int | slice, ...], str]]:
    """Yield each way to read a label for every axis and the closing bracket, with what is left."""
    if not axes:
        return
    end = "," if len(axes) > 1 else "]"
    for place, rest in _places(text, axes[0]):
        if (rest := rest.lstrip()).startswith(end):
            tails = _indices(rest[1:].lstrip(), axes[1:]) if axes[1:] else [((), rest[1:])]
            yield from (((place, *index), left) for index, left in tails)


def _places(text: str, labels: tuple[str, ...]) -> Iterator[tuple[int | slice, str]]:
    quote = text[:1] if text[:1] in "'\"`" else ""
    for place, label in enumerate(labels):
        for written in {label, f"{quote}{label}{quote}"}:
            if text.startswith(written):
                yield place, text[len(written) :]
    if text.startswith(":"):
        yield slice(None), text[1:]
    if number := re.match(rf"-?(?:{_NUMBER.pattern})", text):
        numbers = [float(x) if _NUMBER.fullmatch(x.lstrip("-")) else None for x in labels]
        value, rest = float(number[0]), text[number.end() :]
        if value in numbers:
            yield numbers.index(value), rest
        # A number is a position only where it cannot be taken for a label.
        elif set(numbers) == {None} and value in range(len(labels)):
            yield int(value), rest


def _nearest(word: str, choices: list[str]) -> str:
    lowered = {choice.lower(): choice for choice in choices}
    close = [lowered[x] for x in difflib.get_close_matches(word.lower(), lowered, cutoff=0.5)]
    if close:
        return f"Did you mean {' or '.join(map(repr, close))}?"
    return f"Choose from {name_some(choices) if len(choices) > 20 else ', '.join(choices)}."


def _paired(first: list[Linear], second: list[Linear]) -> list[tuple[Linear, Linear]]:
    size = max(len(first), len(second))
    if {len(first), len(second)} - {1, size}:
        raise EvidenceError(f"It sets {len(first)} elements against {len(second)}.")
    return list(zip(first * (size // len(first)), second * (size // len(second)), strict=True))


def _multiplied(first: Linear, second: Linear, operator: str) -> Linear:
    if second.weights and (first.weights or operator == "/"):
        raise EvidenceError(_LINEAR_ONLY)
    if second.weights:
        first, second = second, first
    if operator == "/" and not second.constant:
        raise EvidenceError("It divides by zero.")
    return _ZERO.plus(first, second.constant if operator == "*" else 1 / second.constant)
