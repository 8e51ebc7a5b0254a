"""Build a Sample from plain arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, as_float64
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.bounds import Bounds, check_within, read_bounds
from arviz_evidence.inputs.user_density import adopt_density, attach_density, evaluate_on_draws
from arviz_evidence.inputs.validate import check_draws, check_finite
from arviz_evidence.sample import MIN_DRAWS, Sample, check_size
from arviz_evidence.transforms.unconstrain import to_free_coordinates


def sample_from_arrays(
    draws: ArrayLike,
    *,
    log_posterior: ArrayLike | None = None,
    log_likelihood: ArrayLike | None = None,
    log_prior: ArrayLike | None = None,
    log_density_fn: Callable[[Any], Any] | None = None,
    var_names: Sequence[str] | None = None,
    bounds: Bounds | None = None,
) -> Sample:
    """Check draws and their log densities, and take them to free coordinates.

    `draws` is (chain, draw, parameter), (draw, parameter) or (draw,). A log density has one
    value a draw; `log_likelihood` and `log_prior` may have further axes, which are summed.
    """
    if var_names is None and isinstance(draws, pd.DataFrame):
        var_names = [str(name) for name in draws.columns]
    given = _real(draws, "draws")
    if not 1 <= given.ndim <= 3 or given.size == 0:
        raise EvidenceError(
            "draws must have shape (chain, draw, parameter) or (draw, parameter), and not be "
            f"empty; got {given.shape}."
        )
    shape = given.shape[:-1] or given.shape
    if given.ndim == 2 and given.shape[-1] > 1:
        # Only chains of one parameter have as many log densities as numbers, or just one name.
        one_name = isinstance(var_names, str) or (var_names is not None and len(var_names) == 1)
        parts = (log_likelihood, log_prior) if len(given) < MIN_DRAWS else ()
        if one_name or given.shape in (getattr(x, "shape", ()) for x in (log_posterior, *parts)):
            shape = given.shape
    matrix = given.reshape((1, *shape, -1)[-3:])
    _check_axes(given.shape, matrix.shape)
    check_size(matrix.shape[0] * matrix.shape[1], matrix.shape[2])
    if matrix.shape[1] == 1:
        matrix = matrix.transpose(1, 0, 2)
    matrix = as_float64(matrix)

    labels = _labels(var_names, matrix.shape[2])
    table = read_bounds(bounds, labels, {})
    stored, likelihood = _combine(
        _per_draw(log_posterior, "log_posterior", shape),
        _per_draw(log_likelihood, "log_likelihood", shape),
        _per_draw(log_prior, "log_prior", shape),
    )
    constant, findings = check_draws(matrix, labels)
    points = matrix.reshape(-1, len(labels))
    check_within(points, table, labels)

    density = None
    if log_density_fn is not None:
        columns = Layout(dict.fromkeys(labels, ())).columns
        density = adopt_density(log_density_fn, points, columns)
    if stored is None and density is None:
        raise EvidenceError(
            "The evidence needs log(prior x likelihood) at each draw, with every constant. Pass "
            "log_posterior=, or both log_likelihood= and log_prior=, or log_density_fn=."
        )
    if stored is None and density is not None:
        stored = check_finite(evaluate_on_draws(density, matrix), "log_density_fn")
    sample = Sample(
        matrix,
        np.reshape(stored, matrix.shape[:2]),  # type: ignore[arg-type]
        labels,
        None if likelihood is None else likelihood.reshape(matrix.shape[:2]),
        findings=findings,
    )
    if density is not None:
        sample = attach_density(sample, density)
    return to_free_coordinates(sample, table, constant)


def _check_axes(given: tuple[int, ...], read: tuple[int, ...]) -> None:
    """Refuse draws that run along the axis of the parameters."""
    n_chains, n_draws, n_parameters = read
    if n_parameters >= max(n_chains * n_draws, MIN_DRAWS):
        chains = "If it is (chain, draw) of one parameter, pass draws[..., None]. "
        raise EvidenceError(
            f"draws has shape {given}, and its last axis is read as the parameters: that is "
            f"{n_chains * n_draws} draws for {n_parameters} parameters, too few draws. "
            f"{chains if len(given) == 2 else ''}If the parameters are on another axis, move "
            "that axis last."
        )


def _real(values: Any, name: str) -> np.ndarray:
    """Return an array of real numbers, with `chain` and `draw` first if it names them."""
    if isinstance(values, xr.DataArray):
        values = values.transpose("chain", "draw", ..., missing_dims="ignore")
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise EvidenceError(
            f"{name} must be a rectangular array of numbers, with chains of equal length; got "
            f"{type(values).__name__}. For a DataTree or an InferenceData use compute."
        ) from error
    if array.dtype.kind not in "fiub":
        raise EvidenceError(f"{name} must hold real numbers, not {array.dtype}.")
    return array


def _labels(var_names: Sequence[str] | None, n_columns: int) -> tuple[str, ...]:
    if var_names is None:
        return tuple(f"x[{index}]" for index in range(n_columns))
    labels = (var_names,) if isinstance(var_names, str) else tuple(map(str, var_names))
    if not len(labels) == len(set(labels)) == n_columns:
        raise EvidenceError(
            f"var_names must give each of the {n_columns} columns its own name; got {var_names!r}."
        )
    return labels


def _per_draw(values: ArrayLike | None, name: str, shape: tuple[int, ...]) -> Array | None:
    """Return one float64 value a draw, chain after chain."""
    if values is None:
        return None
    array, size = _real(values, name), int(np.prod(shape))
    if array.ndim == 0 and name == "log_prior":
        array = np.broadcast_to(array, shape)
    pointwise = name != "log_posterior" and array.shape[: len(shape)] == shape
    if not pointwise and array.squeeze().shape not in (shape, (size,)):
        raise EvidenceError(
            f"{name} has shape {array.shape}, but there are draws of shape {shape}. Give one value "
            "for each draw, with the axes in the same order: (chain, draw) for draws of shape "
            "(chain, draw, parameter)."
        )
    with np.errstate(invalid="ignore"):
        summed = (
            array.sum(axis=tuple(range(len(shape), array.ndim)), dtype=float)
            if pointwise
            else array
        )
    return check_finite(np.asarray(summed, dtype=float).reshape(size), name)


def _combine(
    posterior: Array | None, likelihood: Array | None, prior: Array | None
) -> tuple[Array | None, Array | None]:
    """Return the log posterior and the log likelihood, from any two of the three."""
    if prior is None or (posterior is None and likelihood is None):
        return posterior, likelihood
    if posterior is not None and likelihood is None:
        return posterior, posterior - prior
    total = prior + likelihood  # type: ignore[operator]
    if posterior is not None and not np.allclose(posterior, total, rtol=1e-6, atol=1e-3):
        raise EvidenceError(
            "log_posterior differs from log_likelihood + log_prior by up to "
            f"{np.abs(posterior - total).max():.3g}. Pass only what holds every term and constant."
        )
    return total, likelihood
