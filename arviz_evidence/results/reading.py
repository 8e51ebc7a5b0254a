"""Recognise a result, fresh or saved."""

from typing import Any

import xarray as xr

from arviz_evidence.errors import EvidenceError
from arviz_evidence.version import FORMAT_VERSION

_REQUIRED = ("log_evidence", "mcse", "ci_lower", "ci_upper", "reliable", "diagnosis")


def as_result(data: Any) -> xr.Dataset | None:
    """Return `data` as a result with a `method` dimension, or None if it is something else."""
    if isinstance(data, xr.DataTree) and not data.children:
        data = data.to_dataset()
    if not isinstance(data, xr.Dataset) or "log_evidence" not in data.data_vars:
        return None
    missing = [name for name in (*_REQUIRED, "method") if name not in data.variables]
    missing += [name for name in ("format_version", "best_method") if name not in data.attrs]
    if missing:
        raise EvidenceError(f"The result lacks {', '.join(missing)}. Compute it again.")
    if data.attrs["format_version"] > FORMAT_VERSION:
        raise EvidenceError(
            f"The result has format version {data.attrs['format_version']}, and this release "
            f"reads up to {FORMAT_VERSION}. Upgrade arviz-evidence."
        )
    data = data if "method" in data.dims else data.expand_dims("method")
    # Each file format gives text back in a type of its own.
    return data.assign({name: data[name].astype(object) for name in ("method", "diagnosis")})
