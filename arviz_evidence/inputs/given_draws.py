"""Read draws in the shapes that people hold them: arrays, dicts, tables, and lists of chains."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, Indices, as_float64
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.named import refuse_sampler_density
from arviz_evidence.sample import MIN_DRAWS, check_size

# The names of these columns in ArviZ, CmdStanPy and R's posterior.
_CHAIN = ("chain", "chain__", ".chain")
_DRAW = ("draw", "draw__", ".draw", "iter__", ".iteration")
_STAN_STATISTICS = tuple(
    f"{name}__"
    for name in ("lp", "accept_stat", "stepsize", "treedepth", "n_leapfrog", "divergent", "energy")
)
_SUMMED = ("log_likelihood", "log_prior")

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class GivenDraws:
    """Chains end to end.

    Attributes
    ----------
    points
        Shape (row, parameter).
    values
        One number a row, by the name of the argument that gave it.
    """

    points: Array
    lengths: list[int]
    layout: Layout
    values: dict[str, Array] = field(default_factory=dict)

    def at(self, rows: Indices, lengths: list[int]) -> "GivenDraws":
        """Select rows, which make chains of these lengths."""
        values = {name: each[rows] for name, each in self.values.items()}
        return replace(self, points=self.points[rows], lengths=lengths, values=values)


def read_given(draws: Any, var_names: Names, **values: Any) -> GivenDraws:
    """Read draws, and `values` that have a number for each or name a column."""
    values = {name: each for name, each in values.items() if each is not None}
    if (chains := _separate_chains(draws)) is not None:
        return _from_chains(chains, var_names, values)
    if isinstance(draws, np.ndarray) and draws.dtype.names:
        draws = {name: draws[name] for name in draws.dtype.names}
    if isinstance(draws, pd.DataFrame):
        return _from_table(draws, var_names, values)
    if isinstance(draws, xr.DataTree) or hasattr(type(draws), "groups"):
        raise EvidenceError("draws is a whole fit. For a DataTree or an InferenceData use compute.")
    if isinstance(draws, Mapping):
        return _from_variables(draws, var_names, values)
    return _from_array(real_array(draws, "draws"), var_names, values)


def real_array(values: Any, name: str) -> np.ndarray:
    """Return an array of real numbers, with `chain` and `draw` first if it names them."""
    if isinstance(values, xr.DataArray):
        values = values.transpose("chain", "draw", "sample", ..., missing_dims="ignore")
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise EvidenceError(
            f"{name} must be a rectangular array of numbers, or a list with one for each chain; "
            f"got {type(values).__name__}."
        ) from error
    if array.dtype.kind not in "fiub":
        advice = " For files use compute(read_chains(path))." if isinstance(values, str) else ""
        raise EvidenceError(f"{name} must hold real numbers, not {array.dtype}.{advice}")
    return array


def per_draw(values: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Return one float64 value a draw, chain after chain."""
    if isinstance(values, str):
        raise EvidenceError(
            f"{name}={values!r} is a name, and the draws are an array. Pass the values, or give "
            "the draws as a DataFrame or a dict that holds them."
        )
    array = real_array(values, name)
    size = prod(shape)
    if array.ndim == 0 and name == "log_prior":
        array = np.broadcast_to(array, shape)
    if name in _SUMMED and array.shape[: len(shape)] == shape:
        with np.errstate(invalid="ignore"):
            array = array.sum(axis=tuple(range(len(shape), array.ndim)), dtype=float)
    elif array.shape != shape and array.squeeze().shape not in (shape, (size,)):
        raise EvidenceError(
            f"{name} has shape {array.shape}, but there are draws of shape {shape}. Give one value "
            "for each draw, with the axes in the same order: (chain, draw) for draws of shape "
            "(chain, draw, parameter)."
        )
    return np.asarray(array, dtype=float).reshape(size)


def _from_array(given: np.ndarray, var_names: Names, values: dict[str, Any]) -> GivenDraws:
    if not 1 <= given.ndim <= 3 or given.size == 0:
        raise EvidenceError(
            "draws must have shape (chain, draw, parameter) or (draw, parameter), and not be "
            f"empty; got {given.shape}."
        )
    shape = given.shape[:-1] or given.shape
    if given.ndim == 2 and given.shape[-1] > 1:
        # Only chains of one parameter have as many log densities as numbers, or just one name.
        one_name = isinstance(var_names, str) or (var_names is not None and len(var_names) == 1)
        totals = [x for name, x in values.items() if name not in _SUMMED or len(given) < MIN_DRAWS]
        if one_name or given.shape in map(_shape_of, totals):
            shape = given.shape
    n_draws = prod(shape)
    n_parameters = given.size // prod(shape)
    if n_parameters >= max(n_draws, MIN_DRAWS):
        chains = "If it is (chain, draw) of one parameter, pass draws[..., None]. "
        raise EvidenceError(
            f"draws has shape {given.shape}, and its last axis is read as the parameters: that is "
            f"{n_draws} draws for {n_parameters} parameters, too few draws. "
            f"{chains if given.ndim == 2 else ''}If the parameters are on another axis, move "
            "that axis last."
        )
    check_size(MIN_DRAWS + 2 * n_parameters, n_parameters)  # Before a copy; the draws come later.
    layout = Layout(dict.fromkeys(_labels(var_names, n_parameters), ()))
    return _gridded(as_float64(given).reshape(n_draws, -1), shape, layout, values)


