"""The search through a model's structure, from exact draws of a minor mode."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence.plots import plot_modes
from arviz_evidence.results.mode_table import modes
from tests.harness import assert_evidence
from tests.models.fits import GRID, fit_of
from tests.targets import quietly


def wave_and_effects(n):
    """Return a model of a wave and a latent variable a point, draws near f = 0.2, and its evidence.

    Given f, everything is normal. The data have a second and stronger wave at f = 0.63.
    """
    rng = np.random.default_rng(n)
    t = rng.uniform(-15, 15, n)
    y = 0.7 * np.sin(2 * np.pi * 0.2 * t) + np.sin(2 * np.pi * 0.63 * t) + rng.normal(0, 0.6, n)
    with pm.Model() as model:
        wave = pm.Normal("a") * pm.math.sin(2 * np.pi * pm.Uniform("f") * t)
        pm.Normal("y", wave + pm.Normal("effects", 0, 0.8, shape=n), 0.6, observed=y)

    grid = (np.arange(20_000) + 0.5) / 20_000
    sines = np.sin(2 * np.pi * grid[:, None] * t)
    precision = 1 + (sines**2).sum(axis=1)
    log_f = stats.norm.logpdf(y).sum() + (sines @ y) ** 2 / precision / 2 - np.log(precision) / 2
    near = special.softmax(np.where(abs(grid - 0.2) < 0.015, log_f, -np.inf))
    cell = rng.choice(len(grid), GRID, p=near)
    f = grid[cell] + rng.uniform(-0.5, 0.5, GRID) / len(grid)
    a = rng.normal((sines @ y / precision)[cell], precision[cell] ** -0.5)
    residuals = y - a[..., None] * np.sin(2 * np.pi * f[..., None] * t)
    effects = rng.normal(0.64 * residuals, 0.48)
    return model, fit_of(a=a, f=f, effects=effects), special.logsumexp(log_f) - np.log(len(grid))


@pytest.fixture(scope="module")
def among_hundreds():
    model, fit, exact = wave_and_effects(150)
    return model, quietly(az_evidence.compute, fit, model=model), exact


def test_an_awkward_parameter_is_found_among_latent_variables_that_absorb_its_signal(
    among_hundreds,
):
    _, result, exact = among_hundreds
    assert_evidence(result, exact, 0.05)
    assert "posterior draws are still faulty" in az_evidence.best(result).diagnosis.item()


def test_a_row_of_the_table_serves_as_initvals(among_hundreds):
    model, result, _ = among_hundreds
    initvals = modes(result).iloc[0, 5:].to_dict()
    assert initvals["f"] == pytest.approx(0.63, abs=0.003)
    start = pm.initial_point.make_initial_point_fn(
        model=model, overrides=initvals, return_transformed=False
    )(0)
    for name, value in initvals.items():
        np.testing.assert_allclose(start[name], value)


def test_the_plot_shows_the_weights_along_the_variable_that_tells_the_modes_apart(among_hundreds):
    _, result, _ = among_hundreds
    table = modes(result)
    marks = plot_modes(result, backend="none").viz["weight"]
    np.testing.assert_allclose(marks["weights"].item()["x"], table.weight)
    np.testing.assert_allclose(marks["by f"].item()["x"], table.f)
    with pytest.raises(az_evidence.EvidenceError, match="Unknown variable 'g'"):
        plot_modes(result, var_names="g", backend="none")


def test_a_near_copy_of_the_mode_is_found():
    """The components' fixed scales differ, so exchanging them is no symmetry."""
    rng = np.random.default_rng(0)
    y = np.r_[rng.normal(-8, 1.1, 20), rng.normal(8, 1.1, 20)]
    with pm.Model() as model:
        pm.NormalMixture("y", [0.5, 0.5], pm.Normal("mu", 0, 10, shape=2), [1, 1.2], observed=y)

    def log_evidence(values, sd):
        return stats.multivariate_normal(cov=sd**2 * np.eye(20) + 100).logpdf(values)

    orders = [log_evidence(y[:20], s) + log_evidence(y[20:], 2.2 - s) for s in (1, 1.2)]
    precision = 20 / np.array([1, 1.2]) ** 2
    centres = y.reshape(2, 20).mean(axis=1) * precision / (precision + 0.01)
    fit = fit_of(mu=rng.normal(centres, (precision + 0.01) ** -0.5, (*GRID, 2)))
    result = quietly(az_evidence.compute, fit, model=model)
    assert_evidence(result, np.logaddexp(*orders) + 40 * np.log(0.5), 0.02)
