"""Compose a model from a seed.

A model is a list of statements, whose arguments are expressions in earlier names and the predictor
`x`. The grammar starts from the likelihood and asks for what it needs: a mean asks for
coefficients, and a coefficient's prior may ask for a location and a scale of its own. Once the
dimensions that a grid can integrate are used up, every further request gets a constant.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Prior:
    """A free variable.

    Attributes
    ----------
    ends, cut_by
        Bounds, and how they are written: as a "truncated" distribution, which the library
        normalises, or as a "support" or transform, which it does not.
    """

    name: str
    family: str
    arguments: tuple[str, ...]
    ends: tuple[float, float] = (-np.inf, np.inf)
    cut_by: str = ""

    @property
    def size(self) -> int:
        """Its continuous dimensions."""
        return {"ordered": 2, "dirichlet": 2, "bernoulli": 0, "categorical": 0}.get(self.family, 1)

    @property
    def is_root(self) -> bool:
        """Whether its arguments are all numbers."""
        return not any(letter.isalpha() for letter in "".join(self.arguments))

    def __str__(self) -> str:
        cut = f", {self.cut_by} {self.ends}" if self.cut_by else ""
        return f"{self.name} ~ {self.family}({', '.join(self.arguments)}){cut}"


@dataclass(frozen=True)
class Derived:
    """A Deterministic."""

    name: str
    expression: str

    def __str__(self) -> str:
        return f"{self.name} = {self.expression}"


@dataclass(frozen=True)
class Recipe:
    """A model and its data.

    Attributes
    ----------
    x, y
        Shape (n,). A missing outcome is NaN.
    masks_gaps
        Whether NumPyro gets its missing outcomes by a masked prior, or as plain latent values.
    """

    statements: tuple[Prior | Derived, ...]
    likelihood: str
    arguments: tuple[str, ...]
    x: np.ndarray
    y: np.ndarray = field(default_factory=lambda: np.empty(0))
    masks_gaps: bool = False

    @property
    def priors(self) -> list[Prior]:
        """The free variables, parents first."""
        return [each for each in self.statements if isinstance(each, Prior)]

    def __str__(self) -> str:
        outcome = f"y ~ {self.likelihood}({', '.join(self.arguments)})"
        data = f"x = {self.x.tolist()}\ny = {self.y.tolist()}"
        return "\n".join([*map(str, self.statements), outcome, data])


def evaluate(expression: str, names: Mapping[str, Any]) -> Any:
    """Evaluate one of the grammar's own expressions, with a library's functions among the names."""
    return eval(expression, {"__builtins__": {}}, names)


def compose(rng: np.random.Generator) -> Recipe:
    """Return a model of one to three continuous dimensions, without its outcomes."""
    writer = _Writer(rng, dimensions=int(rng.choice([1, 2, 3], p=[0.15, 0.4, 0.45])))
    likelihood, arguments = writer.likelihood()
    x = np.sort(rng.uniform(-1.5, 1.5, rng.integers(3, 13))).round(2)
    return Recipe(tuple(writer.statements), likelihood, arguments, x, masks_gaps=rng.random() < 0.5)


class _Writer:
    """The grammar's rules. Each writes the statements that it needs, and returns an expression."""

    def __init__(self, rng: np.random.Generator, dimensions: int) -> None:
        self.rng = rng
        self.left = dimensions
        self.statements: list[Prior | Derived] = []

    def likelihood(self) -> tuple[str, tuple[str, ...]]:
        family = self.pick(
            *["normal"] * 4,
            "student",
            "poisson",
            "bernoulli",
            "lognormal",
            "gamma",
            "truncated",
            "mixture",
        )
        if family in ("poisson", "bernoulli"):
            return family, (self.mean(),)
        if family == "mixture":
            weight = self.fraction() if self.chance(0.5) else "0.4"
            first, second = self.two_locations()
            return family, (weight, first, second, self.scale(or_constant=True))
        scale = self.scale() if self.left > 1 and self.chance(0.5) else ""
        return family, (self.mean(), scale or self.scale(or_constant=True))

    def mean(self) -> str:
        if self.left >= 2 and self.chance(0.07):
            shares = self.prior("dirichlet", *(self.number(0.7, 4) for _ in range(3)))
            return f"2 * {shares}[0] * x + 2 * {shares}[1] * x**2 - {shares}[2]"
        if self.left >= 2 and self.chance(0.07):
            return "where(x < 0, {}, {})".format(*self.two_locations())
        template = self.pick(
            "{real} + 0 * x",
            "{real} + {real} * x",
            "{real} + {real} * x",
            "{real} * x + {real} * x**2",
            "{real} * exp(-{scale} * (x + 1.5))",
            "{real} * sin({scale} * x)",
            "{scale} * tanh({real} * x)",
            "{real} * {real} * x",
            "{real} ** 2 + {real} * x",
            "2 * {fraction} * x + {real}",
            "{scale} * (x + 1.5) / ({scale} + x + 1.5)",
            "{real} + {switch} * {real} * x",
            "where(x < 0.6 * {state} - 0.6, {real}, {real})",
        )
        mean = template.format_map(_Requests(self))
        return self.derived(mean) if self.chance(0.25) else mean

    def two_locations(self) -> tuple[str, str]:
        if self.left < 2 or self.chance(0.3):
            return self.real(), self.real()
        arguments = ("0", self.number(1, 3))
        if self.chance(0.5):
            # Two labels that can switch, if the likelihood allows it.
            return self.prior("normal", *arguments), self.prior("normal", *arguments)
        pair = self.prior("ordered", *arguments)
        return f"{pair}[0]", f"{pair}[1]"

    def real(self) -> str:
        if not self.left:
            return f"({self.number(-1, 1)})"
        if self.left > 1 and self.chance(0.25):
            return self.hierarchical()
        location = self.pick("0", "0", self.number(-1, 1))
        width = self.number(0.5, 3)
        if self.chance(0.25):
            lower = round(self.rng.uniform(-2, 0.5), 1)
            ends = self.pick((lower, np.inf), (-np.inf, -lower), (lower, round(lower + 2.5, 1)))
            return self.cut(location, width, ends)
        family = self.pick(
            "normal", "normal", "student", "laplace", "logistic", "gumbel", "cauchy", "uniform"
        )
        if family == "uniform":
            return self.prior(family, self.number(-4, -1), self.number(1, 4))
        return self.prior(family, location, width)

    def hierarchical(self) -> str:
        """Write an effect whose location or scale is free, centred or not."""
        self.left -= 1  # The effect's own dimension is set aside before its parents ask.
        scale = self.scale() if self.chance(0.7) else self.number(0.5, 2)
        location = self.real() if self.chance(0.6) else "0"
        self.left += 1
        form = self.pick("centred", "centred", "non-centred", "truncated")
        if form == "non-centred":
            return self.derived(f"{location} + {scale} * {self.prior('normal', '0', '1')}")
        if form == "truncated":
            return self.prior("normal", location, scale, ends=(-1.0, np.inf), cut_by="truncated")
        return self.prior(self.pick("normal", "normal", "student", "laplace"), location, scale)

    def scale(self, or_constant: bool = False) -> str:
        if not self.left or (or_constant and self.chance(0.3)):
            return self.number(0.4, 1.5)
        width = self.number(0.5, 2.5)
        if self.left > 1 and self.chance(0.12):
            self.left -= 1
            parent = self.scale()
            self.left += 1
            return self.prior(*self.pick(("uniform", "0", parent), ("gamma", "3", parent)))
        if self.chance(0.1):
            return self.derived(f"exp({self.prior('normal', '0', self.number(0.3, 1))})")
        if self.chance(0.08):
            precision = self.prior("gamma", self.number(1, 4), width)
            return self.derived(f"{precision} ** -0.5")
        if self.chance(0.15):
            return self.cut(self.pick("0", self.number(0, 1)), width, (0.0, np.inf))
        return self.prior(
            *self.pick(
                ("halfnormal", width),
                ("halfcauchy", width),
                ("exponential", width),
                ("gamma", self.number(0.8, 4), width),
                ("invgamma", self.number(1.5, 4), width),
                ("lognormal", "0", self.number(0.3, 1)),
                ("weibull", self.number(1, 3), width),
                ("uniform", self.pick("0", "0.2"), self.number(2, 5)),
            )
        )

    def fraction(self) -> str:
        if not self.left:
            return self.number(0.2, 0.8)
        if self.chance(0.25):
            return self.derived(f"1 / (1 + exp(-{self.prior('normal', '0', '1.5')}))")
        return self.prior(
            *self.pick(("beta", self.number(0.5, 4), self.number(0.5, 4)), ("uniform", "0", "1"))
        )

    def switch(self) -> str:
        return self.prior("bernoulli", self.fraction() if self.chance(0.3) else "0.5")

    def state(self) -> str:
        return self.prior("categorical", "0.2", "0.5", "0.3")

    def cut(self, location: str, width: str, ends: tuple[float, float]) -> str:
        family = self.pick("normal", "normal", "laplace", "logistic", "cauchy")
        cut_by = self.pick("truncated", "support")
        return self.prior(family, location, width, ends=ends, cut_by=cut_by)

    def prior(self, family: str, *arguments: str, **cut: Any) -> str:
        statement = Prior(f"v{len(self.statements)}", family, arguments, **cut)
        self.statements.append(statement)
        self.left -= statement.size
        return statement.name

    def derived(self, expression: str) -> str:
        self.statements.append(Derived(f"d{len(self.statements)}", expression))
        return self.statements[-1].name

    def number(self, low: float, high: float) -> str:
        return str(round(self.rng.uniform(low, high), 1))

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]


class _Requests:
    """Fills each field of a template by the rule of that name."""

    def __init__(self, writer: _Writer) -> None:
        self._writer = writer

    def __getitem__(self, rule: str) -> str:
        return getattr(self._writer, rule)()


def arguments_of(expressions: Sequence[str], names: Mapping[str, Any]) -> list[Any]:
    """Evaluate a statement's arguments. Whole numbers become floats, as both libraries expect."""
    values = [evaluate(expression, names) for expression in expressions]
    return [float(value) if isinstance(value, int) else value for value in values]
