"""Is it a line or a parabola? Two PyMC models whose evidence has a closed form."""

import logging
from argparse import Namespace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from arviz_evidence.api import compute
from arviz_evidence.common.formatting import with_error
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.comparison.factor import bayes_factor
from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import PLAIN_METHODS

_NOISE = 0.5


def run_demo(_: Namespace) -> None:
    """Sample both models, and print the estimates beside the exact values."""
    x = np.linspace(-1, 1, 40)
    y = np.random.default_rng(0).normal(0.3 + x + 0.8 * x**2, _NOISE)
    designs = {"parabola": np.vander(x, 3), "line": np.vander(x, 2)}
    results, exact, columns = {}, {}, {}
    for name, design in designs.items():
        results[name] = result = _fit(name, design, y)
        covariance = design @ design.T + _NOISE**2 * np.eye(len(y))
        exact[name] = stats.multivariate_normal.logpdf(y, cov=covariance)
        columns[name] = [*map(with_error, result.log_evidence.values, result.mcse.values)]
        columns[name].append(f"{exact[name]:.5f}")
    print("\nLog evidence", pd.DataFrame(columns, [*PLAIN_METHODS, "exact"]), sep="\n")
    factor = bayes_factor(*results.values())
    log_exact = exact["parabola"] - exact["line"]
    print(
        f"\nBayes factor, parabola over line: {factor.odds} ({factor.strength})",
        f"  estimate {np.exp(factor.log_bf):.2f}, log {with_error(*factor.iloc[:2])}",
        f"  exact    {np.exp(log_exact):.2f}, log {log_exact:.5f}",
        sep="\n",
    )


def _fit(name: str, design: Array, y: Array) -> xr.Dataset:
    try:
        import pymc as pm
    except ImportError:
        raise EvidenceError("The demo needs PyMC: install the [pymc] extra.") from None
    print(f"Sampling the {name} model...", flush=True)
    logging.getLogger("pymc").setLevel(logging.ERROR)
    with pm.Model():
        coefficients = pm.Normal("coefficients", 0, 1, shape=design.shape[1])
        pm.Normal("y", design @ coefficients, _NOISE, observed=y)
        fit = pm.sample(chains=4, cores=1, tune=500, random_seed=0, progressbar=False)
        return compute(fit, method=PLAIN_METHODS)
