"""The one form of a log density that the search, the references and the estimators see.

A density is a function of rows of unconstrained coordinates. It may come from a model of any
library, from the user's own function, or from another density under a hypothesis.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from arviz_evidence.common.layout import Layout, Points
from arviz_evidence.common.ndarrays import Array, PointFunction


class Density(ABC):
    """The log of prior x likelihood over unconstrained coordinates, with every Jacobian.

    Attributes
    ----------
    layout
        The named variables in the leading columns. Any further columns have no gradient.
    hierarchical
        The variables whose prior depends on others.
    cost
        Roughly, the elements computed for one point. Work is planned by this and never by the
        clock, so that results do not depend on the machine.
    has_gradient
        Whether `gradient_by` is worth calling. It may still give NaN.
    has_exact_gradient
        Whether that gradient is exact, and covers every column.
    is_thread_safe
        Whether it is known to run on several threads at once.
    """

    layout: Layout
    cost: float
    hierarchical: frozenset[str] = frozenset()
    has_gradient: bool = False
    has_exact_gradient: bool = False
    is_thread_safe: bool = False

    @abstractmethod
    def __call__(self, rows: Array) -> Array:
        """Return the log density of (n, column) rows as (n,), with -inf outside the support."""

    def gradient_by(self, names: Sequence[str]) -> PointFunction:
        """Return the function from (n, column) rows to the gradient by some variables."""
        raise NotImplementedError("This density has no gradient.")

    def whole_gradient(self) -> PointFunction:
        """Return the function from (n, column) rows to the gradient by every named variable."""
        return self.gradient_by(list(self.layout.shapes))

    def with_prior(self, rows: Array) -> tuple[Array, Array]:
        """Return the log density of (n, column) rows, and the prior's part of it, each (n,)."""
        raise NotImplementedError("This density cannot tell its prior apart.")

    def log_prior(self, rows: Array) -> Array:
        """Return the prior's part of the log density of (n, column) rows."""
        return self.with_prior(rows)[1]

    def log_likelihood(self, rows: Array) -> Array:
        """Return the rest of the log density of (n, column) rows."""
        total, log_prior = self.with_prior(rows)
        return total - log_prior


class Transforms(Protocol):
    """The maps between each variable's values and its unconstrained coordinates.

    `points` holds coordinates by variable, each with a leading axis of length n.
    """

    def value(self, name: str, points: Points) -> Array:
        """Return a variable's (n, ...) values."""

    def coordinates(self, name: str, values: Array, points: Points) -> Array:
        """Return the coordinates of (n, ...) values: infinite on a bound, and NaN out of reach."""


class FunctionDensity(Density):
    """A function that we cannot see into, such as the user's own.

    Parameters
    ----------
    function
        From (n, column) rows to (n,) log densities.
    labels
        A name for each column.
    cost
        The elements taken to be computed for a point; by default a few tenths of a millisecond.
    """

    def __init__(self, function: PointFunction, labels: Sequence[str], cost: float = 2e5) -> None:
        self.function = function
        self.layout = Layout(dict.fromkeys(labels, ()))
        self.cost = cost

    def __call__(self, rows: Array) -> Array:
        """Evaluate the function."""
        return self.function(rows)


class PriorDraws(ABC):
    """A distribution over a density's rows that covers its prior, and that can be drawn from.

    It is the prior itself wherever that can be drawn from. A search starts from it.
    """

    @abstractmethod
    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return (n, column) finite rows."""

    def propose(self, rows: Array, rng: np.random.Generator) -> tuple[Array, Array] | None:
        """Draw part of (n, column) rows anew, for a Metropolis-Hastings step; None if it cannot.

        Returns the rows, and the (n,) log ratios of the ways back and forth.
        """
        return None

    @abstractmethod
    def log_density(self, rows: Array) -> Array:
        """Return the log density of (n, column) rows as (n,), up to a constant."""

    @abstractmethod
    def values(self, rows: Array) -> Points:
        """Return each variable at (n, column) rows, as the fit would report it."""
