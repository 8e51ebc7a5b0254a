"""A model, variable by variable: the one interface that PyMC's and NumPyro's share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import xarray as xr

from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.inputs.labelled import own_dimensions
from arviz_evidence.sample import Sample

# The labels along each axis of a variable.
Ticks = tuple[tuple[str, ...], ...]


def ticks_of(variable: xr.DataArray) -> Ticks:
    """Return the labels of a stored variable."""
    return tuple(tuple(map(str, variable[dim].values)) for dim in own_dimensions(variable))


@dataclass(frozen=True)
class Prior:
    """What is known of a free variable's prior, or of a factor that belongs to the prior.

    Attributes
    ----------
    parents
        The other free variables on which it depends directly.
    is_plain
        Whether its density integrates to one as it stands, whatever its parents are.
    is_elementwise
        Whether its elements are independent given the parents, with a coordinate each.
    """

    parents: frozenset[str]
    is_plain: bool = False
    is_elementwise: bool = False
    is_discrete: bool = False


class Joint(Protocol):
    """A fitted model, as functions of the unconstrained coordinates of its free variables.

    The `points` that a method takes may leave out variables on which its result does not depend.

    Attributes
    ----------
    sample
        The fit. Its leading columns are the coordinates of the continuous variables.
    draws, grid
        The coordinates of every free variable at the draws, and the (chain, draw) that those fill.
    priors
        The free variables, parents first, and then the factors of the prior.
    ticks
        Every name that has a value: the free variables and those computed from them.
    relabelled
        The variables in which `sample` has merged the copies of a mode.
    """

    @property
    def sample(self) -> Sample: ...

    @property
    def draws(self) -> Points: ...

    @property
    def grid(self) -> tuple[int, int]: ...

    @property
    def priors(self) -> Mapping[str, Prior]: ...

    @property
    def ticks(self) -> Mapping[str, Ticks]: ...

    @property
    def relabelled(self) -> frozenset[str]: ...

    def sources(self, name: str) -> frozenset[str]:
        """Name the free variables from which a value is computed: only itself, if it is one."""

    def value(self, name: str, points: Points) -> Array:
        """Return a value, as the fit reports it."""

    def coordinates(self, name: str, values: Array, points: Points) -> Array:
        """Transform a free variable's values: infinite on a bound, and NaN out of reach."""

    def log_prior(self, name: str, points: Points) -> Array:
        """Return a prior's log density over coordinates: by element if it is elementwise."""

    def centre(self, name: str, points: Points) -> Array | None:
        """Return the values to which a prior shrinks as its scale vanishes; None if unknown."""

    def simulate(self, name: str, points: Points, rng: np.random.Generator) -> Array | None:
        """Draw values from a prior given its parents, once for each point; None if it cannot."""
