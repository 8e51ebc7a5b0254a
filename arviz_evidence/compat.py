"""Changes to other libraries' classes, which act only on this package's results and on fits.

``result.sel(method="nla")`` selects a method. But `method` is also the keyword by which xarray's
`sel` takes a fill rule, so on a plain Dataset that call silently returns every row. A subclass
would not survive saving, so `Dataset.sel`, which `DataArray.sel` calls, is wrapped instead.
For the same reason a result's headline is put above it by wrapping how a Dataset prints.
"""

from functools import wraps
from typing import Any

import arviz
import xarray as xr

from arviz_evidence.options import METHODS
from arviz_evidence.results.headline import headline_html, headline_text

_FILL_RULES = ("nearest", "pad", "ffill", "backfill", "bfill")


def enable_selection_by_method() -> None:
    """Wrap `sel`, for a `method` dimension of our names and a value that is no fill rule."""
    original = xr.Dataset.sel

    @wraps(original)
    def sel(self: Any, indexers: Any = None, method: Any = None, *args: Any, **kwargs: Any) -> Any:
        if _names_a_row(self, method):
            self = original(self, {"method": method}, drop=kwargs.get("drop", False))
            method = None
        return original(self, indexers, method, *args, **kwargs)

    xr.Dataset.sel = sel  # type: ignore[method-assign]
    enable_headline()


def enable_headline() -> None:
    """Wrap the text and the HTML of a Dataset, so that a result leads with its answer."""
    as_text = xr.Dataset.__repr__
    as_html = xr.Dataset._repr_html_

    @wraps(as_text)
    def text(self: xr.Dataset) -> str:
        return headline_text(self) + as_text(self)

    @wraps(as_html)
    def html(self: xr.Dataset) -> str:
        return headline_html(self) + as_html(self)

    xr.Dataset.__repr__ = text  # type: ignore[method-assign]
    xr.Dataset._repr_html_ = html  # type: ignore[method-assign]


def _names_a_row(dataset: xr.Dataset, method: Any) -> bool:
    if method is None or (isinstance(method, str) and method in _FILL_RULES):
        return False
    return "method" in dataset.indexes and bool(dataset.indexes["method"].isin(METHODS).all())


class _UnlessStored:
    """An accessor that gives way to a group of its name.

    InferenceData keeps each group as an attribute, which overrides a descriptor without `__set__`.
    """

    def __init__(self, accessor: type) -> None:
        self._accessor = accessor

    def __get__(self, fit: Any, owner: type | None = None) -> Any:
        return self._accessor if fit is None else self._accessor(fit)


def _legacy_class() -> Any:
    """Return ArviZ 0's InferenceData; None on ArviZ 1."""
    # ArviZ 1 answers for this name with a warning, so look in the module's own namespace.
    legacy = vars(arviz).get("InferenceData")
    return None if legacy is xr.DataTree else legacy


def fit_from_groups(**groups: xr.Dataset) -> Any:
    """Make a fit of the installed ArviZ's kind."""
    legacy = _legacy_class()
    return xr.DataTree.from_dict(groups) if legacy is None else legacy(**groups)


def attach_to_inference_data(accessor: type) -> None:
    """Give ArviZ 0's InferenceData, which has no accessors, the attribute `evidence`."""
    if (legacy := _legacy_class()) is None:
        return
    legacy.evidence = _UnlessStored(accessor)
    original = legacy.extend

    # `extend` skips a group for which the fit has an attribute, as it now always has for this one.
    @wraps(original)
    def extend(self: Any, other: Any, *args: Any, **kwargs: Any) -> None:
        original(self, other, *args, **kwargs)
        if "evidence" in other.groups() and "evidence" not in self.groups():
            self["evidence"] = other["evidence"]

    legacy.extend = extend
