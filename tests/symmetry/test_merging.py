"""Symmetries are found from a density alone, and merging them keeps its integral."""

from dataclasses import replace
from math import factorial

import numpy as np
import pytest
from scipy import special

from arviz_evidence.density import FunctionDensity
from arviz_evidence.sample import Sample
from arviz_evidence.symmetry.angles import recut_angles
from arviz_evidence.symmetry.guesses import guessed_images
from arviz_evidence.symmetry.merged_density import (
    copies_of,
    from_original,
    scattered,
    to_original,
    unmerged,
)
from arviz_evidence.symmetry.merging import merge_copies


def sample_near(function, centre, spread=0.05):
    """Return a sample of a function, with normal draws around one of its modes."""
    draws = np.random.default_rng(0).normal(centre, spread, (4, 200, len(centre)))
    labels = tuple(f"x{i}" for i in range(len(centre)))
    heights = function(draws.reshape(-1, len(centre))).reshape(4, -1)
    return Sample(draws, heights, labels, density=FunctionDensity(function, labels, cost=100))


def merged(sample):
    return merge_copies(sample, np.random.default_rng(1))


def n_counted(sample):
    return round(np.exp(sum(each.log_value for each in sample.findings.corrections)))


def fitting(prediction, data):
    return lambda x: -((prediction(x) - data) ** 2).sum(axis=1) / 0.02 - (x**2).sum(axis=1) / 50


def waves(x, times=np.linspace(0, 5, 30)):  # noqa: B008
    """A sum of sinusoids, each with an amplitude, a log frequency and an offset."""
    amplitude, frequency, offset = np.moveaxis(x.reshape(len(x), -1, 3, 1), 2, 0)
    return (amplitude * np.sin(np.exp(frequency) * times + offset**2)).sum(axis=1)


def bumps(x, places=np.linspace(-6, 6, 40)):  # noqa: B008
    return np.exp(-((x[..., None] - places) ** 2)).sum(axis=1)


def rank_one_blocks(x):
    """Two blocks of scores times loadings, whose columns are interleaved."""
    blocks = [x[:, :6:2, None] * x[:, None, 6::2], x[:, 1:6:2, None] * x[:, None, 7::2]]
    return np.hstack([block.reshape(len(x), -1) for block in blocks])


SYMMETRIC = {
    "a product of three": (lambda x: x.prod(axis=1, keepdims=True), [1.5, -1, 2], 4 * 6),
    "three waves, each with a sign": (waves, [1, 0.1, 1, 2, 0.9, 0.6, -1.5, 1.5, 1.2], 6 * 2**3),
    "nine bumps": (bumps, np.arange(9) - 4.2, factorial(9)),
    "a sign for each block": (rank_one_blocks, [1, 2, -0.8, 0.5, 2, 1.2, 1, -2, 0.7, 1.4], 4),
    "twelve squares": (np.square, 1 + np.arange(12) / 7, 2**12),
    "none": (lambda x: x + x[:, ::-1] ** 2, [1, 2, 3], 1),
}


@pytest.mark.parametrize(("prediction", "centre", "count"), SYMMETRIC.values(), ids=SYMMETRIC)
def test_copies_are_counted(prediction, centre, count):
    function = fitting(prediction, prediction(np.array([centre], float)))
    found = merged(sample_near(function, centre, 0.01))
    assert not found.findings.problems
    assert n_counted(found) == count
    assert copies_of(found.density, found.points[:1]) == count
    spread_out = scattered(found.density, found.points, np.random.default_rng(2))
    np.testing.assert_allclose(function(spread_out), found.log_posterior.ravel(), atol=1e-6)
    np.testing.assert_allclose(from_original(found.density, spread_out), found.points)


def test_overlapping_copies_keep_the_integral():
    def function(x):
        return -((x[:, 0] * x[:, 1] - 1.5) ** 2) / 0.5 - (x**2).sum(axis=1) / 2

    axis = np.linspace(-6, 6, 301)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    found = merged(sample_near(function, [1.3, 1.0], 0.3))
    assert n_counted(found) > 1
    total = special.logsumexp(found.density(grid)) + np.log(n_counted(found))
    assert total == pytest.approx(special.logsumexp(function(grid)), abs=1e-6)


def test_unmerging_restores_the_sample():
    sample = sample_near(fitting(np.square, 4.0), [2.0])
    back = unmerged(merged(sample))
    assert back.density is sample.density
    assert back.findings == sample.findings
    np.testing.assert_allclose(back.log_posterior, sample.log_posterior)


def test_two_angles_on_a_ridge_are_joined():
    def function(x):
        first, second = 2 * np.pi * special.expit(x.T)
        log_slope = (special.log_expit(x) + special.log_expit(-x)).sum(axis=1)
        return 30 * np.cos(first + second - 2) + np.cos(first - 1) + log_slope

    # The draws hold only the piece of the ridge on which the angles add up to 2.
    rng = np.random.default_rng(0)
    first = rng.uniform(0, 1.9, (4, 200))
    turns = np.stack([first, np.abs(2 - first + rng.normal(0, 0.1, first.shape))], -1) / (2 * np.pi)
    found = merged(replace(sample_near(function, [0, 0]), draws=special.logit(turns)))
    axis = np.linspace(-12, 12, 601)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    integral = special.logsumexp(found.density(grid)) + 2 * np.log(axis[1] - axis[0])
    assert integral == pytest.approx(np.log(special.i0(30) * special.i0(1)), abs=1e-3)
    angles = 2 * np.pi * special.expit(to_original(found.density, found.points))
    assert np.cos(angles[:, 0] - 1).mean() == pytest.approx(special.i1(1) / special.i0(1), abs=0.1)


@pytest.mark.parametrize("shape", [lambda t: -5 * t, lambda t: np.exp(-((t - 0.5) ** 2) / 0.005)])
def test_an_interval_that_is_no_circle_is_left_alone(shape):
    def function(x):
        return (
            shape(special.expit(x[:, 0])) + special.log_expit(x[:, 0]) + special.log_expit(-x[:, 0])
        )

    sample = sample_near(function, [-2.0], 1.0)
    assert recut_angles(sample, np.random.default_rng(0)) is sample


def test_guesses_exchange_variables_together():
    sample = sample_near(fitting(waves, 0.0), np.zeros(6))
    images = guessed_images(sample.density, None, np.arange(1.0, 7))
    np.testing.assert_array_equal(images[0], np.arange(1.0, 7))
    assert [4, 5, 6, 1, 2, 3] in images.tolist()
