"""Find the interval that each column lives on, and the map that suits it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from arviz_evidence.coordinates.choice import Options, best_option, warp_options
from arviz_evidence.coordinates.edges import (
    Tail,
    examine_tail,
    lowest,
    missing_draws,
    probe_edge,
)
from arviz_evidence.coordinates.warps import Warp
from arviz_evidence.sample import Array

# Effective draws missing below a tail, from which it counts as cut. A tail that fades reaches
# the first figure once in about a thousand; the threshold rises with the number of tails.
_CUT = 11.0
_CUT_PER_LOG_COLUMNS = 1.5
# Below this a tail needs no closer look.
_SUSPECT = 3.0
# Half the threshold will do where a limit lies within a few expected gaps of the last draw.
_USUAL_BOUNDS = np.array([-np.pi, -1.0, 0.0, 1.0, np.pi])
_GAPS_TO_BOUND = 5.0
# A tail at this share of the threshold may be cut; that counts if it hides this much mass.
_DOUBTFUL_SHARE = 0.7
_DOUBTFUL_MASS = 0.005
# More separate visits than this to one extreme value are rounding or clipping, not chance.
_MOST_VISITS = 4
_SIGNS = (1.0, -1.0)


@dataclass
class Support:
    """What is known of one column's interval.

    Attributes
    ----------
    limits
        The lower and upper end: known, found, or guessed from the signs of the draws.
    binding
        For each end, whether the posterior reaches it, so that the column must be warped.
    found
        For each end, whether it was found from the draws or the density, not stated.
    variance
        Of log Z, from ends that are only estimated or that may have been missed.
    has_atom
        Whether many draws share an extreme value.
    """

    limits: list[float]
    binding: list[bool] = field(default_factory=lambda: [False, False])
    found: list[bool] = field(default_factory=lambda: [False, False])
    variance: float = 0.0
    has_atom: bool = False


def find_support(
    points: Array,
    index: int,
    subset: Array,
    known: Array,
    log_density: Callable[[Array], Array] | None,
) -> tuple[Support, Options]:
    """Examine both tails of column `index`. `subset` holds a few thousand rows of `points`."""
    column, values = np.ascontiguousarray(points[:, index]), subset[:, index]
    tails = (lowest(column), lowest(-column))
    extremes = (tails[0][0], -tails[1][0])
    support = Support(_guess_limits(*extremes, known))
    for side, sign in enumerate(_SIGNS):
        support.binding[side] = tails[side][0] - sign * known[side] < _reach(tails[side])
    options = warp_options(values, support.limits, support.binding, extremes)
    warp, before = best_option(options), list(support.binding)
    threshold = _CUT + _CUT_PER_LOG_COLUMNS * np.log(points.shape[1])

    for side, sign in enumerate(_SIGNS):
        # From here on the tail is a lower one, and `limit` is at or below it.
        limit = sign * support.limits[side]
        if tails[side][0] > limit and _missing(tails[side], warp, sign) < _SUSPECT:
            continue
        tail = examine_tail(sign * column)
        extreme = tail.values[0]
        support.has_atom |= tail.n_visits > _MOST_VISITS and _is_atom(tail)
        missing = (
            np.inf if extreme <= limit else _missing(tail.values, warp, sign) / tail.clustering
        )
        if missing > threshold / 2 and extreme - limit < _GAPS_TO_BOUND * tail.gap:
            support.binding[side] = True
            continue

        edge = None
        if log_density is not None:
            outside = max(2 * extreme - tail.values[-1], limit)
            rows = subset[np.argsort(sign * values)[: len(values) // 4 : len(values) // 16]]
            edge = probe_edge(log_density, rows, index, sign * extreme, sign * outside)
        if edge is None and missing > threshold:
            edge = sign * _estimate_edge(tail, limit)
            support.variance += (tail.clustering / len(column)) ** 2
        if edge is not None:
            support.limits[side] = edge
            support.binding[side] = support.found[side] = True
        elif log_density is None and missing > _DOUBTFUL_SHARE * threshold:
            # The exponential overstates the mass beyond a Gaussian tail about twofold.
            mass = missing * tail.clustering / len(column) / 2
            support.variance += (mass / 2) ** 2 if mass > _DOUBTFUL_MASS else 0.0

    if support.binding != before or any(support.found):
        options = warp_options(values, support.limits, support.binding, extremes)
    return support, options


def _guess_limits(low: float, high: float, known: Array) -> list[float]:
    """Fill open ends with those of a positive, negative or unit-interval parameter."""
    lower, upper = float(known[0]), float(known[1])
    if lower == -np.inf and low >= 0:
        lower = 0.0
    if upper == np.inf and (high <= 0 or (high <= 1 and known[0] == -np.inf and low >= 0)):
        upper = 0.0 if high <= 0 else 1.0
    return [lower, upper]


def _missing(tail: Array, warp: Warp | None, sign: float) -> float:
    """Count the draws missing below a tail. A true cut shows before and after a warp."""
    missing = missing_draws(tail)
    if warp is None or missing < _SUSPECT:
        return missing
    return min(missing, missing_draws(sign * warp.forward(sign * tail)[0]))


def _reach(tail: Array) -> float:
    """Return how far past the lowest draw a fading tail still holds about one draw's mass."""
    return float(tail[-1] - tail.mean())


def _is_atom(tail: Tail) -> bool:
    """Tell whether the extreme value is repeated far more than the values next to it."""
    counts = np.unique(tail.values, return_counts=True)[1]
    return bool(len(counts) == 1 or counts[0] > 2 * counts[1:].max())


def _estimate_edge(tail: Tail, limit: float) -> float:
    """Place a cut so that the true one is as likely above as below, by one effective draw."""
    distances = tail.values[0] - _USUAL_BOUNDS
    near = _USUAL_BOUNDS[(distances >= 0) & (distances < _GAPS_TO_BOUND * tail.gap)]
    return float(max(near[-1] if len(near) else tail.values[0] - tail.gap, limit))
