"""Work on a fit is done once, and is never used for another model or other draws."""

import gc
import weakref
from functools import partial

import numpy as np
import pytest
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence import opening
from tests.models.fits import fit_of

Y = np.array([0.3, 1.1, 0.8, -0.2, 1.6])


@pytest.fixture
def readings(monkeypatch):
    """Record each reading of a fit with its model, without keeping it alive."""
    made = []

    def recording(*arguments):
        posterior = read(*arguments)
        made.append(weakref.ref(posterior))
        return posterior

    read = opening.read_posterior
    monkeypatch.setattr(opening, "read_posterior", recording)
    return made


def exact(width):
    return stats.multivariate_normal(cov=np.eye(5) + width**2).logpdf(Y)


def exact_draws(width=1.0):
    variance = 1 / (5 + width**-2)
    return np.random.default_rng(0).normal(variance * Y.sum(), np.sqrt(variance), (4, 500))


def in_pymc():
    import pymc as pm

    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu", 0, pm.Data("width", 1.0)), 1, observed=Y)
    return lambda: model, lambda width: model.set_data("width", np.array(width))


def in_pymc_with_own_code():
    import pymc as pm

    held = {"width": 1.0}

    def logp(x):
        return pm.logp(pm.Normal.dist(0, held["width"]), x)

    with pm.Model() as model:
        pm.Normal("y", pm.CustomDist("mu", logp=logp), 1, observed=Y)
    return lambda: model, lambda width: held.update(width=width)


def in_numpyro():
    numpyro = pytest.importorskip("numpyro")
    held = np.ones(1)

    def model(y):
        mu = numpyro.sample("mu", numpyro.distributions.Normal(0, held[0]))
        numpyro.sample("y", numpyro.distributions.Normal(mu, 1), obs=y)

    return lambda: partial(model, Y), held.fill


@pytest.mark.parametrize("make", [in_pymc, in_numpyro])
def test_one_reading_serves_every_function_and_changes_no_digit(make, readings):
    model, _ = make()
    fit = fit_of(mu=exact_draws())
    result = az_evidence.compute(fit, model=model())
    result["log_evidence"] += 1  # The user's copy is not ours.
    kept = az_evidence.hypothesis(fit, "mu = 0", model=model())
    az_evidence.prior_sensitivity(fit, model=model(), scale=[0.5, 2])
    again = az_evidence.compute(fit, model=model())
    assert len(readings) == 1

    afresh = az_evidence.hypothesis(fit_of(mu=exact_draws()), "mu = 0", model=model())
    assert len(readings) == 2
    assert kept.equals(afresh)
    assert (again.log_evidence + 1).equals(result.log_evidence)


@pytest.mark.filterwarnings("ignore::arviz_evidence.EvidenceWarning")
@pytest.mark.parametrize("make", [in_pymc, in_pymc_with_own_code, in_numpyro])
def test_a_changed_prior_or_changed_draws_are_read_afresh(make, readings):
    model, set_width = make()
    draws = exact_draws()
    fit = fit_of(mu=draws)
    az_evidence.compute(fit, model=model())

    set_width(3.0)
    az_evidence.compute(fit, model=model())
    assert len(readings) == 2

    fit.posterior["mu"].values[:] = exact_draws(3.0)
    best = az_evidence.best(az_evidence.compute(fit, model=model()))
    assert len(readings) == 3
    assert best.reliable
    assert abs(best.log_evidence - exact(3.0)) < 4 * best.mcse


def test_the_work_goes_with_the_fit(readings):
    model, _ = in_pymc()
    fit = fit_of(mu=exact_draws())
    az_evidence.compute(fit, model=model())
    assert readings[0]() is not None
    del fit
    gc.collect()
    gc.collect()
    assert readings[0]() is None
