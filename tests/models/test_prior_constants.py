"""The constant found for each kind of prior. It depends on the draws only for a starting point."""

from functools import partial
from math import lgamma

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions import transforms
from scipy import integrate, sparse, stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError
from arviz_evidence.models.pymc.catalogue.closed_forms import log_lkj_integral
from tests.harness import assert_evidence
from tests.models import fits
from tests.models.fits import GRID, fit_of

read = partial(fits.read, merged=False)
norm = stats.norm
ordered = transforms.ordered
RING = np.roll(np.eye(4, dtype=int), 1, axis=0) + np.roll(np.eye(4, dtype=int), -1, axis=0)


def near(centre, spread=0.05):
    centre = np.asarray(centre, float)
    return centre + spread * np.random.default_rng(0).uniform(-1, 1, (2, 100, *centre.shape))


def assert_mass(sample, log_mass, tolerance=1e-4):
    """The corrections undo the exact mass, to within the tolerance and their own error."""
    corrections = [c for c in sample.findings.corrections if c.reason.startswith("normalises")]
    error = sum(c.log_value for c in corrections) + log_mass
    mcse = np.sqrt(sum(c.mcse**2 for c in corrections))
    assert abs(error) <= tolerance
    assert abs(error) <= 4.5 * mcse + 1e-6


def problems(sample):
    """The draws here are only starting points, so that they are not the model's is no news."""
    return [problem for problem in sample.findings.problems if problem.flag != "wrong_model"]


def own_logp(value, mu):
    return -((value - mu) ** 2) / 2


ONE_VARIABLE = {
    "many ordered": (
        lambda: pm.StudentT("x", 3, shape=(2, 15), transform=ordered),
        np.tile(np.arange(15) / 5, (2, 1)),
        -2 * lgamma(16),
    ),
    "ordered after a log": (
        lambda: pm.Exponential("x", [1, 2, 4], transform=ordered),
        [1, 2, 3],
        np.log(1 / 7 * 2 / 6),
    ),
    "descending": (
        lambda: pm.Exponential("x", [1, 2, 4], transform=transforms.Ordered(ascending=False)),
        [3, 2, 1],
        np.log(4 / 7 * 2 / 3),
    ),
    "positive and ordered": (
        lambda: pm.Cauchy("x", 0, 1, shape=2, transform=transforms.Ordered(positive=True)),
        [1, 2],
        -np.log(8),
    ),
    "ordered against the prior": (
        lambda: pm.Normal("x", [6, 0], transform=ordered),
        [2.9, 3.1],
        norm.logcdf(-6 / np.sqrt(2)),
    ),
    "log transform": (
        lambda: pm.Normal("x", [1, -2], transform=transforms.log),
        [1, 1],
        norm.logcdf([1, -2]).sum(),
    ),
    "interval after a log": (
        lambda: pm.Exponential("x", 1, transform=transforms.Interval(0, 1)),
        2,
        np.log(np.exp(-1) - np.exp(-np.e)),
    ),
    "wrapped normal": (
        lambda: pm.Normal("x", 0, 3, transform=transforms.circular),
        1,
        np.log(2 * norm.cdf(np.pi / 3) - 1),
    ),
    "flat on an interval": (
        lambda: pm.Flat("x", transform=transforms.Interval(1, 6)),
        2,
        np.log(5),
    ),
    "custom density": (
        lambda: pm.CustomDist("x", 1.0, logp=own_logp, shape=3),
        [0, 0, 0],
        1.5 * np.log(2 * np.pi),
    ),
    "custom generator": (
        lambda: pm.CustomDist("x", dist=lambda size: pt.exp(pm.Normal.dist(size=size))),
        1,
        0.0,
    ),
    "truncated": (lambda: pm.Truncated("x", pm.Gamma.dist(2, 1), 1, 3), 2, 0.0),
}