def _from_variables(draws: Mapping[Any, Any], var_names: Names, values: dict) -> GivenDraws:
    """Read a dict of arrays, each (chain, draw, ...) or (draw, ...)."""
    held = {str(name): draws[name] for name in draws}
    names, columns = _choose(list(held), var_names, values)
    for option, keys in columns.items():
        parts = [real_array(held[key], key) for key in keys]
        values[option] = parts[0] if len(parts) == 1 else np.stack(parts, axis=-1)
    arrays = {name: real_array(held[name], name) for name in names}
    first = next(iter(arrays.values())).shape
    totals = [_shape_of(x) for name, x in values.items() if name not in _SUMMED]
    if isinstance(labelled := held[names[0]], xr.DataArray) and "draw" in labelled.dims:
        has_chains = "chain" in labelled.dims
    elif totals and first[:1] == totals[0]:
        has_chains = False
    else:
        shared = len({array.shape[:2] for array in arrays.values()}) == 1 and len(first) > 1
        has_chains = shared and (first[:2] in totals or first[0] < max(first[1], MIN_DRAWS))
    shape = first[:2] if has_chains else first[:1]
    if not shape or not all(shape) or any(x.shape[: len(shape)] != shape for x in arrays.values()):
        raise EvidenceError(
            "Each variable must have shape (chain, draw, ...) or (draw, ...), with the same draws; "
            f"got {name_some(f'{name} {array.shape}' for name, array in arrays.items())}."
        )
    layout = Layout({name: array.shape[len(shape) :] for name, array in arrays.items()})
    rows = {name: x.reshape(prod(shape), *layout.shapes[name]) for name, x in arrays.items()}
    return _gridded(layout.join(rows), shape, layout, values)


def _from_table(table: pd.DataFrame, var_names: Names, values: dict[str, Any]) -> GivenDraws:
    """Read a row for each draw. Columns or index levels may number the chains and the draws."""
    held = [str(name) for name in table.columns]
    if len(set(held)) < len(held):
        raise EvidenceError("The table's columns must each have their own name.")
    wanted = [var_names] if isinstance(var_names, str) else var_names
    # As many new names as columns rename them.
    if wanted is not None and len(wanted) == len(held) and not set(map(str, wanted)) <= set(held):
        held = list(_labels(var_names, len(held)))
        var_names = None
    for option, each in values.items():
        if isinstance(each, pd.Series) and each.name in held and each.equals(table.get(each.name)):
            values[option] = each.name
    columns = {name: table.iloc[:, at] for at, name in enumerate(held)}
    index = {name: table.index.get_level_values(name) for name in table.index.names if name}
    chain, draw = (
        next((x[name] for x in (columns, index) for name in names if name in x), None)
        for names in (_CHAIN, _DRAW)
    )
    given = _from_variables(columns, var_names, values)
    if chain is None:
        return given
    number = pd.factorize(chain, use_na_sentinel=False)[0]
    order = np.lexsort((number,) if draw is None else (np.asarray(draw), number))
    return given.at(order, np.bincount(number).tolist())


def _choose(
    held: list[str], var_names: Names, values: dict[str, Any]
) -> tuple[list[str], dict[str, list[str]]]:
    """Name the parameters, and the columns of each value that was given by name."""

    def found(option: str, name: object) -> list[str]:
        element = re.compile(rf"{re.escape(str(name))}(\[.*\]|(\.\d+)+)")
        keys = [str(name)] if str(name) in held else list(filter(element.fullmatch, held))
        if not keys:
            raise EvidenceError(
                f"{option} names {name!r}, which the draws lack. They hold {name_some(held)}."
            )
        return keys

    columns = {option: found(option, x) for option, x in values.items() if isinstance(x, str)}
    for option in columns.keys() - {"weights"}:
        refuse_sampler_density(option, values[option])
    taken = {key for keys in columns.values() for key in keys}
    if var_names is None:
        names = [n for n in held if n not in (*taken, *_CHAIN, *_DRAW, *_STAN_STATISTICS)]
    else:
        wanted = [var_names] if isinstance(var_names, str) else var_names
        names = list(dict.fromkeys(key for name in wanted for key in found("var_names", name)))
    if not names:
        raise EvidenceError("The draws hold no parameters. Name them with var_names=.")
    return names, columns


