"""The paper's cubature: the bounding box of each kd-tree leaf, times a quantile of the field."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.common.repeats import distinct
from arviz_evidence.estimators.kdtree import build_tree


@dataclass(frozen=True)
class Boxes:
    """Each leaf's points (-1 in a spare slot), corners, and log volume."""

    members: Indices
    lower: Array
    upper: Array
    log_volumes: Array

    def log_values(self, log_field: Array, quantiles: tuple[float, ...]) -> Array:
        """Return quantiles of a field in each box: (quantile, box)."""
        ordered = np.sort(np.where(self.members < 0, np.inf, log_field[self.members]), axis=1)
        rank = np.outer(quantiles, (self.members >= 0).sum(axis=1) - 1)
        boxes = np.arange(len(ordered))
        below = ordered[boxes, np.floor(rank).astype(int)]
        above = ordered[boxes, np.ceil(rank).astype(int)]
        return below + (rank % 1) * (above - below)

    def log_integrals(self, log_field: Array, quantiles: tuple[float, ...]) -> Array:
        """Integrate a field, once for each quantile."""
        return special.logsumexp(self.log_values(log_field, quantiles) + self.log_volumes, axis=1)


def tessellate(points: Array, cell_size: int, leaves_at_once: int = 1024) -> Boxes:
    """Box the distinct (n, d) points, at most `cell_size` to a box.

    A draw that a sampler repeated adds no volume, so it counts once.
    """
    kept = distinct(points)
    if len(kept) < len(points):
        points = points[kept]
    depth = max(int(np.ceil(np.log2(len(points) / cell_size))), 0)
    members = build_tree(points, depth).members
    filled = np.where(members < 0, members.max(axis=1, keepdims=True), members)
    lower, upper = np.empty((2, len(members), points.shape[1]))
    for start in range(0, len(members), leaves_at_once):
        leaves = slice(start, start + leaves_at_once)
        inside = points.take(filled[leaves].T, axis=0)
        lower[leaves] = inside.min(axis=0)
        upper[leaves] = inside.max(axis=0)
    log_volumes = np.log(_widths(lower, upper)).sum(axis=1)
    return Boxes(np.where(members < 0, -1, kept[members]), lower, upper, log_volumes)


def _widths(lower: Array, upper: Array) -> Array:
    """Return the boxes' sides; one that is flat takes half of its parent's.

    A sampler that moves one coordinate at a time can leave a whole leaf with one value of it.
    """
    widths = upper - lower
    if widths.all() or len(widths) == 1:
        return widths
    parents = _widths(np.minimum(lower[::2], lower[1::2]), np.maximum(upper[::2], upper[1::2]))
    return np.where(widths > 0, widths, np.repeat(parents, 2, axis=0) / 2)
