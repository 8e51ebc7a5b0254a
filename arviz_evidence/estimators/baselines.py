"""The Laplace-Metropolis estimate (Lewis and Raftery 1997) and the harmonic mean of the
likelihood (Newton and Raftery 1994), as baselines.
"""

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.reference.flow.whitening import whitener


def laplace(points: Array, log_posterior: Array, values_at_once: int = 200_000) -> Estimate:
    """Integrate the normal density that has the covariance of the (n, d) draws.

    Its peak is put at the mean log density plus d/2, as for a normal. The best draw would serve
    only in few dimensions, where draws come near the peak.
    """
    n, d = points.shape
    centre = np.ones(n) @ points / n
    batches = np.array_split(points, min(points.size // values_at_once, n // d) + 1)
    scatter = np.zeros((d, d))
    for batch in batches:
        centred = batch - centre
        scatter += centred.T @ centred
    matrix = whitener(scatter / (n - 1)).T
    radius = np.concatenate([((batch - centre) @ matrix) ** 2 @ np.ones(d) for batch in batches])
    log_volume = d / 2 * np.log(2 * np.pi * np.e) - np.log(np.diag(matrix)).sum()
    influence = log_posterior + radius / 2
    influence -= influence.mean()
    return Estimate(float(log_posterior.mean() + log_volume), influence)


def harmonic_mean(log_likelihood: Array) -> Estimate:
    """Return the reciprocal of the mean of 1/L."""
    lowest = log_likelihood.min()
    y = np.exp(lowest - log_likelihood)
    mean = y.mean()
    y /= mean
    return Estimate(float(lowest - np.log(mean)), 1 - y, y)
