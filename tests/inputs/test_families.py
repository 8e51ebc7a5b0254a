"""Priors recognised from stored values: evaluated, integrated and drawn from."""

import doctest

import numpy as np
import pytest
from scipy import integrate, stats

from arviz_evidence.inputs.families import recognition
from arviz_evidence.inputs.families.recognition import recognise_marginal, recognise_powers
from arviz_evidence.inputs.families.stored_priors import StoredPriors
from arviz_evidence.inputs.fit import read_fit
from tests.inputs.fits import SHAPE, make_fit


class HalfT(stats.rv_continuous):
    def _pdf(self, x):
        return 2 * stats.t.pdf(x, 3)

    def _cdf(self, x):
        return 2 * stats.t.cdf(x, 3) - 1

    def _ppf(self, q):
        return stats.t.ppf((1 + q) / 2, 3)


PRIORS = [
    stats.norm(3000, 1000),
    stats.halfnorm(scale=2),
    stats.truncnorm(-1, np.inf, 1, 1),
    stats.expon(scale=3),
    stats.gamma(3, scale=0.5),
    stats.invgamma(3, scale=180_000),
    stats.lognorm(0.7, scale=2),
    stats.beta(2, 5),
    stats.beta(1, 3),
    stats.laplace(0, 2),
    stats.cauchy(1, 2.5),
    stats.halfcauchy(scale=5),
    stats.t(3.7, -1, 2),
    HalfT(a=0, name="halft")(scale=2.5),
]


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: prior.dist.name)
def test_a_narrow_stretch_gives_the_whole_prior(prior):
    rng = np.random.default_rng(0)
    x = prior.ppf(rng.uniform(0.6, 0.65, 200))
    found = recognise_marginal(x, prior.logpdf(x))
    shares = np.array([0.01, 0.3, 0.99])
    points = prior.ppf(shares)
    assert found.support() == prior.support()
    assert found.logpdf(points) == pytest.approx(prior.logpdf(points), abs=1e-3)
    assert found.cdf(points) == pytest.approx(shares, abs=1e-4)
    assert found.sf(points) == pytest.approx(1 - shares, abs=1e-4)
    assert stats.kstest(found.rvs(2000, rng), prior.cdf).pvalue > 1e-3
    for power in (0.8, 3):
        area = integrate.quad(lambda u, p=power: prior.pdf(prior.ppf(u)) ** (p - 1), 0, 1)[0]
        assert found.log_mass(power) == pytest.approx(np.log(area), abs=1e-3)


@pytest.mark.parametrize("prior", [stats.expon(scale=3), stats.beta(1, 3), stats.halfnorm()])
def test_the_density_at_an_end_is_its_limit(prior):
    x = prior.ppf(np.random.default_rng(0).uniform(size=200))
    assert recognise_marginal(x, prior.logpdf(x)).logpdf(0) == pytest.approx(prior.logpdf(0))


def test_a_cut_prior_needs_its_ends():
    prior = stats.truncnorm(-1, 2)
    x = np.linspace(-0.5, 1, 100)
    assert recognise_marginal(x, prior.logpdf(x)) is None
    assert recognise_marginal(x, prior.logpdf(x), (-1, 2)).cdf(0) == pytest.approx(prior.cdf(0))


def test_a_power_that_diverges_and_what_is_no_known_family():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.5, 2, 200)
    assert recognise_powers(x, stats.cauchy.logpdf(x))(0.5) == np.inf
    assert recognise_powers(x, stats.norm.logpdf(x, rng.normal(size=200))) is None
    assert recognise_powers(x, stats.weibull_min.logpdf(x, 1.7)) is None
    assert recognise_powers(x, -(x**2) / 2) is None
    assert recognise_powers(x, 0 * x) is None


def test_joint_families():
    rng = np.random.default_rng(0)
    covariance, counts = np.array([[2, 1.0], [1, 3]]), np.array([2, 3.0, 1])
    x, p = rng.normal(size=(200, 2)), rng.dirichlet([9, 9, 9], 200)
    normal, wider = (stats.multivariate_normal([1, 2], covariance * s) for s in (1, 2))
    expected = normal.logpdf(x[0]) / 2 - wider.logpdf(x[0])
    assert recognise_powers(x, normal.logpdf(x))(0.5) == pytest.approx(expected)
    expected = 2 * stats.dirichlet.logpdf(p[0], counts) - stats.dirichlet.logpdf(
        p[0], 2 * counts - 1
    )
    assert recognise_powers(p, stats.dirichlet.logpdf(p.T, counts))(2) == pytest.approx(expected)


def uniform_prior(width=10, recorded=False, **options):
    level, x = -np.log(width), np.random.default_rng(0).normal(1, 0.5, SHAPE)
    likelihood = stats.norm.logpdf(1, x, 0.5)
    lp = likelihood + level + np.log((x + 3) * (7 - x) / 10) if recorded else None
    fit = make_fit({"x": x}, {"x": 0 * x + level}, {"y": likelihood}, lp=lp, library="pymc")
    found = StoredPriors(read_fit(fit), **options).marginals([("x", 0)])
    return found and found[0]


def test_a_uniform_prior_is_placed_by_the_sampler_or_the_user_and_never_guessed():
    assert uniform_prior(recorded=True).cdf(0) == pytest.approx(0.3)
    assert uniform_prior(bounds={"x": (-3, 7)}).cdf(0) == pytest.approx(0.3)
    unplaced = uniform_prior()
    assert unplaced.logpdf(0) == pytest.approx(-np.log(10))
    assert np.isnan([unplaced.cdf(0), unplaced.logpdf(5)]).all()
    assert unplaced.log_mass(2) == pytest.approx(-np.log(10))
    assert uniform_prior(width=1) is None


def test_a_density_that_a_bound_cuts_is_not_the_prior():
    x = np.abs(np.random.default_rng(0).normal(size=SHAPE))
    fit = make_fit({"x": x}, {"x": stats.norm.logpdf(x)}, {"y": 0 * x})
    assert StoredPriors(read_fit(fit)).marginals([("x", 0)]) is None


def test_the_example_runs():
    outcome = doctest.testmod(recognition)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
