"""Open netCDF files and Zarr stores lazily."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from traceback import walk_tb
from typing import Any

import xarray as xr

from arviz_evidence.errors import EvidenceError

_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF": "scipy"}
_ZARR_MARKS = ("zarr.json", ".zgroup")


@contextmanager
def opened(path: Path) -> Iterator[xr.DataTree]:
    """Yield a file's groups, and name the file in any error that it causes inside the block.

    Values are read on use, so damage shows only there, as whatever error the decoder chooses.
    An error that was not raised under xarray's readers is a bug, and is passed on.
    """
    try:
        with xr.open_datatree(path, cache=False, decode_times=False, **_format(path)) as tree:
            yield tree
    except EvidenceError as error:
        raise EvidenceError(f"{path}: {error}") from error
    except (FileNotFoundError, PermissionError) as error:
        raise EvidenceError(f"{path}: {error.strerror or error}.") from error
    except Exception as error:
        modules = (frame.f_globals["__name__"] for frame, _ in walk_tb(error.__traceback__))
        if not any(module.startswith("xarray.backends") for module in modules):
            raise
        raise EvidenceError(
            f"{path}: It cannot be read, and may be cut off or damaged. Save it again. "
            f"({type(error).__name__}: {error})"
        ) from error


def _format(path: Path) -> dict[str, Any]:
    """Tell the format from the contents, whatever the name."""
    if path.is_dir():
        if any((path / mark).exists() for mark in _ZARR_MARKS):
            # Consolidated metadata goes stale when a group is added later.
            return {"engine": "zarr", "consolidated": False}
        raise EvidenceError("This folder is not a Zarr store.")
    with path.open("rb") as file:
        start = file.read(4)
    for signature, engine in _ENGINES.items():
        if start.startswith(signature):
            return {"engine": engine}
    raise EvidenceError("This is not a netCDF file. Save the fit with idata.to_netcdf.")