def _separate_chains(draws: Any, shortest_chain: int = 16) -> list[Any] | None:
    """Return the chains, if they are given one by one and do not stack.

    A ragged list with nothing of `shortest_chain` is a table with a faulty row.
    """
    if isinstance(draws, dict):
        ragged = [chains for x in draws.values() if (chains := _separate_chains(x)) is not None]
        if not ragged:
            return None
        if any(np.isscalar(x) or len(x) != len(ragged[0]) for x in draws.values()):
            raise EvidenceError("Each variable must have the same number of chains.")
        return [{name: x[at] for name, x in draws.items()} for at in range(len(ragged[0]))]
    is_list = isinstance(draws, list | tuple) or (
        isinstance(draws, np.ndarray) and draws.dtype == object and draws.ndim == 1
    )
    if not is_list or not len(draws) or not all(hasattr(x, "__len__") for x in draws):
        return None
    if all(isinstance(x, pd.DataFrame | Mapping) for x in draws):
        # A dict of numbers is one draw, and no chain.
        has_draws = any(np.ndim(draws[0][name]) for name in draws[0])
        return list(draws) if has_draws else [pd.DataFrame(draws)]
    if any(np.ndim(x) == 0 for x in draws[:1]):
        return None
    sizes = {len(x) for x in draws}
    stacks = len(sizes) == 1 and not isinstance(draws, np.ndarray)
    return None if stacks or max(sizes) < shortest_chain else list(draws)


def _from_chains(chains: list[Any], var_names: Names, values: dict[str, Any]) -> GivenDraws:
    named = {option: x for option, x in values.items() if isinstance(x, str)}
    parts = []
    for chain in chains:
        if isinstance(chain, pd.DataFrame | Mapping):
            parts.append(read_given(chain, var_names, **named))
            continue
        array = real_array(chain, "Each chain")
        points = array.reshape(-1, 1) if array.ndim == 1 else array
        if points.ndim != 2:
            raise EvidenceError(f"A chain must have shape (draw, parameter); got {array.shape}.")
        layout = Layout(dict.fromkeys(_labels(var_names, points.shape[1]), ()))
        parts.append(_gridded(points, (len(points),), layout, named))
    shapes = parts[0].layout.shapes
    if any(part.layout.shapes != shapes for part in parts):
        raise EvidenceError(
            "The chains hold different parameters. Each must have shape (draw, parameter), with "
            "the same parameters."
        )
    sizes = [len(part.points) for part in parts]
    joined = {option: np.concatenate([part.values[option] for part in parts]) for option in named}
    for option in values.keys() - named.keys():
        each = values[option]
        if hasattr(each, "__len__") and _shape_of(each)[:1] == (len(parts),) != (sum(sizes),):
            pieces = [per_draw(x, option, (size,)) for x, size in zip(each, sizes, strict=True)]
            joined[option] = np.concatenate(pieces)
        else:
            joined[option] = per_draw(each, option, (sum(sizes),))
    order = parts[0].layout.labels
    points = np.concatenate(
        [part.points[:, pd.Index(part.layout.labels).get_indexer(order)] for part in parts]
    )
    lengths = [length for part in parts for length in part.lengths if length]
    return GivenDraws(np.ascontiguousarray(points, dtype=float), lengths, parts[0].layout, joined)


def _gridded(
    points: Array, shape: tuple[int, ...], layout: Layout, values: dict[str, Any]
) -> GivenDraws:
    # Chains of one draw are one chain.
    lengths = [shape[1]] * shape[0] if len(shape) == 2 and shape[1] > 1 else [len(points)]
    return GivenDraws(
        points, lengths, layout, {n: per_draw(x, n, shape) for n, x in values.items()}
    )


def _shape_of(values: Any) -> tuple[int, ...]:
    """Return the shape of an array, or of nested lists by their first items."""
    if isinstance(values, list | tuple):
        return (len(values), *(_shape_of(values[0]) if values else ()))
    return tuple(getattr(values, "shape", ()))


def _labels(var_names: Names, n_columns: int) -> tuple[str, ...]:
    if var_names is None:
        return tuple(f"x[{index}]" for index in range(n_columns))
    labels = (var_names,) if isinstance(var_names, str) else tuple(map(str, var_names))
    if not len(labels) == len(set(labels)) == n_columns:
        raise EvidenceError(
            f"var_names must give each of the {n_columns} columns its own name; got {var_names!r}."
        )
    return labels
