"""The share of the evidence that each mode holds, and its error.

An estimate is a sum over strata, each measured on its own, so it does not depend on how many draws
a stratum has. Within a stratum the draws' shares hold. A mode's weight is therefore the sum of its
strata's parts, and its error follows by the delta method from both sources.
"""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.autocorrelation import variance_of_mean
from arviz_evidence.common.ndarrays import Array, Indices, Mask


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
    weights = np.zeros(n_modes)
    errors = np.zeros(n_modes)
    for label in np.unique(mode):
        is_member = mode == label
        weights[label] = np.mean(leverage * is_member)
        in_stratum = _share_in_stratum(parts, is_member)
        by_strata = influence * (in_stratum - weights[label])
        by_counts = leverage * (is_member - in_stratum)
        errors[label] = np.sqrt(variance_of_mean(by_strata + by_counts))
    return weights, errors


def share_resting_on_counts(parts: Contributions, is_member: Mask) -> float:
    """Return the share of an estimate that rests on how many of the (chain, draw) are in a mode.

    It is 0 if the mode has strata to itself.
    """
    return float(np.mean(parts.leverage * is_member * (1 - _share_in_stratum(parts, is_member))))


def _share_in_stratum(parts: Contributions, is_member: Mask) -> Array:
    """Return, for each draw, the share of its stratum's draws that are members."""
    stratum = parts.stratum.ravel()
    shares = np.bincount(stratum, is_member.ravel()) / np.maximum(np.bincount(stratum), 1)
    return shares[parts.stratum]
