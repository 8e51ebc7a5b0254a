"""The Lebesgue quadrature K of a sample of Y (Weinberg 2012, section 3)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.options import Measure

_CURVE_POINTS = 200
# A smoothed step reaches this many distinct neighbours on each side.
_SMOOTHING_REACH = 8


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


def lebesgue_quadrature(y: Array, n_total: int, measure: Measure = "step") -> Quadrature:
    """Integrate M(Y), the share of all `n_total` draws that are kept and lie above Y.

    `y` holds the kept draws, sorted. With the step measure the lower sum is their sum over
    `n_total`, and the upper sum exceeds it by the range of `y` over `n_total`.
    """
    above = np.arange(len(y), 0, -1.0) / n_total
    if measure == "erf":
        y, above = _smoothed(y, n_total)
    base = y[0] * above[0]
    widths = np.diff(y)
    # Half of the record is even in rank, half even in the log of the rank from the top.
    tail = len(y) - np.geomspace(1, len(y), _CURVE_POINTS // 2).astype(int)
    shown = np.union1d(np.linspace(0, len(y) - 1, _CURVE_POINTS // 2).astype(int), tail)
    lower, upper = (
        base + np.append(0, np.cumsum(widths * heights))[shown]
        for heights in (above[1:], above[:-1])
    )
    curves = {"y": y[shown], "measure": above[shown], "k_lower": lower, "k_upper": upper}
    return Quadrature(float(lower[-1]), float(upper[-1]), curves)


def _smoothed(y: Array, n_total: int) -> tuple[Array, Array]:
    """Replace each draw's step by an error function as wide as the local spacing."""
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) == 1:
        return levels, counts / n_total
    widths = np.gradient(levels)
    above = np.cumsum(counts[::-1])[::-1] - counts / 2
    for offset in range(1, min(_SMOOTHING_REACH + 1, len(levels))):
        gaps = levels[offset:] - levels[:-offset]
        above[:-offset] -= counts[offset:] * special.erfc(gaps / widths[offset:]) / 2
        above[offset:] += counts[:-offset] * special.erfc(gaps / widths[:-offset]) / 2
    # Every kept draw lies at or above the lowest level.
    above[0] = len(y)
    return levels, np.minimum.accumulate(above) / n_total
