"""Match the draws of two groups by their coordinates."""

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.containers import (
    SOURCE_CHAIN,
    SOURCE_DRAW,
    stacked_dimension,
    with_chain_and_draw,
)
from arviz_evidence.sample import Indices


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


def common_draws(posterior: xr.Dataset, groups: dict[str, xr.Dataset]) -> xr.Dataset:
    """Keep the draws of `posterior` that all `groups` hold."""
    for name, group in groups.items():
        held = locate_draws(group, posterior) >= 0
        if held.all():
            continue
        chains, draws = held.any(axis=1), held.any(axis=0)
        if not held.any() or not held[np.ix_(chains, draws)].all():
            raise EvidenceError(
                f"The posterior and {name} groups hold different draws, judging by their chain "
                f"and draw coordinates. Thin or select the whole fit, or compute {name} again."
            )
        posterior = posterior.isel(chain=chains, draw=draws)
    return posterior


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
