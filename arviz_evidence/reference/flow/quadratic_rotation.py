"""Find thin, curved ridges that lie along no coordinate axis."""

import numpy as np
from scipy import linalg

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.reference.flow.layer import Columns
from arviz_evidence.reference.flow.whitening import correlation, whitener

# A direction is across a ridge if a quadratic form of the point explains this much of it.
_EXPLAINED = 0.75  # Arbitrary.
_MAX_DIMENSION = 50
_DRAWS_PER_TERM = 4


def fit_quadratic_rotation(u: Columns) -> tuple[Array, int] | None:
    """Whiten centred (d, n) points so that the directions along the ridges come first.

    Returns the matrix and the number of those directions, or None if there is no ridge.
    """
    d, n = u.shape
    first, second = np.triu_indices(d)
    if not 1 < d <= _MAX_DIMENSION or _DRAWS_PER_TERM * len(first) > n:
        return None
    matrix = whitener(correlation(u))
    w = matrix @ u
    products = w[first] * w[second]
    products -= products.mean(axis=1, keepdims=True)
    gram, cross = products @ products.T / n, products @ w.T / n
    coefficients = linalg.solve(gram + 1e-9 * np.eye(len(gram)), cross, assume_a="pos")
    explained, directions = np.linalg.eigh(cross.T @ coefficients)
    across = directions[:, explained > _EXPLAINED]
    if not 0 < across.shape[1] < d:
        return None
    # The forms depend only on the directions along the ridge, and are known far more
    # precisely than the directions across it.
    forms = np.zeros((across.shape[1], d, d))
    forms[:, first, second] = (coefficients @ across).T
    forms += forms.transpose(0, 2, 1)
    _, axes = np.linalg.eigh((forms @ forms).sum(axis=0))
    return axes[:, ::-1].T @ matrix, d - across.shape[1]
