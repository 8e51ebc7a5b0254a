"""Regions in several pieces, regions across the copies of a mode, and a null with other modes."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError
from benchmarks import hard_hypotheses
from tests.hypotheses.known import assert_factors, from_grid
from tests.models.fits import GRID, fit_of


def test_a_region_in_two_pieces_as_text_and_as_a_deterministic():
    hard = hard_hypotheses.two_pieces()
    a, b = np.random.default_rng(0).normal([0.34, 0.36], 0.1 * 1.01**0.5, (*GRID, 2)).T / 1.01
    assert_factors(fit_of(a=a.T, b=b.T), hard.exact, 0.03, model=hard.problem.model)


def test_regions_and_nulls_that_cut_across_copies():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a") ** 2, 0.3, observed=2.0)
        pm.Normal("z", pm.Normal("b"), 0.3, observed=1.0)
    grid = np.linspace(-3, 3, 6001)
    log_likelihood = stats.norm.logpdf(2, grid**2, 0.3)
    shares = special.softmax(log_likelihood + stats.norm.logpdf(grid))
    b = stats.norm(1 / 1.09, 0.3 / 1.09**0.5)
    exact = {
        "a > 0": 0.0,
        "a - b > 1.5": np.log(shares @ b.cdf(grid - 1.5) / stats.norm.sf(1.5, 0, 2**0.5)),
        "a + b < -1.5": np.log(shares @ b.cdf(-1.5 - grid) / stats.norm.sf(1.5, 0, 2**0.5)),
        "a = -1": np.log(shares[2000] / 0.001) - stats.norm.logpdf(1),
        "b = 0": b.logpdf(0) - stats.norm.logpdf(0),
    }
    rng = np.random.default_rng(0)
    fit = fit_of(a=np.abs(from_grid(grid, np.log(shares + 1e-300), rng)), b=b.rvs(GRID, rng))
    table = assert_factors(fit, exact, 0.03, model=model)
    assert table.diagnosis.str.contains("all those copies").tolist() == [True] * 4 + [False]


def test_copies_that_share_the_value_of_a_contrast_all_count():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a") * pm.Normal("b"), 0.2, observed=2.0)
    grid = np.linspace(0.1, 6, 6000)
    spread = (1 + grid**2 / 0.04) ** -0.5
    log_shares = special.log_softmax(stats.norm.logpdf(2, 0, np.hypot(grid, 0.2)) - grid**2 / 2)
    b = stats.norm(2 * grid / 0.04 * spread**2, spread)
    exact = np.log(np.exp(log_shares) @ b.cdf(grid - 2) / stats.norm.sf(2, 0, 2**0.5))
    rng = np.random.default_rng(0)
    a = from_grid(grid, log_shares, rng)
    fit = fit_of(a=a, b=rng.normal(np.interp(a, grid, b.mean()), np.interp(a, grid, spread)))
    assert_factors(fit, {"a - b > 2": exact}, 0.1, model=model, search=False)


def test_a_null_with_a_mode_that_the_fitted_model_lacks():
    with pm.Model() as model:
        a, b = pm.Normal("a", 0, 2), pm.Normal("b")
        pm.Normal("y", (a - 1) ** 2 + 20 * b * pm.math.sigmoid(-10 * a), 0.2, observed=6.0)
        pm.Normal("z", b, 0.1, observed=1.0)
    a = np.linspace(-6, 6, 3001)[:, None]
    b = np.linspace(-0.5, 2, 1251)
    likelihood = stats.norm.logpdf(6, (a - 1) ** 2 + 20 * b * special.expit(-10 * a), 0.2)
    joint = likelihood + stats.norm.logpdf(1, b, 0.1) + stats.norm.logpdf(a, 0, 2)
    null = special.logsumexp(joint[:, 250])
    joint = joint + stats.norm.logpdf(b)
    rng = np.random.default_rng(0)
    cells = rng.choice(joint.size, GRID, p=special.softmax(joint).ravel())
    rows, columns = np.unravel_index(cells, joint.shape)
    jitter = rng.uniform(-0.5, 0.5, (2, *GRID))
    fit = fit_of(a=a[rows, 0] + 0.004 * jitter[0], b=b[columns] + 0.002 * jitter[1])
    exact = null - special.logsumexp(joint) - np.log(0.002)
    assert_factors(fit, {"b = 0": exact}, 0.03, model=model)


def test_a_computed_scale_at_zero_names_the_null_that_works():
    y = np.array([0.5, -1.2, 2.0])
    with pm.Model() as model:
        tau = pm.Deterministic("tau", pm.Gamma("precision", 3, 2) ** -0.5)
        pm.Deterministic("icc", tau**2 / (tau**2 + 1))
        pm.Normal("y", 0, pm.math.sqrt(1 + tau**2), observed=y)
    grid = np.linspace(1e-3, 20, 20_000)
    prior = special.log_softmax(stats.gamma.logpdf(grid, 3, scale=0.5))
    joint = prior + stats.norm.logpdf(y[:, None], 0, np.sqrt(1 + 1 / grid)).sum(axis=0)
    fit = fit_of(precision=from_grid(grid, joint, np.random.default_rng(0)))
    options = {"model": model, "result": az_evidence.compute(fit, model=model)}
    for text in ("tau = 0", "icc = 0"):
        with pytest.raises(EvidenceError, match="'precision = inf'"):
            az_evidence.hypothesis(fit, text, **options)
    exact = stats.norm.logpdf(y).sum() - special.logsumexp(joint)
    assert_factors(fit, {"precision = inf": exact}, 0.02, **options)


def test_a_sum_over_copies_keeps_the_likelihood_where_one_copys_prior_is_vanishing():
    """Far to the left a Gumbel's log density is so low that adding anything to it is lost."""
    x = np.linspace(-1.2, 1.5, 6)
    with pm.Model() as model:
        logit = pm.Gumbel("a", 0, 1.8) ** 2 + pm.Normal("b") * x
        pm.Bernoulli("y", logit_p=logit, observed=np.ones(6))
    a = np.linspace(-8, 40, 2401)[:, None]
    b = np.linspace(-6, 6, 601)
    likelihood = special.expit(a[..., None] ** 2 + b[:, None] * x).prod(axis=2)
    given_b = stats.gumbel_r(0, 1.8).pdf(a) * likelihood
    joint = given_b * stats.norm.pdf(b)
    exact = np.log(given_b[:, 300].sum() / (joint.sum() * 0.02))
    rng = np.random.default_rng(0)
    rows, columns = np.divmod(rng.choice(joint.size, GRID, p=(joint / joint.sum()).ravel()), len(b))
    jitter = rng.uniform(-0.01, 0.01, (2, *GRID))
    fit = fit_of(a=a[rows, 0] + jitter[0], b=b[columns] + jitter[1])
    row = az_evidence.hypothesis(fit, "b = 0", model=model).iloc[0]
    assert "summed over 2 labellings" in row.diagnosis
    assert row.reliable
    assert row.log_bf == pytest.approx(exact, abs=4 * row.log_bf_mcse + 1e-4)
