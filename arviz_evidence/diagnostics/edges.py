"""Look for reference mass beyond an edge of the draws, such as a constraint x < y.

Mass where the posterior has none raises the estimate and leaves no trace in the ratios.
"""

import numpy as np

from arviz_evidence.diagnostics.check import Check, problem_if
from arviz_evidence.reference.whitening import correlation, whitener
from arviz_evidence.sample import Array

_ALL_PAIRS_UP_TO = 32
_SEARCH_UP_TO = 24
_SEARCH_STARTS = 48
# The search follows a soft maximum of the projections, sharper at each step.
_SHARPNESS = np.geomspace(3, 40, 16)
_FALSE_ALARM = 1e-3
_DIRECTIONS_AT_ONCE = 256


def check_edges(
    draws: Array, proposals: Array, labels: tuple[str, ...], n_effective: float, mcse: float
) -> Check:
    """Count the reference's (n, d) `proposals` beyond the last of the draws, in many directions."""
    centre = draws.mean(axis=0)
    draws, proposals = draws - centre, proposals - centre
    d = draws.shape[1]
    directions = _natural_directions(d)
    n_tries = float(len(directions))
    searched = np.empty((0, d))
    if 1 < d <= _SEARCH_UP_TO:
        searched = _nearest_faces(draws)
    beyond = _share_beyond(draws, proposals, np.vstack([directions, searched]))
    # By chance a share of about 1 / n lies beyond the last of n draws; a search among the
    # faces of their hull, each resting on d draws, finds several times d as much.
    resolution = 1 / n_effective + 1 / len(proposals)
    chance = np.full(len(beyond), np.log(2 * n_tries / _FALSE_ALARM) * resolution)
    chance[len(directions) :] = (np.log(1 / _FALSE_ALARM) + 5 * d) * resolution
    worst = int((beyond - chance).argmax())
    direction = np.abs(np.vstack([directions, searched])[worst]) * draws.std(axis=0)
    involved = [labels[i] for i in np.argsort(-direction)[:3] if direction[i] > direction.max() / 5]
    return problem_if(
        beyond[worst] - chance[worst] > 2 * mcse,
        f"The draws stop at an edge in {' and '.join(involved)}, and the reference density puts "
        f"{beyond[worst]:.1%} of its mass beyond it. State a fixed limit with bounds=; for a "
        "constraint between parameters, or a region the sampler missed, pass model= or "
        "log_density_fn=.",
    )


def _natural_directions(d: int) -> Array:
    """Return each axis, the total, and the sums and differences of pairs or neighbours."""
    axes = np.eye(d)
    first, second = (
        np.triu_indices(d, 1) if d <= _ALL_PAIRS_UP_TO else (np.arange(d - 1), np.arange(1, d))
    )
    return np.vstack([axes, np.ones(d), axes[first] + axes[second], axes[first] - axes[second]])


def _nearest_faces(draws: Array) -> Array:
    """Turn directions toward where the centred draws end soonest, in whitened units."""
    matrix = whitener(correlation(draws.T))
    w = (draws @ matrix.T).astype(np.float32)
    radius = np.einsum("ij,ij->i", w, w)
    # A cut skews the draws away from itself.
    starts = np.random.default_rng(0).normal(size=(_SEARCH_STARTS, w.shape[1]))
    directions = np.vstack([-(radius @ w), starts]).astype(np.float32)
    for _ in range(3):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-30
        directions = -((directions @ w.T) ** 2) @ w
    for sharpness in _SHARPNESS.astype(np.float32):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-30
        heights = directions @ w.T
        pull = np.exp(np.maximum(sharpness * (heights - heights.max(axis=1, keepdims=True)), -40))
        push = pull @ w / pull.sum(axis=1, keepdims=True)
        push -= directions * (push * directions).sum(axis=1, keepdims=True)
        directions -= push / sharpness
    return directions @ matrix


def _share_beyond(draws: Array, proposals: Array, directions: Array) -> Array:
    """Return the share of proposals past the draws along each direction, on its worse side."""
    shares = []
    for batch in np.array_split(directions, len(directions) // _DIRECTIONS_AT_ONCE + 1):
        seen, proposed = batch @ draws.T, batch @ proposals.T
        above = (proposed > seen.max(axis=1, keepdims=True)).mean(axis=1)
        below = (proposed < seen.min(axis=1, keepdims=True)).mean(axis=1)
        shares.append(np.maximum(above, below))
    return np.concatenate(shares)
