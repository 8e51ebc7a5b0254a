"""One Hessian, rescaled along its axes, against a precision that is known at every theta."""

import numpy as np
import pytest

from arviz_evidence.reference.latent.cholesky import Dense
from arviz_evidence.reference.latent.rescaling import fit_rescaling

D = 12
# The effects of a non-centred random walk's steps on its states.
WALK = np.tri(D)


def precision(log_scale):
    return np.eye(D) + np.exp(2 * log_scale) * WALK.T @ WALK


def gradient(points):
    return -np.array([precision(point[0]) @ point[1:] for point in points])


@pytest.fixture(scope="module")
def rescaling():
    rng = np.random.default_rng(0)
    draws = np.c_[rng.normal(-1, 0.3, 400), rng.normal(size=(400, D))]
    root = np.linalg.cholesky(precision(-1.0))
    shared = Dense(root, np.linalg.inv(root), np.log(root.diagonal()).sum())
    latent = 1 + np.arange(D)
    return fit_rescaling(shared, gradient, draws, gradient(draws), latent, np.arange(1), rng)


@pytest.mark.parametrize("log_scale", [-1.6, -1.0, -0.4])
def test_it_follows_the_precision_as_the_scale_changes(rescaling, log_scale):
    root = rescaling.root_at(np.full((D, 1), log_scale))
    colouring = root.colour(np.eye(D))
    whitened = colouring @ precision(log_scale) @ colouring.T
    # Two standard deviations out, the shared root alone would be off by a factor of three.
    np.testing.assert_allclose(whitened, np.eye(D), atol=0.03)


def test_its_maps_and_its_determinant_agree(rescaling):
    root = rescaling.root_at(np.full((D, 1), -0.5))
    colouring = root.colour(np.eye(D))
    np.testing.assert_allclose(root.whiten(colouring), np.eye(D), atol=1e-10)
    np.testing.assert_allclose(root.whiten_gradient(np.eye(D)), colouring.T, atol=1e-10)
    np.testing.assert_allclose(root.log_determinant, -np.linalg.slogdet(colouring)[1])