@pytest.mark.parametrize(("prior", "centre", "log_mass"), ONE_VARIABLE.values(), ids=ONE_VARIABLE)
def test_elementwise_priors(prior, centre, log_mass):
    with pm.Model() as model:
        prior()
    sample = read(fit_of(x=near(centre)), model)
    assert_mass(sample, log_mass)
    assert not problems(sample)


def test_a_constant_that_its_parents_leave_alone_is_exact():
    with pm.Model() as model:
        mu, tau = pm.Normal("mu"), pm.HalfCauchy("tau", 1)
        pm.Normal("x", mu, tau, shape=3, transform=ordered)
        pm.Normal("z", 0, tau, transform=transforms.log)
    draws = {"mu": near(0, 1), "tau": near(1, 0.9), "x": near([-1, 0, 1]), "z": near(1)}
    sample = read(fit_of(**draws), model)
    assert_mass(sample, -np.log(12))
    assert not problems(sample)


def test_a_constant_that_depends_on_parents_is_joint_and_flagged():
    with pm.Model() as model:
        pm.Normal("x", pm.Normal("mu", -1), transform=transforms.Interval(0, None))
    sample = read(fit_of(mu=near(0, 1), x=near(1)), model)
    assert_mass(sample, norm.logcdf(-1 / np.sqrt(2)), 0.01)
    assert "may depend on mu" in sample.findings.problems[0]


@pytest.mark.parametrize("gap", [1, 7])
def test_an_ordered_multivariate_prior(gap):
    with pm.Model() as model:
        pm.MvNormal("x", [gap, 0], [[1, 0.5], [0.5, 2]], transform=ordered)
    sample = read(fit_of(x=near([0, 1])), model)
    assert_mass(sample, norm.logcdf(-gap / np.sqrt(2)), 0.01)


def test_a_custom_density_that_couples_its_elements():
    def walk(value):
        return -((value - pt.concatenate([[0.0], value[:-1]])) ** 2) / 200

    with pm.Model() as model:
        pm.CustomDist("x", logp=walk, shape=4)
    sample = read(fit_of(x=near(np.zeros(4))), model)
    assert_mass(sample, 2 * np.log(200 * np.pi), 0.01)


def test_a_prior_potential_over_a_hierarchy():
    with pm.Model() as model:
        x = pm.Normal("x", 0, pm.HalfCauchy("tau", 1), shape=20)
        pm.Potential("signs", pt.switch(pt.all(x[:3] > 0), 0, -np.inf))
    fit = fit_of(tau=near(1), x=near(np.ones(20)))
    assert_mass(read(fit, model, ["signs"]), -np.log(8), 0.01)


def test_a_prior_potential_with_parts_that_the_draws_never_saw():
    with pm.Model() as model:
        x = pm.Normal("x", shape=2)
        pm.Potential("away", pt.switch(pt.all(pt.abs(x) > 1), 0, -np.inf))
    assert_mass(read(fit_of(x=near([2, 2])), model, ["away"]), 2 * np.log(2 * norm.sf(1)), 0.01)


@pytest.mark.parametrize("size", [1, 3])
def test_a_flat_prior_made_proper_by_a_potential(size):
    with pm.Model() as model:
        x = pm.Flat("x", shape=size)
        pm.Potential("cauchy", -pt.log1p((x / 10) ** 2).sum())
    fit = fit_of(x=near(np.ones(size)))
    assert_mass(read(fit, model, ["cauchy"]), size * np.log(10 * np.pi), 0.01)
    with pytest.raises(EvidenceError, match=r"prior_potentials=\['cauchy'\]"):
        read(fit, model)


def scale_free(size):
    pm.Potential("jeffreys", -pt.log(pm.HalfFlat("x", shape=size)).sum())


IMPROPER = {
    "Flat": (lambda: pm.Flat("x"), 1),
    "HalfFlat": (lambda: pm.HalfFlat("x"), 1),
    "ordered Flat": (lambda: pm.Flat("x", shape=2, transform=ordered), [0, 1]),
    "ICAR on two islands": (lambda: pm.ICAR("x", np.eye(4)[[1, 0, 3, 2]]), [1, -1, 1, -1]),
    "flat start": (
        lambda: pm.GaussianRandomWalk("x", init_dist=pm.Flat.dist(), steps=1),
        [0, 0],
    ),
    "custom": (lambda: pm.CustomDist("x", logp=lambda x: -pt.log1p(x**2) / 2), 1),
    "scale-free": (lambda: scale_free(1), [1]),
    "two scale-free": (lambda: scale_free(2), [1, 1]),
}


