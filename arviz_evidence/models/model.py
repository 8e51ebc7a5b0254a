"""A model, term by term: the one interface behind which every library stands.

A variable's *value* is what the sampler reports. Its *coordinates* are that value taken to the
whole real line; a discrete variable is its own coordinates. A *term* is the log density of one free
variable, one observed variable or one factor (PyMC's Potential). The methods take `points`:
coordinates by variable, each with a leading axis of length n. A variable that `points` leaves out
keeps its coordinates at the first draw.

An adapter supplies these few operations, and its catalogue of what is known without integrating.
Everything else, from the constants of priors to sums over discrete variables, is built on them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto
from functools import cached_property
from itertools import product

import numpy as np

from arviz_evidence.common.layout import Layout, Points
from arviz_evidence.common.ndarrays import Array, Indices, Mask, log_or_minus_inf
from arviz_evidence.findings import Findings

# The labels along each axis of a variable.
Ticks = tuple[tuple[str, ...], ...]
# The name under which points with no variables still say how many they are.
COUNTER = ""
# The name under which points hold the factor by which a stretched model's priors are stretched.
STRETCH = " stretch"
# By variable: the bound about which it is stretched, or None for its prior's own centre.
Anchors = Mapping[str, Array | None]


class Part(Enum):
    """What a term is the density of."""

    FREE = auto()
    OBSERVED = auto()
    FACTOR = auto()


class Kind(IntEnum):
    """What is known of a density's integral, from the least doubt to the most."""

    NORMALISED = auto()
    # The library may omit or misstate a constant that has a closed form.
    CLOSED_FORM = auto()
    # The user wrote the density, or a part of it.
    UNCHECKED = auto()
    # It has a part of the kind CLOSED_FORM.
    MISSTATED = auto()
    # It has a part that is not in the catalogue, or a step that may not keep the mass.
    UNKNOWN = auto()
    # Improper unless a transform or a factor confines it.
    FLAT = auto()
    # A likelihood multiplied to stand for more data than it has.
    RESCALED = auto()
    # Part of the mass lies on single points, which no density over coordinates can hold.
    POINT_MASSES = auto()


@dataclass(frozen=True)
class Term:
    """What a library's catalogue says of one term.

    Attributes
    ----------
    parents
        The other free variables on which it depends directly.
    is_elementwise
        Whether its elements are independent given the parents, with a coordinate each.
    cut
        What may keep the sampler from some of the distribution, such as "its ordered transform".
    can_simulate
        Whether draws of the distribution follow the sampler's density, but for that cut.
    is_clipped
        Whether the library's transform stops short of a bound, by rounding.
    twins
        The other variables that have one density with this, held by any of their terms.
    is_imputed
        Whether it is missing data, whose distribution is that of an observed twin.
    hides_a_parent
        Whether it depends on a variable that the library has summed out.
    has_data
        Whether a factor uses observations.
    """

    part: Part
    parents: frozenset[str]
    kind: Kind = Kind.NORMALISED
    is_discrete: bool = False
    is_elementwise: bool = False
    cut: str = ""
    can_simulate: bool = False
    is_clipped: bool = False
    twins: frozenset[str] = field(default_factory=frozenset)
    is_imputed: bool = False
    hides_a_parent: bool = False
    has_data: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether it is a prior that integrates to one as it stands, whatever its parents are."""
        is_whole = self.kind is Kind.NORMALISED and not self.cut and not self.twins
        return self.part is Part.FREE and is_whole


@dataclass(frozen=True)
class Vocabulary:
    """A library's own words, for remedies that its users can follow."""

    library: str
    factor: str
    truncation: str
    keep_precision: str


class Sums(ABC):
    """Arrays that add up to a part of the log density, compiled for many evaluations.

    Each method takes `points`, and a `state` of variables that are the same at all of them.

    Attributes
    ----------
    cost, is_thread_safe
        As for a `Density`.
    """

    cost: float
    is_thread_safe: bool = False

    @abstractmethod
    def __call__(self, points: Points, state: Points) -> list[Array]:
        """Return the (n, ...) arrays, with -inf for anything that is not finite."""

    @abstractmethod
    def gradient(
        self, layout: Layout, points: Points, state: Points, weights: Sequence[Array] = ()
    ) -> Array:
        """Differentiate their sum by the variables in `layout`, as (n, column); NaN if impossible.

        `weights`, if given, multiply the arrays element by element.
        """


