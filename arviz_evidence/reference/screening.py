"""Score tests that pick the terms and splines worth adding to a flow."""

import numpy as np

from arviz_evidence.reference.conditional import MEAN, SCALE
from arviz_evidence.reference.features import hermite, parents
from arviz_evidence.reference.margins import Margins
from arviz_evidence.reference.spline import identity_spline
from arviz_evidence.reference.state import State
from arviz_evidence.sample import Array, Mask

# A feature whose squared t statistic averages this much over its targets goes to all of them.
_SHARED_STRENGTH = 2.2
_SHARED_MIN_TARGETS = 8
_NEW_SPLINE_KNOTS = 5


def term_strengths(state: State, values: Array, weights: Array, efficiency: float) -> Array:
    """Return the squared t statistic of every term, (2, d, feature); NaN if not on offer.

    `values` are all the features, and `weights` each draw's pull on the loss.
    """
    layer, d = state.conditional, len(state.w)
    values = values.astype(np.float32, copy=False)
    squares = values * values
    strengths = np.empty(layer.active.shape)
    for kind in (MEAN, SCALE):
        pull = (state.sensitivity[kind] * weights).astype(np.float32)
        pull /= np.abs(pull).max() + np.float32(1e-30)
        strengths[kind] = (pull @ values.T) ** 2 / ((pull * pull) @ squares.T + 1e-30)
    earlier = parents(layer.features, d).max(axis=1) < np.arange(d)[:, None]
    return np.where(earlier & ~layer.active, efficiency * strengths, np.nan)


def pick_terms(strengths: Array, threshold: float, lead: float, most: int) -> Mask:
    """Pick up to `most` terms above `threshold` and above `lead` times their row's best.

    The second test keeps a strong term's proxies out until it has been fitted.
    """
    offered = ~np.isnan(strengths)
    strengths = np.where(offered, strengths, 0)
    best = strengths.max(axis=(0, 2), keepdims=True)
    # Weak effects of one feature on many coordinates, as of a shared scale, add up.
    targets = offered.sum(axis=1, keepdims=True)
    average = np.minimum(strengths, 9).sum(axis=1, keepdims=True) / np.maximum(targets, 1)
    needed = np.maximum(_SHARED_STRENGTH, 1 + 6 * np.sqrt(2 / np.maximum(targets, 1)))
    shared = (targets >= _SHARED_MIN_TARGETS) & (average > needed)
    typical = strengths.sum(axis=1, keepdims=True) / np.maximum(targets, 1)
    shared &= typical >= lead * np.where(shared, typical, 0).max()
    picked = offered & (shared | (strengths > np.maximum(threshold, lead * best)))
    if picked.sum() > most:
        rank = np.where(picked, np.where(shared, np.maximum(strengths, typical), strengths), -1)
        picked &= rank > np.partition(rank.ravel(), -most - 1)[-most - 1]
    return picked


def extend_margins(state: State, weights: Array, efficiency: float, threshold: float) -> Margins:
    """Give an identity spline to each plain coordinate whose skew or tails pull on the loss."""
    z = state.mapped[0]
    strength = np.zeros(len(z))
    for degree in (3, 4):
        pull = hermite(z, degree) * weights
        strength += efficiency * pull.sum(axis=1) ** 2 / ((pull * pull).sum(axis=1) + 1e-30)
    new = {
        int(row): identity_spline(z[row], _NEW_SPLINE_KNOTS)
        for row in np.flatnonzero(strength > threshold + 2)
        if row not in state.margins.splines
    }
    return Margins(state.margins.splines | new)
