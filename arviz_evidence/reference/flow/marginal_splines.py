"""Marginal Gaussianisation (Chen and Gopinath 2000): some coordinates get a spline each."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.reference.flow.layer import Columns
from arviz_evidence.reference.flow.spline import Spline, fit_spline


@dataclass(frozen=True)
class MarginalSplines:
    """Splines by coordinate; the other coordinates pass through."""

    splines: dict[int, Spline] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return sum(spline.size for spline in self.splines.values())

    def forward(self, x: Columns) -> tuple[Columns, Array]:
        """Return the mapped points and the log Jacobian."""
        y = x.copy() if self.splines else x
        log_jacobian = np.zeros(x.shape[1])
        for row, spline in self.splines.items():
            y[row], slope, _ = spline.evaluate(x[row])
            log_jacobian += np.log(slope)
        return y, log_jacobian

    def inverse(self, y: Columns) -> Columns:
        """Undo `forward`."""
        x = y.copy()
        for row, spline in self.splines.items():
            x[row] = spline.inverse(y[row])
        return x

    def pull_gradient(self, x: Columns) -> Array:
        """Return the gradient of the log density of `x`, if `forward` makes it normal."""
        gradient = -x
        for row, spline in self.splines.items():
            value, slope, curvature = spline.evaluate(x[row])
            gradient[row] = curvature / slope - value * slope
        return gradient

    def push_gradient(self, x: Columns, gradient: Array) -> Array:
        """Turn the gradient of a log density of `x` into that of the mapped points."""
        pushed = gradient.copy()
        for row, spline in self.splines.items():
            _, slope, curvature = spline.evaluate(x[row])
            pushed[row] = (gradient[row] - curvature / slope) / slope
        return pushed

    def scores(self, x: Columns) -> Array:
        """Differentiate the log density of `x` by the parameters: (size, n)."""
        rows = [spline.scores(x[row]) for row, spline in self.splines.items()]
        return np.vstack([np.empty((0, x.shape[1]), np.float32), *rows])

    def moved(self, step: Array) -> "MarginalSplines":
        """Add `step` to the parameters."""
        ends = np.cumsum([spline.size for spline in self.splines.values()], dtype=int)
        steps = np.split(step, ends)
        return MarginalSplines(
            {row: spline.moved(steps[i]) for i, (row, spline) in enumerate(self.splines.items())}
        )


def fit_marginals(
    x: Columns, n_effective: float, rows: Iterable[int], errors: float = 3.5
) -> MarginalSplines:
    """Give a spline to each of the standardised `rows` of (d, n) draws that is clearly not normal.

    That is where skewness and kurtosis together lie so many standard `errors` from a normal's: at
    3.5, Jarque and Bera's test at a level of 0.002.
    """
    square = x * x
    variance = square.mean(axis=1)
    skewness = (square * x).mean(axis=1) / variance**1.5
    kurtosis = (square * square).mean(axis=1) / variance**2 - 3
    excess = n_effective * (skewness**2 / 6 + kurtosis**2 / 24)
    fitted = {int(row): fit_spline(x[row], n_effective) for row in rows if excess[row] > errors**2}
    return MarginalSplines({row: spline for row, spline in fitted.items() if spline is not None})
