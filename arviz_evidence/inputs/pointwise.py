"""Sum pointwise log densities block by block, so that a group may be larger than memory."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.common.parallel import track
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.align import locate_draws, sample_dimensions

# 32 MB of float64. Decoding a block from a file makes a few copies of it.
BLOCK_ELEMENTS = 2**22


def sum_pointwise(group: xr.Dataset, posterior: xr.Dataset) -> Array:
    """Sum a group over all its variables and their own dimensions, in float64.

    The result has shape (chain, draw) and follows the draws of `posterior`.
    """
    positions = locate_draws(group, posterior)
    if (positions < 0).any():
        raise EvidenceError(
            f"The log densities of {', '.join(map(str, group.data_vars))} are missing for "
            f"{np.sum(positions < 0)} of the {positions.size} posterior draws. Thin or select "
            "the whole fit, or compute them again."
        )
    dims = sample_dimensions(group)
    sizes = {dim: group.sizes[dim] for dim in dims}
    total = np.zeros(positions.shape)
    for name, variable in group.data_vars.items():
        summed = _sum_variable(variable.variable, dims, str(name))
        values = summed.set_dims(sizes).transpose(*dims).values.ravel()[positions]
        with np.errstate(invalid="ignore"):
            total += values
    return total


def _sum_variable(variable: xr.Variable, sample_dims: Sequence[str], name: str) -> xr.Variable:
    """Sum one variable over all but `sample_dims`."""
    if variable.dtype.kind not in "fiu":
        raise EvidenceError(f"The log density of {name} holds {variable.dtype}, not real numbers.")
    kept = [axis for axis, dim in enumerate(variable.dims) if dim in sample_dims]
    summed = tuple(axis for axis in range(variable.ndim) if axis not in kept)
    total = np.zeros([variable.shape[axis] for axis in kept])
    for block in track(list(_blocks(variable)), f"Summing {name}"):
        # Reading through a new Variable keeps xarray from caching values in the user's data.
        values = variable[block].data
        # Dask sums chunk by chunk, but JAX would sum in single precision.
        values = values if variable.chunks else np.asarray(values)
        with np.errstate(invalid="ignore"):
            part = values.sum(axis=summed, dtype=np.float64)
        total[tuple(block[axis] for axis in kept)] += np.asarray(part)
    return xr.Variable([variable.dims[axis] for axis in kept], total)


def _blocks(variable: xr.Variable) -> Iterator[tuple[slice, ...]]:
    """Tile a variable with blocks of whole storage chunks, so that each chunk is read once."""
    if variable.size == 0:
        return iter(())
    steps = _chunk_shape(variable)
    for axis in reversed(range(variable.ndim)):
        factor = max(BLOCK_ELEMENTS // prod(steps), 1)
        steps[axis] = min(steps[axis] * factor, variable.shape[axis])
    return product(
        *(
            [slice(start, start + step) for start in range(0, size, step)]
            for size, step in zip(variable.shape, steps, strict=True)
        )
    )


def _chunk_shape(variable: xr.Variable) -> list[int]:
    """Return the shape of the smallest piece that the storage reads."""
    if variable.chunks is not None:
        return [max(sizes) for sizes in variable.chunks]
    stored = variable.encoding.get("preferred_chunks", {})
    return [min(stored.get(dim, 1), size) for dim, size in variable.sizes.items()]
