"""The map between bounded columns and free coordinates.

Each bounded column has a bijector to the real line. A bijector bends any straight ridge that joins
its column to others, which makes the posterior harder to fit. A shear, which has no Jacobian,
then moves those other columns along and straightens the ridge again.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, row_blocks
from arviz_evidence.transforms.bijectors import Bijector


@dataclass(frozen=True)
class Shear:
    """Take from `targets` what follows a source's value x, and put back a line in its image y."""

    targets: Indices
    weights: Array
    intercept: float
    slope: float

    def shift(self, x: Array, y: Array) -> Array:
        """Return what is added to the targets on the way to free coordinates, as (n, target)."""
        return np.outer(self.intercept + self.slope * y - x, self.weights)


@dataclass(frozen=True)
class UnconstrainingTransform:
    """The bijectors of some columns, and the shears that go with some of those, by column."""

    bijectors: dict[int, Bijector]
    shears: dict[int, Shear]

    def unconstrain(self, points: Array) -> tuple[Array, Array]:
        """Return (n, column) free coordinates, and the (n,) log Jacobian of the way back.

        If `points` is writeable, it is overwritten.
        """
        log_jacobian = np.zeros(len(points))
        free = points.copy() if self.bijectors and not points.flags.writeable else points
        for rows in row_blocks(free):
            block = free[rows]
            for index, bijector in self.bijectors.items():
                y, log_slope = bijector.unconstrain(block[:, index])
                if shear := self.shears.get(index):
                    block[:, shear.targets] += shear.shift(block[:, index], y)
                block[:, index] = y
                log_jacobian[rows] += log_slope
        return free, log_jacobian

    def constrain(self, free: Array) -> tuple[Array, Array]:
        """Return the (n, column) bounded columns, and the (n,) log Jacobian."""
        points = np.array(free, dtype=float)
        log_jacobian = np.zeros(len(free))
        for index, bijector in self.bijectors.items():
            points[:, index], log_slope = bijector.constrain(free[:, index])
            if shear := self.shears.get(index):
                points[:, shear.targets] -= shear.shift(points[:, index], free[:, index])
            log_jacobian += log_slope
        return points, log_jacobian

    def covered(self, box: Array) -> Array:
        """Return the part of a (column, 2) box that has free coordinates."""
        box = box.copy()
        for index, bijector in self.bijectors.items():
            box[index] = np.clip(box[index], bijector.lower, bijector.upper)
        return box


def fit_transform(
    subset: Array,
    choices: Sequence[Bijector | None],
    cut: Sequence[bool],
    least_share: float = 0.02,
) -> UnconstrainingTransform:
    """Add to the chosen bijectors a shear for each cut column that lies on a straight ridge.

    Parameters
    ----------
    subset
        Shape (n, column): a few thousand draws.
    choices, cut
        For each column, its bijector if it has one, and whether the posterior reaches its bound.
    least_share
        A shear is used if it removes this share of the variance across the ridge, beyond chance.
    """
    bijectors = {index: bijector for index, bijector in enumerate(choices) if bijector is not None}
    targets = np.flatnonzero([bijector is None for bijector in choices])
    sources = [index for index in bijectors if cut[index]]
    if not sources or len(targets) == 0:
        return UnconstrainingTransform(bijectors, {})

    raw = subset[:, sources]
    mapped = np.transpose([bijectors[index].unconstrain(subset[:, index])[0] for index in sources])
    x, x_scale = _standardise(raw)
    y, y_scale = _standardise(mapped)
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
    by_chance = len(targets) / len(subset)

    slopes = correlations * x_scale / y_scale
    intercepts = raw.mean(axis=0) - slopes * mapped.mean(axis=0)
    shears = {
        index: Shear(targets, weights[at] * others_scale / x_scale[at], intercepts[at], slopes[at])
        for at, index in enumerate(sources)
        if shares[at] > least_share + by_chance
    }
    return UnconstrainingTransform(bijectors, shears)


def _standardise(columns: Array) -> tuple[Array, Array]:
    """Return centred columns of unit spread, and their spreads, without overflow."""
    centred = columns - columns.mean(axis=0)
    size = np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
    scale = size * np.maximum((centred / size).std(axis=0), np.finfo(float).eps)
    return centred / scale, scale
