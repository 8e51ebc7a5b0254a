"""Models without free variables."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import arviz_evidence as az_evidence
from tests.harness import assert_evidence
from tests.models.fits import GRID, fit_of, with_group


def coin(p=0.5, heads=61):
    with pm.Model() as model:
        pm.Binomial("heads", 100, pm.Beta("p", 1, 1) if p is None else p, observed=heads)
    return model


def test_a_fair_coin_against_any_coin():
    null = az_evidence.compute(None, model=coin())
    assert_evidence(null, stats.binom.logpmf(61, 100, 0.5), 1e-6)  # PyMC holds 0.5 as float32.
    assert az_evidence.best(null).mcse == 0
    draws = fit_of(p=np.random.default_rng(0).beta(62, 40, GRID))
    fit = with_group(draws, "observed_data", xr.Dataset({"heads": 61}))
    full = az_evidence.compute(fit, model=coin(None))
    assert null.data_fingerprint == full.data_fingerprint != ""
    table = az_evidence.compare({"fair": null, "any": full})
    exact = special.betaln(62, 40) + 100 * np.log(2)
    assert table.log_evidence["any"] - table.log_evidence["fair"] == pytest.approx(exact, abs=0.01)


def test_data_containers_potentials_and_the_with_block():
    y = np.array([0.3, -1.0, 2.0])
    with pm.Model():
        pm.Normal("y", pm.Data("mean", np.ones(3)), 2, observed=pm.Data("data", y))
        pm.Potential("extra", pm.logp(pm.Poisson.dist(2), 3))
        result = az_evidence.compute(None)
    assert_evidence(result, stats.norm.logpdf(y, 1, 2).sum() + stats.poisson.logpmf(3, 2), 1e-6)


def test_a_likelihood_that_lacks_its_constant_is_flagged():
    with pm.Model() as model:
        pm.CustomDist("y", 0.7, logp=lambda y, mean: -((y - mean) ** 2) / 2, observed=[0.5, 1.0])
    with pytest.warns(az_evidence.EvidenceWarning, match="does not integrate to 1"):
        az_evidence.compute(None, model=model)


@pytest.mark.parametrize(
    ("model", "message"), [({"p": None}, r"free variables \(p\)"), ({"p": 0.0}, "no probability")]
)
def test_refusals(model, message):
    with pytest.raises(az_evidence.EvidenceError, match=message):
        az_evidence.compute(None, model=coin(**model))
