"""The share of the evidence that each mode holds, and its error.

An estimate is a sum over strata, each measured on its own, so it does not depend on how many draws
a stratum has. Within a stratum the draws' shares hold. A mode's weight is therefore the sum of its
strata's parts, and its error follows by the delta method from both sources.
"""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.autocorrelation import variance_of_mean
from arviz_evidence.common.ndarrays import Array, Indices


@dataclass(frozen=True)
class Contributions:
    """What each of the (chain, draw) draws adds to an estimate.

    Attributes
    ----------
    leverage
        Its stratum's share of the estimate over its stratum's share of the draws.
    influence
        Its part in the error of the log estimate.
    mcse
        That whole error, which has the reference's own draws in it too.
    """

    stratum: Indices
    leverage: Array
    influence: Array
    mcse: float


def weigh_modes(parts: Contributions, mode: Indices, n_modes: int) -> tuple[Array, Array]:
    """Return the (n_modes,) weights and their errors, given each (chain, draw)'s mode."""
    leverage = parts.leverage / parts.leverage.mean()
    influence = parts.influence * parts.mcse / np.sqrt(variance_of_mean(parts.influence) + 1e-300)
    sizes = np.maximum(np.bincount(parts.stratum.ravel()), 1)
    weights = np.zeros(n_modes)
    errors = np.zeros(n_modes)
    for label in np.unique(mode):
        is_member = mode == label
        weights[label] = np.mean(leverage * is_member)
        in_stratum = (np.bincount(parts.stratum.ravel(), is_member.ravel()) / sizes)[parts.stratum]
        by_strata = influence * (in_stratum - weights[label])
        by_counts = leverage * (is_member - in_stratum)
        errors[label] = np.sqrt(variance_of_mean(by_strata + by_counts))
    return weights, errors
