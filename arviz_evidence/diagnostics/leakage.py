"""Look for reference mass beyond an edge of the draws, such as a constraint x < y.

Mass where the posterior has none raises the estimate and leaves no trace in the ratios. So the
reference's own draws, the proposals, are counted where no posterior draw is: beyond the last one
in some direction, between two along an axis, and in an empty ball. A count is flagged if it
exceeds what chance gives by two of the estimate's errors.
"""

import numpy as np
from scipy.spatial import KDTree

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.findings import Findings, problem
from arviz_evidence.reference.flow.whitening import correlation, whitener

# Products of the draws with this many vectors at a time stay in the processor's cache.
_AT_ONCE = 48


def check_leakage(
    draws: Array,
    proposals: Array,
    labels: tuple[str, ...],
    n_effective: float,
    mcse: float,
    false_alarm: float = 1e-3,
    faces_up_to: int = 24,
    balls_up_to: int = 8,
) -> Findings:
    """Count the reference's (m, d) `proposals` where none of the (n, d) `draws` is.

    Parameters
    ----------
    faces_up_to, balls_up_to
        The dimensions up to which slanted edges and empty balls are searched for. In more, chance
        leaves gaps as large as any real one.
    """
    centre = draws.mean(axis=0)
    draws = draws - centre
    proposals = proposals - centre
    d = draws.shape[1]
    matrix = whitener(correlation(draws.T)) if d <= faces_up_to else None
    # By chance a share of about 1 / n lies beyond the last of n draws. A search finds more: the
    # log of its number of tries, or several times d among hull faces, each resting on d draws.
    resolution = 1 / n_effective + 1 / len(proposals)
    by_search = np.log(1 / false_alarm) + 5 * d

    directions = _natural_directions(d)
    chance = np.full(len(directions), np.log(2 * len(directions) / false_alarm))
    if matrix is not None and d > 1:
        searched = _nearest_faces(draws @ matrix.T) @ matrix
        directions = np.vstack([directions, searched])
        chance = np.append(chance, np.full(len(searched), by_search))
    beyond = _share_beyond(draws, proposals, directions)
    worst = int((beyond - chance * resolution).argmax())
    if beyond[worst] - chance[worst] * resolution > 2 * mcse:
        sizes = np.abs(directions[worst]) * draws.std(axis=0)
        names = [labels[i] for i in np.argsort(-sizes)[:3] if sizes[i] > sizes.max() / 5]
        return _found(f"beyond an edge in {' and '.join(names)} where", beyond[worst])

    between = _share_between(draws, proposals)
    if between.max() - np.log(d * n_effective / false_alarm) * resolution > 2 * mcse:
        return _found(f"in a gap in {labels[between.argmax()]} at which", between.max())

    if matrix is not None and d <= balls_up_to:
        share = _share_in_largest_gap(draws @ matrix.T, proposals @ matrix.T)
        if share - (by_search + np.log(n_effective)) * resolution > 2 * mcse:
            return _found("in a gap at which", share)
    return Findings()


def _found(place: str, share: float) -> Findings:
    return problem(
        f"The reference density puts {share:.1%} of its mass {place} the draws stop. State a "
        "fixed limit with bounds=; for a constraint between parameters, or a region that the "
        "sampler missed, pass model= or log_density_fn=.",
        flag="hidden_edge",
    )


def _share_between(draws: Array, proposals: Array) -> Array:
    """Return for each coordinate the largest share of the proposals between two adjacent draws."""
    ordered = (np.sort(np.asarray(x.T, np.float32, "C"), axis=1) for x in (draws, proposals))
    pairs = zip(*ordered, strict=True)
    return np.array([np.diff(np.searchsorted(p, x)).max() for x, p in pairs]) / len(proposals)


def _share_in_largest_gap(
    draws: Array, proposals: Array, n_centres: int = 600, trees_up_to: int = 3
) -> float:
    """Return the largest share of the proposals in a ball, about one of them, that holds no draw.

    Past `trees_up_to` dimensions, matrix products are faster than a tree.
    """
    centres = proposals[:n_centres]
    if draws.shape[1] <= trees_up_to:
        radii = KDTree(draws, balanced_tree=False).query(centres)[0]
        tree = KDTree(proposals, balanced_tree=False)
        return float(tree.query_ball_point(centres, radii, return_length=True).max() / tree.n)
    # These products are half the squared distances, less a term that each centre shares.
    centres = np.c_[-centres, np.ones(len(centres))].astype(np.float32)
    seen, proposed = (
        np.vstack([x.T, (x * x).sum(axis=1) / 2], dtype=np.float32) for x in (draws, proposals)
    )
    counts = [
        np.count_nonzero(part @ proposed < (part @ seen).min(axis=1, keepdims=True), axis=1).max()
        for part in np.array_split(centres, len(centres) // _AT_ONCE + 1)
    ]
    return float(max(counts) / len(proposals))


def _natural_directions(d: int, all_pairs_up_to: int = 32) -> Array:
    """Return each axis, the total, and the sums and differences of pairs or neighbours."""
    axes = np.eye(d)
    first = np.arange(d - 1)
    second = first + 1
    if d <= all_pairs_up_to:
        first, second = np.triu_indices(d, 1)
    return np.vstack([axes, np.ones(d), axes[first] + axes[second], axes[first] - axes[second]])


def _nearest_faces(white: Array, n_starts: int = 48) -> Array:
    """Turn directions toward where the (n, d) whitened draws end soonest.

    Each descends a soft maximum of the projections on it, which is sharper at every step.
    """
    w = white.astype(np.float32)
    radius = np.einsum("ij,ij->i", w, w)
    # A cut skews the draws away from itself.
    starts = np.random.default_rng(0).normal(size=(n_starts, w.shape[1]))
    directions = np.vstack([-(radius @ w), starts]).astype(np.float32)
    for _ in range(3):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-30
        directions = -((directions @ w.T) ** 2) @ w
    for sharpness in np.geomspace(3, 40, 16).astype(np.float32):
        directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-30
        heights = directions @ w.T
        heights -= heights.max(axis=1, keepdims=True)
        heights *= sharpness
        pull = np.exp(np.maximum(heights, -40, out=heights), out=heights)
        push = pull @ w / pull.sum(axis=1, keepdims=True)
        push -= directions * (push * directions).sum(axis=1, keepdims=True)
        directions -= push / sharpness
    return directions


def _share_beyond(draws: Array, proposals: Array, directions: Array) -> Array:
    """Return the share of proposals past the draws along each direction, on its worse side."""
    scale = draws.std(axis=0)
    counts = []
    draws, proposals = (np.asarray((x / scale).T, np.float32, "C") for x in (draws, proposals))
    directions = directions * scale
    directions = (directions / (np.abs(directions).max(axis=1)[:, None] + 1e-300)).astype(
        np.float32
    )
    for batch in np.array_split(directions, len(directions) // _AT_ONCE + 1):
        seen = batch @ draws
        proposed = batch @ proposals
        sides = [proposed > seen.max(axis=1)[:, None], proposed < seen.min(axis=1)[:, None]]
        # Few lie beyond, so finding those is faster than reducing each row.
        rows = (np.flatnonzero(side) // side.shape[1] for side in sides)
        counts.append(np.max([np.bincount(own, minlength=len(batch)) for own in rows], axis=0))
    return np.concatenate(counts) / proposals.shape[1]
