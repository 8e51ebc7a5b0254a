"""The Laplace approximation from the draws' moments, a baseline."""

import numpy as np
from scipy import linalg

from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.sample import Array

_VALUES_AT_ONCE = 200_000


def laplace(points: Array, log_posterior: Array) -> Estimate:
    """Integrate the normal density that has the draws' covariance.

    Its peak is put at the mean log density plus d/2, as for a normal. The best draw would
    serve only in few dimensions, where draws come near the peak.
    """
    n, d = points.shape
    centre = np.ones(n) @ points / n
    batches = np.array_split(points, min(points.size // _VALUES_AT_ONCE, n // d) + 1)
    covariance = sum((lambda c: c.T @ c)(batch - centre) for batch in batches) / (n - 1)
    factor = linalg.cholesky(covariance, lower=True)
    whitener = linalg.solve_triangular(factor, np.eye(d), lower=True).T
    radius = np.concatenate([((batch - centre) @ whitener) ** 2 @ np.ones(d) for batch in batches])
    log_volume = np.log(np.diag(factor)).sum() + d / 2 * np.log(2 * np.pi * np.e)
    influence = log_posterior + radius / 2
    influence -= influence.mean()
    return Estimate(float(log_posterior.mean() + log_volume), influence)
