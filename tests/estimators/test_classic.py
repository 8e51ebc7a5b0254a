"""The paper's algorithms, piece by piece."""

import numpy as np
import pytest

import arviz_evidence as az_evidence
from arviz_evidence.estimators.boxes import tessellate
from arviz_evidence.estimators.kdtree import build_tree
from arviz_evidence.estimators.lebesgue import lebesgue_quadrature
from arviz_evidence.estimators.nla_classic import nla_classic
from arviz_evidence.estimators.vta_classic import vta_classic
from benchmarks.targets import gaussian, metropolis, paper_log_likelihood
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.targets import diagnosis_of, draws_of, quietly, result_of


def leaves_by_recursion(points, rows, depth):
    if depth == 0:
        return [frozenset(rows)]
    ordered = rows[np.argsort(points[rows, points[rows].var(axis=0).argmax()])]
    halves = np.split(ordered, 2)
    return [leaf for half in halves for leaf in leaves_by_recursion(points, half, depth - 1)]


def test_the_tree_splits_at_the_median_of_the_widest_coordinate():
    points = np.random.default_rng(0).normal(size=(512, 3)) * [1, 3, 2]
    leaves = [frozenset(members) for members in build_tree(points, 5).members]
    assert leaves == leaves_by_recursion(points, np.arange(512), 5)


@pytest.mark.parametrize("n", [97, 1000, 70_001])
def test_the_tree_is_balanced_and_its_cells_tile_the_cube(n):
    points = np.random.default_rng(n).uniform(size=(n, 3))
    tree = build_tree(points, 4)
    assert np.ptp((tree.members >= 0).sum(axis=1)) <= 1
    np.testing.assert_array_equal(np.sort(tree.members[tree.members >= 0]), np.arange(n))
    lower, upper = tree.cells(np.zeros(3), np.ones(3))
    assert (upper - lower).prod(axis=1).sum() == pytest.approx(1)
    leaf = tree.leaf_of(points)
    assert ((lower[leaf] <= points) & (points <= upper[leaf])).all()


def test_the_sums_of_a_small_sample():
    sums = lebesgue_quadrature(np.array([1.0, 2.0, 4.0]), n_total=4)
    assert (sums.lower, sums.upper, sums.trapezoid) == pytest.approx((7 / 4, 10 / 4, 17 / 8))


@pytest.mark.parametrize("measure", ["step", "erf"])
def test_both_measures_integrate_a_uniform_sample(measure):
    sums = lebesgue_quadrature(np.linspace(1, 3, 2001), 2001, measure)
    assert sums.lower <= sums.upper
    assert sums.trapezoid == pytest.approx(2, abs=2e-3)


def test_the_bias_of_the_boxes_grows_with_the_cell_size():
    # Errors that an independent implementation gave on 262,144 draws.
    target = gaussian(5)
    points = draws_of(target, shape=(1, 2**18))[0]
    log_density = target.log_density(points)
    for cell_size, expected in ((16, -0.27), (32, 0.27), (64, 0.74)):
        estimate = vta_classic(points, log_density, cell_size, 0.5)
        assert estimate.log_evidence - target.exact == pytest.approx(expected, abs=0.03)
        low, middle, high = (estimate.statistics[f"log_evidence_q{p}"] for p in (10, 50, 90))
        assert low < middle == estimate.log_evidence < high


def test_repeated_draws_add_no_volume():
    points = draws_of(metropolis(gaussian(2), step=8.0), shape=(1, 4000))[0]
    boxes = tessellate(points, 8)
    assert np.isfinite(boxes.log_volumes).all()
    assert (boxes.members >= 0).sum() == len(np.unique(points, axis=0)) < 400


@pytest.mark.parametrize("k", [2, 20])
def test_the_threshold_cuts_the_tail_and_not_the_peak(k):
    points = draws_of(gaussian(k), shape=(1, 4096))[0]
    arrays = points, gaussian(k).log_density(points), paper_log_likelihood(points)
    kept = [
        nla_classic(*arrays, threshold, "step", 32, 0.5).statistics["kept_fraction"]
        for threshold in (0.01, 1.0, np.inf)
    ]
    assert 0.5 <= kept[0] < kept[1] < kept[2] == 1


def test_a_biased_classic_method_is_never_called_reliable():
    target = gaussian(10)
    draws = draws_of(target)
    log_likelihood = paper_log_likelihood(draws)
    result = quietly(
        az_evidence.compute_from_arrays,
        draws,
        log_likelihood=log_likelihood,
        log_prior=target.log_density(draws) - log_likelihood,
        method=["laplace", "nla_classic", "vta_classic"],
        n_resamples=20,
    )
    assert result.best_method == "vta_classic"
    assert "boxes misjudge" in diagnosis_of(result, "vta_classic")
    assert_right_or_flagged(result, target.exact)
    assert_evidence(result_of(target), target.exact, 0.05, "nla")


def test_resampled_errors_follow_the_autocorrelation():
    slow, fast = (result_of(gaussian(2, rho), method="vta_classic") for rho in (0.97, 0.0))
    assert slow.mcse.item() > 1.3 * fast.mcse.item()


def test_without_resamples_there_is_no_error_bar():
    result = result_of(gaussian(2), method="vta_classic", n_resamples=0)
    assert np.isnan(result.mcse.item())
    assert "n_resamples" in diagnosis_of(result)
