"""MCMC fits of the benchmark problems, kept on disk so that every method sees the same draws."""

import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import arviz as az
import nutpie
import pymc as pm
import xarray as xr

from benchmarks.problems import Problem
from benchmarks.quadrature import STORE
from benchmarks.report import cpu_seconds

CACHE = STORE / f"pymc{pm.__version__}"

_GROUPS = ("posterior", "sample_stats", "observed_data", "log_likelihood", "log_prior")
_NUTPIE_TUNE = 400  # nutpie's own default, which PyMC 5 would override


def fits(name: str, problem: Problem, runs: int, draws: int = 1000) -> Iterator[Any]:
    """Yield fits of 4 chains, seeded 0 to runs - 1.

    `attrs["sampling_cpu_seconds"]` is the cost of all chains, with tuning. `setup_cpu_seconds` is
    the rest of the model's first call of `pm.sample`, which is mostly compilation.
    """
    CACHE.mkdir(parents=True, exist_ok=True)
    sampler = _Sampler(problem)
    for seed in range(runs):
        path = CACHE / f"{name}-{draws}-{seed}.nc"
        if not path.exists():
            sampler.fit(draws, seed).to_netcdf(path.with_suffix(".part"))
            path.with_suffix(".part").rename(path)
        yield xr.load_datatree(path)


def pymc_model(problem: Problem) -> pm.Model:
    """Return the problem's model, or the one that Bambi builds from it."""
    if isinstance(problem.model, pm.Model):
        return problem.model
    if not problem.model.built:
        problem.model.build()
    return problem.model.backend.model


class _Sampler:
    """Fits through `pm.sample` or Bambi's `fit`, so that the output is what a user gets.

    Their inner calls are wrapped to compile once and to time the sampling alone.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.compiled: Any = None
        self.seconds = self.setup = 0.0

    def fit(self, draws: int, seed: int) -> xr.DataTree:
        problem, model = self.problem, pymc_model(self.problem)
        options = {"draws": draws, "chains": 4, "cores": 1, "random_seed": seed}
        options |= {"progressbar": False, "compute_convergence_checks": False}
        options |= problem.sample_options
        start = cpu_seconds()
        if model.discrete_value_vars:
            loop = self._timed(pm.sampling.mcmc._sample_many)
            with mock.patch.object(pm.sampling.mcmc, "_sample_many", loop):
                fit = pm.sample(model=model, **options)
        else:
            fit = self._nutpie({"tune": _NUTPIE_TUNE} | options, seed)
        self.setup = self.setup or cpu_seconds() - start - self.seconds
        if problem.log_densities and model is problem.model:
            pm.compute_log_likelihood(fit, model=model, progressbar=False)
            pm.stats.compute_log_prior(fit, model=model, progressbar=False)
        tree = fit if isinstance(fit, xr.DataTree) else az.to_datatree(fit)
        groups = {name: _storable(tree[name].to_dataset()) for name in _GROUPS if name in tree}
        costs = {"sampling_cpu_seconds": self.seconds, "setup_cpu_seconds": self.setup}
        root = xr.Dataset(attrs=tree.attrs | costs)
        return xr.DataTree.from_dict({"/": _storable(root)} | groups)

    def _nutpie(self, options: dict[str, Any], seed: int) -> Any:
        model, compile_model = self.problem.model, nutpie.compile_pymc_model

        def compile_once(*args: Any, **kwargs: Any) -> Any:
            self.compiled = self.compiled or compile_model(*args, **kwargs)
            return self.compiled

        sample = self._timed(nutpie.sample, cores=1, seed=seed)
        with mock.patch.multiple(nutpie, compile_pymc_model=compile_once, sample=sample):
            if isinstance(model, pm.Model):
                return pm.sample(model=model, nuts_sampler="nutpie", **options)
            return model.fit(inference_method="nutpie", **options)

    def _timed(self, function: Callable[..., Any], **fixed: Any) -> Callable[..., Any]:
        def timed(*args: Any, **kwargs: Any) -> Any:
            start = time.process_time()
            result = function(*args, **kwargs | fixed)
            self.seconds = time.process_time() - start
            return result

        return timed


def _storable(group: xr.Dataset) -> xr.Dataset:
    """Turn the attributes that netCDF cannot hold into text."""
    group.attrs = {
        key: str(value) if isinstance(value, dict | bool | None) else value
        for key, value in group.attrs.items()
    }
    return group
