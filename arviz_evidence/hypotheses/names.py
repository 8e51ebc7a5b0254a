"""Find a variable's name, and the labels of its elements, at the start of a text.

Names are matched and never tokenised, so they may hold spaces, brackets and bars, as Bambi's do.
"""

import difflib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations
from math import prod

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.expressions import Element, Sum
from arviz_evidence.models.model import Ticks

NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|inf\b")
_QUOTES = "`'\""


@dataclass(frozen=True)
class Names:
    """The variables of a fit, and the other ways in which people write them.

    Attributes
    ----------
    ticks
        The labels along each axis of each variable.
    aliases
        The variable that another name stands for, such as a term's name in its formula.
    reference_levels
        For a factor's effects: the level that has none, being zero by definition.
    scales
        For a group's effects: the variable that is their scale.
    """

    ticks: Mapping[str, Ticks]
    aliases: Mapping[str, str] = field(default_factory=dict)
    reference_levels: Mapping[str, str] = field(default_factory=dict)
    scales: Mapping[str, str] = field(default_factory=dict)

    def element(self, name: str, position: int) -> Element:
        """Return one element of a variable."""
        axes = self.ticks[name]
        if not axes:
            return Element(name, position, name)
        index = np.unravel_index(position, tuple(map(len, axes)))
        labels = ", ".join(axis[i] for axis, i in zip(axes, index, strict=True))
        return Element(name, position, f"{name}[{labels}]")

    def elements(self, name: str) -> list[Element]:
        """Return all the elements of a variable, in C order."""
        size = prod(map(len, self.ticks[name]))
        if not size:
            raise EvidenceError(f"{name} has no elements.")
        return [self.element(name, position) for position in range(size)]

    def match(self, text: str, longer_than: int = 0) -> tuple[str, str] | None:
        """Return the variable whose name starts a text, and the rest; the longest if several do."""
        for pattern, name in self._patterns:
            found = pattern.match(text)
            if found and found.end() > longer_than:
                return name, text[found.end() :].lstrip()
        return None

    def select(self, name: str, text: str) -> tuple[list[Sum], str]:
        """Read the labels after a variable's opening bracket; return the elements and the rest."""
        axes = self.ticks[name]
        shape = tuple(map(len, axes))
        for index, rest in _indices(text, axes):
            positions = np.arange(prod(shape)).reshape(shape)[index].ravel().tolist()
            return [Sum.single(self.element(name, i)) for i in positions], rest.lstrip()
        labels, _, rest = text.partition("]")
        given = [label.strip(_QUOTES + " ") for label in labels.split(",")]
        if given == [self.reference_levels.get(name)]:
            return [Sum()], rest.lstrip()
        # The levels of an interaction may come in the order in which its factors were written.
        if len(axes) == 1 and ":" in name:
            places = [i for i, own in enumerate(axes[0]) if own.split(", ") == given[::-1]]
            if places:
                return [Sum.single(self.element(name, places[0]))], rest.lstrip()
        raise self._unknown_labels(name, labels)

    def unknown(self, word: str) -> str:
        """Say that a name is unknown, and which ones would do."""
        return f"Unknown name {word!r}. {_nearest(word, [*self.ticks, *self.aliases])}"

    def _unknown_labels(self, name: str, labels: str) -> EvidenceError:
        written = f"{name}[{labels}]"
        if not self.ticks[name]:
            return EvidenceError(f"There is no {written}: {name} is a single number.")
        size = prod(map(len, self.ticks[name]))
        known = [self.element(name, i).label for i in range(min(size, 10_000))]
        hint = ""
        if name not in self.reference_levels and len(self.ticks[name]) == 1 and size <= 20:
            hint = (
                f" A factor's reference level has no element: '{known[0]} = 0' says that "
                f"{self.ticks[name][0][0]} equals it."
            )
        return EvidenceError(f"There is no {written}. {_nearest(written, known)}{hint}")

    @cached_property
    def _patterns(self) -> list[tuple[re.Pattern[str], str]]:
        """A pattern for each spelling, the longest first. A variable's own name has precedence."""
        spellings = {name: name for name in self.ticks}
        for spelling, name in [*spellings.items(), *self.aliases.items()]:
            for reordered in _reorderings(spelling):
                spellings.setdefault(reordered, name)
        ordered = sorted(spellings, key=len, reverse=True)
        return [(_pattern(spelling), spellings[spelling]) for spelling in ordered]


def _reorderings(name: str, most_factors: int = 4) -> Iterator[str]:
    """Yield a name with the factors of an interaction in every order, its own first."""
    factors = name.split(":")
    orders = permutations(factors) if len(factors) <= most_factors else [tuple(factors)]
    return map(":".join, orders)


def _pattern(name: str) -> re.Pattern[str]:
    """Match a name in quotes or bare, with any spaces around its bars, colons and commas."""
    parts = re.split(r" *([|:,]) *", name)
    body = r"\s*".join(map(re.escape, parts))
    return re.compile(rf"([{_QUOTES}]){body}\1|{body}(?![\w:.(]|\|\w)")


def _indices(text: str, axes: Ticks) -> Iterator[tuple[tuple[int | slice, ...], str]]:
    """Yield each way to read a label for every axis and the closing bracket, with what is left."""
    if not axes:
        return
    for place, rest in _places(text, axes[0]):
        rest = rest.lstrip()
        if len(axes) == 1 and rest.startswith("]"):
            yield (place,), rest[1:]
        elif rest.startswith(","):
            for index, left in _indices(rest[1:].lstrip(), axes[1:]):
                yield (place, *index), left


def _places(text: str, labels: tuple[str, ...]) -> Iterator[tuple[int | slice, str]]:
    """Yield each way to read a place on one axis: as a label, a colon or a number."""
    quote = text[:1] if text[:1] in _QUOTES else ""
    for place, label in enumerate(labels):
        for written in {label, label.replace(", ", ","), f"{quote}{label}{quote}"}:
            if text.startswith(written):
                yield place, text[len(written) :]
    if text.startswith(":"):
        yield slice(None), text[1:]
    if number := re.match(rf"-?(?:{NUMBER.pattern})", text):
        numbers = [float(x) if NUMBER.fullmatch(x.lstrip("-")) else None for x in labels]
        value = float(number[0])
        if value in numbers:
            yield numbers.index(value), text[number.end() :]
        # A number is a position only where it cannot be taken for a label.
        elif set(numbers) == {None} and value in range(len(labels)):
            yield int(value), text[number.end() :]


def _nearest(word: str, choices: list[str]) -> str:
    lowered = {choice.lower(): choice for choice in choices}
    close = [lowered[x] for x in difflib.get_close_matches(word.lower(), lowered, cutoff=0.5)]
    if close:
        return f"Did you mean {' or '.join(map(repr, close))}?"
    return f"Choose from {name_some(choices) if len(choices) > 20 else ', '.join(choices)}."
