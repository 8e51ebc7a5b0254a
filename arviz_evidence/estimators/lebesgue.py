"""The Lebesgue quadrature K of a sample of Y (Weinberg 2012, section 3).

The mean of a positive Y is the integral of M(Y), the share of the draws above Y. M is a staircase,
so taking each step's height at its right or its left end gives a lower and an upper sum.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.options import Measure


@dataclass(frozen=True)
class Quadrature:
    """Lower and upper sums for K, and a thinned record of how they grow with Y."""

    lower: float
    upper: float
    curves: dict[str, Array]

    @property
    def trapezoid(self) -> float:
        """The mean of the two sums."""
        return (self.lower + self.upper) / 2

    def log_evidences(self, log_numerator: float) -> dict[str, float]:
        """Return log Z by the upper, trapezoid and lower sums, as statistics for the result."""
        return {
            "quadrature_lower": float(log_numerator - np.log(self.upper)),
            "quadrature_trapezoid": float(log_numerator - np.log(self.trapezoid)),
            "quadrature_upper": float(log_numerator - np.log(self.lower)),
        }


def lebesgue_quadrature(
    y: Array, n_total: int, measure: Measure = "step", n_recorded: int = 200
) -> Quadrature:
    """Integrate M(Y), the share of all `n_total` draws that are kept and lie above Y.

    `y` holds the kept draws, sorted. With the step measure the lower sum is their sum over
    `n_total`, and the upper sum exceeds it by the range of `y` over `n_total`. The record for the
    plots has up to `n_recorded` points.
    """
    above = np.arange(len(y), 0, -1.0) / n_total
    if measure == "erf":
        y, above = _smoothed(y, n_total)
    base = y[0] * above[0]
    widths = np.diff(y)
    # Half of the record is even in rank, half even in the log of the rank from the top.
    tail = len(y) - np.geomspace(1, len(y), n_recorded // 2).astype(int)
    shown = np.union1d(np.linspace(0, len(y) - 1, n_recorded // 2).astype(int), tail)
    lower, upper = (
        base + np.append(0, np.cumsum(widths * heights))[shown]
        for heights in (above[1:], above[:-1])
    )
    curves = {"y": y[shown], "measure": above[shown], "k_lower": lower, "k_upper": upper}
    return Quadrature(float(lower[-1]), float(upper[-1]), curves)


def _smoothed(y: Array, n_total: int, neighbours: int = 8) -> tuple[Array, Array]:
    """Replace each draw's step by an error function as wide as the local spacing.

    It reaches so many distinct `neighbours` on each side.
    """
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) == 1:
        return levels, counts / n_total
    widths = np.gradient(levels)
    above = np.cumsum(counts[::-1])[::-1] - counts / 2
    for offset in range(1, min(neighbours + 1, len(levels))):
        gaps = levels[offset:] - levels[:-offset]
        above[:-offset] -= counts[offset:] * special.erfc(gaps / widths[offset:]) / 2
        above[offset:] += counts[:-offset] * special.erfc(gaps / widths[:-offset]) / 2
    # Every kept draw lies at or above the lowest level.
    above[0] = len(y)
    return levels, np.minimum.accumulate(above) / n_total
