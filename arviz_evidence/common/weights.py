"""Importance weights: their mean, their worth, tempering and resampling."""

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices


def log_mean(log_weights: Array) -> float:
    """Return the log of the mean of weights of any shape; -inf if all are zero."""
    return float(special.logsumexp(log_weights) - np.log(log_weights.size))


def effective_share(log_weights: Array) -> float:
    """Return Kish's (1965) effective size of (n,) weights, as a share of their number."""
    weights = special.softmax(log_weights)
    return float(1 / (weights @ weights) / len(weights))


def tempered_weights(log_weights: Array, share: float, power: float = 0.8) -> Array:
    """Flatten (n,) finite weights until they are worth a share of their number; they sum to one.

    Each step raises them to `power` (Koblents and Miguez 2015).
    """
    while effective_share(log_weights) < share:
        log_weights = power * (log_weights - log_weights.max())
    return special.softmax(log_weights)


def systematic_resample(weights: Array, n: int, offset: float = 0.5) -> Indices:
    """Choose n rows, in order, in proportion to (m,) weights on any scale (Kitagawa 1996).

    The rows lie under evenly spaced marks. With an `offset` drawn uniformly from [0, 1), each
    row's expected count is exactly its share.
    """
    totals = np.cumsum(weights)
    marks = (np.arange(n) + offset) / n * totals[-1]
    return np.searchsorted(totals[:-1], marks, side="right")
