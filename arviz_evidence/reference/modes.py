"""Find groups of draws with a nearly empty valley between them."""

import numpy as np

from arviz_evidence.reference.partition import Partition, partition_from, smallest_component
from arviz_evidence.reference.whitening import correlation, whitener
from arviz_evidence.sample import Array, Indices, Mask

# A valley is this many times sparser than the peak on either side: two equal normals five
# standard deviations apart.
_VALLEY_DEPTH = 15.0
_MAX_MODES = 32
_MAX_DIRECTIONS = 4


def separated_modes(x: Array, chain: Indices) -> Partition | None:
    """Split the (d, n) points at valleys, again and again; None for one mode or too many."""
    pending, modes = [np.arange(x.shape[1])], []
    while pending:
        members = pending.pop()
        side = _split(x[:, members], chain[members])
        if side is None:
            modes.append(members)
        else:
            pending += [members[side], members[~side]]
        if len(pending) + len(modes) > _MAX_MODES:
            return None
    if len(modes) == 1:
        return None
    shares = np.zeros((len(modes), x.shape[1]))
    for share, members in zip(shares, modes, strict=True):
        share[members] = 1
    return partition_from(x, shares)


def _split(x: Array, chain: Indices) -> Mask | None:
    """Cut at the deepest valley along any promising direction."""
    # Repeated draws would pass for peaks.
    moved = np.append(True, (x[:, 1:] != x[:, :-1]).all(axis=0))
    n, margin = int(moved.sum()), smallest_component(len(x))
    window = max(n // 100, 12)
    if n <= 2 * margin + window:
        return None
    projections = _projections(x, chain)
    ordered = np.sort(projections[:, moved], axis=1)
    spans = ordered[:, window:] - ordered[:, :-window]
    left = np.minimum.accumulate(spans, axis=1)
    right = np.minimum.accumulate(spans[:, ::-1], axis=1)[:, ::-1]
    depth = (spans / (np.maximum(left, right) + 1e-300))[:, margin:-margin]
    row, start = np.unravel_index(depth.argmax(), depth.shape)
    if depth[row, start] < _VALLEY_DEPTH:
        return None
    valley = ordered[row, start + margin : start + margin + window + 1]
    return projections[row] <= valley[np.diff(valley).argmax()]


def _projections(x: Array, chain: Indices) -> Array:
    """Project on the axes, and where variance, chain means, skewness or kurtosis stand out."""
    u = (x - x.mean(axis=1, keepdims=True)) / (x.std(axis=1, keepdims=True) + 1e-300)
    covariance = correlation(u)
    w = whitener(covariance) @ u
    radius = np.einsum("ij,ij->j", w, w)
    chain_means = np.array([w[:, chain == label].mean(axis=1) for label in np.unique(chain)])
    directions = np.vstack(
        [
            np.linalg.svd(chain_means, full_matrices=False)[2][:_MAX_DIRECTIONS],
            np.linalg.eigh((w * radius) @ w.T)[1].T[:_MAX_DIRECTIONS],
            w @ radius,
        ]
    )
    return np.vstack([u, np.linalg.eigh(covariance)[1].T[-_MAX_DIRECTIONS:] @ u, directions @ w])
