"""Variables whose elements sum to one or to zero, in the measure that PyMC's densities use."""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, relative_rounding


@dataclass(frozen=True)
class Simplex:
    """Positive columns that sum to one along the last axis of `columns`.

    The density is over all elements but one. The free coordinates are the log-odds of
    stick-breaking, which are independent under a Dirichlet distribution.
    """

    columns: Indices

    @property
    def slots(self) -> Indices:
        """The columns whose places the free coordinates take."""
        return self.columns[..., :-1].ravel()

    def unconstrain(self, points: Array) -> tuple[Array, Array]:
        """Return the free coordinates, and the log Jacobian of the way back."""
        weights = np.maximum(points[:, self.columns], np.finfo(float).tiny)
        log_weights = np.log(weights)
        remaining = np.cumsum(weights[..., :0:-1], axis=-1)[..., ::-1]
        free = log_weights[..., :-1] - np.log(remaining)
        return free.reshape(len(points), -1), log_weights.reshape(len(points), -1).sum(axis=1)

    def constrain(self, free: Array) -> tuple[Array, Array]:
        """Return the values of `columns`, and the log Jacobian."""
        odds = free.reshape(len(free), *self.columns.shape[:-1], -1)
        log_weights = np.zeros((len(free), *self.columns.shape))
        log_weights[..., 1:] = -np.cumsum(np.logaddexp(0, odds), axis=-1)
        log_weights[..., :-1] -= np.logaddexp(0, -odds)
        return np.exp(log_weights), log_weights.reshape(len(free), -1).sum(axis=1)


@dataclass(frozen=True)
class ZeroSum:
    """Columns that sum to zero along each of the last `n_axes` axes of `columns`.

    The density is over orthonormal coordinates of that subspace.
    """

    columns: Indices
    n_axes: int = 1

    @property
    def slots(self) -> Indices:
        """The columns whose places the free coordinates take."""
        return self._corner.ravel()

    @property
    def _corner(self) -> Indices:
        whole = [slice(None)] * (self.columns.ndim - self.n_axes)
        return self.columns[(*whole, *[slice(-1)] * self.n_axes)]

    def unconstrain(self, points: Array) -> tuple[Array, Array]:
        """Return the free coordinates, and the log Jacobian of the way back."""
        values = points[:, self.columns]
        for axis in range(-self.n_axes, 0):
            # The reflection that takes the direction of equal elements to the last axis.
            head, last = np.split(values, [-1], axis=axis)
            values = head - last / (np.sqrt(values.shape[axis]) + 1)
        return values.reshape(len(points), -1), np.zeros(len(points))

    def constrain(self, free: Array) -> tuple[Array, Array]:
        """Return the values of `columns`, and the log Jacobian."""
        values = free.reshape(len(free), *self._corner.shape)
        for axis in range(-self.n_axes, 0):
            root = np.sqrt(values.shape[axis] + 1)
            last = -values.sum(axis=axis, keepdims=True) / root
            values = np.concatenate([values + last / (root + 1), last], axis=axis)
        return values, np.zeros(len(free))


Constraint = Simplex | ZeroSum


def find_constraint(
    points: Array, columns: Indices, roundings: float = 8.0, least_tolerance: float = 1e-11
) -> Constraint | None:
    """Recognise a simplex or a zero sum in (n, d) points; `columns` has the variable's shape.

    A sum may miss its value by so many `roundings` of its terms, and by `least_tolerance` in any
    case.
    """
    axes = [axis for axis in range(columns.ndim) if columns.shape[axis] > 1]
    values = points[:, columns]
    if not axes or (values == values[0]).all():
        return None
    rounding = relative_rounding(points[:, columns.ravel()]).max()
    tolerance = max(roundings * rounding, least_tolerance)

    def sums_to(total: float, along: tuple[int, ...]) -> bool:
        summed = tuple(axis + 1 for axis in along)
        miss = np.abs(values.sum(axis=summed) - total)
        return bool((miss <= tolerance * np.abs(values).sum(axis=summed).mean()).all())

    if values.min() >= 0:
        for axis in reversed(axes):
            if sums_to(1, (axis,)):
                return Simplex(np.moveaxis(columns, axis, -1))
        return Simplex(columns.ravel()) if sums_to(1, tuple(axes)) else None
    zero_axes = [axis for axis in axes if sums_to(0, (axis,))]
    if zero_axes:
        return ZeroSum(np.moveaxis(columns, zero_axes, range(-len(zero_axes), 0)), len(zero_axes))
    return None
