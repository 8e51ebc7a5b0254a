"""Climb from many starts at once, by L-BFGS (Liu and Nocedal 1989).

Every climber keeps its own memory of the curvature, and all share each call of the density, which
for a vectorised model costs little more than a call for one. Steps start short, so that a climber
ends on the peak in whose basin it began.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, Mask, PointFunction

# From (n, k) points and their (n,) heights to (n, k) slopes.
Slopes = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Ends:
    """Where n climbers stopped: (n, k) points, their heights, and whether each is at a top."""

    points: Array
    heights: Array
    arrived: Mask


def climb(
    height: PointFunction,
    slopes: Slopes,
    starts: Array,
    may_go_on: Callable[[int], bool],
    most_steps: int = 60,
    memory: int = 8,
    tolerance: float = 2e-3,
) -> Ends:
    """Climb from (n, k) starts, in coordinates whose scale is about one.

    Parameters
    ----------
    may_go_on
        Asked before each step, with the number of climbers that would take it.
    memory
        The past steps from which a climber judges the curvature.
    tolerance
        A climber has arrived after two steps in a row that each gain less than this.
    """
    points = starts.copy()
    heights = height(points)
    moving = np.flatnonzero(np.isfinite(heights))
    slope = np.zeros(points.shape)
    if len(moving):
        slope[moving] = slopes(points[moving], heights[moving])
    curvature = _Curvature(slope, memory)
    idle_steps = np.zeros(len(points), int)
    for _ in range(most_steps):
        if not len(moving) or not may_go_on(len(moving)):
            break
        direction = curvature.direction(moving, slope[moving])
        step, gain = _best_step(height, points[moving], heights[moving], direction)
        rose = gain > 0
        risen = moving[rose]
        if len(risen):
            points[risen] += step[rose]
            heights[risen] += gain[rose]
            new_slope = slopes(points[risen], heights[risen])
            curvature.remember(risen, step[rose], slope[risen] - new_slope, new_slope)
            slope[risen] = new_slope
        curvature.forget(moving[~rose])
        idle_steps[moving] = np.where(gain < tolerance, idle_steps[moving] + 1, 0)
        moving = moving[idle_steps[moving] < 2]
    return Ends(points, heights, idle_steps >= 2)


def _best_step(
    height: PointFunction, points: Array, heights: Array, direction: Array
) -> tuple[Array, Array]:
    """Try the whole step, and shorter ones where it fails; return the best and its gain."""
    step = direction.copy()
    gain = height(points + step) - heights
    for fractions in ([0.3, 0.08], [0.015, 2e-3, 1e-4]):
        failed = np.flatnonzero(~(gain > 0))
        if not len(failed):
            break
        trials = direction[failed, None, :] * np.array(fractions)[:, None]
        found = height((points[failed, None, :] + trials).reshape(-1, points.shape[1]))
        found = found.reshape(len(failed), -1)
        step[failed] = trials[np.arange(len(failed)), found.argmax(axis=1)]
        gain[failed] = found.max(axis=1) - heights[failed]
    return step, gain


class _Curvature:
    """Each climber's last steps and changes of slope, which stand for its inverse Hessian."""

    def __init__(self, slope: Array, memory: int) -> None:
        n, k = slope.shape
        self.steps = np.zeros((memory, n, k))
        self.changes = np.zeros((memory, n, k))
        self.reciprocals = np.zeros((memory, n))
        # The first step is at most one unit long.
        self.scale = 1 / np.maximum(np.linalg.norm(slope, axis=1), 1.0)

    def direction(self, climbers: Array, slope: Array) -> Array:
        """Return the quasi-Newton steps, by the two-loop recursion."""
        steps = self.steps[:, climbers]
        changes = self.changes[:, climbers]
        reciprocals = self.reciprocals[:, climbers]
        direction = slope.copy()
        shares = []
        for step, change, reciprocal in zip(steps, changes, reciprocals, strict=True):
            shares.append(reciprocal * _dot(step, direction))
            direction -= shares[-1][:, None] * change
        direction *= self.scale[climbers, None]
        for age in reversed(range(len(steps))):
            correction = shares[age] - reciprocals[age] * _dot(changes[age], direction)
            direction += correction[:, None] * steps[age]
        return direction

    def remember(self, climbers: Array, step: Array, change: Array, slope: Array) -> None:
        """Keep steps over concave ground. On other ground, go on uphill with a longer stride."""
        bend = _dot(step, change)
        is_concave = bend > 1e-10 * np.linalg.norm(step, axis=1) * np.linalg.norm(change, axis=1)
        kept = climbers[is_concave]
        pairs = ((self.steps, step), (self.changes, change), (self.reciprocals, 1 / bend))
        for history, newest in pairs:
            history[1:, kept] = history[:-1, kept]
            history[0, kept] = newest[is_concave]
        stride = 3 * np.linalg.norm(step, axis=1) / (np.linalg.norm(slope, axis=1) + 1e-300)
        self.scale[climbers] = np.where(is_concave, bend / _dot(change, change), stride)
        self.reciprocals[:, climbers[~is_concave]] = 0

    def forget(self, climbers: Array) -> None:
        """Start afresh, with shorter steps, after a step that failed at every length."""
        self.reciprocals[:, climbers] = 0
        self.scale[climbers] /= 100


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)
