"""Open all bounded columns to the real line, keeping straight the ridges that they lie on.

Where the posterior is cut across a ridge, warping the cut column bends the ridge. Moving the
unbounded columns along with it straightens the ridge again, and changes no volume.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arviz_evidence.coordinates.subsets import row_blocks
from arviz_evidence.coordinates.warps import Warp
from arviz_evidence.sample import Array, Indices

# Columns are moved along only if that removes this share of their variance across the ridge.
_LEAST_SHARE = 0.02


@dataclass(frozen=True)
class Shear:
    """Take from `targets` what follows a source's value x, and put back a line in its warp y."""

    targets: Indices
    weights: Array
    intercept: float
    slope: float

    def shift(self, x: Array, y: Array) -> Array:
        """Return what is added to the targets on the way to free coordinates."""
        return np.outer(self.intercept + self.slope * y - x, self.weights)


@dataclass(frozen=True)
class Opening:
    """The warps of some columns, and the shears that go with some of those, by column."""

    warps: dict[int, Warp]
    shears: dict[int, Shear]

    def forward(self, points: Array) -> tuple[Array, Array]:
        """Return free coordinates and the log Jacobian, reusing `points` if it is writeable."""
        log_jacobian = np.zeros(len(points))
        free = points.copy() if self.warps and not points.flags.writeable else points
        for rows in row_blocks(free):
            block = free[rows]
            for index, warp in self.warps.items():
                y, log_slope = warp.forward(block[:, index])
                if shear := self.shears.get(index):
                    block[:, shear.targets] += shear.shift(block[:, index], y)
                block[:, index] = y
                log_jacobian[rows] += log_slope
        return free, log_jacobian

    def inverse(self, free: Array) -> tuple[Array, Array]:
        """Return the bounded columns and the log Jacobian."""
        points, log_jacobian = np.array(free, dtype=float), np.zeros(len(free))
        for index, warp in self.warps.items():
            points[:, index], log_slope = warp.inverse(free[:, index])
            if shear := self.shears.get(index):
                points[:, shear.targets] -= shear.shift(points[:, index], free[:, index])
            log_jacobian += log_slope
        return points, log_jacobian


def fit_opening(subset: Array, choices: Sequence[Warp | None], cut: Sequence[bool]) -> Opening:
    """Add to the chosen warps a shear for each `cut` column that lies on a straight ridge."""
    warps = {index: warp for index, warp in enumerate(choices) if warp is not None}
    targets = np.flatnonzero([warp is None for warp in choices])
    sources = [index for index in warps if cut[index]]
    if not sources or len(targets) == 0:
        return Opening(warps, {})

    raw = subset[:, sources]
    warped = np.transpose([warps[index].forward(subset[:, index])[0] for index in sources])
    x, x_scale = _standardise(raw)
    y, y_scale = _standardise(warped)
    others, others_scale = _standardise(subset[:, targets])
    weights = np.linalg.lstsq(x, others)[0]
    correlations = (x * y).mean(axis=0)
    bends = x - correlations * y

    # A shear takes bend x weights from the residuals; see what that does to their spread.
    residuals = others - y @ np.linalg.lstsq(y, others)[0]
    covariance = residuals.T @ residuals / len(subset) + 1e-12 * np.eye(len(targets))
    whitened = np.linalg.solve(covariance, weights.T).T
    crossed = bends.T @ residuals / len(subset)
    shares = ((2 * crossed - bends.var(axis=0)[:, None] * weights) * whitened).sum(axis=1)

    slopes = correlations * x_scale / y_scale
    intercepts = raw.mean(axis=0) - slopes * warped.mean(axis=0)
    shears = {
        index: Shear(targets, weights[at] * others_scale / x_scale[at], intercepts[at], slopes[at])
        for at, index in enumerate(sources)
        if shares[at] > _LEAST_SHARE + len(targets) / len(subset)
    }
    return Opening(warps, shears)


def _standardise(columns: Array) -> tuple[Array, Array]:
    centred = columns - columns.mean(axis=0)
    size = np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
    scale = size * np.maximum((centred / size).std(axis=0), np.finfo(float).eps)
    return centred / scale, scale
