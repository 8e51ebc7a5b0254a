"""Open files lazily; save them whole or not at all, and never over an input."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from traceback import walk_tb
from typing import Any

import pandas as pd
import xarray as xr

from arviz_evidence.cli.text import as_json
from arviz_evidence.errors import EvidenceError
from arviz_evidence.plots.backends import load_backend

_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF": "scipy"}
_ZARR_MARKS = ("zarr.json", ".zgroup")
_WRITERS: dict[str, Callable[[xr.Dataset, Path], object]] = {
    ".nc": lambda table, path: table.to_netcdf(path, engine="h5netcdf"),
    ".zarr": lambda table, path: table.to_zarr(path),
    ".csv": lambda table, path: _as_text(table.to_dataframe()).to_csv(path),
    ".json": lambda table, path: path.write_text(as_json(table) + "\n", encoding="utf-8"),
}
_BACKENDS = {".png": "matplotlib", ".svg": "matplotlib", ".pdf": "matplotlib", ".html": "plotly"}
# A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def is_saved_fit(path: Path) -> bool:
    """Tell whether a path is netCDF or Zarr, or is named as if it were."""
    if path.suffix.lower() in (".nc", ".zarr"):
        return True
    if path.is_dir():
        return any((path / mark).exists() for mark in _ZARR_MARKS)
    return path.is_file() and _engine(path) is not None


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
    if engine := _engine(path):
        return {"engine": engine}
    raise EvidenceError("This is not a netCDF file. Save the fit with idata.to_netcdf.")


def _engine(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(4)
    return next((name for mark, name in _ENGINES.items() if start.startswith(mark)), None)


def check_destinations(output: Path | None, plot: Path | None, inputs: Sequence[Path]) -> None:
    """Refuse, before any work, whatever could not be saved or would destroy something."""
    for path, flag, suffixes in ((output, "--output", _WRITERS), (plot, "--plot", _BACKENDS)):
        if path is None:
            continue
        if any(_overlap(path, source) for source in inputs):
            raise EvidenceError(f"{flag} {path} would overwrite an input. Choose another name.")
        if path.suffix.lower() not in suffixes:
            raise EvidenceError(f"{flag} {path}: the name must end in {', '.join(suffixes)}.")
        if not path.parent.is_dir():
            raise EvidenceError(f"{flag} {path}: there is no folder {path.parent}.")
        if path.is_dir() and not _is_saved_table(path):
            raise EvidenceError(f"{flag} {path} is a folder that holds something else.")
    if plot is not None:
        try:
            load_backend(plot_backend(plot))
        except ImportError as error:
            raise EvidenceError(f"--plot {plot}: {error}") from error


def plot_backend(path: Path) -> str:
    """Name the back end that writes this kind of file."""
    return _BACKENDS[path.suffix.lower()]


def save_table(table: xr.Dataset, path: Path) -> None:
    """Write a result or a comparison in the format of the name's ending."""
    with _replacing(path) as draft:
        _WRITERS[path.suffix.lower()](table.drop_encoding(), draft)


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run."""

    def quoted(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_MARKS) else cell

    return table.map(quoted).rename(index=quoted)


def save_plot(collection: Any, path: Path) -> None:
    """Write a PlotCollection."""
    with _replacing(path) as draft:
        collection.savefig(draft)


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, on the same file system, and then move it into place."""
    try:
        with tempfile.TemporaryDirectory(prefix=".arviz-evidence-", dir=path.parent) as folder:
            draft, old = Path(folder, "draft" + path.suffix.lower()), Path(folder, "old")
            yield draft
            # A folder cannot replace anything in one step.
            if draft.is_dir() and path.exists():
                path.rename(old)
            try:
                draft.replace(path)
            except BaseException:
                if old.exists():
                    old.rename(path)
                raise
    except OSError as error:
        raise EvidenceError(f"{path} could not be written: {error.strerror or error}.") from error


def _overlap(first: Path, second: Path) -> bool:
    """Tell whether two paths are one file, or one lies in the other's store."""
    first, second = first.resolve(), second.resolve()
    linked = first.exists() and second.exists() and first.samefile(second)
    return linked or first.is_relative_to(second) or second.is_relative_to(first)


def _is_saved_table(path: Path) -> bool:
    try:
        with opened(path) as tree:
            return not tree.children and bool({"log_evidence", "log_bf"} & set(tree.data_vars))
    except EvidenceError:
        return False
