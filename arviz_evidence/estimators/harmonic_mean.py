"""The harmonic mean of the likelihood (Newton and Raftery 1994), a baseline."""

import numpy as np

from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.sample import Array


def harmonic_mean(log_likelihood: Array) -> Estimate:
    """Return the reciprocal of the mean of 1/L."""
    lowest = log_likelihood.min()
    y = np.exp(lowest - log_likelihood)
    mean = y.mean()
    y /= mean
    return Estimate(float(lowest - np.log(mean)), 1 - y, y)
