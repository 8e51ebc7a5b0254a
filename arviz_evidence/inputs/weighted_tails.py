"""Measure the posterior mass that lies beyond the last importance draw.

Where weights grow outwards, the draws end because the proposal fades, and the posterior goes on.
A resample cannot show that: to it the end is a bound. Nor can the weights' Pareto k alone, whose
estimate is lowest in just those samples that stop earliest. So each tail is examined in turn:

1. The growth of the weights is measured against the draws' ranks in the tail. If the r-th draw from
   the end has a weight like r^-k, then k is their Pareto shape, and the ranks do not depend on
   how far this sample happened to reach. Above 1/2 the weights have no variance.
2. A normal's tail is fitted to the weighted draws, and gives the mass beyond the last one. A small
   mass joins the error, and a large one is a problem.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.diagnostics.weight_checks import pareto_k
from arviz_evidence.findings import Findings, correction, problem
from arviz_evidence.transforms.support import clear_cut

REMEDY = "Sample from a density closer to the posterior, and no narrower than it."


@dataclass(frozen=True)
class GrowingTail:
    """A tail of the draws along which the weights grow.

    Attributes
    ----------
    tip
        The rows of its last draws.
    growth
        The k of weights that grow as the rank from the end to the power -k.
    unseen
        The share of the posterior that the growth puts beyond the last draw.
    looks_cut
        Whether a resample would take its end for a bound.
    """

    tip: Indices
    growth: float
    unseen: float
    looks_cut: bool


def check_tails(
    points: Array,
    weights: Array,
    resample: Indices,
    largest_mass: float = 0.05,
    largest_if_cut: float = 0.01,
) -> Findings:
    """Allow for the unseen mass in the error, or flag it.

    Parameters
    ----------
    points, weights
        Shapes (n, parameter) and (n,).
    resample
        The rows that stand for the weighted draws.
    largest_mass
        The most that may go unseen: the error that remedies aim for.
    largest_if_cut
        The same where a tail passes for a bound. It is then lost whole, and its mass is
        underestimated. The value is from benchmarks/calibration.py, on narrow proposals.
    """
    weights = weights / weights.mean()
    tails = list(_growing_tails(points, weights, resample))
    if not tails:
        return Findings()
    mass = _joint_mass(tails, len(points))
    limit = largest_if_cut if any(tail.looks_cut for tail in tails) else largest_mass
    lacks_variance = max(tail.growth for tail in tails) > 0.5
    # A Pareto tail past the largest weight holds 1 / (1 - k) times that weight.
    k = pareto_k(weights)
    is_heavy = k > 0.5 and weights.max() / len(weights) > largest_mass * (1 - k)
    if lacks_variance or is_heavy or mass > limit:
        return problem(
            "The weights grow towards the last draws, and the posterior goes on beyond them. "
            + REMEDY,
            flag="narrow_proposal",
        )
    reason = "allows for the posterior beyond the last weighted draws"
    return correction(reason, 0.0, mass) if mass else Findings()


def _growing_tails(
    points: Array,
    weights: Array,
    resample: Indices,
    tail_draws: int = 400,
    tip_draws: int = 20,
    least_weight: float = 1.5,
) -> Iterator[GrowingTail]:
    """Yield the fading tails in whose tip the median weight is `least_weight` times the mean."""
    if np.count_nonzero(weights > least_weight) < tip_draws // 2 or len(points) < 4 * tip_draws:
        return
    count = min(tail_draws, len(points) // 4)
    for direction in _directions(points, weights):
        for values in (direction, -direction):
            rows = np.argpartition(values, count)[:count]
            rows = rows[np.argsort(values[rows])]
            tip = rows[:tip_draws]
            if np.median(weights[tip]) < least_weight or np.ptp(values[rows]) == 0:
                continue
            if clear_cut(values) is not None:
                continue
            yield GrowingTail(
                tip,
                growth=_growth(weights[rows]),
                unseen=_unseen_weight(values[rows], weights[rows]) / len(values),
                looks_cut=clear_cut(values[resample], even_if_doubtful=True) is not None,
            )


def _directions(
    points: Array, weights: Array, most_axes: int = 50, most_rows: int = 20_000
) -> Iterator[Array]:
    """Yield each column, each principal axis, and the direction in which the weights rise."""
    yield from points.T
    rows = thinned(len(points), most_rows)
    scale = points[rows].std(axis=0)
    scale[scale == 0] = np.inf
    standard = (points[rows] - points[rows].mean(axis=0)) / scale
    if not 1 < len(scale) <= most_axes or not np.isfinite(standard).all():
        return
    variances, axes = np.linalg.eigh(standard.T @ standard)
    rise = np.linalg.lstsq(standard, weights[rows] - 1, rcond=1e-6)[0]
    for axis in (*axes.T[variances > 1e-9 * variances[-1]], rise):
        yield points @ (axis / scale)


def _growth(weights: Array) -> float:
    """Regress the log weights on minus the log rank, over the outer quarter of a tail."""
    outer = weights[: len(weights) // 4]
    ranks = np.flatnonzero(outer > 0) + 1
    # This is the expected log of the r-th lowest of many uniform numbers, but for a constant.
    log_ranks = special.digamma(ranks)
    return float(-np.polyfit(log_ranks, np.log(outer[ranks - 1]), 1)[0])


def _unseen_weight(tail: Array, weights: Array) -> float:
    """Return the weight that the growth adds below the first of some sorted values."""
    # The first draw marks the end, and is no observation of the tail's shape.
    depth = (tail[1:] - tail[0]) / (tail[-1] - tail[0])
    inner = weights[1:]
    excess = _beyond(depth, inner) - _beyond(depth, np.ones(len(inner)))
    return float(max(excess, 0) * inner.sum())


def _beyond(depth: Array, weights: Array) -> float:
    """Fit a normal's tail to draws in [0, 1], and return its mass below 0 over that within."""
    slopes, curvatures, log_below, log_within = _normal_tails()
    mean = np.average(depth, weights=weights)
    mean_square = np.average(depth**2, weights=weights)
    best = np.argmax(slopes * mean - curvatures * mean_square - log_within)
    return float(np.exp(log_below.flat[best] - log_within.flat[best]))


@cache
def _normal_tails() -> tuple[Array, Array, Array, Array]:
    """Tabulate the curves slope u - curvature u^2, and their log integrals below 0 and to 1."""
    slopes, curvatures = np.meshgrid(np.linspace(0, 20, 101), np.geomspace(0.2, 20, 30))
    centres = slopes / (2 * curvatures)
    log_whole = slopes * centres / 2 + np.log(np.pi / curvatures) / 2
    below_zero = log_whole + special.log_ndtr(-centres * np.sqrt(2 * curvatures))
    below_one = log_whole + special.log_ndtr((1 - centres) * np.sqrt(2 * curvatures))
    within = below_one + np.log1p(-np.exp(below_zero - below_one))
    return slopes, curvatures, below_zero, within


def _joint_mass(tails: list[GrowingTail], n_draws: int) -> float:
    """Add the tails' unseen masses as errors add, since the reference may or may not carry each on.

    One tail shows in every direction that is close to its own, so each draw counts once.
    """
    mass = 0.0
    is_counted = np.zeros(n_draws, dtype=bool)
    for tail in sorted(tails, key=lambda tail: -tail.unseen):
        mass = float(np.hypot(mass, tail.unseen * (1 - is_counted[tail.tip].mean())))
        is_counted[tail.tip] = True
    return mass
