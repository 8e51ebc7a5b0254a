"""A monotone map of the line with a piecewise linear slope, as in Mueller et al. (2019)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array

_KNOT_COUNTS = (5, 9, 17, 33)


@dataclass(frozen=True)
class Spline:
    """A quadratic spline with the given slopes at its knots, straight beyond them.

    `start` is its value at the first knot.
    """

    knots: Array
    slopes: Array
    start: float

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return len(self.knots) + 1

    @cached_property
    def _pieces(self) -> tuple[Array, Array, Array, Array]:
        """Each piece's origin, and the value, slope and curvature there; tails included."""
        widths = np.diff(self.knots)
        rises = widths * (self.slopes[1:] + self.slopes[:-1]) / 2
        return (
            np.concatenate([self.knots[:1], self.knots]),
            self.start + np.concatenate([[0.0, 0.0], np.cumsum(rises)]),
            np.concatenate([self.slopes[:1], self.slopes]),
            np.concatenate([[0.0], np.diff(self.slopes) / widths, [0.0]]),
        )

    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the value, slope and curvature at `x`."""
        piece = np.searchsorted(self.knots, x)
        origin, value, slope, curvature = (part[piece] for part in self._pieces)
        step = x - origin
        slope_at_x = slope + curvature * step
        return value + step * (slope + slope_at_x) / 2, slope_at_x, curvature

    def inverse(self, y: Array) -> Array:
        """Return the points where the spline equals `y`."""
        piece = np.searchsorted(self._pieces[1][1:], y)
        origin, value, slope, curvature = (part[piece] for part in self._pieces)
        rise = y - value
        return origin + 2 * rise / (slope + np.sqrt(np.abs(slope**2 + 2 * curvature * rise)))

    def scores(self, x: Array) -> Array:
        """Differentiate the log density of `x`, if the spline makes it standard normal.

        The rows are the parameters in the order of `moved`, in single precision.
        """
        hats, areas = _basis(self.knots.astype(np.float32), x.astype(np.float32))
        slopes = self.slopes.astype(np.float32)
        value = np.float32(self.start) + slopes @ areas
        hats /= slopes @ hats
        # The slopes turn about the middle knot, which keeps them apart from the level.
        areas -= self._middle_areas[:, None].astype(np.float32)
        areas *= value
        hats -= areas
        hats *= slopes[:, None]
        return np.vstack([hats, -value])

    def moved(self, step: Array) -> "Spline":
        """Add `step` to the log slopes and, last, to the value at the middle knot."""
        slopes = self.slopes * np.exp(np.clip(step[:-1], -2, 2))
        start = self.start + step[-1] + (self.slopes - slopes) @ self._middle_areas
        return replace(self, slopes=slopes, start=float(start))

    @cached_property
    def _middle_areas(self) -> Array:
        middle = len(self.knots) // 2
        areas = np.zeros(len(self.knots))
        halves = np.diff(self.knots[: middle + 1]) / 2
        areas[:middle] = halves
        areas[1 : middle + 1] += halves
        return areas


def identity_spline(x: Array, n_knots: int) -> Spline:
    """Return the identity, with knots at quantiles of `x` evenly spaced in normal score."""
    knots = _knots(np.sort(x), n_knots)
    return Spline(knots, np.ones(len(knots)), float(knots[0]))


def _knots(ordered: Array, n_knots: int, tail_draws: int = 5) -> Array:
    """Place knots in sorted draws, leaving `tail_draws` beyond each end to set its slope."""
    reach = -special.ndtri(min(tail_draws / len(ordered), 0.05))
    ranks = special.ndtr(np.linspace(-reach, reach, n_knots)) * (len(ordered) - 1)
    knots = ordered[np.rint(ranks).astype(int)]
    # Repeated draws can put two knots in one place.
    return knots[np.append(True, knots[1:] - knots[:-1] > 1e-9 * (knots[-1] - knots[0]))]


def fit_spline(x: Array, n_effective: float) -> Spline | None:
    """Make (n,) draws standard normal with as few knots as serve; None if they are already.

    Knots are doubled for as long as they pay their price under Schwarz's (1978) criterion.
    """
    best = None
    best_score = -0.5 - np.log(x.std())
    cost = np.log(n_effective) / (2 * n_effective)
    ordered = np.sort(x)
    groups = _grouped(ordered)
    for n_knots in _KNOT_COUNTS:
        if 10 * n_knots > n_effective:
            break
        spline, score = _maximum_likelihood(*groups, _knots(ordered, n_knots))
        score -= cost * (n_knots - 1)
        if score > best_score:
            best = spline
            best_score = score
        elif n_knots > _KNOT_COUNTS[0]:
            break
    return best


def _basis(knots: Array, x: Array) -> tuple[Array, Array]:
    """Return each knot's hat function at `x`, and its integral from the first knot."""
    widths = np.maximum(knots[1:] - knots[:-1], 1e-30)[:, None]
    share = x - knots[:-1, None]
    share /= widths
    np.minimum(np.maximum(share, 0, out=share), 1, out=share)
    hats, areas = np.empty((2, len(knots), len(x)), x.dtype)
    hats[0] = 1
    hats[1:] = share
    hats[:-1] -= share
    late = share * share
    late *= widths / 2
    share *= widths
    np.subtract(share, late, out=areas[:-1])
    areas[-1] = np.maximum(x - knots[-1], 0)
    areas[1:] += late
    areas[0] += np.minimum(x - knots[0], 0)
    return hats, areas


def _grouped(ordered: Array, n_groups: int = 400) -> tuple[Array, Array]:
    """Return the means and shares of groups of sorted values, which are single in the tails.

    With 400 groups, the narrowest piece of a spline still spans ten.
    """
    reach = -special.ndtri(0.5 / len(ordered))
    ranks = special.ndtr(np.linspace(-reach, reach, n_groups)) * len(ordered)
    starts = np.unique(ranks.astype(int))
    sizes = np.diff(starts, append=len(ordered))
    return np.add.reduceat(ordered, starts) / sizes, sizes / len(ordered)


def _maximum_likelihood(
    x: Array, shares: Array, knots: Array, most_steps: int = 25
) -> tuple[Spline, float]:
    """Solve the convex problem in the slopes by Newton's method."""
    hats, areas = _basis(knots, x)
    centre = areas @ shares
    areas -= centre[:, None]
    gram = (areas * shares) @ areas.T

    def score(slopes: Array) -> float:
        return float(np.log(slopes @ hats) @ shares - slopes @ gram @ slopes / 2)

    slopes = 1 / np.gradient(knots) if len(knots) > 1 else np.ones(1)
    slopes /= np.sqrt(slopes @ gram @ slopes)
    current = score(slopes)
    for _ in range(most_steps):
        ratio = hats / (slopes @ hats)
        curvature = gram + (ratio * shares) @ ratio.T
        curvature.flat[:: len(knots) + 1] *= 1 + 1e-10
        step = np.linalg.solve(curvature, ratio @ shares - gram @ slopes)
        trial = np.maximum(slopes + step, slopes / 4)
        gain = score(trial) - current
        if gain > 0:
            slopes = trial
            current = current + gain
        if gain < 1e-4:
            break
    return Spline(knots, slopes, float(-slopes @ centre)), current
