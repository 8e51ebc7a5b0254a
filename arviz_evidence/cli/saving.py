"""Save results and plots: whole or not at all, and never over an input."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from arviz_evidence.cli.opening_files import opened
from arviz_evidence.cli.text import as_json
from arviz_evidence.errors import EvidenceError
from arviz_evidence.plots.backends import load_backend

_WRITERS: dict[str, Callable[[xr.Dataset, Path], object]] = {
    ".nc": lambda table, path: table.to_netcdf(path, engine="h5netcdf"),
    ".zarr": lambda table, path: table.to_zarr(path),
    ".csv": lambda table, path: table.to_dataframe().to_csv(path),
    ".json": lambda table, path: path.write_text(as_json(table) + "\n", encoding="utf-8"),
}
_BACKENDS = {".png": "matplotlib", ".svg": "matplotlib", ".pdf": "matplotlib", ".html": "plotly"}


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
            return not tree.children and "log_evidence" in tree.data_vars
    except EvidenceError:
        return False
