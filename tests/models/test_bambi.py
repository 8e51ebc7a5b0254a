"""A Bambi fit has the evidence of the same model written out."""

import warnings

import bambi as bmb
import numpy as np
import pandas as pd
from scipy import integrate, stats

import arviz_evidence as az_evidence
from tests.harness import assert_evidence
from tests.models.fits import group_of, read, through_jax, uncompiled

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
