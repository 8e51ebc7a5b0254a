"""Recover the draws that Bambi's sampler made from those that Bambi reports."""

import copy
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from arviz_evidence.inputs.labelled import own_dimensions
from arviz_evidence.models import Model
from arviz_evidence.models.pymc.model_draws import in_model_order


def as_sampled(bambi_model: Model, posterior: xr.Dataset) -> tuple[Any, xr.Dataset]:
    """Return the PyMC model inside a Bambi model, and the posterior of its free variables."""
    if bambi_model.backend is None:
        bambi_model = copy.copy(bambi_model)
        bambi_model.build()
    model = bambi_model.backend.model
    restored = _offsets(model, posterior)
    for component in bambi_model.backend.distributional_components.values():
        restored |= _centred_intercept(component, model, posterior)
    return model, posterior.assign(restored)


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
    design = getattr(component, "design_matrix_without_intercept", None)
    if design is None:
        return {}
    name = _name(component.component.intercept_term)
    terms = [_name(term) for term in component.component.common_terms.values()]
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
