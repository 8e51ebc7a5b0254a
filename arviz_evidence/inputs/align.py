"""Match the draws of two groups by their coordinates."""

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.common.ndarrays import Indices
from arviz_evidence.errors import EvidenceError

# Coordinates that keep each draw's identity where the draws fill no (chain, draw) grid.
SOURCE_CHAIN = "source_chain"
SOURCE_DRAW = "source_draw"


def sample_dimensions(group: xr.Dataset) -> tuple[str, ...]:
    """Name the dimensions that run over draws, the slowest first."""
    stacked = stacked_dimension(group)
    return (stacked,) if stacked else tuple(dim for dim in ("chain", "draw") if dim in group.dims)


def locate_draws(group: xr.Dataset, posterior: xr.Dataset) -> Indices:
    """Find each draw of `posterior` along the flattened sample dimensions of `group`.

    The result has shape (chain, draw), with -1 where the group lacks the draw.
    """
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    dims = sample_dimensions(group)
    if not dims:
        raise EvidenceError(
            f"The group that holds {', '.join(map(str, group.data_vars))} has no chain and draw "
            "dimensions. Store a value for every draw."
        )
    if dims == ("chain", "draw") and _same_draws(group, posterior):
        return np.arange(np.prod(shape)).reshape(shape)
    layout = with_chain_and_draw(_positions(group, dims))
    positions = layout["position"].transpose("chain", "draw").values
    if _same_draws(layout, posterior):
        return positions
    held_index = _index(*_identities(layout))
    if not held_index.is_unique:
        raise EvidenceError(
            "The groups hold different draws, and repeated chain or draw coordinates prevent "
            "matching them. Select or concatenate all groups in the same way."
        )
    found = held_index.get_indexer(_index(*_identities(posterior)))
    return np.append(positions, -1)[found].reshape(shape)


def read_draws(variable: xr.DataArray, group: xr.Dataset, positions: Indices) -> np.ndarray:
    """Read a variable of `group` at a few `positions`, as (position, its own dimensions)."""
    dims = sample_dimensions(group)
    indices = np.unravel_index(positions, [group.sizes[dim] for dim in dims])
    wanted, places = zip(*(np.unique(at, return_inverse=True) for at in indices), strict=True)
    values = variable.variable.isel(dict(zip(dims, wanted, strict=True)), missing_dims="ignore")
    sizes = {dim: len(at) for dim, at in zip(dims, wanted, strict=True)}
    return values.load().set_dims({**sizes, **values.sizes}).values[places]


def _positions(group: xr.Dataset, dims: tuple[str, ...]) -> xr.Dataset:
    """Build a group with the same draws, whose one variable counts them."""
    shape = [group.sizes[dim] for dim in dims]
    skeleton = group.drop_dims([dim for dim in group.dims if dim not in dims]).coords.to_dataset()
    return skeleton.assign(position=(dims, np.arange(np.prod(shape)).reshape(shape)))


def _same_draws(first: xr.Dataset, second: xr.Dataset) -> bool:
    return all(map(np.array_equal, _identities(first), _identities(second)))


def _identities(group: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Return the chain and draw coordinates, in shapes that broadcast to (chain, draw)."""
    if SOURCE_DRAW in group.coords:
        return group[SOURCE_CHAIN].values[None, :], group[SOURCE_DRAW].values[None, :]
    return group["chain"].values[:, None], group["draw"].values[None, :]


def _index(chain: np.ndarray, draw: np.ndarray) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([part.ravel() for part in np.broadcast_arrays(chain, draw)])


def stacked_dimension(group: xr.Dataset) -> str | None:
    """Name the single dimension that runs over the draws of all chains, if there is one."""
    if "draw" in group.dims:
        return None
    if "draw" in group.coords and group["draw"].ndim == 1:
        return str(group["draw"].dims[0])
    return next((dim for dim in ("sample", "__sample__") if dim in group.dims), None)


def with_chain_and_draw(group: xr.Dataset) -> xr.Dataset:
    """Undo stacking, or the selection of one chain or one draw."""
    stacked = stacked_dimension(group)
    if stacked is not None:
        return _unstack(group, stacked)
    if "draw" not in group.dims and "draw" not in group.coords:
        return group
    return group.expand_dims([dim for dim in ("chain", "draw") if dim not in group.dims])


def _unstack(group: xr.Dataset, dim: str) -> xr.Dataset:
    """Put stacked draws back in the order of sampling, so that autocorrelation shows."""
    size = group.sizes[dim]
    draw = group["draw"].values if "draw" in group.coords else np.arange(size)
    chain = np.broadcast_to(group["chain"].values if "chain" in group.coords else 0, size)
    order = np.lexsort((draw, chain))
    chain = chain[order]
    draw = draw[order]
    group = group.drop_vars([dim, "chain", "draw"], errors="ignore").isel({dim: order})
    index = pd.MultiIndex.from_arrays([chain, draw], names=["chain", "draw"])
    if index.is_unique and size == np.prod(index.levshape):
        return group.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim)).unstack(dim)
    sources = {SOURCE_CHAIN: ("draw", chain), SOURCE_DRAW: ("draw", draw)}
    return group.rename_dims({dim: "draw"}).assign_coords(sources).expand_dims(chain=[0])
