"""Read groups from a DataTree or an InferenceData in one layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.errors import EvidenceError

# Coordinates that keep each draw's identity where the draws fill no (chain, draw) grid.
SOURCE_CHAIN, SOURCE_DRAW = "source_chain", "source_draw"


def group_names(data: Any) -> tuple[str, ...]:
    """List the groups of a fit."""
    if isinstance(data, xr.DataTree):
        return tuple(data.children)
    # Asking ArviZ 1.x for InferenceData warns, so the class is known by its name.
    if any(cls.__name__ == "InferenceData" for cls in type(data).__mro__):
        return tuple(data.groups())
    if isinstance(data, xr.Dataset):
        advice = "Pass the whole fit, not one of its groups."
    elif isinstance(data, np.ndarray | list | tuple | Mapping | pd.DataFrame):
        advice = "For plain arrays use compute_from_arrays, or convert with az.from_dict."
    elif isinstance(data, str) or hasattr(data, "__fspath__"):
        advice = "Open the file first, with az.from_netcdf."
    else:
        advice = "Convert the sampler's output with ArviZ first, or use compute_from_arrays."
    raise EvidenceError(
        f"Expected a DataTree or an InferenceData, not {type(data).__name__}. {advice}"
    )


def stored_group(data: Any, name: str) -> xr.Dataset | None:
    """Return a group as it is stored, reading no values; None if it is absent or empty."""
    if name not in group_names(data):
        return None
    group = data[name].to_dataset() if isinstance(data, xr.DataTree) else data[name]
    return group if group.data_vars else None


def get_group(data: Any, name: str) -> xr.Dataset | None:
    """Return a group, or None. A group that holds draws has `chain` and `draw` dimensions."""
    group = stored_group(data, name)
    return None if group is None else with_chain_and_draw(group)


def get_posterior(data: Any) -> xr.Dataset:
    """Return the posterior with `chain` and `draw` dimensions, or refuse a fit without one."""
    posterior = get_group(data, "posterior")
    if posterior is None or "draw" not in posterior.dims:
        raise EvidenceError(
            "The fit has no posterior group with chain and draw dimensions (its groups: "
            f"{', '.join(group_names(data)) or 'none'}). Pass the result of pm.sample()."
        )
    return posterior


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
    chain, draw = chain[order], draw[order]
    group = group.drop_vars([dim, "chain", "draw"], errors="ignore").isel({dim: order})
    index = pd.MultiIndex.from_arrays([chain, draw], names=["chain", "draw"])
    if index.is_unique and size == np.prod(index.levshape):
        return group.assign_coords(xr.Coordinates.from_pandas_multiindex(index, dim)).unstack(dim)
    sources = {SOURCE_CHAIN: ("draw", chain), SOURCE_DRAW: ("draw", draw)}
    return group.rename_dims({dim: "draw"}).assign_coords(sources).expand_dims(chain=[0])