@pytest.mark.parametrize(("prior", "centre"), IMPROPER.values(), ids=IMPROPER)
def test_improper_priors_are_refused(prior, centre):
    with pm.Model() as model:
        prior()
    potentials = [potential.name for potential in model.potentials]
    with pytest.raises(EvidenceError, match=r"prior of x is improper.*allow_improper"):
        read(fit_of(x=near(centre)), model, potentials)


def test_an_improper_prior_by_choice_has_density_one():
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("x"), observed=[0.0, 1.0])
    fit = fit_of(x=np.random.default_rng(0).normal(0.5, np.sqrt(0.5), GRID))
    result = az_evidence.compute(fit, model=model, allow_improper=True)
    assert_evidence(result, norm.logpdf(1, 0, np.sqrt(2)), 0.03)
    assert "x" in result.improper_priors


def test_point_masses_are_refused():
    with pm.Model() as model:
        pm.Censored("x", pm.Normal.dist(), 0, None)
    with pytest.raises(EvidenceError, match="x puts mass on single points"):
        read(fit_of(x=near(1)), model)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_car_becomes_the_normal_that_it_stands_for(form):
    with pm.Model() as model:
        pm.CAR("x", np.zeros(4), form(RING), pm.Uniform("alpha"), 2.0)
    alpha, x = near(0.5, 0.4), near(np.zeros(4), 1)
    sample = read(fit_of(alpha=alpha, x=x), model)
    a = alpha[0, 0]
    covariance = np.linalg.inv(2 * (2 * np.eye(4) - a * RING))
    exact = stats.multivariate_normal(cov=covariance).logpdf(x[0, 0]) + np.log(a * (1 - a))
    assert_mass(sample, sample.log_posterior[0, 0] - exact)


@pytest.mark.parametrize("sigma", [1.0, 2.5])
def test_icar_on_a_connected_graph_is_a_normal(sigma):
    with pm.Model() as model:
        pm.ICAR("x", RING, sigma, zero_sum_stdev=0.01)
    x = near(np.zeros(4), 0.02)
    sample = read(fit_of(x=x), model)
    precision = (2 * np.eye(4) - RING) / sigma**2 + 1 / 0.04**2
    exact = stats.multivariate_normal(cov=np.linalg.inv(precision)).logpdf(x[0, 0])
    assert_mass(sample, sample.log_posterior[0, 0] - exact)
    assert not problems(sample)


def test_icar_with_a_random_scale_is_flagged():
    with pm.Model() as model:
        pm.ICAR("x", RING, pm.HalfNormal("sigma"))
    sample = read(fit_of(x=near(np.zeros(4), 0.002), sigma=near(1, 0.5)), model)
    assert problems(sample)[0].flag == "prior_mass_varies"


def test_lkj_scales_count_only_where_positive():
    def corrections(scale_prior):
        with pm.Model() as model:
            pm.LKJCholeskyCov("x", n=2, eta=2, sd_dist=scale_prior, compute_corr=False)
        return sum(c.log_value for c in read(fit_of(x=near([1, 0, 1])), model).findings.corrections)

    gap = corrections(pm.Normal.dist(1)) - corrections(pm.HalfNormal.dist(1))
    assert gap == pytest.approx(-2 * norm.logcdf(1))


def test_lkj_integral():
    assert log_lkj_integral(3, 1.0) == pytest.approx(np.log(np.pi**2 / 2))
    two = integrate.quad(lambda r: (1 - r**2) ** 1.5, -1, 1)[0]
    assert log_lkj_integral(2, 2.5) == pytest.approx(np.log(two))
