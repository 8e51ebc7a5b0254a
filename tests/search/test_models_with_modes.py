"""The search through a model's structure, from exact draws of a minor mode."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence.plots import plot_modes
from arviz_evidence.results.mode_table import modes
from tests.harness import assert_evidence
from tests.models.fits import GRID, fit_of, read, with_group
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


def a_scale_and_its_effect():
    with pm.Model() as model:
        effect = pm.Normal("effect", 0, pm.Exponential("scale", 1))
        pm.Normal("y", effect, 2, observed=1.0)
    return model


@pytest.mark.parametrize("n_divergences", [0, 2])
def test_a_neck_that_the_draws_stop_short_of_is_drawn_from(n_divergences):
    """The draws are exact but for the 3% of the mass at the smallest scales."""
    rng = np.random.default_rng(0)
    scales = np.exp(np.linspace(-16, 4, 20_001))
    masses = stats.expon.pdf(scales) * scales * stats.norm.pdf(1, 0, np.hypot(2, scales)) / 1000
    is_reached = np.cumsum(masses) > 0.03 * masses.sum()
    scale = rng.choice(scales, GRID, p=masses * is_reached / masses[is_reached].sum())
    shrinkage = scale**2 / (4 + scale**2)
    fit = fit_of(scale=scale, effect=rng.normal(shrinkage, 2 * np.sqrt(shrinkage)))
    diverging = np.arange(np.prod(GRID)).reshape(GRID) < n_divergences
    fit = with_group(fit, "sample_stats", xr.Dataset({"diverging": (("chain", "draw"), diverging)}))
    result = quietly(az_evidence.compute, fit, model=a_scale_and_its_effect())
    assert_evidence(result, np.log(masses.sum()), 0.005)


def test_a_proposal_from_the_prior_has_the_ratio_of_the_priors():
    rng = np.random.default_rng(0)
    fit = fit_of(scale=rng.exponential(size=GRID), effect=rng.normal(size=GRID))
    sample = read(fit, a_scale_and_its_effect())

    def log_prior(rows):
        scale = np.exp(rows[:, 0])
        return rows[:, 0] - scale + stats.norm.logpdf(rows[:, 1], 0, scale)

    moves_the_scale = set()
    for _ in range(12):
        rows, log_ratio = sample.prior.propose(sample.points, rng)
        np.testing.assert_allclose(log_ratio, log_prior(sample.points) - log_prior(rows), atol=1e-6)
        assert stats.kstest(rows[:, 1] / np.exp(rows[:, 0]), "norm").pvalue > 1e-4
        moves_the_scale.add(bool((rows[:, 0] != sample.points[:, 0]).all()))
    assert moves_the_scale == {True, False}
