"""The latent variables' reference: sparse Hessians, their roots, and the skew."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from arviz_evidence.reference.latent.curvature import find_curvature
from arviz_evidence.reference.latent.interpolation import interpolated
from arviz_evidence.reference.latent.skew import Skew, stratified_normals


def links(kind, rng):
    """Return a matrix whose rows each join a few latent variables, as observations do."""
    if kind == "dense":
        return sparse.csr_array(rng.normal(size=(30, 12)))
    rows = np.arange(900)
    first, second = {
        "independent": (rows % 450, rows % 450),
        "chain": (rows % 449, rows % 449 + 1),
        "nested": (rows % 440, 440 + rows % 440 % 10),
        "crossed": (rows % 420, 420 + rng.integers(30, size=900)),
        "grid": (rows % 420, rows % 420 + np.where(rows < 420, 1, 21)),
    }[kind]
    entries = rng.normal(size=1800), (np.tile(rows, 2), np.r_[first, second])
    return sparse.csr_array(entries)


@pytest.mark.parametrize("kind", ["independent", "chain", "nested", "crossed", "grid", "dense"])
def test_a_hessian_from_few_gradients_and_its_root(kind):
    rng = np.random.default_rng(0)
    design = links(kind, rng)
    d = design.shape[1]
    precision = (design.T @ design).toarray() + np.eye(d)
    draws = rng.normal(size=(20, d))
    order, curvature = find_curvature(lambda x: -x @ precision, np.arange(d), draws, rng)
    assert curvature.n_colours <= min(d, 50)

    def gradient(x):
        return -(x @ precision)[:, order]

    values = curvature.at(gradient, draws[:2], gradient(draws[:2]))
    each = curvature.pattern.roots(values, curvature.scale**-2)
    shared = curvature.pattern.root_for_all(values[0], curvature.scale**-2)
    x = draws[:2, order]
    for root in (each, shared):
        np.testing.assert_allclose(root.log_determinant, np.linalg.slogdet(precision)[1] / 2, 1e-6)
        squares = np.einsum("ij,ij->i", draws[:2] @ precision, draws[:2])
        np.testing.assert_allclose((root.whiten(x) ** 2).sum(axis=1), squares, 1e-6)
        np.testing.assert_allclose(root.colour(root.whiten(x)), x, atol=1e-8)
        newton_step = root.colour(root.whiten_gradient(gradient(draws[:2])))
        np.testing.assert_allclose(newton_step, -x, atol=1e-5)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 1000), strength=st.floats(0.01, 30))
def test_the_skew_stays_invertible_whatever_it_is_fitted_to(seed, strength):
    rng, skew = np.random.default_rng(seed), Skew.identity(6)
    for _ in range(3):
        z = stratified_normals(64, 6, rng)
        skew = skew.improved(z, strength * np.polyval(rng.normal(size=(4, 6)), z))
    z = 3 * rng.normal(size=(50, 6))
    value, slope, _ = skew(z)
    assert (slope > 0).all()
    np.testing.assert_allclose((skew(z + 1e-6)[0] - skew(z - 1e-6)[0]) / 2e-6, slope, rtol=1e-3)
    np.testing.assert_allclose(skew.inverse(value), z, atol=1e-6)


def test_an_interpolated_hessian_is_exact_for_a_sum_of_fixed_matrices():
    rng, d = np.random.default_rng(0), 40
    roots = rng.normal(size=(3, d, d))
    matrices = roots @ roots.swapaxes(1, 2)

    def precision(points):
        a, b = points[:, 0], points[:, 1]
        return np.tensordot(np.exp([a, b, a * b]).T, matrices, 1)

    def gradient_by(columns):
        return lambda x: -np.einsum("nij,nj->ni", precision(x), x[:, 2:])[:, columns - 2]

    draws, columns = rng.normal(size=(50, d + 2)), np.arange(2, d + 2)
    _, whole = find_curvature(gradient_by(columns), columns, draws, rng)
    gradient = gradient_by(whole.columns)
    cheap = interpolated(whole, gradient, draws[:10], rng)
    far = 2 * draws[-5:]
    entries = whole.columns[whole.pattern.rows] - 2, whole.columns[whole.pattern.columns] - 2
    exact = precision(far)[:, *entries]
    assert (whole.n_colours, cheap.n_colours, len(cheap.basis)) == (d, 1, 3)
    np.testing.assert_allclose(cheap.at(gradient, far, gradient(far)), exact, rtol=1e-5, atol=1e-4)
