"""Match the variables of several posteriors by name, and their elements by label."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Indices
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.labelled import own_dimensions


@dataclass(frozen=True)
class Slot:
    """One variable over all the models.

    Attributes
    ----------
    labels
        For each of its dimensions, those of every model.
    variables
        By the models that hold it, as (chain, draw, *dims).
    places
        By those models, where their labels are among `labels`, for each dimension.
    """

    labels: dict[Hashable, pd.Index]
    variables: dict[Hashable, xr.DataArray]
    places: dict[Hashable, list[Indices]]

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """Its dimensions besides chain and draw."""
        return tuple(self.labels)

    @property
    def shape(self) -> tuple[int, ...]:
        """Their sizes."""
        return tuple(map(len, self.labels.values()))

    def is_whole_in(self, model: Hashable) -> bool:
        """Tell whether a model holds every element."""
        return model in self.variables and self.variables[model].shape[2:] == self.shape


def match_variables(
    posteriors: Mapping[Hashable, xr.Dataset], var_names: Sequence[str] | None
) -> tuple[dict[str, Slot], list[str]]:
    """Return a slot for each variable, and a caution if any were matched by position."""
    held: dict[str, dict[Hashable, xr.DataArray]] = {}
    for model, posterior in posteriors.items():
        for name, variable in posterior.data_vars.items():
            if {"chain", "draw"} <= set(variable.dims):
                held.setdefault(str(name), {})[model] = variable
    if var_names is not None:
        if not var_names or not set(var_names) <= set(held):
            raise EvidenceError(f"var_names is {var_names}, but the fits hold {name_some(held)}.")
        held = {name: held[name] for name in var_names}
    dims = {name: _dimensions(name, variables) for name, variables in held.items()}
    indexes: dict[Hashable, list[pd.Index]] = {}
    for name, variables in held.items():
        for dim in dims[name]:
            indexes.setdefault(dim, []).extend(v.get_index(dim) for v in variables.values())
    labels = {dim: _union(dim, found) for dim, found in indexes.items()}

    slots = {}
    unlabelled = []
    for name, variables in held.items():
        own = {dim: labels[dim] for dim in dims[name]}
        places = {
            model: [_places(variable.get_index(dim), own[dim]) for dim in own]
            for model, variable in variables.items()
        }
        ordered = {model: v.transpose("chain", "draw", *own) for model, v in variables.items()}
        slots[name] = Slot(own, ordered, places)
        if any(_only_counts([v.get_index(dim) for v in variables.values()]) for dim in own):
            unlabelled.append(name)
    caution = (
        f"The elements of {name_some(unlabelled)} have no labels and differ in number between the "
        "models, so they were matched by position, from the first. Give them coords to be sure."
    )
    return slots, [caution] if unlabelled else []


def check_coding(posteriors: Mapping[Hashable, xr.Dataset], slots: Mapping[str, Slot]) -> list[str]:
    """Say which terms of Bambi's fits mean one thing in some models and another in the rest.

    A factor's coefficients are contrasts beside an intercept, and cell means without one. Their
    labels then differ, as they do under another reference level.
    """
    formulas = {
        model: posterior
        for model, posterior in posteriors.items()
        if posterior.attrs.get("modeling_interface") == "bambi"
    }
    with_intercept = [model for model, posterior in formulas.items() if "Intercept" in posterior]
    recoded = []
    for name, slot in slots.items():
        holders = [model for model in formulas if model in slot.variables]
        levels = [dim for dim in slot.dims if not pd.api.types.is_numeric_dtype(slot.labels[dim])]
        if not levels:
            continue
        labels_differ = any(not slot.is_whole_in(model) for model in holders)
        # Elsewhere a missing factor counts as zero, which cell means would never be.
        are_cell_means = "|" not in name and not set(holders) <= set(with_intercept)
        is_absent = any(model not in holders for model in with_intercept)
        if (len(holders) > 1 and labels_differ) or (are_cell_means and is_absent):
            recoded.append(name)
    if not recoded:
        return []
    return [
        f"{name_some(recoded)} is coded differently between the models, as contrasts are in y ~ g "
        "and cell means in y ~ 0 + g, so neither its mixture nor the intercept has a meaning. "
        "Give every formula an intercept and the same reference level, or name only what the "
        "models share in var_names."
    ]


def _dimensions(name: str, variables: Mapping[Hashable, xr.DataArray]) -> Sequence[Hashable]:
    (first, dims), *rest = ((model, own_dimensions(v)) for model, v in variables.items())
    for model, others in rest:
        if set(others) != set(dims):
            raise EvidenceError(
                f"{name} has the dimensions {tuple(dims)} in {first!r} and {tuple(others)} in "
                f"{model!r}. Give it the same ones in every fit, or leave it out with var_names."
            )
    return dims


def _union(dim: Hashable, indexes: list[pd.Index]) -> pd.Index:
    """Join labels in the order in which they first appear."""
    first, *rest = indexes
    if all(first.equals(index) for index in rest):
        return first
    if not all(index.is_unique for index in indexes):
        raise EvidenceError(
            f"The labels of {dim} repeat and differ between the models, so they cannot be "
            "matched. Make them unique, or leave out their variables with var_names."
        )
    return first.append(rest).unique()


def _places(index: pd.Index, labels: pd.Index) -> Indices:
    return np.arange(len(index)) if index.equals(labels) else labels.get_indexer(index)


def _only_counts(indexes: list[pd.Index]) -> bool:
    """Tell whether labels differ between models, and are only 0, 1, 2 and so on in each."""
    counts = all(index.equals(pd.RangeIndex(len(index))) for index in indexes)
    return counts and len(set(map(len, indexes))) > 1
