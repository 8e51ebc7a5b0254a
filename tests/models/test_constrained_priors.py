"""Constrained variables, sampled by NUTS. Each model joins parts whose evidences multiply."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions import transforms
from scipy import integrate, special, stats

import arviz_evidence as az_evidence
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.inputs.fits import edited
from tests.models.fits import GRID, correction_for, external_nuts, fit_of, with_densities

norm, logistic = stats.norm, stats.logistic


def log_integral(function, low, high):
    return np.log(integrate.quad(function, low, high, epsabs=0)[0])


def test_ordered_cut_circular_and_lkj_priors():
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
        pm.LKJCholeskyCov("chol", n=2, eta=3, sd_dist=pm.Gamma.dist(4, 2), compute_corr=False)
    result = az_evidence.compute(external_nuts(model), model=model)
    assert result.n_parameters == 7 + 3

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


def test_lkj_priors_of_three_variables_have_evidence_one():
    with pm.Model() as model:
        corr = pm.LKJCorr("corr", n=3, eta=2)
        pm.LKJCholeskyCov("chol", n=3, eta=2, sd_dist=pm.Gamma.dist(4, 2), compute_corr=False)
    # The correlations of a Wishart matrix with 2 eta + n - 1 degrees of freedom are LKJ(eta).
    rng = np.random.default_rng(0)
    factors = np.linalg.cholesky(stats.wishart(6, np.eye(3)).rvs((2, *GRID), random_state=rng))
    first, second = factors / np.linalg.norm(factors, axis=-1, keepdims=True)
    if corr.ndim == 1:  # PyMC 5 stores the upper triangle, and PyMC 6 the factor.
        first = (first @ first.swapaxes(-1, -2))[..., *np.triu_indices(3, 1)]
    packed = (rng.gamma(4, 0.5, (*GRID, 3, 1)) * second)[..., *np.tril_indices(3)]
    result = az_evidence.compute(fit_of(corr=first, chol=packed), model=model)
    assert_evidence(result, 0.0, 0.03)
    assert_right_or_flagged(result, 0.0)


@pytest.fixture(scope="module")
def many_kinds():
    """A fit that the groups alone determine, its model, and its evidence."""
    counts, contrast = np.array([[0, 9, 1], [3, 3, 4]]), np.array([[1, -2, 1], [-1, 2, -1]]) / 2
    y = np.array([0.4, 1.1, 2.0])
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        shares = pm.Dirichlet("shares", np.ones((2, 3)))
        pm.Multinomial("counts", 10, shares, observed=counts)
        effects = pm.ZeroSumNormal("effects", shape=(2, 3), n_zerosum_axes=2)
        pm.Normal("contrast", effects, observed=contrast)
        piled = pm.Uniform("piled", 2.5, 7)
        pm.Normal("low", piled, observed=2.0)
        mu = pm.Normal("mu")
        pm.Truncated("cut", pm.Logistic.dist(mu), lower=0, observed=y)
        pm.Censored("censored", pm.Logistic.dist(mu), None, 2, observed=y)
        pm.Normal("partial", mu, observed=np.array([np.nan, 1, 2, 3]))
        pm.Deterministic("product", mu * piled)

    def joint(mu):
        cut = logistic.pdf(y, mu).prod() / logistic.cdf(mu) ** 3
        censored = logistic.pdf(y[:2], mu).prod() * logistic.sf(2, mu)
        return norm.pdf(mu) * cut * censored * norm.pdf([1, 2, 3], mu).prod()

    # The contrast lies in the plane of the effects: variance 2 in 2 directions, 1 in the other 4.
    zero_sum = -3 * np.log(2 * np.pi) - np.log(2) - (contrast**2).sum() / 4
    uniform = np.log((norm.cdf(5) - norm.cdf(0.5)) / 4.5)
    exact = -2 * np.log(66) + zero_sum + uniform + log_integral(joint, -4, 6)
    return with_densities(external_nuts(model), model, "JAX"), model, exact


@pytest.mark.parametrize("route", ["model", "groups", "groups without sample_stats"])
def test_simplexes_zero_sums_bounds_and_cut_censored_or_missing_data(many_kinds, route):
    fit, model, exact = many_kinds
    if route == "model":
        result = az_evidence.compute(fit, model=model)
    else:
        result = az_evidence.compute(fit if route == "groups" else edited(fit, sample_stats=None))
    assert_evidence(result, exact, 0.03 if route == "model" else 0.05)
    assert_right_or_flagged(result, exact)
    assert result.n_parameters == 9


@pytest.fixture(scope="module")
def with_potentials():
    with pm.Model() as model:
        x = pm.Normal("x", initval=1)
        pm.Potential("positive", pt.switch(x >= 0, 0, -np.inf))
        pm.Normal("y", x, observed=0.0)
    return fit_of(x=np.abs(np.random.default_rng(0).normal(0, np.sqrt(0.5), GRID))), model


def test_a_potential_counts_as_likelihood(with_potentials):
    fit, model = with_potentials
    result = az_evidence.compute(fit, model=model, prior_potentials=[])
    assert_evidence(result, norm.logpdf(0, 0, np.sqrt(2)) - np.log(2), 0.03)


def test_a_prior_potential_is_normalised(with_potentials):
    fit, model = with_potentials
    result = az_evidence.compute(fit, model=model, prior_potentials="positive")
    assert_evidence(result, norm.logpdf(0, 0, np.sqrt(2)), 0.03)


def test_an_unknown_prior_potential_is_refused(with_potentials):
    fit, model = with_potentials
    with pytest.raises(az_evidence.EvidenceError, match=r"names negative.*are: positive"):
        az_evidence.compute(fit, model=model, prior_potentials=["negative"])
