"""Fits for the tests: sampled by PyMC, or made from exact draws where that is much cheaper."""

import json
import warnings

import numpy as np
import pymc as pm
import pytensor
import xarray as xr

from arviz_evidence.opening import open_fit

GRID = (4, 1000)


def sample(model, **options):
    """Run PyMC's own samplers for 4 chains of 1000 draws."""
    defaults = {
        "draws": 1000,
        "tune": 300,
        "chains": 4,
        "cores": 1,
        "random_seed": 0,
        "progressbar": False,
        "compute_convergence_checks": False,
        "nuts_sampler": "pymc",
    }
    with model, warnings.catch_warnings(action="ignore"):
        return pm.sample(**defaults | options)


def uncompiled():
    """Evaluate graphs in Python, which beats compiling them where they are small or seldom run."""
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def through_jax(sampler):
    """Return the options of `pm.sample` with which an external sampler starts soonest."""
    is_old = pm.__version__.startswith("5")
    if sampler == "numpyro":
        own = {"chain_method": "vectorized"}
        return {"nuts_sampler_kwargs" if is_old else "nuts": own}
    own = {"backend": "jax", "gradient_backend": "jax"}
    if is_old:
        return {"nuts_sampler_kwargs": own}
    return {"backend": own.pop("backend"), "compile_kwargs": own}


def external_nuts(model, sampler="numpyro"):
    """Run NumPyro or nutpie through PyMC."""
    with uncompiled():
        return sample(model, nuts_sampler=sampler, **through_jax(sampler))


def brief_nuts(model, chains=1, draws=200):
    """Sample just enough to show a model's structure and what NUTS records."""
    with model, uncompiled():
        step = pm.NUTS(max_treedepth=2, early_max_treedepth=2)
        return sample(model, draws=draws, tune=40, chains=chains, step=step)


def with_densities(fit, model, mode="FAST_COMPILE"):
    """Add the groups log_likelihood and log_prior to a fit."""
    options = {"model": model, "progressbar": False, "compile_kwargs": {"mode": mode}}
    with uncompiled(), warnings.catch_warnings(action="ignore"):
        if model.observed_RVs:
            pm.compute_log_likelihood(fit, **options)
        pm.stats.compute_log_prior(fit, **options)
    return fit


def fit_of(**draws):
    """Wrap arrays of shape (chain, draw, ...) as a fit."""
    variables = {
        name: (["chain", "draw", *(f"{name}_dim_{i}" for i in range(np.ndim(x) - 2))], x)
        for name, x in draws.items()
    }
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables)})


def with_group(fit, name, dataset):
    """Copy a fit's posterior into a new fit, beside one other group."""
    groups = {"posterior": group_of(fit, "posterior")} | {name: dataset}
    return xr.DataTree.from_dict(groups)


def group_of(fit, name):
    return fit[name].to_dataset() if isinstance(fit, xr.DataTree) else fit[name]


def read(fit, model, prior_potentials=(), allow_improper=False, merged=True):
    """Return the Sample under the model's own density, or with its copies merged."""
    options = {"prior_potentials": prior_potentials, "allow_improper": allow_improper}
    with open_fit(fit, model=model, **options) as opened:
        return opened.posterior.sample if merged else opened.posterior.unmerged


def correction_for(result, name):
    """Sum the corrections that a result records for one variable."""
    return sum(
        item["log_value"]
        for item in json.loads(result.attrs["corrections"])
        if name in item["reason"].replace(",", "").split()
    )
