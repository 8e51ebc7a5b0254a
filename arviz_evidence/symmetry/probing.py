"""A function over a chart, as the search for symmetries questions it, within a budget of work."""

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, Mask, PointFunction, log_or_minus_inf
from arviz_evidence.symmetry.chart import Chart, Move


class OutOfWorkError(Exception):
    """The search has used all the work that it was given."""


class Probe:
    """Values, slopes, and the test of a move.

    Parameters
    ----------
    function
        From (n, coordinate) rows to (n,): the log density, or the log likelihood.
    gradient
        Its gradient, if it has one. Differences serve otherwise.
    draws
        Shape (n, column): a few posterior draws in the chart, at which moves are tested.
    cost
        The elements computed for one point.
    most_work
        The elements that may be computed in all: by default, a few seconds' worth.
    cost_of_call
        What a call costs besides its points, in elements.
    """

    def __init__(
        self,
        function: PointFunction,
        gradient: PointFunction | None,
        chart: Chart,
        draws: Array,
        cost: float,
        most_work: float = 4e9,
        cost_of_call: float = 5e5,
    ) -> None:
        self.chart = chart
        self._function = function
        self._gradient = gradient
        self._cost = cost + 10 * chart.layout.size
        self._cost_of_call = cost_of_call
        self._work_left = most_work
        heights = self.values(draws)
        self.draws = draws[np.isfinite(heights)]
        self.heights = heights[np.isfinite(heights)]

    def values(self, points: Array) -> Array:
        """Return the function at (n, column) points, as (n,)."""
        rows = self.chart.lower(points)
        is_reached = np.isfinite(rows).all(axis=1)
        values = np.full(len(rows), -np.inf)
        if is_reached.any():
            values[is_reached] = self._function(rows[is_reached])
        return log_or_minus_inf(values)

    def slopes(self, points: Array) -> Array:
        """Return (n, column) slopes at (n, column) points; zero where they are not finite.

        They need not be derivatives, so long as a symmetry moves them as it moves the points.
        """
        slopes = np.zeros(points.shape)
        differenced = np.arange(points.shape[1])
        if self._gradient is not None:
            self._spend(3 * len(points))
            here, there = self.chart.shared_columns()
            slopes[:, here] = self._gradient(self.chart.lower(points))[:, there]
            differenced = self.chart.layout.columns_of(self.chart.lifted)
        if len(differenced):
            slopes[:, differenced] = self._differences(points, differenced)
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def noise(self, point: Array, slopes: Array) -> float:
        """Bound the rounding error of the (column,) slopes at a point."""
        height = 0.0
        if self._gradient is None or self.chart.lifted:
            height = np.nan_to_num(self.values(point[None])[0], neginf=0.0)
        return float(1e-11 * (1 + abs(height) + np.abs(slopes).max()))

    def is_symmetry(self, move: Move) -> bool:
        """Tell whether a move leaves the function unchanged at every one of the draws."""
        self._spend(len(self.draws))
        return bool(are_equal(self.values(move(self.draws)), self.heights).all())

    def crosses_a_valley(
        self, move: Move, draws: Array | None = None, dip: float = 2.0, share: float = 0.1
    ) -> bool:
        """Tell whether the function dips halfway to their images, for a share of the draws.

        `draws` may give them in other copies, where the function is the same.
        """
        draws = self.draws if draws is None else draws
        images = move(draws)
        ends, middles = np.split(self.values(np.vstack([images, (draws + images) / 2])), 2)
        return bool(np.mean(middles < np.minimum(ends, self.heights) - dip) > share)

    def ignored(self) -> Mask:
        """Tell, as (column,), on which columns the function does not depend."""
        slopes = self.slopes(self.draws[:2])
        return np.asarray((np.abs(slopes) <= self.noise(self.draws[0], slopes)).all(axis=0))

    def can_afford(self, n_points: float) -> bool:
        """Tell whether the budget holds some evaluations."""
        return n_points * self._cost < self._work_left

    def _differences(self, points: Array, columns: Indices, step: float = 0.05) -> Array:
        """Return central differences as (n, len(columns)), about a million numbers at a time."""
        self._spend(2 * len(points) * len(columns))
        rows, places = np.indices((len(points), len(columns))).reshape(2, -1)
        n_blocks = len(rows) * points.shape[1] // 2**20 + 1
        parts = []
        for block in np.array_split(np.arange(len(rows)), n_blocks):
            steps = np.zeros((len(block), points.shape[1]))
            steps[np.arange(len(block)), columns[places[block]]] = step
            centres = points[rows[block]]
            above, below = np.split(self.values(np.vstack([centres + steps, centres - steps])), 2)
            parts.append(above - below)
        return np.concatenate(parts).reshape(len(points), len(columns))

    def _spend(self, n_points: int) -> None:
        self._work_left -= self._cost_of_call + n_points * self._cost
        if self._work_left < 0:
            raise OutOfWorkError


def are_equal(first: Array, second: Array) -> Mask:
    """Tell which log densities differ by no more than rounding."""
    return np.isclose(first, second, rtol=1e-10, atol=1e-5)
