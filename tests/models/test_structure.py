"""Many latent variables given a few hyperparameters, from exact draws and from faulty ones."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import linalg, special, stats

import arviz_evidence as az_evidence
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.models.fits import fit_of, with_group

LOG_SCALES = np.linspace(-9, 3, 6001)


def scale_draws(log_joint, shape, rng, kept=1.0):
    """Return draws of a scale from its marginal posterior times `kept`, and the log evidence."""
    top = log_joint.max()
    mass = np.cumsum(np.exp(log_joint - top) * kept)
    draws = np.interp(rng.uniform(size=shape), mass / mass[-1], LOG_SCALES)
    return np.exp(draws), special.logsumexp(log_joint) + np.log(np.diff(LOG_SCALES)[0])


def normal_effects(y, covariance, shape, kept=1.0):
    """For y ~ N(x, 1), x ~ N(0, tau^2 covariance), tau ~ HalfNormal(2): draws and the evidence."""
    rng = np.random.default_rng(0)
    values, axes = (np.ones(len(y)), None) if covariance is None else linalg.eigh(covariance)
    turned = y if axes is None else y @ axes
    log_joint = stats.halfnorm.logpdf(np.exp(LOG_SCALES), 0, 2) + LOG_SCALES
    for index, log_tau in enumerate(LOG_SCALES):
        variance = 1 + np.exp(2 * log_tau) * values
        log_joint[index] -= (turned**2 / variance + np.log(2 * np.pi * variance)).sum() / 2
    tau, exact = scale_draws(log_joint, shape, rng, kept)
    shrinkage = 1 - 1 / (1 + tau[..., None] ** 2 * values)
    x = rng.normal(shrinkage * turned, np.sqrt(shrinkage))
    return tau, x if axes is None else x @ axes.T, exact


def hierarchy(y, centred=True):
    with pm.Model() as model:
        tau = pm.HalfNormal("tau", 2)
        x = pm.Normal("x", 0, tau if centred else 1, shape=len(y))
        pm.Normal("y", x if centred else tau * x, observed=y)
    return model


@pytest.mark.parametrize("centred", [True, False])
def test_more_parameters_than_draws(centred):
    y = np.random.default_rng(0).normal(0, 1.5, 2500)
    tau, x, exact = normal_effects(y, None, (4, 250))
    fit = fit_of(tau=tau, x=x if centred else x / tau[..., None])
    result = az_evidence.compute(fit, model=hierarchy(y, centred))
    for method in ("bridge", "nla", "vta"):
        assert_evidence(result, exact, 0.03, method)
    assert "annealed_bridge" not in result.method
    assert_right_or_flagged(result, exact)


def test_a_healthy_non_centred_hierarchy_has_no_funnel():
    y = np.random.default_rng(0).normal(0, 1.2, 120)
    tau, x, exact = normal_effects(y, None, (4, 1000))
    result = az_evidence.compute(fit_of(tau=tau, x=x / tau[..., None]), model=hierarchy(y, False))
    assert_evidence(result, exact, 0.02)
    assert az_evidence.best(result).diagnosis == "No problem found."
    assert az_evidence.best(result).bias_allowance == 0


def test_a_chain_in_time():
    times = np.arange(1.0, 401)
    rng = np.random.default_rng(0)
    y = rng.normal(0.3 * rng.normal(size=400).cumsum())
    with pm.Model() as model:
        tau = pm.HalfNormal("tau", 2)
        x = pm.GaussianRandomWalk("x", 0, tau, init_dist=pm.Normal.dist(0, tau), shape=400)
        pm.Normal("y", x, observed=y)
    tau, x, exact = normal_effects(y, np.minimum.outer(times, times), (4, 250))
    assert_evidence(az_evidence.compute(fit_of(tau=tau, x=x), model=model), exact, 0.03)


def test_skewed_effects():
    rng = np.random.default_rng(0)
    y = rng.poisson(rng.gamma(2, 1.5, 600))
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, pm.Exponential("inverse_scale", 1), shape=600)
        pm.Poisson("y", rate, observed=y)
    b = np.exp(LOG_SCALES)
    counts = stats.nbinom.logpmf(np.arange(y.max() + 1), 2, (b / (1 + b))[:, None])
    b, exact = scale_draws(counts @ np.bincount(y) - b + LOG_SCALES, (4, 250), rng)
    fit = fit_of(inverse_scale=b, rate=rng.gamma(2 + y, 1 / (1 + b[..., None])))
    result = az_evidence.compute(fit, model=model)
    assert_evidence(result, exact, 0.1)
    assert_right_or_flagged(result, exact)


@pytest.mark.parametrize("diverged", [True, False])
def test_draws_that_miss_a_funnels_neck_are_repaired(diverged):
    y = 1.2 * stats.norm.ppf((np.arange(12) + 0.5) / 12)
    tau, x, exact = normal_effects(y, None, (4, 1000), special.expit((LOG_SCALES + 1.2) / 0.1))
    fit = fit_of(tau=tau, x=x)
    if diverged:
        marks = np.random.default_rng(0).random(tau.shape) < 0.03
        fit = with_group(fit, "sample_stats", xr.Dataset({"diverging": (("chain", "draw"), marks)}))
    result = az_evidence.compute(fit, model=hierarchy(y))
    assert result.best_method == "annealed_bridge"
    assert_evidence(result, exact, 0.02)
    assert az_evidence.best(result).bias_allowance < 0.005
    assert "still faulty" in az_evidence.best(result).diagnosis.item()
    assert_right_or_flagged(result, exact)


def test_a_scale_that_mixes_slowly_is_repaired():
    y = np.random.default_rng(0).normal(0, 1.3, 40)
    tau, x, exact = normal_effects(y, None, (2000,))
    # Each chain drifts through a part of the scale's range, and the lowest tenth is never seen.
    rows = np.argsort(tau)[200:].reshape(4, -1)
    result = az_evidence.compute(fit_of(tau=tau[rows], x=x[rows]), model=hierarchy(y))
    assert_evidence(result, exact, 0.05)
    assert "R-hat" in az_evidence.best(result).diagnosis.item()
    assert not result.reliable.sel(method="bridge")


def test_a_model_past_the_limit_is_refused_before_its_draws_are_read():
    with pm.Model() as model:
        pm.Normal("x", shape=100_001)
    fit = fit_of(x=np.broadcast_to(np.nan, (4, 1000, 100_001)))
    with pytest.raises(az_evidence.EvidenceError, match="100001 parameters and the limit is"):
        az_evidence.compute(fit, model=model)