@dataclass(frozen=True)
class Elements:
    """A prior that may be a product over its elements, on coordinates that precede any ordering.

    Attributes
    ----------
    draws
        Those coordinates at the fit's draws, as (draw, ...).
    evaluate
        From (n, ...) coordinates, and the row of the draws that gives the parents, to three
        (n, ...) arrays: the log density, the log Jacobian and the values.
    order
        1 or -1 if the last axis is held in ascending or descending order, and otherwise 0.
    """

    draws: Array
    evaluate: Callable[[Array, int], Sequence[Array]]
    order: int = 0


@dataclass(frozen=True)
class Observations:
    """An observed variable's data, and its term at other data.

    `evaluate` takes (n, ...) data and a row of the fit's draws, and gives the term by element.
    """

    data: Array
    evaluate: Callable[[Array, int], Array]


@dataclass(frozen=True)
class Domain:
    """The values of some variables at which a distribution has impossible parameters."""

    parents: frozenset[str]
    is_violated: Callable[[Points], Mask]


class Model(ABC):
    """A model of any library, with a fit's draws as examples of its variables.

    Attributes
    ----------
    terms
        The free variables, parents first; then the observed variables; then the factors.
    value_draws, draws
        The values and the coordinates of every free variable, as (draw, ...).
    named
        Every name that has a value: the free variables and those computed from them.
    prior_factors
        The factors that the user counts as prior.
    improper
        The variables whose priors the user accepts as improper.
    """

    terms: Mapping[str, Term]
    value_draws: Points
    draws: Points
    named: Sequence[str]
    vocabulary: Vocabulary
    prior_factors: Sequence[str] = ()
    improper: frozenset[str] = frozenset()

    # Values and transforms.

    @abstractmethod
    def ticks_of(self, name: str) -> Ticks:
        """Return the labels along each axis of a value."""

    @abstractmethod
    def sources(self, name: str) -> frozenset[str]:
        """Name the free variables from which `reported` computes a value."""

    @abstractmethod
    def value(self, name: str, points: Points) -> Array:
        """Return the (n, ...) values of a free variable, or of one computed from those."""

    def reported(self, name: str, points: Points) -> Array:
        """Return a value as the fit shows it, if the library changes it after sampling."""
        return self.value(name, points)

    @abstractmethod
    def coordinates(self, name: str, values: Array, points: Points) -> Array:
        """Transform a free variable's values: infinite on a bound, and NaN out of reach."""

    # Densities.

    @abstractmethod
    def log_term(self, name: str, points: Points) -> Array:
        """Return a term with its Jacobian: (n, ...) if it is elementwise, and otherwise (n,)."""

    @abstractmethod
    def log_jacobian(self, name: str, points: Points) -> Array:
        """Return the log Jacobian in a free variable's term, as (n,)."""

    @abstractmethod
    def stated_terms(self, names: Sequence[str], rows: Indices) -> list[Array]:
        """Return terms as the library states them, with no Jacobian, at some rows of the draws."""

    @abstractmethod
    def sums(self, groups: Sequence[Sequence[str]]) -> Sums:
        """Compile the sum of each group of terms, with their Jacobians."""

    @abstractmethod
    def atoms(self, names: Sequence[str]) -> Sums:
        """Compile some terms and their Jacobians, with as little summed as possible."""

    def check_compiled(self, parts: Sequence[Sums], names: Sequence[str]) -> Findings:
        """Check that `parts` add up to the library's own value of some terms, if it is not ours."""
        return Findings()

    @abstractmethod
    def elements(self, name: str) -> Elements | None:
        """Return a free variable's prior by element; None if it does not come that way."""

    @abstractmethod
    def observations(self, name: str) -> Observations:
        """Return an observed variable's data, and its term as a function of them."""

    # Simulation.

    @abstractmethod
    def simulate(self, name: str, points: Points, rng: np.random.Generator) -> Array | None:
        """Draw (n, ...) values from a prior given its parents; None if that cannot be done."""

    @abstractmethod
    def centre(self, name: str, points: Points) -> Array | None:
        """Return the values to which a prior shrinks as its scale vanishes; None if unknown."""

    # Other priors.

    @abstractmethod
    def stretched(self, anchors: Anchors) -> "Model":
        """Return the model in which some values are stretched by the factor `draws[STRETCH]`.

        The stretch is one more step of a variable's transform, and is left out of the Jacobian. So
        its term over its coordinates stays as it is, and the other terms see the stretched value.
        """

    # The catalogue.

    @abstractmethod
    def domain(self, name: str) -> Domain | None:
        """Return where a term's parameters are impossible; None if they plainly never are."""

    @abstractmethod
    def describe(self, name: str) -> str:
        """Write a free variable's prior for a reader, as in "Normal(0, 2.5)"; "" if unknown."""

    def closed_form_masses(self, name: str) -> Array | None:
        """Return the log integral of a term of the kind CLOSED_FORM, at some draws of its parents.

        It is None if the closed form does not apply.
        """
        return None

    # What the fit may store.

    @abstractmethod
    def data(self, wanted: Callable[[str, str], bool]) -> Iterator[tuple[str, str, Array]]:
        """Yield the group, the name and the values of the `wanted` data that a fit would store."""

    def stored_terms(self) -> Iterator[tuple[str, str]]:
        """Yield the group and the name of each term that a fit would store as it is stated."""
        yield from (("log_likelihood", name) for name in self.observed)
        yield from (("log_prior", name) for name in self.free)

    def unseen_jacobian(self, rows: Indices) -> Array | None:
        """Return, at some rows of the draws, our log density less the one that the sampler had.

        It is None if the two cannot be compared.
        """
        return np.zeros(len(rows))

    def stored_coordinates_name(self, name: str) -> str | None:
        """Return the name under which a fit may store a variable's coordinates."""
        return None

    # What follows from the above.

    @cached_property
    def ticks(self) -> dict[str, Ticks]:
        """The labels of every name that has a value."""
        return {name: self.ticks_of(name) for name in self.named}

    @property
    def free(self) -> list[str]:
        """The free variables, parents first."""
        return [name for name, term in self.terms.items() if term.part is Part.FREE]

    @property
    def continuous(self) -> list[str]:
        """The free variables that take real values."""
        return [name for name in self.free if not self.terms[name].is_discrete]

    @property
    def discrete(self) -> list[str]:
        """The free variables that take whole numbers."""
        return [name for name in self.free if self.terms[name].is_discrete]

    @property
    def observed(self) -> list[str]:
        """The observed variables."""
        return [name for name, term in self.terms.items() if term.part is Part.OBSERVED]

    @property
    def factors(self) -> list[str]:
        """The factors, whether of the prior or of the likelihood."""
        return [name for name, term in self.terms.items() if term.part is Part.FACTOR]

    @property
    def priors(self) -> dict[str, Term]:
        """The terms of the free variables, parents first, and then the factors of the prior."""
        return {name: self.terms[name] for name in [*self.free, *self.prior_factors]}

    def layout(self, names: Iterable[str]) -> Layout:
        """Lay out the coordinates of some free variables."""
        return Layout({name: self.draws[name].shape[1:] for name in names})

    def at_draws(self, draws: Points) -> "Model":
        """Return the model with other draws of its coordinates. The two share what is compiled."""
        moved = copy(self)
        moved.draws = dict(draws)
        moved.value_draws = draws | {name: moved.value(name, draws) for name in self.free}
        return moved

    def __copy__(self) -> "Model":
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def with_ancestors(self, names: Iterable[str], last: Iterable[str] = ()) -> set[str]:
        """Add to some terms all the variables above them, going no further than those in `last`."""
        found: set[str] = set()
        pending = set(names)
        while pending:
            found |= pending
            parents = (self.terms[name].parents for name in pending.difference(last))
            pending = set().union(*parents) - found
        return found

    def log_terms(self, names: Iterable[str], points: Points) -> Array:
        """Return the sum of some terms as (n,), with -inf for anything that is not finite."""
        terms = [self.log_term(name, points) for name in names]
        total = np.sum([term.reshape(len(term), -1).sum(axis=1) for term in terms], axis=0)
        return log_or_minus_inf(total)


def element_labels(name: str, axes: Sequence[Sequence[str]]) -> list[str]:
    """Label a variable's elements in C order, as in ``beta[age]``."""
    return [f"{name}[{', '.join(labels)}]" for labels in product(*axes)] if axes else [name]


def numbers_text(values: Array, most: int = 4) -> str:
    """Write an array of parameters for a reader: as one number, a short list or a range."""
    if np.ptp(values) == 0:
        return f"{values.flat[0]:.3g}"
    if values.size <= most:
        return f"[{', '.join(f'{value:.3g}' for value in values.flat)}]"
    return f"{values.min():.3g} to {values.max():.3g}"
