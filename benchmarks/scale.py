"""The peak memory of `arviz-evidence compute` on a log_likelihood group far larger than that."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence.cli.text import as_json
from benchmarks.report import print_table

GRID = (4, 1000)
# Runs a command and reports its peak resident memory, in kB on Linux. A process starts with its
# parent's peak, so the parent is this small one.
MEASURED = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
)


def lazy_fit(n: int) -> tuple[xr.DataTree, float]:
    """Return exact draws of a normal mean, with Dask's pointwise terms, and the exact value."""
    rng = np.random.default_rng(0)
    y = rng.normal(0.3, 1, n)
    mu = rng.normal(y.sum() / (n + 1), (n + 1) ** -0.5, GRID)
    residuals = da.from_array(y, 10_000) - da.from_array(mu[..., None], (1, 250, 1))
    terms = -(residuals**2 + np.log(2 * np.pi)) / 2
    groups = {
        "posterior": {"mu": (("chain", "draw"), mu)},
        "log_prior": {"mu": (("chain", "draw"), stats.norm.logpdf(mu))},
        "log_likelihood": {"y": (("chain", "draw", "observation"), terms)},
    }
    exact = stats.norm.logpdf(y).sum() + (y.sum() ** 2 / (n + 1) - np.log(n + 1)) / 2
    return xr.DataTree.from_dict({name: xr.Dataset(v) for name, v in groups.items()}), exact


def measure(source: str, n: int, folder: Path) -> dict[str, object]:
    """Compute in a new process, from a file or from Dask arrays."""
    fit, exact = lazy_fit(n)
    command = [sys.executable, "-m", "arviz_evidence", "compute", str(folder / "fit"), "--json"]
    if source == "netCDF":
        fit.to_netcdf(folder / "fit", engine="h5netcdf")
    elif source == "Zarr":
        fit.to_zarr(folder / "fit", consolidated=False)
    else:
        command = [sys.executable, "-m", "benchmarks.scale", "--from-dask", str(n)]
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", MEASURED, *command], capture_output=True, text=True, check=True
    )
    return {
        "source": source,
        "peak memory, GB": int(done.stderr.split()[-1]) * 1024 / 1e9,
        "seconds": time.perf_counter() - start,
        "error": json.loads(done.stdout)["methods"]["nla"]["log_evidence"] - exact,
    }


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=8, help="needs that much free disk")
    parser.add_argument("--from-dask", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.from_dask:
        print(as_json(az_evidence.compute(lazy_fit(arguments.from_dask)[0])))
        return
    rows = []
    for source in ("netCDF", "Zarr", "Dask"):
        with tempfile.TemporaryDirectory() as folder:
            n = int(arguments.gigabytes * 1e9 / 8 / np.prod(GRID))
            rows.append(measure(source, n, Path(folder)))
    print_table(f"A log_likelihood group of {arguments.gigabytes:g} GB", rows)


if __name__ == "__main__":
    main()
