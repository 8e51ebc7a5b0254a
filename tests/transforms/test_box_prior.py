"""The box of the bounds, as a prior to search from."""

import numpy as np
import pytest
from scipy import stats

from arviz_evidence.inputs.arrays import sample_from_arrays

BOX = {"a": (0, 30), "b": (-5, 5)}


def log_density(x):
    return stats.norm.logpdf(x[..., 0], 0, 0.05) + stats.norm.logpdf(x[..., 1], 4 * x[..., 0], 0.01)


def on_a_ridge_at_a_wall(bounds=BOX):
    rng = np.random.default_rng(0)
    a = np.abs(rng.normal(0, 0.05, 2000))
    draws = np.c_[a, rng.normal(4 * a, 0.01)]
    return sample_from_arrays(draws, log_density_fn=log_density, var_names=list(BOX), bounds=bounds)


def test_draws_fill_the_box_far_from_a_narrow_posterior():
    prior, rng = on_a_ridge_at_a_wall().prior, np.random.default_rng(1)
    rows = prior.draw(2000, rng)
    assert np.isfinite(rows).all()
    for name, (lower, upper) in BOX.items():
        uniform = stats.uniform(lower, upper - lower)
        assert stats.kstest(prior.values(rows)[name], uniform.cdf).pvalue > 1e-3


def test_the_density_over_the_prior_is_the_users_function():
    sample = on_a_ridge_at_a_wall()
    rows = sample.prior.draw(50, np.random.default_rng(1))
    points = np.column_stack(list(sample.prior.values(rows).values()))
    ratio = sample.density(rows) - sample.prior.log_density(rows)
    assert ratio == pytest.approx(log_density(points))


def test_an_open_end_gives_no_prior():
    assert on_a_ridge_at_a_wall({"a": (0, None), "b": (-5, 5)}).prior is None


def test_the_shore_of_one_island_does_not_hide_another():
    def islands(x):
        return np.where(np.abs(np.abs(x[..., 0]) - 3) < 1, 0.0, -np.inf)

    draws = np.random.default_rng(0).uniform(2, 4, (2000, 1))
    sample = sample_from_arrays(draws, log_density_fn=islands, bounds=[(-5, 5)])
    rows = sample.prior.draw(2000, np.random.default_rng(1))
    assert np.isfinite(sample.density(rows)).mean() == pytest.approx(0.4, abs=0.05)
