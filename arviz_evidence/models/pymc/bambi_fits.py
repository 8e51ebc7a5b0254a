"""Recover the draws that Bambi's sampler made from those that Bambi reports."""

import copy
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.labelled import by_row, own_dimensions
from arviz_evidence.models import Model, is_pymc_model
from arviz_evidence.models.pymc.evaluation.batched import building_graphs
from arviz_evidence.models.pymc.model_draws import in_model_order, model_variables, variable_shapes

_N_PROBES = 3
# A share of a parameter's size that allows for single precision.
_TOLERANCE = 1e-4  # Arbitrary.
_REMEDY = (
    "Pass the Bambi model that made the fit. If it is that one, sample the PyMC model inside it, "
    "with pm.sample(model=model.backend.model), and pass that fit and model=model.backend.model."
)


def as_sampled(bambi_model: Model, posterior: xr.Dataset) -> tuple[Any, xr.Dataset]:
    """Return the PyMC model inside a Bambi model, and the posterior of its free variables.

    A PyMC model is returned as it is.
    """
    if is_pymc_model(bambi_model):
        return bambi_model, posterior
    try:
        bambi_model = _built(bambi_model)
        model = bambi_model.backend.model
        restored = _offsets(model, posterior)
        if bambi_model.center_predictors:
            for built in bambi_model.backend.distributional_components.values():
                restored |= _centred_intercept(built.component, model, posterior)
    except AttributeError as error:
        raise EvidenceError(
            f"This version of Bambi is laid out in a way that we do not know ({error}), so the "
            f"draws that its sampler made cannot be recovered. {_REMEDY}"
        ) from error
    sampled = posterior.assign(restored)
    _check_predictions(bambi_model, model, posterior, sampled)
    return model, sampled


def built_model(model: Model) -> pm.Model:
    """Return a PyMC model, or the one inside a Bambi model."""
    return model if is_pymc_model(model) else _built(model).backend.model


def _built(bambi_model: Model) -> Model:
    if bambi_model.backend is None:
        bambi_model = copy.copy(bambi_model)
        bambi_model.build()
    return bambi_model


def _name(term: Any) -> str:
    return term.alias or term.name


def _offsets(model: pm.Model, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
    """Divide each group effect by its scale, to get the standard normal that Bambi dropped."""
    named = set(model.named_vars.values())
    offsets = {}
    for rv in model.free_RVs:
        effect = rv.name.removesuffix("_offset")
        if rv.name in posterior or effect not in posterior:
            continue
        factors = ancestors(model[effect].owner.inputs, blockers=named)
        scales = [factor.name for factor in factors if factor in named and factor is not rv]
        if len(scales) == 1 and scales[0] in posterior:
            offsets[rv.name] = posterior[effect] / posterior[scales[0]]
    return offsets


def _centred_intercept(
    component: Any, model: pm.Model, posterior: xr.Dataset
) -> dict[str, xr.DataArray]:
    """Move the intercept back to the predictors' means, where its prior applies."""
    if component.intercept_term is None or not component.common_terms:
        return {}
    design = np.column_stack([term.data for term in component.common_terms.values()])
    name = _name(component.intercept_term)
    terms = [_name(term) for term in component.common_terms.values()]
    if not all(term in posterior for term in [name, *terms]):
        return {}
    intercept, means = posterior[name].astype(float), np.asarray(design).mean(axis=0)
    for term in terms:
        slopes = in_model_order(posterior[term], model)
        dims = [dim for dim in own_dimensions(slopes) if dim not in intercept.dims]
        shape = [slopes.sizes[dim] for dim in dims]
        own, means = np.split(means, [np.prod(shape, dtype=int)])
        intercept = intercept + (slopes * xr.DataArray(own.reshape(shape), dims=dims)).sum(dims)
    return {name: intercept}


def _check_predictions(
    bambi_model: Model, model: pm.Model, reported: xr.Dataset, sampled: xr.Dataset
) -> None:
    """Refuse unless the recovered draws give PyMC the response parameters that Bambi predicts.

    This holds only if every change that Bambi made after sampling has been undone.
    """
    probes = {"chain": [0], "draw": thinned(reported.sizes["draw"], _N_PROBES)}
    draws = model_variables(sampled.isel(probes), model, variable_shapes(model))
    reported = reported.isel(probes).compute()
    with building_graphs():
        # The container of the installed ArviZ, which is the one that Bambi takes.
        fit = pm.to_inference_data(prior={"unused": np.zeros((1, 1))}, model=pm.Model())
        fit["posterior"] = reported
        bambi_model.predict(fit, kind="response_params")
        predicted = fit["posterior"]
        ends = [v for v in model.deterministics if v.name in predicted and _is_last(v, model)]
        # For an ordinal family Bambi predicts what the likelihood takes, not the Deterministic.
        taken = [v for rv in model.observed_RVs for v in _parameters(rv)]
        function = pytensor.function(
            model.free_RVs,
            [*ends, *taken],
            mode=Mode(linker="py", optimizer="None"),
            on_unused_input="ignore",
            allow_input_downcast=True,
        )
        rows = [function(*point) for point in zip(*map(by_row, draws.values()), strict=True)]
    columns = [np.array(column) for column in zip(*rows, strict=True)]
    differing = []
    for end, own in zip(ends, columns, strict=False):
        theirs = by_row(in_model_order(predicted[end.name], model))
        if not any(all(map(_agree, ours, theirs)) for ours in [own, *columns[len(ends) :]]):
            differing.append(end.name)
    if differing or not ends:
        raise EvidenceError(
            "The draws that Bambi's sampler made could not be recovered from those in the fit: "
            f"they do not reproduce its predictions of {', '.join(differing) or 'the response'}. "
            + _REMEDY
        )


def _parameters(rv: Any) -> list[Any]:
    op = rv.owner.op
    return list(op.dist_params(rv.owner)) if isinstance(op, RandomVariable) else []


def _is_last(deterministic: Any, model: pm.Model) -> bool:
    """Tell whether the response depends on a Deterministic with no other between them."""
    return deterministic in ancestors(model.observed_RVs, blockers=model.deterministics)


def _agree(ours: Array, theirs: Array) -> bool:
    """Compare at one draw. With no predictor, PyMC has one value for all the observations."""
    sizes = zip(ours.shape[::-1], theirs.shape[::-1], strict=False)
    fits = ours.ndim <= theirs.ndim and all(own in (1, size) for own, size in sizes)
    return fits and np.allclose(ours, theirs, _TOLERANCE, _TOLERANCE * np.abs(ours).mean())
