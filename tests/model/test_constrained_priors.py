"""Priors whose constant PyMC leaves out, sampled by NUTS. Each model's evidence factorises."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions import transforms
from scipy import integrate, special, stats

import arviz_evidence as az_evidence
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.model.fits import correction_for, sample

norm = stats.norm


def log_integral(function, low, high):
    return np.log(integrate.quad(function, low, high)[0])


def test_ordered_cut_and_circular_priors():
    angles = np.array([3.0, -3.1, 2.7])
    with pm.Model() as model:
        a = pm.Normal("a", shape=3, transform=transforms.ordered, initval=[-1, 0, 1])
        pm.Normal("ya", a, observed=np.zeros(3))
        b = pm.Normal("b", [1, 0], [1, 2], transform=transforms.ordered, initval=[-1, 1])
        pm.Normal("yb", b, observed=[0.0, 1.0])
        c = pm.Normal("c", transform=transforms.Interval(0.5, 2), initval=1)
        pm.Normal("yc", c, observed=0.0)
        # The posterior straddles the point where the circle is usually cut.
        theta = pm.VonMises("theta", 0, 0.5)
        pm.VonMises("ytheta", theta, 2, observed=angles)
    result = az_evidence.compute(sample(model), model=model)

    b_prior = norm.cdf(-1 / np.sqrt(5))
    b_posterior = norm.cdf((0.8 - 0.5) / np.sqrt(0.5 + 0.8))
    c_prior = norm.cdf(2) - norm.cdf(0.5)
    pull = abs(0.5 + 2 * np.exp(1j * angles).sum())
    exact = (
        3 * norm.logpdf(0, 0, np.sqrt(2))
        + norm.logpdf([0, 1], [1, 0], np.sqrt([2, 5])).sum()
        + np.log(b_posterior / b_prior)
        + log_integral(lambda x: norm.pdf(x) ** 2 / c_prior, 0.5, 2)
        + np.log(special.i0(pull) / special.i0(0.5) / (2 * np.pi * special.i0(2)) ** 3)
    )
    assert_evidence(result, exact, 0.03)
    assert_right_or_flagged(result, exact)
    assert correction_for(result, "a") == pytest.approx(np.log(6), abs=1e-4)
    assert correction_for(result, "b") == pytest.approx(-np.log(b_prior), abs=1e-4)
    assert correction_for(result, "c") == pytest.approx(-np.log(c_prior), abs=1e-4)


def test_lkj_zero_sum_and_simplex_priors():
    with pm.Model() as model:
        pm.LKJCorr("corr", n=3, eta=2)
        pm.LKJCholeskyCov("chol", n=2, eta=3, sd_dist=pm.Gamma.dist(4, 2), compute_corr=False)
        pm.ZeroSumNormal("effects", sigma=2, shape=(2, 3), n_zerosum_axes=2)
        pm.Multinomial("y", 10, pm.Dirichlet("p", np.ones(3)), observed=[1, 2, 7])
    result = az_evidence.compute(sample(model, nuts_sampler="numpyro"), model=model)
    assert result.n_parameters == 3 + 3 + 2 + 2
    assert_evidence(result, -np.log(66), 0.03)
    assert_right_or_flagged(result, -np.log(66))


def test_truncated_censored_and_missing_data():
    y = np.array([0.4, 1.1, 2.0])
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        mu = pm.Normal("mu")
        pm.TruncatedNormal("cut", mu, 1, lower=0, observed=y)
        pm.Censored("censored", pm.Normal.dist(mu), None, 2, observed=y)
        pm.Normal("partial", mu, observed=np.array([np.nan, 1, 2, 3]))
    result = az_evidence.compute(sample(model), model=model)

    def joint(mu):
        cut = norm.pdf(y, mu).prod() / norm.cdf(mu) ** 3
        censored = norm.pdf(y[:2], mu).prod() * norm.sf(2, mu)
        return norm.pdf(mu) * cut * censored * norm.pdf([1, 2, 3], mu).prod()

    assert_evidence(result, log_integral(joint, -4, 6), 0.03)


@pytest.fixture(scope="module")
def with_potentials():
    with pm.Model() as model:
        x = pm.Normal("x", initval=1)
        pm.Potential("positive", pt.switch(x >= 0, 0, -np.inf))
        pm.Normal("y", x, observed=0.0)
    return sample(model, step=pm.Slice(model=model)), model


def test_a_potential_counts_as_likelihood(with_potentials):
    fit, model = with_potentials
    result = az_evidence.compute(fit, model=model)
    assert_evidence(result, norm.logpdf(0, 0, np.sqrt(2)) - np.log(2), 0.03)


def test_a_prior_potential_is_normalised(with_potentials):
    fit, model = with_potentials
    result = az_evidence.compute(fit, model=model, prior_potentials="positive")
    assert_evidence(result, norm.logpdf(0, 0, np.sqrt(2)), 0.03)


def test_an_unknown_prior_potential_is_refused(with_potentials):
    fit, model = with_potentials
    with pytest.raises(az_evidence.EvidenceError, match=r"names negative.*are: positive"):
        az_evidence.compute(fit, model=model, prior_potentials=["negative"])
