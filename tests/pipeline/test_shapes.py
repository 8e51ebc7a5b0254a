"""Separate modes, funnels, ridges and heavy tails."""

import arviz as az
import numpy as np
import pytest
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence.diagnostics.funnel import check_funnel
from arviz_evidence.findings import Findings
from arviz_evidence.sample import Sample
from benchmarks import problems
from benchmarks.targets import HARD, Target, stuck_modes
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.models.fits import fit_of, sample
from tests.targets import quietly, result_of

PUBLISHED = {"funnel16": -63.4947, "banana32": -127.364, "cauchy48": -254.6265, "ring64": -114.4918}


@pytest.mark.parametrize(("k", "weights"), [(1, (0.1, 0.9)), (10, (0.02, 0.28, 0.7))])
def test_chains_stuck_in_modes_in_the_wrong_proportions(k, weights):
    result = result_of(stuck_modes(k, weights))
    for method in ("nla", "vta"):
        assert_evidence(result, 0.0, 0.03, method)
    np.testing.assert_allclose(result.mode_weights, sorted(weights, reverse=True), rtol=0.05)
    assert "no chain visited" in result.diagnosis.sel(method="nla").item()


@pytest.mark.parametrize("name", HARD)
def test_the_hard_targets(name):
    target = HARD[name]()
    assert target.exact == pytest.approx(PUBLISHED[name], abs=1e-3)
    result = result_of(target, shape=(4, 3000), density=True)
    assert_evidence(result, target.exact, 0.1, "bridge")
    assert_right_or_flagged(result, target.exact)


def test_a_thin_bent_ridge():
    problem = problems.saturation()
    fit = sample(problem.model, target_accept=0.95, nuts_sampler="nutpie", tune=1000)
    assert_evidence(
        quietly(az_evidence.compute, fit, model=problem.model), problem.exact, 0.05, reliable=None
    )


def test_a_hierarchy_of_500_parameters():
    problem = problems.groups(500)
    assert_evidence(
        az_evidence.compute(sample(problem.model), model=problem.model), problem.exact, 0.05
    )


def test_the_centred_eight_schools_that_arviz_ships():
    problem = problems.schools(centred=True)
    assert problem.exact == pytest.approx(-31.311347, abs=1e-6)
    shipped = az.load_arviz_data("centered_eight")
    assert_right_or_flagged(
        quietly(az_evidence.compute, shipped, model=problem.model), problem.exact
    )
    # Without the record of its divergences, the draws themselves must give it away.
    bare = fit_of(**{name: shipped.posterior[name].values for name in ("mu", "tau", "theta")})
    assert_right_or_flagged(quietly(az_evidence.compute, bare, model=problem.model), problem.exact)


@pytest.mark.parametrize(("n_groups", "spread"), [(8, 0.8), (12, 1.3), (30, 1.35)])
def test_a_funnels_neck_that_the_draws_stop_short_of(n_groups, spread):
    rng = np.random.default_rng(n_groups)
    y = spread * stats.norm.ppf((np.arange(n_groups) + 0.5) / n_groups)

    def log_joint(log_tau, theta=None):
        prior = stats.halfcauchy.logpdf(np.exp(log_tau), 0, 5) + log_tau
        tau = np.exp(log_tau)[..., None]
        if theta is None:
            return prior + stats.norm.logpdf(y, 0, np.hypot(1, tau)).sum(-1)
        return prior + (stats.norm.logpdf(theta, 0, tau) + stats.norm.logpdf(y, theta)).sum(-1)

    # Exact draws, but for the lowest tau, which thin out as a sampler's do, without divergences.
    grid = np.linspace(-12, 4, 20_001)
    marginal = np.exp(log_joint(grid))
    reached = np.cumsum(marginal * special.expit((grid + 1.5) / 0.1))
    log_tau = np.interp(rng.uniform(size=(4, 1000)), reached / reached[-1], grid)
    shrinkage = special.expit(2 * log_tau)[..., None]
    result = quietly(
        az_evidence.compute_from_arrays,
        np.dstack([log_tau, rng.normal(shrinkage * y, np.sqrt(shrinkage))]),
        log_density_fn=lambda x: log_joint(x[..., 0], x[..., 1:]),
    )
    assert "funnel" in result.diagnosis.sel(method="bridge").item()
    assert_right_or_flagged(result, np.log(marginal.sum() * (grid[1] - grid[0])))


@pytest.mark.parametrize("seed", range(4))
def test_a_reference_that_spills_off_a_curved_ridge(seed):
    def draw(rng, n_chains, length):
        x = rng.normal(size=(n_chains, length, 3))
        x[..., 1] = np.exp(x[..., 0]) + 0.1 * x[..., 1]
        return x

    def log_density(x):
        across = stats.norm.logpdf(x[..., 1], np.exp(x[..., 0]), 0.1)
        return stats.norm.logpdf(x[..., ::2]).sum(-1) + across

    target = Target(draw, log_density, 0.0)
    assert_right_or_flagged(result_of(target, seed), 0.0)
    assert_evidence(result_of(target, seed, density=True), 0.0, 0.03)


def test_the_non_centred_eight_schools_that_arviz_ships():
    problem, shipped = problems.schools(), az.load_arviz_data("non_centered_eight").posterior
    fit = fit_of(mu=shipped["mu"].values, tau=shipped["tau"].values, eta=shipped["theta_t"].values)
    assert_evidence(az_evidence.compute(fit, model=problem.model), problem.exact, 0.02)


def test_a_density_that_is_highest_at_an_edge_is_no_funnel():
    x = np.random.default_rng(0).exponential(size=(4, 1000, 1))
    sample = Sample(x, -x[..., 0], ("x",))
    assert check_funnel(sample, -sample.log_posterior.ravel(), None) == (Findings(), 0)
