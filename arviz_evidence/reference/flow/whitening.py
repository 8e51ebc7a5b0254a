"""Triangular whiteners: dense, sparse (Vecchia 1988), shrunk, or from gradients."""

import numpy as np
from scipy import linalg, optimize

from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.reference.flow.layer import Columns


def correlation(u: Columns) -> Array:
    """Return the second moments of centred (d, n) points, kept positive definite."""
    moments = u @ u.T / u.shape[1]
    moments.flat[:: len(u) + 1] *= 1 + 1e-12
    moments.flat[:: len(u) + 1] += 1e-30
    return moments


def whitener(covariance: Array) -> Array:
    """Return the lower-triangular W with W covariance W' = I."""
    if not np.isfinite(covariance).all():
        raise np.linalg.LinAlgError("the covariance has overflowed")
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    return linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)


def sparse_whitener(u: Columns, n_effective: float, most_parents: int = 12) -> tuple[Array, Mask]:
    """Regress each coordinate on a few earlier ones, picked one by one for all rows at once.

    Returns the matrix and which of its entries below the diagonal were fitted.
    """
    d = len(u)
    covariance = correlation(u)
    rows = np.arange(d)
    chosen = np.zeros((d, d), dtype=bool)
    allowed = np.tri(d, k=-1, dtype=bool)
    # For each row: the covariance with, and the variance of, what its parents leave unexplained.
    cross = covariance.copy()
    left = np.tile(np.diag(covariance), (d, 1))
    directions: list[Array] = []
    for _ in range(min(d - 1, most_parents)):
        usable = allowed & ~chosen & (left > 1e-10)
        gain = np.where(usable, cross**2 / np.maximum(left, 1e-10), 0)
        best = gain.argmax(axis=1)
        growing = gain[rows, best] * n_effective > (2 * np.log(d) + 4) * left[rows, rows]
        growing &= usable[rows, best]
        if not growing.any():
            break
        direction = covariance[best] - sum(e * e[rows, best][:, None] for e in directions)
        direction *= (growing / np.sqrt(np.maximum(left[rows, best], 1e-10)))[:, None]
        directions.append(direction)
        cross -= direction * direction[rows, rows][:, None]
        left -= direction**2
        chosen[rows[growing], best[growing]] = True

    matrix = np.zeros((d, d))
    for row in rows:
        block = np.append(np.flatnonzero(chosen[row]), row)
        matrix[row, block] = whitener(covariance[np.ix_(block, block)])[-1]
    return matrix, chosen


def shrunk_covariance(w: Columns, n_folds: int = 4) -> tuple[Array, float]:
    """Estimate the covariance of centred (d, n) points, with cross-validated eigenvalues.

    Also returns the log likelihood a draw that it gains over the identity, less the noise.
    """
    total = correlation(w)
    variances = np.zeros(len(w))
    for block in np.array_split(w, n_folds, axis=1):
        held_out = correlation(block)
        _, axes = np.linalg.eigh(total - held_out * block.shape[1] / w.shape[1])
        variances += ((held_out @ axes) * axes).sum(axis=0) / n_folds
    variances = np.maximum(optimize.isotonic_regression(variances).x, 1e-12)
    _, axes = np.linalg.eigh(total)
    return (axes * variances) @ axes.T, float((variances - 1 - np.log(variances)).sum() / 2)


def gradient_whitener(w: Columns, gradient: Array) -> tuple[Array, Array] | None:
    """Return the mean and whitener of nearly white points, from their log density's gradient.

    For a normal density the gradient is linear in the point, so a regression gives both
    without sampling noise. None if the regression gives no covariance.
    """
    centre = w.mean(axis=1)
    mean_gradient = gradient.mean(axis=1)
    w = w - centre[:, None]
    gradient = gradient - mean_gradient[:, None]
    slope = np.linalg.solve(correlation(w), w @ gradient.T / w.shape[1]).T
    # Each entry is estimated twice, by its row and by its column; trust the quieter one.
    weight = 1 / ((gradient - slope @ w).var(axis=1)[:, None] + 1e-12)
    precision = -(slope * weight + (slope * weight).T) / (weight + weight.T)
    try:
        covariance = np.linalg.inv(precision)
        return centre + covariance @ mean_gradient, whitener(covariance)
    except np.linalg.LinAlgError:
        return None
