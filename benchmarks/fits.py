"""NUTS fits of the benchmark problems, kept on disk so that every method sees the same draws."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import arviz as az
import nutpie
import pymc as pm
import xarray as xr

from benchmarks.problems import Problem

CACHE = Path(".benchmarks") / f"pymc{pm.__version__}"


def fits(name: str, problem: Problem, runs: int, draws: int = 1000) -> Iterator[Any]:
    """Yield fits of 4 chains, seeded 0 to runs - 1, with both log density groups."""
    CACHE.mkdir(parents=True, exist_ok=True)
    compiled = None
    for seed in range(runs):
        path = CACHE / f"{name}-{draws}-{seed}.nc"
        if not path.exists():
            compiled = compiled or nutpie.compile_pymc_model(problem.model)
            _sample(compiled, problem.model, draws, seed).to_netcdf(path.with_suffix(".part"))
            path.with_suffix(".part").rename(path)
        yield xr.load_datatree(path)


def _sample(compiled: Any, model: Any, draws: int, seed: int) -> xr.DataTree:
    fit = nutpie.sample(
        compiled, chains=4, draws=draws, tune=1000, seed=seed, target_accept=0.9, progress_bar=False
    )
    pm.compute_log_likelihood(fit, model=model, progressbar=False)
    pm.stats.compute_log_prior(fit, model=model, progressbar=False)
    tree = fit if isinstance(fit, xr.DataTree) else az.to_datatree(fit)
    kept = ("posterior", "sample_stats", "log_likelihood", "log_prior")
    return xr.DataTree.from_dict({group: tree[group].to_dataset().drop_attrs() for group in kept})
