"""Posteriors that lie along a thin, winding sheet, which no reference fitted to a fit follows."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence.options import make_options
from arviz_evidence.pipeline.longer_chains import _ChainsByMode
from arviz_evidence.pipeline.run import evaluate
from arviz_evidence.symmetry.merged_density import with_own_draws
from benchmarks.counting import counting_evaluations
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.models.fits import fit_of, read, with_group
from tests.search.hills import search_of
from tests.targets import quietly

STEP = 0.4
EXACT = stats.norm.logpdf(0.5, 0, np.sqrt(2))


def winding(d):
    """Return a model in which each variable follows a wave in the one before."""
    with pm.Model() as model:
        x = pm.Normal("x0")
        pm.Normal("y", x, observed=0.5)
        for i in range(1, d):
            x = pm.Normal(f"x{i}", 0.3 + 1.5 * pm.math.sin(2 * x), STEP)
    return model


def exact_draws(d, length):
    rng = np.random.default_rng(0)
    x = [rng.normal(0.25, np.sqrt(0.5), (4, length))]
    for _ in range(1, d):
        x.append(rng.normal(0.3 + 1.5 * np.sin(2 * x[-1]), STEP))
    return np.stack(x, axis=-1)


def fit_with(draws):
    return fit_of(**{f"x{i}": draws[..., i] for i in range(draws.shape[-1])})


def test_a_short_fit_is_run_on_until_the_target_is_met_and_the_work_is_counted():
    with counting_evaluations() as counts:
        result = az_evidence.compute(fit_with(exact_draws(6, 100)), model=winding(6), search=False)
    row = az_evidence.best(result)
    assert_evidence(result, EXACT, 0.1)
    assert_right_or_flagged(result, EXACT)
    assert row.mcse <= 0.03
    assert "more draws" in row.diagnosis.item()
    assert "annealed_bridge" not in result.method
    assert row.n_evaluations + row.n_gradients == pytest.approx(sum(counts), rel=0.1)


@pytest.mark.parametrize("search", [False, "auto"])
def test_the_budget_is_kept(search):
    options = {"target_mcse": 0.005, "max_evaluations": 150_000, "search": search}
    with counting_evaluations() as counts:
        result = quietly(
            az_evidence.compute, fit_with(exact_draws(6, 100)), model=winding(6), **options
        )
    assert 50_000 < sum(counts) < 1.1 * 150_000
    # After a search, too little is left for our walkers to mix.
    assert_evidence(result, EXACT, 0.2, reliable=None if search else True)


def test_draws_of_half_the_sheet_give_too_little_until_the_chains_leave_them():
    draws = exact_draws(6, 400).reshape(-1, 6)
    sample = read(fit_with(exact_draws(6, 100)), winding(6))
    half = draws[np.abs(draws[:, 0] - 0.25) < 0.48][:400]
    sample = with_own_draws(sample, half.reshape(4, 100, 6), sample.density(half).reshape(4, 100))
    alone = evaluate(sample, make_options("bridge", search=False))
    assert az_evidence.best(alone).log_evidence < EXACT - 0.3

    result = evaluate(sample, make_options(search=False, target_mcse=0.02))
    assert_evidence(result, EXACT, 0.1)
    assert "had not yet covered the posterior" in az_evidence.best(result).diagnosis.item()


def test_walkers_that_jumps_do_not_renew_take_up_leaps():
    diverging = np.zeros((4, 100), bool)
    diverging[0, 0] = True
    statistics = xr.Dataset({"diverging": (["chain", "draw"], diverging)})
    fit = with_group(fit_with(exact_draws(8, 100)), "sample_stats", statistics)
    result = az_evidence.compute(fit, model=winding(8), method="bridge")
    assert search_of(result)["own_draws"]
    assert search_of(result)["n_gradients"] > 10_000
    assert_evidence(result, EXACT, 0.15)


def test_without_a_gradient_such_walkers_are_flagged():
    def log_density(x):
        steps = stats.norm.logpdf(x[:, 1:], 0.3 + 1.5 * np.sin(2 * x[:, :-1]), STEP).sum(axis=1)
        first = stats.norm.logpdf(x[:, 0]) + stats.norm.logpdf(0.5, x[:, 0])
        return np.logaddexp(first + steps, stats.norm.logpdf(x, 4, 0.3).sum(axis=1) - 6)

    in_a_minor_mode = np.random.default_rng(0).normal(4, 0.3, (4, 200, 8))
    options = {"log_density_fn": log_density, "bounds": [(-6, 6)] * 8, "method": "bridge"}
    options["max_evaluations"] = 400_000
    result = quietly(az_evidence.compute_from_arrays, in_a_minor_mode, **options)
    assert "unmixed_modes" in az_evidence.best(result).flags.item()


@pytest.mark.parametrize("share", [0.5, 0.25, 0.02])
def test_every_half_of_every_joined_chain_has_the_same_share_of_each_mode(share):
    rng = np.random.default_rng(0)
    is_high = np.arange(400) < 400 * share
    with pm.Model() as model:
        pm.NormalMixture("x", [0.4, 0.6], [-20, 30], 1)
    draws = rng.normal(np.where(is_high, 30, -20)).reshape(4, 100)
    sample = read(fit_of(x=draws), model, merged=False)
    ours = _ChainsByMode(sample, is_high.astype(int), 0.9, rng).run(1000, np.inf)
    shares = (ours.draws.reshape(4, 2, -1) > 0).mean(axis=2)
    assert (shares == shares[0]).all()
    np.testing.assert_allclose(shares, max(share, 1 / 16), atol=0.01)
