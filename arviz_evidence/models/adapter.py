"""What a library says of a model before any draws are read: its free variables and their axes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.findings import Findings
from arviz_evidence.inputs.labelled import own_dimensions
from arviz_evidence.models.model import Model


@dataclass(frozen=True)
class Axes:
    """The names of each variable's axes and the labels along each, where a model declares them."""

    dims: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    coords: Mapping[Any, Any] = field(default_factory=dict)

    def ordered(self, variable: xr.DataArray) -> xr.DataArray:
        """Put a stored variable's axes and labels in the model's order, where names allow."""
        dims = self._matched_dimensions(variable)
        variable = variable.transpose("chain", "draw", *dims, missing_dims="ignore")
        for dim in dims:
            if dim not in variable.indexes:
                continue
            stored = variable.indexes[dim]
            labels = self.coords.get(dim)
            wanted = pd.Index(range(len(stored)) if labels is None else list(labels))
            if stored.is_unique and len(stored) == len(wanted) and set(stored) == set(wanted):
                variable = variable.isel({dim: stored.get_indexer(wanted)})
        return variable

    def _matched_dimensions(self, variable: xr.DataArray) -> list[str]:
        stored = own_dimensions(variable)
        declared = self.dims.get(str(variable.name)) or [None] * len(stored)
        if len(declared) != len(stored):
            return stored
        matched = []
        for axis, dim in enumerate(declared):
            names = [dim, f"{variable.name}_dim_{axis}", f"{variable.name}_dim{axis}"]
            matched.append(next((name for name in names if name in stored), None))
        unmatched = iter(dim for dim in stored if dim not in matched)
        return [dim or next(unmatched) for dim in matched]


class Adapter(ABC):
    """The first step from a library's model to a `Model`.

    Attributes
    ----------
    shapes
        The shape of each free variable, parents first.
    n_coordinates
        The number of unconstrained coordinates of the continuous ones.
    posterior
        The fit's posterior, with anything undone that the library did to it after sampling.
    undrawn
        Any one value of each discrete variable that the sampler summed out, and so never drew.
    findings
        What the user should know of how the model was taken.
    mistaken_model
        If the fit shows that a mismatch can have only one cause, the message that names it.
    """

    shapes: dict[str, tuple[int, ...]]
    n_coordinates: int
    posterior: xr.Dataset
    undrawn: Mapping[str, Array] = {}
    axes: Axes = Axes()
    findings: Findings = Findings()
    mistaken_model: str = ""

    @abstractmethod
    def bind(self, values: Points) -> Model:
        """Return the Model, given (draw, ...) values of every free variable."""

    @abstractmethod
    def examples(self, n: int) -> Points:
        """Return n possible values of every free variable, for a model that has no fit."""
