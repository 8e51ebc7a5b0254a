"""A Bambi fit has the evidence of the same model written out."""

import warnings

import bambi as bmb
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, stats

import arviz_evidence as az_evidence
from arviz_evidence.inputs.fit import read_fit
from arviz_evidence.models.pymc.bambi_adapter import BambiAdapter
from tests.harness import assert_evidence
from tests.models.fits import group_of, read, through_jax, uncompiled
from tests.models.integrals import constants, graph_of, prior_draws

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": rng.normal(5, 1, 24),
        "kind": rng.choice(list("abc"), 24),
        "g": np.repeat(list("pqrs"), 6),
    }
)
TABLE["y"] = 1 + 0.5 * TABLE.x + np.repeat(rng.normal(size=4), 6) + rng.normal(size=24)
TABLE["choice"] = rng.choice(list("uvw"), 24)


def normal(sigma):
    return bmb.Prior("Normal", mu=0, sigma=sigma)


def fit(model, **options):
    with uncompiled(), warnings.catch_warnings(action="ignore"):
        return model.fit(
            cores=1, random_seed=0, progressbar=False, compute_convergence_checks=False, **options
        )


def grouped_model():
    priors = {
        "Intercept": normal(3),
        "x": normal(1),
        "kind": normal(2),
        "1|g": normal(bmb.Prior("LogNormal", mu=0, sigma=0.3)),
        "sigma": 1.0,
    }
    return bmb.Model("y ~ x + kind + (1|g)", TABLE, priors=priors)


def test_group_effects_and_an_uncentred_predictor():
    design = np.column_stack([TABLE.x, 2 * (TABLE.kind == "b"), 2 * (TABLE.kind == "c")])
    design -= design.mean(axis=0)
    same_group = np.equal.outer(TABLE.g.to_numpy(), TABLE.g.to_numpy())
    fixed = 9 + design @ design.T + np.eye(24)

    def joint(tau):
        likelihood = stats.multivariate_normal(cov=fixed + tau**2 * same_group).pdf(TABLE.y)
        return likelihood * stats.lognorm.pdf(tau, 0.3)

    exact = np.log(integrate.quad(joint, 0.05, 10, epsabs=0)[0])
    model = grouped_model()
    idata = fit(model, chains=4, tune=300, inference_method="numpyro", **through_jax("numpyro"))
    before = group_of(idata, "posterior").copy(deep=True)
    assert_evidence(az_evidence.compute(idata, model=model), exact, 0.03)
    assert group_of(idata, "posterior").identical(before)

    unbuilt = grouped_model()
    np.testing.assert_allclose(read(idata, unbuilt).log_posterior, read(idata, model).log_posterior)
    assert unbuilt.backend is None


def test_a_categorical_response_reproduces_the_samplers_density():
    model = bmb.Model("choice ~ x + kind + (x|g)", TABLE, family="categorical")
    # Any points will do, so short trajectories without compilation serve.
    idata = fit(model, chains=1, draws=120, tune=20, inference_method="pymc", max_treedepth=1)
    recorded = group_of(idata, "sample_stats")["lp"]
    np.testing.assert_allclose(read(idata, model).log_posterior, recorded, rtol=1e-6)


def reported(model, n=4):
    """Return made-up draws of the free variables, and the fit that Bambi reports for them."""
    model.build()
    inner = model.backend.model
    draws = {name: 0.2 * np.tanh(x) + 1 for name, x in prior_draws(inner, n).items()}
    if "threshold" in draws:
        draws["threshold"] = draws["threshold"].cumsum(axis=-1)
    dims = {name: ["chain", "draw", *inner.named_vars_to_dims.get(name, ())] for name in draws}
    posterior = xr.Dataset({name: (dims[name], x[None]) for name, x in draws.items()})
    coords = inner.coords | {"chain": [0], "draw": range(n)}
    posterior = posterior.assign_coords({dim: list(coords[dim]) for dim in posterior.dims})
    names = [v.name for v in inner.deterministics if v.name not in model.family.likelihood.params]
    with uncompiled(), warnings.catch_warnings(action="ignore"):
        if names:
            options = {"var_names": names, "model": inner, "progressbar": False}
            posterior = posterior.merge(pm.compute_deterministics(posterior, **options))
        idata = pm.to_inference_data(prior={"unused": np.zeros((1, 1))}, model=pm.Model())
        idata["posterior"] = posterior
        return draws, model.backend._clean_results(idata, True, False)


MODELS = {
    "uncentred": lambda: bmb.Model("y ~ x + (x|g)", TABLE, center_predictors=False),
    "distributional": lambda: bmb.Model(bmb.Formula("y ~ x * kind", "sigma ~ x + (1|g)"), TABLE),
    "no intercept": lambda: bmb.Model("y ~ 0 + kind + bs(x, df=4) + offset(x)", TABLE),
    "intercept alone": lambda: bmb.Model("y ~ 1", TABLE),
    "ordinal": lambda: bmb.Model("choice ~ x", TABLE, family="cumulative"),
    "binary": lambda: bmb.Model("choice['u'] ~ x + (1|g)", TABLE, family="bernoulli"),
    "smooth": lambda: bmb.Model("y ~ kind + hsgp(x, m=4, c=2)", TABLE),
}


@pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)
def test_the_samplers_draws_are_recovered(make):
    model = make()
    draws, idata = reported(model)
    adapter = BambiAdapter(model, read_fit(idata))
    for name, values in draws.items():
        np.testing.assert_allclose(adapter.axes.ordered(adapter.posterior[name])[0], values)
    assert not constants(graph_of(adapter.model, **draws)).problems


def test_a_renamed_attribute_never_skips_the_centring(monkeypatch):
    model = grouped_model()
    draws, idata = reported(model)
    fit = read_fit(idata)
    (component,) = model.backend.distributional_components.values()
    monkeypatch.delattr(component, "design_matrix_without_intercept")
    np.testing.assert_allclose(BambiAdapter(model, fit).posterior.Intercept[0], draws["Intercept"])

    # Whatever the reason for which the centring is missed, the predictions show it.
    monkeypatch.setattr(model, "center_predictors", False)
    with pytest.raises(az_evidence.EvidenceError, match="do not reproduce its predictions of mu"):
        BambiAdapter(model, fit)
    monkeypatch.delattr(model, "center_predictors")
    with pytest.raises(az_evidence.EvidenceError, match=r"version of Bambi.*center_predictors"):
        BambiAdapter(model, fit)
