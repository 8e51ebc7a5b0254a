"""Find the interval that each column lives on, and the map that suits it."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from arviz_evidence.common.ndarrays import Array, PointFunction
from arviz_evidence.errors import DensityError
from arviz_evidence.transforms.bijector_choice import Scored, best_option, bijector_options
from arviz_evidence.transforms.bijectors import Bijector

# Effective draws missing below a tail, from which it counts as cut. A tail that fades reaches
# the first figure once in about 200 times; the threshold rises with the number of tails.
_CUT = 11.0  # tests/transforms/test_bijectors.py counts the false cuts.
_CUT_PER_LOG_COLUMNS = 1.5  # Arbitrary.
_UNLIKELY_FACTOR = 2.5  # Arbitrary.
# Below this a tail needs no closer look.
_SUSPECT = 5.0  # Arbitrary.
# Half the threshold will do where a limit lies within a few expected gaps of the last draw.
_USUAL_BOUNDS = np.array([-np.pi, -1.0, 0.0, 1.0, np.pi])
_GAPS_TO_BOUND = 5.0  # A true edge lies further with probability exp(-5).
# Between these multiples of the threshold, a tail may have been judged wrongly.
_DOUBTFUL = (0.7, 2.0)  # Arbitrary.
# More separate visits than this to one extreme value are rounding or clipping, not chance.
_MOST_VISITS = 4  # Arbitrary.
# A cut in one column shows, blurred, in those this closely correlated with it.
_RIDGE, _THIN_RIDGE = 0.9, 0.99  # Arbitrary.
# An estimated edge that falls short loses all the mass beyond it, one that overshoots adds only
# part of the excess. The balance, in effective draws, as on flat and exponential ends.
_LOST_DRAWS = 0.15  # Arbitrary.
_SIGNS = (1.0, -1.0)
# The tail that is examined holds this many effective draws, and at most this share of all.
EXAMINED_DRAWS = 400  # Arbitrary.
_MOST_TAIL_SHARE = 0.2
# Its tip tells a cut from a light tail or a small mode. Being noisier, it need bear out only a
# share of the tail's count.
_TIP_DRAWS, _TIP_SHARE = 100, 0.8  # Arbitrary.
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


@dataclass
class Support:
    """What is known of one column's interval.

    Attributes
    ----------
    limits
        The lower and upper end: known, found, or guessed from the signs of the draws.
    binding
        For each end, whether the posterior reaches it, so that the column must be mapped.
    found
        For each end, whether it was not stated, yet the draws or the density leave no doubt of it.
    blur
        For each estimated end, the spacing of the last draws in standard deviations.
    lost_mass
        The share of the posterior expected to lie beyond ends that are only estimated.
    variance
        Of log Z, from ends that are only estimated or that may have been missed.
    has_atom
        Whether many draws share an extreme value.
    """

    limits: list[float]
    binding: list[bool] = field(default_factory=lambda: [False, False])
    found: list[bool] = field(default_factory=lambda: [False, False])
    blur: list[float] = field(default_factory=lambda: [0.0, 0.0])
    lost_mass: float = 0.0
    variance: float = 0.0
    has_atom: bool = False


def find_supports(
    points: Array,
    subset: Array,
    known: Array,
    log_density: PointFunction | None,
    *,
    cuts_unlikely: bool,
) -> tuple[list[Support], list[Scored]]:
    """Find each column's interval and the bijectors open to it.

    `subset` holds a few thousand rows of `points`, and `known` the (column, 2) known ends.
    """
    threshold = _cut_threshold(*points.shape, unlikely=cuts_unlikely or log_density is not None)

    def examine(index: int, thresholds: Array) -> tuple[Support, Scored]:
        return _find_support(points, index, subset, known[index], log_density, thresholds)

    found = [examine(index, np.full(2, threshold)) for index in range(points.shape[1])]
    closeness = _closeness_to_sharper_edges(subset, [support for support, _ in found])
    factors = np.select(
        [closeness > _THIN_RIDGE, closeness > _RIDGE], [np.inf, _UNLIKELY_FACTOR], 1
    )
    for index in np.flatnonzero((factors > 1).any(axis=1)).tolist():
        found[index] = examine(index, threshold * factors[index])
    return [support for support, _ in found], [options for _, options in found]


def stated_supports(
    points: Array, subset: Array, known: Array
) -> tuple[list[Support], list[Scored]]:
    """Do as `find_supports`, but take the `known` ends as the only ones."""
    never = np.full(2, np.inf)
    found = [
        _find_support(points, index, subset, ends, None, never) for index, ends in enumerate(known)
    ]
    return [support for support, _ in found], [options for _, options in found]


def _closeness_to_sharper_edges(subset: Array, supports: list[Support]) -> Array:
    """Return, as (column, side), each estimated edge's top correlation with a sharper one."""
    binding = np.array([support.binding for support in supports])
    blur = np.array([support.blur for support in supports])
    closeness = np.zeros(binding.shape)
    if blur.any() and binding.sum() > 1:
        columns, sides = np.nonzero(binding)
        inward = subset[:, columns] * np.take(_SIGNS, sides)
        correlations = np.corrcoef(inward / np.abs(inward).max(axis=0), rowvar=False)
        closeness[binding] = (correlations * (blur[binding] < blur[binding][:, None])).max(axis=1)
    return closeness


def _cut_threshold(n_draws: int, n_columns: int, *, unlikely: bool) -> float:
    """Return how many effective draws must be missing below a tail for it to count as cut.

    Cuts are `unlikely` where the sampler or the density function would have revealed them.
    """
    # In a small sample the tail reaches into the bulk, where an exponential overshoots.
    smallness = 1 + np.clip(EXAMINED_DRAWS / n_draws - 0.1, 0, 0.5)
    threshold = (_CUT + _CUT_PER_LOG_COLUMNS * np.log(n_columns)) * smallness
    return float(threshold * (_UNLIKELY_FACTOR if unlikely else 1))


