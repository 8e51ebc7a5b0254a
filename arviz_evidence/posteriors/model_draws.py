"""Read the draws of a model's free variables, and give each of them finite coordinates."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import count, take
from arviz_evidence.common.ndarrays import Array, Mask, as_float64
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, correction, gather, problem_if
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import by_row, own_shape
from arviz_evidence.inputs.validate import check_draws
from arviz_evidence.models.adapter import Adapter
from arviz_evidence.models.model import COUNTER, Model, element_labels
from arviz_evidence.sample import check_size


def bind_draws(fit: Fit, adapter: Adapter) -> tuple[Fit, Model]:
    """Return the fit as the sampler made it, thinned if it is large; and the model at its draws."""
    fit = replace(fit, posterior=adapter.posterior)
    drawn = [name for name in adapter.shapes if name not in adapter.undrawn]
    if drawn:
        _refuse_missing(fit, adapter, drawn)
        fit = fit.without_stuck_chains()
        check_size(prod(fit.grid), adapter.n_coordinates, has_model=True)
        fit = _thinned(fit, adapter.n_coordinates)
    else:
        fit = replace(fit, posterior=fit.posterior.isel(chain=[0], draw=[0]))

    variables = {name: model_variable(fit.posterior, adapter, name) for name in drawn}
    values = {name: as_float64(by_row(variable)) for name, variable in variables.items()}
    for name, value in adapter.undrawn.items():
        values[name] = np.broadcast_to(value, (prod(fit.grid), *value.shape))
    return fit, adapter.bind(values or {COUNTER: np.zeros(1)})


def model_variable(posterior: xr.Dataset, adapter: Adapter, name: str) -> xr.DataArray:
    """Return a free variable as (chain, draw, ...), with the model's axes and labels."""
    variable = adapter.axes.ordered(posterior[name]).compute()
    if own_shape(variable) != adapter.shapes[name]:
        raise EvidenceError(
            f"{name} has shape {adapter.shapes[name]} in the model and {own_shape(variable)} in "
            "the posterior. Pass the model that was sampled, with the data and coordinates it had "
            "then, and the draws of every element."
        )
    if not np.isfinite(variable.values).all():
        raise EvidenceError(
            f"The draws of {name} hold NaN or infinite values. Drop the chains that failed or were "
            "cut short, or sample again."
        )
    return variable


def check_var_names(var_names: Sequence[str] | None, adapter: Adapter) -> None:
    """Accept `var_names` only if it changes nothing."""
    if var_names is not None and set(var_names) != set(adapter.shapes):
        raise EvidenceError(
            "The evidence integrates over all the model's free variables "
            f"({', '.join(adapter.shapes)}), so var_names cannot choose others. Leave var_names "
            "out when passing model=."
        )


def coordinate_labels(model: Model) -> tuple[str, ...]:
    """Label coordinates by the elements that they stand for, as far as those correspond."""
    labels: list[str] = []
    for name, shape in model.layout(model.continuous).shapes.items():
        axes = model.ticks_of(name)
        if len(shape) != len(axes):
            labels += [f"{name}[{index}]" for index in range(prod(shape))]
        else:
            labels += element_labels(name, [x[:size] for x, size in zip(axes, shape, strict=True)])
    return tuple(labels)


def repair_rounded_draws(fit: Fit, model: Model, tolerated_share: float = 0.002) -> Findings:
    """Give every draw in `model` finite coordinates, or refuse.

    A value that rounded onto its bound takes the coordinates that the sampler stored. Without
    those, up to `tolerated_share` of the draws are replaced by their neighbours, which moves the
    log evidence by about as much.
    """
    for name in model.continuous:
        if _is_unusable(model.draws[name]).any():
            model.draws[name] = _stored_coordinates(fit, model, name)
    names = [name for name in model.continuous if _is_unusable(model.draws[name]).any()]
    if not names:
        return Findings()

    is_lost = np.any([_is_unusable(model.draws[name]) for name in names], axis=0)
    if is_lost.mean() > tolerated_share:
        raise EvidenceError(
            f"{is_lost.sum()} of the {len(is_lost)} draws of {', '.join(names)} lie on or outside "
            "the bounds that the model sets. If they rounded onto a bound, sample again "
            f"{model.vocabulary.keep_precision}, which keeps their precision, or use a prior with "
            "less mass at the bound. Otherwise pass the model that was sampled."
        )
    kept = np.flatnonzero(~is_lost)
    rows = kept[np.searchsorted(kept[:-1], np.arange(len(is_lost)))]
    model.value_draws.update(take(model.value_draws, rows))
    model.draws.update(take(model.draws, rows))
    reason = f"allows for {is_lost.sum()} draws of {', '.join(names)} that rounded onto a bound"
    return correction(reason, 0.0, float(is_lost.mean()))


