"""Turn labelled variables into the columns of a matrix."""

from collections.abc import Sequence
from itertools import product
from math import prod

import numpy as np
import xarray as xr

from arviz_evidence.sample import Array, Indices


def own_dimensions(variable: xr.DataArray) -> list[str]:
    """List the dimensions of one draw of a variable."""
    return [str(dim) for dim in variable.dims if dim not in ("chain", "draw")]


def own_shape(variable: xr.DataArray) -> tuple[int, ...]:
    """Return the shape of one draw of a variable."""
    return tuple(variable.sizes[dim] for dim in own_dimensions(variable))


def column_labels(variable: xr.DataArray) -> list[str]:
    """Label a variable's elements in C order, as in ``beta[age]``."""
    dims = own_dimensions(variable)
    if not dims:
        return [str(variable.name)]
    ticks = product(*(variable[dim].values for dim in dims))
    return [f"{variable.name}[{', '.join(map(str, tick))}]" for tick in ticks]


def flatten(variables: Sequence[xr.DataArray]) -> Array:
    """Lay variables side by side as (chain, draw, column); one float64 variable is not copied."""
    blocks = []
    for variable in variables:
        values = variable.transpose("chain", "draw", ...).values
        blocks.append(values.reshape(*values.shape[:2], -1))
    if len(blocks) == 1:
        return as_float64(blocks[0])
    matrix = np.empty((*blocks[0].shape[:2], sum(block.shape[2] for block in blocks)))
    return np.concatenate(blocks, axis=-1, out=matrix)


def as_float64(values: np.ndarray) -> Array:
    """Return C-contiguous float64: a read-only view of `values`, or else a writeable copy."""
    result = np.ascontiguousarray(values, dtype=np.float64).view()
    if np.may_share_memory(result, values):
        result.flags.writeable = False
    return result


def column_layout(variables: Sequence[xr.DataArray]) -> dict[str, Indices]:
    """Return the columns that `flatten` gives each variable, in the variable's shape."""
    layout, start = {}, 0
    for variable in variables:
        shape = own_shape(variable)
        layout[str(variable.name)] = np.arange(start, start + prod(shape)).reshape(shape)
        start += prod(shape)
    return layout
