"""Turn labelled variables into the columns of a matrix."""

from collections.abc import Sequence
from itertools import product
from math import prod

import xarray as xr

from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, as_float64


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


def layout_of(variables: Sequence[xr.DataArray]) -> Layout:
    """Lay out the variables in this order."""
    return Layout({str(variable.name): own_shape(variable) for variable in variables})


def by_row(variable: xr.DataArray) -> Array:
    """Return the draws of a variable, chain after chain."""
    values = variable.transpose("chain", "draw", ...).values
    return values.reshape(prod(values.shape[:2]), *values.shape[2:])


def flatten(variables: Sequence[xr.DataArray]) -> Array:
    """Lay variables side by side as (row, column); one float64 variable is not copied."""
    if len(variables) == 1:
        values = by_row(variables[0])
        return as_float64(values.reshape(len(values), -1))
    return layout_of(variables).join({str(each.name): by_row(each) for each in variables})
