"""`annealed_bridge` on densities without a model, and its budget, seed and executor."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence.common import parallel
from arviz_evidence.estimators.annealing import Schedule, anneal
from arviz_evidence.reference.crossfit import cross_fit
from arviz_evidence.reference.defensive import Defensive
from arviz_evidence.reference.latent.conditional import Conditional, Counted
from arviz_evidence.sample import Sample
from benchmarks.targets import gaussian, skewed
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.targets import diagnosis_of, draws_of, quietly, result_of

TARGET = skewed(3)


def from_narrow_draws(log_density_fn=TARGET.log_density, **options):
    """The draws are those of a variational fit, too narrow by a third."""
    draws = draws_of(TARGET, shape=(4, 500))
    draws += (draws.mean(axis=(0, 1)) - draws) / 3
    return quietly(az_evidence.compute_from_arrays, draws, log_density_fn=log_density_fn, **options)


@pytest.fixture(scope="module")
def repaired():
    return from_narrow_draws()


def test_both_directions_are_unbiased_from_a_poor_reference():
    rng, target = np.random.default_rng(0), gaussian(2)
    exact_draws = target.draw(rng, 1, 20_000)[0]
    centre = exact_draws.mean(axis=0)
    off = centre + 1.3 * (exact_draws[None, :2000] - centre) + exact_draws.std(axis=0) / 2
    normal = stats.multivariate_normal(off[0].mean(axis=0), np.cov(off[0].T))
    mixture = cross_fit(Sample(off, normal.logpdf(off)[None], ("a", "b")), 0).mixtures[0]
    schedule = Schedule(
        Defensive(mixture, 2, 0.1),
        Conditional(Counted(target.log_density), np.arange(2)),
        np.linspace(0, 1, 13),
        np.full((13, 2), 0.8),
    )
    forward = np.exp(anneal(schedule, False, (20_000, rng)).log_weights - target.exact)
    backward = np.exp(target.exact - anneal(schedule, False, (exact_draws, rng)).log_weights)
    for weights in (forward, backward):
        assert abs(weights.mean() - 1) < 4 * stats.sem(weights) < 0.05


def test_faulty_draws_are_repaired_without_a_gradient(repaired):
    assert repaired.best_method == "annealed_bridge"
    assert_evidence(repaired, TARGET.exact, 0.05)
    assert_right_or_flagged(repaired, TARGET.exact)
    assert "still faulty" in az_evidence.best(repaired).diagnosis.item()


def test_easy_problems_do_not_anneal_unless_asked():
    assert "annealed_bridge" not in result_of(TARGET, density=True).method
    asked = result_of(TARGET, density=True, method="annealed_bridge")
    assert_evidence(asked, TARGET.exact, 0.02)


def test_it_needs_the_density():
    result = result_of(TARGET, method=["nla", "annealed_bridge"])
    assert "log_density_fn" in diagnosis_of(result, "annealed_bridge")


def test_out_of_budget_it_says_what_the_target_would_cost():
    result = from_narrow_draws(target_mcse=0.001, max_evaluations=5000)
    assert result.n_evaluations.sel(method="annealed_bridge") <= 5000
    assert "Reaching 0.001 would take about" in diagnosis_of(result, "annealed_bridge")


def test_the_seed_and_not_the_executor_decides_the_result(repaired):
    with ThreadPoolExecutor(2) as executor:
        xr.testing.assert_identical(from_narrow_draws(executor=executor), repaired)
    other = az_evidence.best(from_narrow_draws(random_seed=1))
    assert other.log_evidence != az_evidence.best(repaired).log_evidence


def test_it_shows_progress_and_stops_on_an_interrupt(monkeypatch, capsys):
    def interrupted(x):
        if "Annealing" in capsys.readouterr().err:
            raise KeyboardInterrupt
        return TARGET.log_density(x)

    monkeypatch.setattr(parallel, "_SECONDS_BEFORE_SHOWN", 0)
    with pytest.raises(KeyboardInterrupt):
        from_narrow_draws(interrupted)
