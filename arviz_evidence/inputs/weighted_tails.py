"""Measure the posterior mass that lies beyond the last importance draw.

Where weights grow outwards, the draws end because the proposal fades, and the posterior goes on.
A resample cannot show that: to it the end is a bound. Nor can the weights' Pareto k alone,
whose estimate is lowest in just those samples that stop earliest.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.diagnostics.weights import pareto_k
from arviz_evidence.findings import Findings, correction, problem
from arviz_evidence.transforms.support import clear_cut

REMEDY = "Sample from a density closer to the posterior, and no narrower than it."
_TAIL_DRAWS, _TIP_DRAWS = 400, 20  # Arbitrary.
# Weights grow outwards if the tip's median is this many times their mean.
_GROWTH = 1.5  # Arbitrary.
_LARGEST_MASS = 0.05  # The error that remedies aim for.
# A tail that passes for a bound is lost whole, and its mass is then underestimated.
_LARGEST_MASS_IF_CUT = 0.01  # benchmarks/calibration.py, on narrow proposals.
_MOST_AXES, _AXIS_ROWS = 50, 20_000
# The log densities slope * u - curvature * u^2 that are tried, and their log integrals.
_SLOPES, _CURVATURES = np.meshgrid(np.linspace(0, 20, 101), np.geomspace(0.2, 20, 30))
_ENDS = [(u - _SLOPES / (2 * _CURVATURES)) * np.sqrt(2 * _CURVATURES) for u in (0, 1)]
_LOG_WHOLE = _SLOPES**2 / (4 * _CURVATURES) + np.log(np.pi / _CURVATURES) / 2
_LOG_BELOW, _LOG_BELOW_ONE = (_LOG_WHOLE + special.log_ndtr(end) for end in _ENDS)
_LOG_WITHIN = _LOG_BELOW_ONE + np.log1p(-np.exp(_LOG_BELOW - _LOG_BELOW_ONE))


def check_tails(points: Array, weights: Array, resample: Indices) -> Findings:
    """Allow for the unseen mass in the error; flag it if it is large, or would pass for a bound."""
    weights = weights / weights.mean()
    if np.count_nonzero(weights > _GROWTH) < _TIP_DRAWS // 2 or len(points) < 4 * _TIP_DRAWS:
        return Findings()
    tails, is_cut = [], False
    for values in (sign * each for each in _directions(points, weights) for sign in (1, -1)):
        if (tail := _unseen(values, weights)) is not None:
            tails.append(tail)
            is_cut = is_cut or clear_cut(values[resample], even_if_doubtful=True) is not None
    mass, counted = 0.0, np.zeros(len(points), dtype=bool)
    for share, tip in sorted(tails, key=lambda tail: -tail[0]):
        # One tail shows in every direction that is close to its own. The reference may or may not
        # carry each on, so they add as errors do.
        mass = float(np.hypot(mass, share * (1 - counted[tip].mean())))
        counted[tip] = True
    # Weights without a variance give a second estimate, from a Pareto tail past the largest.
    k = pareto_k(weights) if tails else 0.0
    is_heavy = k > 0.5 and weights.max() / len(weights) > _LARGEST_MASS * (1 - k)
    if is_heavy or mass > (_LARGEST_MASS_IF_CUT if is_cut else _LARGEST_MASS):
        return problem(
            "The weights grow towards the last draws, and the posterior goes on beyond them. "
            + REMEDY,
            flag="narrow_proposal",
        )
    reason = "allows for the posterior beyond the last weighted draws"
    return correction(reason, 0.0, mass) if mass else Findings()


def _directions(points: Array, weights: Array) -> Iterator[Array]:
    """Yield each column, each principal axis, and the direction in which the weights rise."""
    yield from points.T
    rows = thinned(len(points), _AXIS_ROWS)
    scale = points[rows].std(axis=0)
    scale[scale == 0] = np.inf
    standard = (points[rows] - points[rows].mean(axis=0)) / scale
    if not 1 < len(scale) <= _MOST_AXES or not np.isfinite(standard).all():
        return
    variances, axes = np.linalg.eigh(standard.T @ standard)
    rise = np.linalg.lstsq(standard, weights[rows] - 1, rcond=1e-6)[0]
    for axis in (*axes.T[variances > 1e-9 * variances[-1]], rise):
        yield points @ (axis / scale)


def _unseen(values: Array, weights: Array) -> tuple[float, Indices] | None:
    """Return the share of the mass below the lowest value that growing weights add, and the tip."""
    count = min(_TAIL_DRAWS, len(values) // 4)
    rows = np.argpartition(values, count)[:count]
    rows = rows[np.argsort(values[rows])]
    tail, tip = values[rows], rows[:_TIP_DRAWS]
    if np.median(weights[tip]) < _GROWTH or tail[0] == tail[-1] or clear_cut(values) is not None:
        return None
    # The last draw marks the end, and is no observation of the tail's shape.
    depth, inner = (tail[1:] - tail[0]) / (tail[-1] - tail[0]), weights[rows[1:]]
    excess = _beyond(depth, inner) - _beyond(depth, np.ones(count - 1))
    return max(excess, 0) * inner.sum() / len(values), tip


def _beyond(depth: Array, weights: Array) -> float:
    """Fit a normal's tail to draws in [0, 1], and return its mass below 0 over that within."""
    first, second = (np.average(depth**power, weights=weights) for power in (1, 2))
    best = np.argmax(_SLOPES * first - _CURVATURES * second - _LOG_WITHIN)
    return float(np.exp(_LOG_BELOW.flat[best] - _LOG_WITHIN.flat[best]))
