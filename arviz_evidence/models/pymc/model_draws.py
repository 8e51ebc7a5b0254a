"""Read the draws of a model's free variables in the model's own layout."""

from collections.abc import Sequence
from math import prod

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from arviz_evidence.common.layout import take
from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, correction
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import column_labels, own_dimensions, own_shape
from arviz_evidence.models.pymc.evaluation.batched import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph

# Leaving out this share of the draws moves the log evidence by about as much.
_TOLERATED_SHARE = 0.002  # Arbitrary.


def check_var_names(var_names: Sequence[str] | None, model: pm.Model) -> None:
    """Accept `var_names` only if it changes nothing."""
    if var_names is None:
        return
    free = [rv.name for rv in model.free_RVs]
    if set(var_names) != set(free):
        raise EvidenceError(
            f"The evidence integrates over all the model's free variables ({', '.join(free)}), "
            "so var_names cannot choose others. Leave var_names out when passing model=."
        )


def variable_shapes(model: pm.Model) -> dict[str, tuple[int, ...]]:
    """Return the shape of each free variable and of its transformed value, by name."""
    # PyMC 5's sample_posterior_predictive lists the observed variables in the model again.
    if len(observed := list(dict.fromkeys(model.observed_RVs))) < len(model.observed_RVs):
        state, model = vars(model), object.__new__(type(model))
        vars(model).update(state, observed_RVs=observed)
    with building_graphs():
        return {name: tuple(map(int, shape)) for name, shape in model.eval_rv_shapes().items()}


def model_variables(
    posterior: xr.Dataset, model: pm.Model, shapes: dict[str, tuple[int, ...]]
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


def in_model_order(variable: xr.DataArray, model: pm.Model) -> xr.DataArray:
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


def element_labels(graph: ModelGraph, name: str) -> list[str]:
    """Label the elements of a free variable as a fit of the model does."""
    shape = graph.draws[name].shape[1:]
    declared = graph.model.named_vars_to_dims.get(name) or [None] * len(shape)
    ticks = [graph.model.coords.get(dim) for dim in declared]
    coords = [
        (
            f"axis {axis}",
            np.arange(size) if labels is None else pd.Index(labels, tupleize_cols=False),
        )
        for axis, (size, labels) in enumerate(zip(shape, ticks, strict=True))
    ]
    return column_labels(xr.DataArray(graph.draws[name][0], coords, name=name))


def repair_rounded_draws(fit: Fit, graph: ModelGraph) -> Findings:
    """Give every draw in `graph` finite coordinates, or refuse.

    A value that rounded onto its bound takes the coordinates that the sampler stored. Without
    those, a few such draws are replaced by their neighbours.
    """
    coordinates = graph.coordinate_draws
    lost = np.zeros(prod(fit.grid), bool)
    names = []
    for name in graph.continuous:
        if _unusable(coordinates[name]).any():
            coordinates[name] = _stored_coordinates(fit, graph, name)
        if (unusable := _unusable(coordinates[name])).any():
            lost |= unusable
            names.append(name)
    if lost.mean() > _TOLERATED_SHARE:
        raise _edge_error(names, lost)
    if names:
        good = np.flatnonzero(~lost)
        rows = good[np.minimum(np.searchsorted(good, np.arange(len(lost))), len(good) - 1)]
        graph.draws, graph.coordinate_draws = take(graph.draws, rows), take(coordinates, rows)
        reason = f"allows for {lost.sum()} draws of {', '.join(names)} that rounded onto a bound"
        return correction(reason, 0.0, float(lost.mean()))
    return Findings()


def impossible_draws_error(graph: ModelGraph, impossible: Mask) -> EvidenceError:
    """Name the terms that give some draws no probability."""
    function = graph.function([term.sum() for term in graph.terms.values()])
    sums = function(take(graph.draws, np.flatnonzero(impossible)[:100]))
    names = [n for n, total in zip(graph.terms, sums, strict=True) if not np.isfinite(total).all()]
    return EvidenceError(
        f"The model's log density{' of ' if names else ''}{', '.join(names)} is not finite at "
        f"{impossible.sum()} of the {len(impossible)} draws, so they are not its posterior draws. "
        "Pass the model that was sampled, with the data that it had then."
    )


def _unusable(coordinates: Array) -> Mask:
    return ~np.all(np.isfinite(coordinates).reshape(len(coordinates), -1), axis=1)


def _stored_coordinates(fit: Fit, graph: ModelGraph, name: str) -> Array:
    """Return the sampler's own coordinates if the fit holds them, else ours."""
    ours = graph.coordinate_draws[name]
    key = graph.model.rvs_to_values[graph.rvs[name]].name
    for group_name in ("posterior", "unconstrained_posterior"):
        group = fit.group(group_name)
        if group is None or key not in group or name in graph.retransformed:
            continue
        stored = fit.read(group_name, group[key], np.arange(len(ours)))
        if stored is not None:
            return stored if stored.shape == ours.shape else ours
    return ours


def _edge_error(names: list[str], lost: Mask) -> EvidenceError:
    return EvidenceError(
        f"{lost.sum()} of the {len(lost)} draws of {', '.join(names)} lie on or outside the bounds "
        "that the model sets. If they rounded onto a bound, sample again with "
        'idata_kwargs={"include_transformed": True}, which keeps their precision, or use a prior '
        "with less mass at the bound. Otherwise pass the model that was sampled."
    )