def check_clipping(fit: Fit, model: Model, tolerated_share: float = 0.001) -> Findings:
    """Check whether the sampler met the point at which its library clips a transform.

    A logistic is clipped at 1 - eps. The sampler then misses the mass beyond, and piles draws
    within a few units of the clip instead.
    """
    clipped = []
    for name in (name for name in model.continuous if model.terms[name].is_clipped):
        precision = np.result_type(fit.posterior[name].dtype, np.float32)
        is_near = model.draws[name] > -np.log(np.finfo(precision).eps) - 1
        if is_near.reshape(len(is_near), -1).any(axis=1).mean() > tolerated_share:
            clipped.append(name)
    return problem_if(
        clipped,
        f"Draws of {name_some(clipped)} reach the point at which {model.vocabulary.library} clips "
        "their transform, so the sampler has missed the mass next to the bound. Use a prior with "
        "less mass there, or sample on the logit scale.",
        flag="clipped_draws",
    )


def check_movement(draws: Array, labels: Sequence[str]) -> Findings:
    """Refuse (chain, draw, column) in which a column never moved, and check for stuck stretches."""
    found = []
    # With a model, few draws for the number of parameters are no fault; so check a few at a time.
    step = max(prod(draws.shape[:2]) // 16, 1)
    for start in range(0, len(labels), step):
        names = labels[start : start + step]
        is_constant, findings = check_draws(draws[..., start : start + step], names)
        if is_constant.any():
            raise EvidenceError(
                f"{name_some(np.array(names)[is_constant])} never moved, though it is free in the "
                "model: the sampler is stuck. Sample again with more tuning, or reparameterise."
            )
        found.append(findings)
    return next((each for each in found if each.problems), gather(found[-1:]))


def impossible_draws_error(model: Model, rows: Array) -> EvidenceError:
    """Name the terms that give some rows of the draws no probability."""
    terms = model.stated_terms(list(model.terms), rows[:20])
    names = [name for name, x in zip(model.terms, terms, strict=True) if not np.isfinite(x).all()]
    if not model.free:
        return EvidenceError(
            f"The model gives {name_some(names)} no probability, so its evidence is 0, and any "
            "model that allows the data beats it. Check the data and the fixed values."
        )
    return EvidenceError(
        f"The model's log density{' of ' if names else ''}{', '.join(names)} is not finite at "
        f"{len(rows)} of the {count(model.draws)} draws, so they are not its posterior draws. "
        "Pass the model that was sampled, with the data that it had then."
    )


def _refuse_missing(fit: Fit, adapter: Adapter, names: Sequence[str]) -> None:
    missing = [name for name in names if name not in fit.posterior]
    if not missing:
        return
    if not fit.groups:
        raise EvidenceError(
            f"The model has free variables ({name_some(missing)}), so its evidence needs their "
            "draws. Pass the fit in place of None."
        )
    if observed := [name for name in missing if name in fit.groups.get("observed_data", ())]:
        raise EvidenceError(
            f"The posterior has no draws of {name_some(observed)}, which is observed in the fit "
            "and free in the model. Pass the model with its data: the one that pm.observe "
            "returned, or for NumPyro functools.partial(model, x, y)."
        )
    raise EvidenceError(
        adapter.mistaken_model
        or f"The posterior has no draws of {', '.join(missing)}. Pass the model that was sampled, "
        "with its data, and a fit that stores every free variable (sample without var_names)."
    )


def _thinned(
    fit: Fit, n_columns: int, held_values: int = 25_000_000, fewest: int = 600, wide: int = 2000
) -> Fit:
    """Thin the draws of a `wide` model to about `held_values` numbers, of which we make copies."""
    n_draws = prod(fit.grid)
    step = min(-(-n_draws * n_columns // held_values), n_draws // fewest)
    if step <= 1 or n_columns <= wide:
        return fit
    return replace(fit, posterior=fit.posterior.isel(draw=slice(None, None, step)))


def _is_unusable(coordinates: Array) -> Mask:
    return ~np.asarray(np.isfinite(coordinates).reshape(len(coordinates), -1).all(axis=1))


def _stored_coordinates(fit: Fit, model: Model, name: str) -> Array:
    """Return the sampler's own coordinates if the fit holds them, and otherwise ours."""
    ours = model.draws[name]
    key = model.stored_coordinates_name(name)
    for group_name in ("posterior", "unconstrained_posterior"):
        group = fit.group(group_name)
        if group is None or key not in group:
            continue
        stored = fit.read(group_name, group[key], np.arange(len(ours)))
        if stored is not None and stored.shape == ours.shape:
            return stored
    return ours
