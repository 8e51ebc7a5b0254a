"""Turn labelled variables into the columns of a matrix."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import xarray as xr

from arviz_evidence.sample import Array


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
        return np.ascontiguousarray(blocks[0], dtype=np.float64)
    return np.concatenate(blocks, axis=-1, dtype=np.float64)
