"""What a hypothesis is about: sums of elements, and of functions of such sums.

Each can be written as text, and evaluated at the named values of many points.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array

FUNCTIONS: dict[str, Callable[..., Array]] = {
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
}
OPERATORS: dict[str, Callable[..., Array]] = {"*": np.multiply, "/": np.divide, "^": np.power}


@dataclass(frozen=True)
class Element:
    """One number of a variable, by its position in C order and its label as ArviZ writes it."""

    name: str
    position: int
    label: str

    @property
    def elements(self) -> list["Element"]:
        """Itself alone."""
        return [self]

    def of(self, values: Points) -> Array:
        """Return its (n,) values."""
        own = values[self.name]
        return own.reshape(len(own), -1)[:, self.position].astype(float)


@dataclass(frozen=True)
class Call:
    """One of the `FUNCTIONS` of a sum, or one of the `OPERATORS` between two."""

    function: str
    arguments: tuple["Sum", ...]

    @property
    def elements(self) -> list[Element]:
        """Those on which it depends."""
        return [element for argument in self.arguments for element in argument.elements]

    @property
    def label(self) -> str:
        """It as text."""
        if self.function in FUNCTIONS:
            return f"{self.function}({self.arguments[0].label})"
        sides = [side.label if side.is_simple else f"({side.label})" for side in self.arguments]
        return f" {self.function} ".join(sides)

    def of(self, values: Points) -> Array:
        """Return its (n,) values: NaN where it is not defined."""
        with np.errstate(all="ignore"):
            return (FUNCTIONS | OPERATORS)[self.function](*(x.of(values) for x in self.arguments))


Atom = Element | Call


@dataclass(frozen=True)
class Sum:
    """Some atoms, each with a weight that is not zero, plus a constant."""

    terms: tuple[tuple[Atom, float], ...] = ()
    constant: float = 0.0

    @classmethod
    def single(cls, atom: Atom) -> "Sum":
        """Return one atom as a sum."""
        return cls(((atom, 1.0),))

    @property
    def elements(self) -> list[Element]:
        """Those on which it depends."""
        return [element for atom, _ in self.terms for element in atom.elements]

    @property
    def is_simple(self) -> bool:
        """Whether it needs no brackets as a factor."""
        if not self.terms:
            return True
        atom = self.terms[0][0]
        return self == Sum.single(atom) and (
            isinstance(atom, Element) or atom.function in FUNCTIONS
        )

    @property
    def label(self) -> str:
        """It as text, to four digits."""
        parts = []
        for atom, weight in self.terms:
            size = "" if abs(weight) == 1 else f"{abs(weight):.4g} "
            parts.append(f"{'-' if weight < 0 else '+'} {size}{atom.label}")
        if self.constant or not parts:
            parts.append(f"{'-' if self.constant < 0 else '+'} {abs(self.constant):.4g}")
        return " ".join(parts).removeprefix("+ ")

    def of(self, values: Points) -> Array:
        """Return its (n,) values; a constant comes as one number."""
        return np.asarray(sum((w * atom.of(values) for atom, w in self.terms), self.constant))

    def plus(self, other: "Sum", factor: float = 1.0) -> "Sum":
        """Add a multiple of another sum."""
        weights = dict(self.terms)
        for atom, weight in other.terms:
            weights[atom] = weights.get(atom, 0.0) + factor * weight
        kept = tuple((atom, weight) for atom, weight in weights.items() if weight)
        return Sum(kept, self.constant + factor * other.constant)

    def times(self, factor: float) -> "Sum":
        """Multiply by a number."""
        return Sum().plus(self, factor)

    def minus(self, number: float) -> "Sum":
        """Subtract a number."""
        return Sum(self.terms, self.constant - number)
