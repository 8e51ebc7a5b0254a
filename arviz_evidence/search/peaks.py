"""Measure the shape of a peak, and so roughly its mass, by Laplace's method.

Widths come from where the density has fallen by a set amount, and not from derivatives. So they
hold on a kink, on a step, against a wall and along a flat ridge, where a Hessian says nothing.
"""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, PointFunction
from arviz_evidence.search.normals import lower_root


@dataclass(frozen=True)
class Summit:
    """Where a climb ended.

    Attributes
    ----------
    row
        Shape (d,). Its held columns are the means of the latent variables there.
    stretch
        Shape (d,): how much more widely than in the draws each held column varies there.
    """

    row: Array
    stretch: Array
    height: float


@dataclass(frozen=True)
class Peak:
    """A summit with its normal approximation over the k active columns.

    Attributes
    ----------
    root
        The (k, k) lower root of the covariance.
    is_on_ridge
        Whether the top is flat in some direction, so that other climbs end elsewhere along it.
    found_by
        "chains" if the user's draws have been there, and else the kind of search that found it.
    is_news
        Whether it lies where neither those draws nor an earlier population had been.
    """

    summit: Summit
    root: Array
    is_on_ridge: bool
    found_by: str
    is_news: bool

    @property
    def log_volume(self) -> float:
        """The log of the mass over the density at the top."""
        return float(np.log(np.sqrt(2 * np.pi) * np.diag(self.root)).sum())

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant that all peaks share."""
        return self.summit.height + self.log_volume


def shape_cost(k: int) -> int:
    """Count the evaluations that `measure_shape` makes for k columns."""
    return k * (k + 35) + 1


def measure_shape(
    density: PointFunction, top: Array, axes: Array, widest: Array
) -> tuple[Array, bool]:
    """Return the (k, k) lower root of the covariance at a (k,) top, and whether it is on a ridge.

    Parameters
    ----------
    axes
        Shape (k, k): a first guess at a root.
    widest
        Shape (k,): the standard deviations of the prior, which bound those of a flat peak.
    """
    height = density(top[None])[0]

    def falls(steps: Array) -> Array:
        """Average the falls on both sides; against a wall, take the open side."""
        sides = height - density(np.vstack([top + steps, top - steps])).reshape(2, -1)
        return np.where(np.isfinite(sides).all(axis=0), sides.mean(axis=0), sides.min(axis=0))

    axes = _fitted_to_widths(falls, axes, 4.0 ** np.arange(-6, 3))
    axes = _principal_axes(falls, axes)
    axes = _fitted_to_widths(falls, axes, 4.0 ** np.arange(-4, 2))
    directions, widths, _ = np.linalg.svd(axes / widest[:, None])
    root = lower_root(widest[:, None] * directions * np.clip(widths, 1e-14, 1.5))
    # A parabola falls 16 times less at a quarter of the way, and a tangent to a ridge 256 times.
    return root, bool((48 * falls(axes.T / 4) < falls(axes.T)).any())


def _fitted_to_widths(falls: PointFunction, axes: Array, ladder: Array) -> Array:
    """Scale each column of `axes` to a standard deviation, from falls at a ladder of lengths."""
    k = len(axes)
    fall = falls((axes.T[:, None, :] * ladder[:, None]).reshape(-1, k)).reshape(k, -1)
    # A normal falls by a half at one standard deviation.
    n_gentle = np.cumprod(fall < 1, axis=1).sum(axis=1)
    rung = np.maximum(n_gentle - 1, 0)
    found = np.clip(fall[np.arange(k), rung], 1 / 32, 1e6)
    return axes * ladder[rung] / np.sqrt(2 * found)


def _principal_axes(falls: PointFunction, axes: Array, step: float = 0.25) -> Array:
    """Turn axes of about unit width to those of the Hessian, by central differences."""
    k = len(axes)
    first, second = np.triu_indices(k, 1)
    steps = step * axes.T
    fall = falls(np.vstack([steps, steps[first] + steps[second]])) / step**2
    hessian = np.diag(2 * fall[:k])
    hessian[first, second] = fall[k:] - fall[first] - fall[second]
    hessian[second, first] = hessian[first, second]
    curvatures, directions = np.linalg.eigh(np.where(np.isfinite(hessian), hessian, np.eye(k)))
    return axes @ directions / np.sqrt(np.clip(np.abs(curvatures), 1e-3, 1e3))
