"""Make ``result.sel(method="nla")`` select a method.

`method` is also the keyword by which xarray's `sel` takes a fill rule, so on a plain Dataset
that call selects nothing and silently returns every row. A subclass would not survive saving,
so `Dataset.sel`, which `DataArray.sel` calls, is wrapped instead. The wrapper acts only on
objects whose `method` dimension holds our method names, and only when the value is no fill rule.
"""

from functools import wraps
from typing import Any

import xarray as xr

from arviz_evidence.options import METHODS

_FILL_RULES = ("nearest", "pad", "ffill", "backfill", "bfill")


def enable_selection_by_method() -> None:
    """Wrap `xarray.Dataset.sel`."""
    original = xr.Dataset.sel

    @wraps(original)
    def sel(self: Any, indexers: Any = None, method: Any = None, *args: Any, **kwargs: Any) -> Any:
        if _names_a_row(self, method):
            self = original(self, {"method": method}, drop=kwargs.get("drop", False))
            method = None
        return original(self, indexers, method, *args, **kwargs)

    xr.Dataset.sel = sel  # type: ignore[method-assign]


def _names_a_row(dataset: xr.Dataset, method: Any) -> bool:
    if method is None or (isinstance(method, str) and method in _FILL_RULES):
        return False
    return "method" in dataset.indexes and bool(dataset.indexes["method"].isin(METHODS).all())
