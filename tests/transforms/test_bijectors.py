"""The maps to free coordinates, checked without any estimator."""

import numpy as np
import pytest
from scipy import stats

from arviz_evidence.common.ndarrays import relative_rounding
from arviz_evidence.inputs.arrays import sample_from_arrays
from arviz_evidence.inputs.checks.jacobians import explain_excess
from arviz_evidence.transforms.bijectors import Log, Logit, Probit, TruncatedProbit
from arviz_evidence.transforms.constraints import Simplex, ZeroSum
from tests.inputs.fits import SHAPE

INF = np.inf


@pytest.mark.parametrize(
    "bijector",
    [
        Log(2, INF),
        Log(-INF, -1),
        Logit(-1, 3),
        Probit(-1, 3),
        TruncatedProbit(2, INF, 2.5, 0.3),
        TruncatedProbit(0, INF, -140, 12),
        TruncatedProbit(-INF, 2, 9, 3),
        TruncatedProbit(-1, 0.5, 0, 0.7),
    ],
    ids=repr,
)
def test_warp_inverts_and_has_the_stated_slope(bijector):
    y, step = np.linspace(-4.5, 4.5, 37), 1e-4
    x, log_slope = bijector.constrain(y)
    np.testing.assert_allclose(bijector.unconstrain(x), (y, log_slope), atol=1e-7)
    slope = (bijector.constrain(y + step)[0] - bijector.constrain(y - step)[0]) / (2 * step)
    np.testing.assert_allclose(np.log(slope), log_slope, atol=1e-4)


def test_simplex_jacobian_is_that_of_all_elements_but_one():
    simplex = Simplex(np.arange(8).reshape(2, 4))
    free = np.random.default_rng(0).normal(size=(1, 6))
    weights, log_jacobian = simplex.constrain(free)
    slopes = (simplex.constrain(free + 1e-7 * np.eye(6))[0] - weights)[..., :-1] / 1e-7
    assert np.linalg.slogdet(slopes.reshape(6, 6))[1] == pytest.approx(log_jacobian[0], abs=1e-5)
    np.testing.assert_allclose(weights.sum(axis=-1), 1)
    np.testing.assert_allclose(simplex.unconstrain(weights.reshape(1, 8))[0], free)


def test_zero_sum_coordinates_are_orthonormal():
    constraint = ZeroSum(np.arange(24).reshape(2, 3, 4), n_axes=2)
    basis = constraint.constrain(np.eye(12))[0]
    np.testing.assert_allclose(basis.sum(axis=-1), 0, atol=1e-14)
    np.testing.assert_allclose(basis.sum(axis=-2), 0, atol=1e-14)
    flat = basis.reshape(12, 24)
    np.testing.assert_allclose(flat @ flat.T, np.eye(12), atol=1e-14)
    np.testing.assert_allclose(constraint.unconstrain(flat)[0], np.eye(12), atol=1e-14)


def test_rounding_tells_the_storage_format():
    x = np.random.default_rng(0).normal(size=100)
    stored = np.c_[x, x.astype(np.float32), [float(f"{value:.6g}") for value in x]]
    np.testing.assert_allclose(relative_rounding(stored), [2.2e-16, 1.2e-7, 5e-6], rtol=0.01)


def test_a_samplers_jacobian_gives_away_its_bounds():
    rng = np.random.default_rng(0)
    bounds = np.tile([[-INF, INF], [0, INF], [1.5, INF], [-INF, -2.2], [2, 7], [-300, 300]], (5, 1))
    z = rng.normal(size=(500, 30)) * np.tile([1, 2, 0.1, 1, 3, 0.01], 5)
    warps = [Log, Log, Log, Logit, Logit]
    points, excess = z.copy(), np.full(500, 0.25)
    for column in np.flatnonzero(np.arange(30) % 6):
        points[:, column], term = warps[column % 6 - 1](*bounds[column]).constrain(z[:, column])
        excess += term

    found = explain_excess(points, excess, np.arange(30), [], 1e-13)
    np.testing.assert_allclose(found.bounds, bounds, rtol=1e-5)
    assert found.constant == pytest.approx(0.25, abs=1e-4)
    for potential in (0.01 * z[:, 0] * z[:, 1], 0.1 * np.abs(z[:, 0]), np.log(points[:, 1])):
        assert explain_excess(points, excess + potential, np.arange(30), [], 1e-13) is None