def _find_support(
    points: Array,
    index: int,
    subset: Array,
    known: Array,
    log_density: PointFunction | None,
    thresholds: Array,
) -> tuple[Support, Scored]:
    """Examine both tails of column `index`. Each has its threshold for a cut."""
    column, values = np.ascontiguousarray(points[:, index]), subset[:, index]
    tails = (lowest(column), lowest(-column))
    extremes = (tails[0][0], -tails[1][0])
    support = Support(_guess_limits(*extremes, known))
    for side, sign in enumerate(_SIGNS):
        support.binding[side] = tails[side][0] - sign * known[side] < _reach(tails[side])
    options = bijector_options(values, support.limits, support.binding, extremes)
    bijector, before = best_option(options), (list(support.binding), list(support.limits))

    for side, sign in enumerate(_SIGNS):
        # From here on the tail is a lower one, and `limit` is at or below it.
        limit, threshold = sign * support.limits[side], thresholds[side]
        if bijector and tails[side][0] - limit < _reach(tails[side]):
            # A tail that fades only on the mapped scale must not be left unmapped after all.
            support.binding[side] |= missing_draws(tails[side]) > threshold / 2
        if tails[side][0] > limit and _missing(tails[side], bijector, sign) < _SUSPECT:
            continue
        tail = examine_tail(sign * column)
        extreme = tail.values[0]
        support.has_atom |= is_atom(tail)
        missing = (
            np.inf if extreme <= limit else _missing(tail.values, bijector, sign, tail.clustering)
        )
        if missing > threshold / 2 and extreme - limit < _GAPS_TO_BOUND * tail.gap:
            support.binding[side] = True
            continue

        edge = None
        if log_density is not None:
            outside = max(2 * extreme - tail.values[-1], limit)
            rows = subset[np.argsort(sign * values)[: len(values) // 4 : len(values) // 16]]
            # A density that fails away from the draws costs only the bridge, which reports it.
            with suppress(DensityError):
                edge = probe_edge(log_density, rows, index, sign * extreme, sign * outside)
        support.found[side] = edge is not None or missing > _DOUBTFUL[1] * threshold
        if edge is None:
            draw_mass = tail.clustering / len(column)
            support.variance += _doubt(missing, threshold, draw_mass)
            if missing <= threshold:
                continue
            edge = sign * _estimate_edge(tail, limit)
            support.variance += draw_mass**2
            support.lost_mass += _LOST_DRAWS * draw_mass
            support.blur[side] = tail.gap / values.std()
        support.limits[side], support.binding[side] = edge, True

    if (support.binding, support.limits) != before:
        options = bijector_options(values, support.limits, support.binding, extremes)
    return support, options


def _guess_limits(low: float, high: float, known: Array) -> list[float]:
    """Fill open ends with those of a positive, negative or unit-interval parameter."""
    lower, upper = float(known[0]), float(known[1])
    if lower == -np.inf and low >= 0:
        lower = 0.0
    if upper == np.inf and (high <= 0 or (high <= 1 and known[0] == -np.inf and low >= 0)):
        upper = 0.0 if high <= 0 else 1.0
    return [lower, upper]


def _missing(
    tail: Array, bijector: Bijector | None, sign: float, clustering: float | None = None
) -> float:
    """Count the draws missing below a tail. A true cut shows before and after a bijector."""
    missing = missing_draws(tail, clustering)
    if bijector is None or missing < _SUSPECT:
        return missing
    return min(missing, missing_draws(sign * bijector.unconstrain(sign * tail)[0], clustering))


def _doubt(missing: float, threshold: float, draw_mass: float) -> float:
    """Return the variance of log Z from the chance that a tail was judged wrongly."""
    if not _DOUBTFUL[0] * threshold < missing < _DOUBTFUL[1] * threshold:
        return 0.0
    # The exponential overstates the mass beyond a Gaussian tail about twofold, and the chance
    # of a wrong judgement is about a quarter.
    return (min(missing, threshold) * draw_mass / 2) ** 2 / 4


def _reach(tail: Array) -> float:
    """Return how far past the lowest draw a fading tail still holds about one draw's mass."""
    return float(tail[-1] - tail.mean())


def is_atom(tail: Tail) -> bool:
    """Tell whether the extreme value is visited often, and far more than the values next to it."""
    if tail.n_visits <= _MOST_VISITS:
        return False
    counts = np.unique(tail.values, return_counts=True)[1]
    return bool(len(counts) == 1 or counts[0] > 2 * counts[1:].max())


def _estimate_edge(tail: Tail, limit: float) -> float:
    """Place a cut so that the true one is as likely above as below, by one effective draw."""
    distances = tail.values[0] - _USUAL_BOUNDS
    near = _USUAL_BOUNDS[(distances >= 0) & (distances < _GAPS_TO_BOUND * tail.gap)]
    return float(max(near[-1] if len(near) else tail.values[0] - tail.gap, limit))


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


def clear_cut(column: Array, *, even_if_doubtful: bool = False) -> Tail | None:
    """Return the lower tail of a column if it stops, beyond doubt, instead of fading."""
    factor = _DOUBTFUL[0] if even_if_doubtful else _DOUBTFUL[1]
    threshold = factor * _cut_threshold(len(column), 1, unlikely=False)
    if len(column) < _TIP_DRAWS or missing_draws(lowest(column)) <= threshold:
        return None
    tail = examine_tail(column)
    return tail if missing_draws(tail.values, tail.clustering) > threshold else None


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
