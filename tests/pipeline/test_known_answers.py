"""Every estimator through the one harness, and the harness through a negative control."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence.options import METHODS
from benchmarks import paper_problems
from benchmarks.targets import gaussian, metropolis, paper_log_likelihood, skewed, student
from tests.harness import assert_evidence, assert_right_or_flagged, shared_data
from tests.models.fits import sample
from tests.targets import draws_of, quietly, result_of

# The paper's methods have a bias of about 0.1 at this size; the harmonic mean's variance is
# finite, since this prior is narrower than the likelihood.
TOLERANCES = dict.fromkeys(METHODS, 0.02) | {"nla_classic": 0.15, "vta_classic": 0.15}
TOLERANCES["harmonic_mean"] = 0.05


def every_method(offset=0.0):
    target = gaussian(1)
    draws = draws_of(target)
    log_likelihood = paper_log_likelihood(draws)
    return az_evidence.compute_from_arrays(
        draws,
        log_likelihood=log_likelihood + offset,
        log_prior=target.log_density(draws) - log_likelihood,
        log_density_fn=lambda x: target.log_density(x) + offset,
        method=METHODS,
    )


@pytest.mark.parametrize("offset", [0.0, -1e6])
def test_every_method_finds_a_normal_integral(offset):
    result = every_method(offset)
    for method, tolerance in TOLERANCES.items():
        assert_evidence(result, gaussian(1).exact + offset, tolerance, method, reliable=None)
    assert result.reliable.sel(method=["nla", "vta", "bridge"]).all()


def test_the_harness_rejects_a_density_that_lacks_its_constant():
    result = every_method(offset=np.log(2))
    for method, tolerance in TOLERANCES.items():
        with pytest.raises(AssertionError):
            assert_evidence(result, gaussian(1).exact, tolerance, method, reliable=None)
    with pytest.raises(AssertionError):
        assert_right_or_flagged(result, gaussian(1).exact)


def test_the_harness_rejects_an_error_bar_that_is_too_small():
    with pytest.raises(AssertionError):
        assert_evidence(every_method(offset=0.018), gaussian(1).exact, 1.0, "bridge")


@pytest.mark.parametrize(
    "target",
    [skewed(1), skewed(6), student(4, 3), gaussian(8, rho=0.85), metropolis(skewed(2), 1.2)],
    ids=["skewed1", "skewed6", "student", "autocorrelated", "metropolis"],
)
def test_the_reference_methods_on_skewed_heavy_and_slow_chains(target):
    result = result_of(target, density=True)
    assert_evidence(result, target.exact, 0.06, "nla")
    assert_evidence(result, target.exact, 0.06, "vta")
    assert_evidence(result, target.exact, 0.02, "bridge")
    assert_right_or_flagged(result, target.exact)


def test_one_chain():
    assert_evidence(result_of(skewed(3), shape=(1, 4000)), skewed(3).exact, 0.03)


def test_intervals_cover_the_truth_at_their_rate():
    target = skewed(2, rho=0.5)
    results = [
        result_of(target, seed, (2, 400), method="nla", ci_prob=0.5, n_resamples=0)
        for seed in range(60)
    ]
    covered = sum((r.ci_lower <= target.exact <= r.ci_upper).item() for r in results)
    low, high = stats.binom.interval(0.999, len(results), 0.5)
    assert low <= covered <= high


def test_radiata_pine_from_nuts():
    shared_data("radiata_pine.csv")
    results = []
    for predictor, published in (("x", -309.92433), ("z", -301.43510)):
        problem = paper_problems.radiata_pine(predictor)
        assert problem.exact == pytest.approx(published, abs=1e-5)
        fit = sample(problem.model)
        pm.compute_log_likelihood(fit, model=problem.model, progressbar=False)
        pm.stats.compute_log_prior(fit, model=problem.model, progressbar=False)
        results.append(fit.evidence.compute())
        for method in ("nla", "vta"):
            assert_evidence(results[-1], published, 0.02, method)
        assert_right_or_flagged(results[-1], published)
    for method in ("nla", "vta"):
        factor = az_evidence.bayes_factor(results[1], results[0], method=method)
        assert np.exp(factor.log_bf) == pytest.approx(4862.1, rel=0.03)


def test_the_papers_gaussian_from_nuts():
    # The coordinates are independent, so the first k of them are a chain in k dimensions.
    theta = sample(paper_problems.high_dimension(40).model).posterior["theta"]
    for k in (1, 2, 5, 10, 20, 40):
        draws = theta[..., :k]
        groups = {
            "posterior": {"theta": draws},
            "log_prior": {"theta": draws.copy(data=stats.norm.logpdf(draws))},
            "log_likelihood": {"y": draws.copy(data=stats.norm.logpdf(0, draws, np.sqrt(2)))},
        }
        fit = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
        result = quietly(az_evidence.compute, fit)
        for method in ("nla", "vta"):
            assert_evidence(result, -k / 2 * np.log(6 * np.pi), 0.05, method)
        assert_right_or_flagged(result, -k / 2 * np.log(6 * np.pi))
