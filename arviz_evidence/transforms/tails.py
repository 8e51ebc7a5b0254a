"""Tell a tail that is cut off from one that fades, and find where the cut is."""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, PointFunction

# The tail that is examined holds this many effective draws, and at most this share of all.
EXAMINED_DRAWS = 400
_MOST_TAIL_SHARE = 0.2
# Its tip tells a cut from a light tail or a small mode. Being noisier, it need bear out only a
# share of the tail's count.
_TIP_DRAWS, _TIP_SHARE = 100, 0.8
_N_BLOCKS = 50

# On [0, 1], a density proportional to exp(rate * u) has these means.
_RATES = np.geomspace(0.05, 200, 200)
_MEANS = 1 / -np.expm1(-_RATES) - 1 / _RATES


@dataclass(frozen=True)
class Tail:
    """The lowest draws of a column, in increasing order. An upper tail is held negated.

    Attributes
    ----------
    clustering
        How many of these draws are worth one independent draw.
    n_visits
        How many separate times the chains took the very lowest value.
    """

    values: Array
    clustering: float = 1.0
    n_visits: int = 1

    @property
    def gap(self) -> float:
        """The expected distance from the lowest draw to a cut just below it."""
        distinct = self.values[self.values > self.values[0]]
        if len(distinct) == 0:
            return float(np.spacing(abs(self.values[0])))
        return (
            float(distinct[min(int(4 * self.clustering), len(distinct)) - 1] - self.values[0]) / 4
        )


def lowest(column: Array, count: int = EXAMINED_DRAWS) -> Array:
    """Return the lowest values in increasing order, never more than a tail's share."""
    count = min(count, int(_MOST_TAIL_SHARE * len(column)))
    if len(column) > 100 * count:
        # At least `count` draws lie below the same rank of a thinned column, and few others.
        column = column[column <= np.partition(column[::20], count)[count]]
    return np.sort(np.partition(column, count)[:count])


def examine_tail(column: Array) -> Tail:
    """Take as much of the lower tail as the autocorrelation of its visits calls for."""
    first = lowest(column, _TIP_DRAWS)
    visits = np.flatnonzero(column <= first[-1])
    counts = np.bincount(visits * _N_BLOCKS // len(column), minlength=_N_BLOCKS)
    clustering = max(float(counts.var(ddof=1) / counts.mean()), 1.0)
    at_lowest = visits[column[visits] == first[0]]
    n_visits = 1 + int(np.sum(np.diff(at_lowest) > 1))
    return Tail(lowest(column, int(EXAMINED_DRAWS * clustering)), clustering, n_visits)


def missing_draws(tail: Array, clustering: float | None = None) -> float:
    """Count the draws that a tail's slope leads one to expect below the lowest one.

    That is about 2 for a tail that fades, and many at a cut. Given the `clustering`, the count is
    of effective draws and the tail's tip must bear it out.
    """
    # An exponential overshoots a Gaussian tail, the more so the further in it is fitted.
    missing = _extrapolate(tail) / 1.5
    if clustering is None:
        return missing
    at_tip = _extrapolate(tail[: int(_TIP_DRAWS * clustering)])
    return min(missing, at_tip / _TIP_SHARE) / clustering


def _extrapolate(tail: Array) -> float:
    """Fit a truncated exponential to a tail, and count the draws that it would add below."""
    if tail[-1] == tail[0]:
        return np.inf
    mean = (tail[1:-1].mean() - tail[0]) / (tail[-1] - tail[0])
    return float(len(tail) / np.expm1(np.interp(mean, _MEANS, _RATES)))


def probe_edge(
    log_density: PointFunction, rows: Array, column: int, inside: float, outside: float
) -> float | None:
    """Bisect for the value of `column` at which the density ends, whatever the other columns.

    `rows` are draws. The result is None unless they all meet the same end before `outside`.
    """
    rows = rows.copy()

    def supported(value: float) -> Array:
        rows[:, column] = value
        return np.asarray(log_density(rows) > -np.inf, dtype=float)

    if supported(outside).any() or not supported(inside).all():
        return None
    for _ in range(40):
        middle = (inside + outside) / 2
        share = supported(middle).mean()
        if 0 < share < 1:
            return None
        inside, outside = (middle, outside) if share else (inside, middle)
    return outside
