"""Read the draws of a model's free variables in the model's own layout."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.flatten import column_labels, own_dimensions, own_shape
from arviz_evidence.inputs.model.evaluation.batched import building_graphs


def check_var_names(var_names: Sequence[str] | None, model: Any) -> None:
    """Accept `var_names` only if it changes nothing."""
    if var_names is None:
        return
    free = [rv.name for rv in model.free_RVs]
    if set(var_names) != set(free):
        raise EvidenceError(
            f"The evidence integrates over all the model's free variables ({', '.join(free)}), "
            "so var_names cannot choose others. Leave var_names out when passing model=."
        )


def variable_shapes(model: Any) -> dict[str, tuple[int, ...]]:
    """Return the shape of each free variable and of its transformed value, by name."""
    with building_graphs():
        return {name: tuple(map(int, shape)) for name, shape in model.eval_rv_shapes().items()}


def free_variables(
    posterior: xr.Dataset, model: Any, shapes: dict[str, tuple[int, ...]]
) -> dict[str, xr.DataArray]:
    """Return each free variable as (chain, draw, ...), with the model's axes and labels."""
    missing = [rv.name for rv in model.free_RVs if rv.name not in posterior]
    if missing:
        raise EvidenceError(
            f"The posterior has no draws of {', '.join(missing)}. Pass the model that was "
            "sampled, and sample without var_names so that every free variable is stored."
        )
    variables = {}
    for rv in model.free_RVs:
        variable = in_model_order(posterior[rv.name], model).compute()
        if own_shape(variable) != shapes[rv.name]:
            raise EvidenceError(
                f"{rv.name} has shape {shapes[rv.name]} in the model and {own_shape(variable)} "
                "in the posterior. Pass the model that was sampled, with the data and "
                "coordinates it had then, and the draws of every element."
            )
        if not np.isfinite(variable.values).all():
            raise EvidenceError(
                f"The draws of {rv.name} hold NaN or infinite values. Drop the chains that "
                "failed or were cut short, or sample again."
            )
        variables[rv.name] = variable
    return variables


def in_model_order(variable: xr.DataArray, model: Any) -> xr.DataArray:
    """Order a stored variable's axes and labels as the model does, where names allow."""
    stored = own_dimensions(variable)
    declared = model.named_vars_to_dims.get(variable.name) or [None] * len(stored)
    order = []
    for axis, dim in enumerate(declared):
        automatic = [f"{variable.name}_dim_{axis}", f"{variable.name}_dim{axis}"]
        order.append(next((name for name in [dim, *automatic] if name in stored), None))
    if len(order) != len(stored):
        order = [None] * len(stored)
    unmatched = iter(dim for dim in stored if dim not in order)
    dims = [dim or next(unmatched) for dim in order]
    variable = variable.transpose("chain", "draw", *dims, missing_dims="ignore")
    for dim in dims:
        if dim not in variable.indexes:
            continue
        labels = model.coords.get(dim)
        index = variable.indexes[dim]
        wanted = pd.Index(range(len(index)) if labels is None else list(labels))
        if index.is_unique and len(index) == len(wanted) and set(index) == set(wanted):
            variable = variable.isel({dim: index.get_indexer(wanted)})
    return variable


def coordinate_labels(
    variables: dict[str, xr.DataArray], shapes: dict[str, tuple[int, ...]]
) -> tuple[str, ...]:
    """Label coordinates by the elements that they stand for, as far as those correspond."""
    labels: list[str] = []
    for name, shape in shapes.items():
        variable = variables[name]
        if len(shape) == len(own_shape(variable)):
            leading = dict(zip(own_dimensions(variable), map(slice, shape), strict=True))
            labels += column_labels(variable.isel(leading))
        else:
            labels += [f"{name}[{index}]" for index in range(np.prod(shape, dtype=int))]
    return tuple(labels)
