"""Find thin, curved ridges that lie along no coordinate axis.

Across such a ridge, a direction is nearly a quadratic function of the others. Regressing the
whitened points on all their products finds those directions, and a rotation puts them last, where
the autoregressive layer can predict them.
"""

import numpy as np
from scipy import linalg

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.reference.flow.layer import Columns
from arviz_evidence.reference.flow.whitening import correlation, whitener


def fit_quadratic_rotation(
    u: Columns, least_explained: float = 0.75, most_dimensions: int = 50, draws_per_term: int = 4
) -> tuple[Array, int] | None:
    """Whiten centred (d, n) points so that the directions along the ridges come first.

    Returns the matrix and the number of those directions, or None if there is no ridge. A direction
    is across one if a quadratic form explains `least_explained` of it. The search needs at most
    `most_dimensions`, and `draws_per_term` draws for each product.
    """
    d, n = u.shape
    first, second = np.triu_indices(d)
    if not 1 < d <= most_dimensions or draws_per_term * len(first) > n:
        return None
    matrix = whitener(correlation(u))
    w = matrix @ u
    products = w[first] * w[second]
    products -= products.mean(axis=1, keepdims=True)
    gram = products @ products.T / n
    cross = products @ w.T / n
    coefficients = linalg.solve(gram + 1e-9 * np.eye(len(gram)), cross, assume_a="pos")
    explained, directions = np.linalg.eigh(cross.T @ coefficients)
    across = directions[:, explained > least_explained]
    if not 0 < across.shape[1] < d:
        return None
    # The forms depend only on the directions along the ridge, and are known far more
    # precisely than the directions across it.
    forms = np.zeros((across.shape[1], d, d))
    forms[:, first, second] = (coefficients @ across).T
    forms += forms.transpose(0, 2, 1)
    _, axes = np.linalg.eigh((forms @ forms).sum(axis=0))
    return axes[:, ::-1].T @ matrix, d - across.shape[1]
