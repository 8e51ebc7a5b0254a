"""Tell a saved fit from another program's run, and read the run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from arviz_evidence.cli.files import is_saved_fit
from arviz_evidence.inputs.files.chain_files import naming, read_chains
from arviz_evidence.inputs.files.siblings import RunFiles, find_run, is_emcee


@dataclass(frozen=True)
class Source:
    """One model's files, as the user gave them. A netCDF file or a Zarr store has no `run`."""

    given: Path | list[Path]
    name: str
    paths: tuple[Path, ...]
    run: RunFiles | None = None

    @contextmanager
    def read(self, **options: Any) -> Iterator[xr.DataTree]:
        """Yield a run's fit, and name the run in any error inside the block."""
        fit = read_chains(self.given, **options)
        with naming(self.given):
            yield fit


def find_source(paths: Sequence[Path]) -> Source:
    """Find what one path leads to, or take several as the chains of one run."""
    given = paths[0] if len(paths) == 1 else list(paths)
    with naming(given):
        if isinstance(given, Path) and is_saved_fit(given) and not _holds_emcee(given):
            return Source(given, given.stem, (given,))
        run = find_run(given)
    return Source(given, run.root.name, run.paths, run)


def _holds_emcee(path: Path) -> bool:
    # A damaged netCDF file is for its own reader to report.
    return path.is_file() and path.suffix.lower() != ".nc" and is_emcee(path)
