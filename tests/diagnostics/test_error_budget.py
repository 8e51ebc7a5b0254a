"""The error budget, term by term."""

from dataclasses import replace

import numpy as np
import pytest

from arviz_evidence.diagnostics.error_budget import (
    ErrorBudget,
    Excursions,
    draws_variance,
    shared_budget,
    tail_mass,
)
from arviz_evidence.findings import correction
from arviz_evidence.inputs.arrays import sample_from_arrays
from arviz_evidence.options import make_options
from arviz_evidence.pipeline.run import evaluate
from benchmarks.targets import gaussian, normal_chains
from tests.targets import diagnosis_of, draws_of


@pytest.fixture(scope="module")
def sample():
    draws = draws_of(gaussian(2))
    return sample_from_arrays(draws, log_posterior=gaussian(2).log_density(draws))


def test_terms_add_as_variances_and_shared_ones_cancel_between_methods():
    budget = ErrorBudget(draws=4, proposals=5) + ErrorBudget(constants=10, divergences=6)
    assert (budget.own, budget.total) == (3, 5)


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_the_variance_of_an_autoregressive_mean(rho):
    influence = normal_chains(np.random.default_rng(0), (4, 50_000), rho)
    exact = (1 + rho) / (1 - rho) / influence.size
    assert draws_variance(influence, 0, Excursions()) == pytest.approx(exact, rel=0.15)
    assert draws_variance(influence, 1, Excursions()) == pytest.approx(2 * exact, rel=0.15)


def test_draws_outside_the_region_count_by_their_expectation():
    variance = draws_variance(np.zeros((4, 1000)), 0, Excursions(0, 0.01, 3))
    assert variance == pytest.approx(0.01 * 3 / 4000)


def test_only_a_heavy_tail_of_large_weights_hides_mass():
    weights = np.r_[np.ones(999), 101.0]
    assert tail_mass(weights, 0.4, 1000) == tail_mass(np.ones(1000), 1.0, 1000) == 0
    assert 0 < tail_mass(weights, 0.6, 1000) < tail_mass(weights, 1.0, 1000)


def test_the_shared_terms(sample):
    uncertain = replace(sample, divergences=12).with_findings(correction("a constant", 1.0, 0.004))
    assert shared_budget(uncertain).total == pytest.approx(0.005)


def test_the_check_for_a_large_error_sees_the_total(sample):
    assert evaluate(sample, make_options("nla")).reliable.item()
    result = evaluate(sample.with_findings(correction("a constant", 0.0, 0.2)), make_options("nla"))
    assert "The error is large (0.2)" in diagnosis_of(result)
