"""Every flow and mixture is invertible, has the Jacobian that it claims, and integrates to 1."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from arviz_evidence.reference.clustering import fit_gaussian_mixture
from arviz_evidence.reference.flow.training import Training
from arviz_evidence.reference.model_selection import VARIANTS
from arviz_evidence.reference.specification import FlowSpec, fit_spec

NAMES = [variant for variant, *_ in VARIANTS]
seeded = settings(derandomize=True, max_examples=10, deadline=None, database=None)


def funnel(rng, n, d=2):
    a, b = np.log(rng.gamma(1, size=n)), rng.normal(size=(d - 1, n))
    log_density = a - np.exp(a) + (stats.norm.logpdf(b) - a / 2).sum(axis=0)
    return np.vstack([b * np.exp(a / 2), a]), log_density


def banana(rng, n):
    a, b = rng.normal(size=(2, n))
    return np.array([[1, 1], [-1, 1]]) @ [a, a**2 + 0.3 * b], -(a**2 + b**2) / 2


def heavy(rng, n, d=2):
    density = stats.multivariate_t(np.zeros(d), df=2)
    x = density.rvs(n, random_state=rng)
    return x.T, density.logpdf(x)


def fork(rng, n):
    a, b = np.log(rng.gamma(2, size=n)), rng.normal(size=n)
    scale = np.exp(np.clip(a, -2, 2))
    return np.array([b * scale, a]), 2 * a - np.exp(a) + stats.norm.logpdf(b) - np.log(scale)


@cache
def fitted(variant, n_components):
    """Fit the variant to the first shape to which it has something to offer."""
    for shape in (fork, funnel, banana, heavy):
        rng = np.random.default_rng(0)
        points, log_density = shape(rng, 2000)
        clusters = fit_gaussian_mixture(points, n_components, rng) if n_components > 1 else None
        training = Training(points, log_density, np.zeros(2000, int), 1.0)
        if fit := fit_spec(training, FlowSpec(variant, clusters, 1), 0, if_distinct=True):
            return fit.mixture()
    raise AssertionError(f"No shape suits {variant}.")


def scores(seed, n=20):
    return 1.5 * np.random.default_rng(seed).normal(size=(2, n))


@pytest.mark.parametrize("variant", NAMES)
@seeded
@given(seed=st.integers(0, 2**32))
def test_each_layer_inverts_and_has_the_stated_jacobian(variant, seed):
    (flow,) = fitted(variant, 1).flows
    x = flow.inverse(scores(seed))
    np.testing.assert_allclose(flow.forward(x)[0], scores(seed), atol=1e-7)
    for layer in flow.layers:
        y, log_jacobian = layer.forward(x)
        assert log_jacobian.shape == (x.shape[1],)
        np.testing.assert_allclose(layer.inverse(y), x, atol=1e-7)
        steps = 1e-6 * np.eye(2)[:, :, None]
        slopes = np.array([layer.forward(x + h)[0] - layer.forward(x - h)[0] for h in steps]) / 2e-6
        np.testing.assert_allclose(np.linalg.slogdet(slopes.T)[1], log_jacobian, atol=1e-4)
        x = y


@pytest.mark.parametrize(
    ("variant", "n_components"), [*((name, 1) for name in NAMES), ("plain", 3), ("hubs", 2)]
)
def test_a_reference_integrates_to_one(variant, n_components):
    mixture = fitted(variant, n_components)
    assert len(mixture.flows) == n_components
    t, step = np.linspace(-7, 7, 1200, retstep=True)
    grid = np.stack(np.meshgrid(t, t), axis=-1).reshape(-1, 2)
    cells = np.exp(mixture.log_density(np.sinh(grid))) * np.cosh(grid).prod(axis=1) * step**2
    assert cells.sum() == pytest.approx(1, abs=2e-3)


@seeded
@given(seed=st.integers(0, 2**32))
def test_a_mixture_locates_the_points_that_it_transports(seed):
    mixture, rng = fitted("plain", 3), np.random.default_rng(seed)
    points = mixture.transport(scores(seed).T, rng.integers(3, size=20))
    log_density, component, z = mixture.locate(points, rng)
    np.testing.assert_allclose(log_density, mixture.log_density(points))
    np.testing.assert_allclose(mixture.transport(z.astype(float), component), points, atol=1e-3)
