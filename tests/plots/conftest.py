"""One normal model with exact draws, and what is computed from it."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence.options import METHODS
from tests.inputs.fits import container, dataset

PRIOR_SD = 30.0
POSTERIOR_SD = (1 + PRIOR_SD**-2) ** -0.5


def normal_fit(predictors=("age", "dose"), shape=(2, 400), shift=0.0):
    """Observe zero with unit noise for each of `mu` and the elements of `beta`."""
    x = np.random.default_rng(4).normal(0, POSTERIOR_SD, (*shape, 1 + len(predictors)))

    def group(values):
        labelled = dataset({"mu": values[..., 0], "beta": values[..., 1:]})
        return labelled.assign_coords(beta_dim_0=list(predictors))

    likelihood = dataset({"y": stats.norm.logpdf(x).sum(-1) + shift})
    prior = group(stats.norm.logpdf(x, 0, PRIOR_SD))
    return container({"posterior": group(x), "log_prior": prior, "log_likelihood": likelihood})


def shifted(result, by):
    """Return the result of a model whose likelihood is exp(`by`) times as large."""
    return result.assign({n: result[n] + by for n in ("log_evidence", "ci_lower", "ci_upper")})


@pytest.fixture(scope="session")
def fit():
    return normal_fit()


@pytest.fixture(scope="session")
def result(fit):
    """Every method; bridge fails for want of a density."""
    return az_evidence.compute(fit, method=METHODS, n_resamples=20, ci_prob=0.9)


@pytest.fixture(scope="session")
def table(result):
    doubted = shifted(result, -4).assign(reliable=xr.zeros_like(result.reliable))
    models = {"far": shifted(result, -900), "best": result, "near": shifted(result, -1)}
    with pytest.warns(az_evidence.EvidenceWarning):
        return az_evidence.compare(models | {"doubted": doubted}, ci_prob=0.9)


@pytest.fixture(scope="session")
def curve(fit, result):
    return az_evidence.prior_sensitivity(fit, result=result, alpha=[0.25, 1, 4, 2**14])


@pytest.fixture(scope="session")
def computed(result, table, curve):
    """Give what each plot takes without computing."""
    return lambda name: {"plot_compare": table, "plot_prior_sensitivity": curve}.get(name, result)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
