"""The climbs, the shapes of peaks, and that each move leaves its target as it is."""

from functools import partial

import numpy as np
import pytest
from scipy import special, stats

from arviz_evidence.common.ndarrays import slopes_by_differences
from arviz_evidence.estimators.mode_weights import Contributions, share_resting_on_counts
from arviz_evidence.search.climbing import climb
from arviz_evidence.search.ensemble import Base, Bulk, Ensemble
from arviz_evidence.search.normals import Normals
from arviz_evidence.search.peaks import measure_shape


def test_climbers_follow_a_curved_valley_to_its_top():
    def height(x):
        return -100 * (x[:, 1] - x[:, 0] ** 2) ** 2 - 10 * (1 - x[:, 0]) ** 2

    starts = np.random.default_rng(0).normal(size=(10, 2))
    ends = climb(
        height, partial(slopes_by_differences, height), starts, lambda n: True, tolerance=1e-6
    )
    np.testing.assert_allclose(ends.points, 1, atol=0.02)


def test_a_climber_ends_on_the_peak_of_its_own_basin():
    def height(x):
        return 20 * np.cos(x[:, 0] / 3) + x[:, 0] / 1000

    starts = np.array([[-22.0], [4.0], [33.0]])
    ends = climb(height, partial(slopes_by_differences, height), starts, lambda n: True)
    np.testing.assert_allclose(ends.points[:, 0], np.array([-6, 0, 12]) * np.pi, atol=0.05)
    assert ends.arrived.all()


def test_the_shape_of_a_normal_peak_is_exact_from_a_poor_guess():
    rng = np.random.default_rng(0)
    root = np.tril(rng.normal(size=(5, 5))) * np.geomspace(0.01, 1, 5)[:, None]
    normal = stats.multivariate_normal(cov=root @ root.T)

    def height(x):
        return np.atleast_1d(normal.logpdf(x))

    found, is_on_ridge = measure_shape(height, np.zeros(5), np.eye(5), np.full(5, 1e3))
    np.testing.assert_allclose(found @ found.T, root @ root.T, rtol=1e-3, atol=1e-9)
    assert not is_on_ridge


def test_a_flat_top_with_walls_has_about_its_own_width():
    def height(x):
        return np.where(abs(x[:, 0]) < 0.01, 0.0, -np.inf)

    root, _ = measure_shape(height, np.zeros(1), np.eye(1), np.ones(1))
    assert 0.02 / 5 < root.item() * np.sqrt(2 * np.pi) < 0.02 * 10


def test_a_mode_rests_on_its_count_only_where_it_shares_a_stratum():
    is_member = np.arange(1000).reshape(4, 250) % 10 == 0
    ones = np.ones(is_member.shape)
    apart = Contributions(is_member.astype(int), ones, ones, 0.01)
    together = Contributions(np.zeros(is_member.shape, int), ones, ones, 0.01)
    assert share_resting_on_counts(apart, is_member) == 0
    assert share_resting_on_counts(together, is_member) == pytest.approx(0.1 * 0.9)


# Two modes in the first column, with a held column that differs between them.
MEANS = np.array([[-2.0, 0.0], [2.0, 3.0]])
SCALES = np.array([[1.0, 1.0], [0.5, 2.0]])
WEIGHTS = np.array([0.3, 0.7])


def log_terms(x):
    return np.log(WEIGHTS) + stats.norm.logpdf(x[:, None], MEANS, SCALES).sum(axis=-1)


def gradient(x):
    shares = special.softmax(log_terms(x), axis=1)
    return (shares[..., None] * (MEANS - x[:, None]) / SCALES**2).sum(axis=1)


@pytest.mark.parametrize("move", ["jump", "differential_step", "redraw", "hamiltonian_step"])
def test_a_move_keeps_exact_draws_exact_though_its_mixture_is_wrong(move):
    rng = np.random.default_rng(0)
    mode = rng.choice(2, 20_000, p=WEIGHTS)
    start = rng.normal(MEANS[mode], SCALES[mode])
    base = Base(np.array([1.0]), np.array([1.5]))
    walkers = Ensemble(
        lambda x: special.logsumexp(log_terms(x), axis=1), start, np.arange(1), base, rng
    )
    normals = Normals(np.array([[-1.0], [1.5]]), np.array([[[1.5]], [[0.6]]]), np.log([0.6, 0.4]))
    bulk = Bulk(np.array([1]), np.array([[0.5], [2.0]]), np.array([[0.8], [2.5]]))
    arguments = {
        "jump": (normals, bulk),
        "differential_step": (start, mode),
        "redraw": (np.ones(1),),
        "hamiltonian_step": (gradient, normals, bulk, np.array([0.4, 0.8]), 3),
    }
    for _ in range(15):
        getattr(walkers, move)(*arguments[move])
    assert (walkers.rows != start).any(axis=1).mean() > 0.8
    for column, values in enumerate(walkers.rows.T):
        levels = stats.norm.cdf(values[:, None], MEANS[:, column], SCALES[:, column]) @ WEIGHTS
        assert stats.kstest(levels, "uniform").pvalue > 1e-4


def test_a_mixture_gains_a_component_only_where_points_lie_out_on_an_arm():
    rng = np.random.default_rng(0)
    core = rng.normal(size=(2000, 2))
    arm = np.c_[rng.uniform(3, 7, 20), rng.normal(0, 0.05, 20)]
    normals = Normals.around(core)

    def log_density(points):
        on_arm = stats.uniform.logpdf(points[:, 0], 3, 4) + stats.norm.logpdf(points[:, 1], 0, 0.05)
        return np.logaddexp(stats.norm.logpdf(points).sum(axis=1), on_arm + np.log(0.01))

    inner = core[core[:, 0] < 3]
    assert normals.reaching(inner, log_density(inner)) is normals
    points = np.vstack([core, arm])
    grown = normals.reaching(points, log_density(points))
    assert len(grown) == 2
    assert np.exp(grown.log_weights).sum() == pytest.approx(1)
    assert (grown.shares(arm[arm[:, 0] > 4.5])[1] > 0.9).all()
