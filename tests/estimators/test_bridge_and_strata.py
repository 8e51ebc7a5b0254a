"""The bridge and the stratified mean, on ratios whose answer is known."""

import numpy as np
import pytest
from scipy import stats

from arviz_evidence.estimators.bridge import bridge
from arviz_evidence.estimators.strata import Strata, stratified_estimate

LOG_Z = -700.0


def one_stratum(n):
    return Strata(np.zeros(n, int), np.zeros(1, int), np.ones(1))


def log_ratio(x):
    """The reference is N(1, 1.5), and the posterior N(0, 1)."""
    return stats.norm.logpdf(x, 1, 1.5) - stats.norm.logpdf(x) - LOG_Z


def test_the_bridge_is_unbiased_and_knows_its_error():
    rng, scores = np.random.default_rng(0), []
    for _ in range(300):
        drawn, proposed = log_ratio(rng.normal(size=500)), log_ratio(rng.normal(1, 1.5, 800))
        estimate, _ = bridge(drawn, one_stratum(500), proposed, np.zeros(800, int), 1.0)
        variance = estimate.influence.var() / 500 + estimate.proposal_variance
        scores.append((estimate.log_evidence - LOG_Z) / np.sqrt(variance))
    assert abs(np.mean(scores)) < 4 / np.sqrt(300)
    assert np.std(scores) == pytest.approx(1, abs=4 / np.sqrt(600))


def test_the_bridge_counts_proposals_outside_the_support():
    proposed = np.repeat([3.0, np.inf], [100, 300])
    estimate, weights = bridge(np.full(50, 3.0), one_stratum(50), proposed, np.zeros(400, int), 1.0)
    assert estimate.log_evidence == pytest.approx(np.log(0.25) - 3)
    assert weights[100:].max() < 1e-100


@pytest.mark.parametrize("counts", [(10, 990), (500, 500)])
def test_strata_are_weighed_by_their_mass_and_not_by_their_draws(counts):
    strata = Strata(np.repeat([0, 1], counts), np.zeros(2, int), np.array([0.3, 0.7]))
    estimate = stratified_estimate(np.repeat([0.5, 0.1], counts), 2.0, strata, correct_bias=False)
    assert estimate.log_evidence == pytest.approx(np.log(0.3 / 0.5 + 0.7 / 0.1) - 2)
    assert estimate.weights.mean() == pytest.approx(1)
    np.testing.assert_allclose(estimate.influence, 0, atol=1e-12)


def test_folds_are_pooled_in_the_reciprocal():
    strata = Strata(np.repeat([0, 1], 50), np.arange(2), np.ones(2))
    estimate = stratified_estimate(np.repeat([1.0, 3.0], 50), 0.0, strata, correct_bias=False)
    assert estimate.log_evidence == pytest.approx(-np.log(2))


def test_the_bias_of_many_small_strata_is_removed():
    def error(correct_bias):
        y = np.random.default_rng(0).gamma(4, 1 / 4, 80_000)
        strata = Strata(np.arange(80_000) // 8, np.zeros(10_000, int), np.full(10_000, 1e-4))
        return stratified_estimate(y, 0.0, strata, correct_bias).log_evidence

    assert error(False) == pytest.approx(np.log(32 / 31), abs=0.007)
    assert error(True) == pytest.approx(0, abs=0.007)