def test_gaussian_draws_pass_through_without_a_copy():
    draws = np.random.default_rng(0).normal([0, 5, -40, 0.5], [1, 1, 3, 0.01], (*SHAPE, 4))
    sample = sample_from_arrays(draws, log_posterior=np.zeros(SHAPE), bounds=[(-100, 100)] * 4)
    assert np.shares_memory(sample.draws, draws)
    assert not sample.findings.corrections


def test_a_straight_ridge_between_skewed_columns_stays_straight():
    rng = np.random.default_rng(0)
    first = rng.gamma(8, size=SHAPE)
    draws = np.dstack([first, first + 3 + 0.01 * rng.normal(size=SHAPE)])
    sample = sample_from_arrays(draws, log_posterior=np.zeros(SHAPE))
    np.testing.assert_array_equal(sample.draws, draws)


def test_scales_and_probabilities_become_nearly_gaussian():
    rng = np.random.default_rng(0)
    draws = np.dstack([rng.lognormal(size=SHAPE), -rng.lognormal(size=SHAPE), rng.random(SHAPE)])
    points = sample_from_arrays(draws, log_posterior=np.zeros(SHAPE)).points
    assert np.abs(stats.skew(points)).max() < 0.15
    assert np.abs(stats.kurtosis(points)).max() < 0.3


def test_tails_that_fade_are_rarely_taken_for_cuts():
    rng = np.random.default_rng(0)
    tails = [stats.norm(), stats.t(3), stats.cauchy(), stats.gamma(3), stats.gumbel_r()]
    n_cut = 0
    for _ in range(20):
        draws = np.dstack([tail.rvs(SHAPE, random_state=rng) for tail in tails])
        sample = sample_from_arrays(draws, log_posterior=np.zeros(SHAPE))
        # A tail that is only in doubt adds to the error, but no mass.
        n_cut += any(correction.log_value for correction in sample.findings.corrections)
    assert n_cut <= 1


@pytest.mark.parametrize("weight", [0.03, 0.1, 0.25])
def test_the_far_side_of_a_small_mode_is_not_reported_as_a_bound(weight):
    rng = np.random.default_rng(0)
    for _ in range(10):
        draws = rng.normal(size=(*SHAPE, 2)) + 10 * (rng.random((*SHAPE, 1)) < weight)
        assert not sample_from_arrays(draws, log_posterior=np.zeros(SHAPE)).findings.notes


@pytest.mark.parametrize("width", [1e-3, 1e-7])
def test_a_thin_ridge_is_no_derived_column(width):
    z = np.random.default_rng(0).normal(size=(*SHAPE, 4))
    draws = np.dstack([z[..., 0], z[..., 0] + width * z[..., 1], z[..., 2]])
    draws = np.dstack([draws, z[..., 2] ** 2 + 1e-3 * z[..., 3]])
    assert sample_from_arrays(draws, log_posterior=np.zeros(SHAPE)).n_parameters == 4


def test_extreme_outliers_are_no_relation():
    rng = np.random.default_rng(0)
    scale = np.exp(6 * rng.normal(size=(*SHAPE, 1)))
    draws = np.dstack([scale, scale * rng.normal(size=(*SHAPE, 5)), rng.gamma(0.05, size=SHAPE)])
    assert sample_from_arrays(draws, log_posterior=np.zeros(SHAPE)).n_parameters == 7
