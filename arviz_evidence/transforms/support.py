"""Find the interval that each column lives on, and the map that suits it.

Mass beyond an end of the support must not be counted, and users seldom state every end. So each
tail of each column is examined:

1. An exponential is fitted to its last few hundred draws, and says how many more should lie beyond
   the very last. That is about 2 for a tail that fades, and many for one that is cut.
2. A cut close to a known or usual bound is that bound.
3. Otherwise the density function, if there is one, is bisected for the place where it ends.
4. Failing that, the end is estimated from the last draws, and its uncertainty joins the error.
"""

from dataclasses import dataclass, field

import numpy as np

from arviz_evidence.common.ndarrays import Array, PointFunction
from arviz_evidence.errors import DensityError
from arviz_evidence.transforms.bijector_choice import Scored, best_option, bijector_options
from arviz_evidence.transforms.bijectors import Bijector

# Where a cut is unlikely, it needs this many times the proof.
_UNLIKELY_FACTOR = 2.5
# Below this a tail needs no closer look.
_SUSPECT = 5.0
# Half the threshold will do where a limit lies within a few expected gaps of the last draw.
_USUAL_BOUNDS = np.array([-np.pi, -1.0, 0.0, 1.0, np.pi])
_GAPS_TO_BOUND = 5.0  # A true edge lies further with probability exp(-5).
# Between these multiples of the threshold, a tail may have been judged wrongly.
_DOUBTFUL = (0.7, 2.0)
_SIGNS = (1.0, -1.0)
# The tail that is examined holds this many effective draws.
EXAMINED_DRAWS = 400
# Its tip tells a cut from a light tail or a small mode.
_TIP_DRAWS = 100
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
        # The distance to the fourth effective draw is a steadier guide than that to the first.
        fourth = distinct[min(int(4 * self.clustering), len(distinct)) - 1]
        return float(fourth - self.values[0]) / 4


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

    def allow_for_estimate(self, draw_mass: float, lost_draws: float = 0.15) -> None:
        """Allow for an end that is known only to within one effective draw, of `draw_mass`.

        An end that falls short loses all the mass beyond it, and one that overshoots adds only part
        of the excess. The balance, as on flat and exponential ends, is `lost_draws`.
        """
        self.variance += draw_mass**2
        self.lost_mass += lost_draws * draw_mass


def find_supports(
    points: Array,
    subset: Array,
    known: Array,
    log_density: PointFunction | None,
    *,
    cuts_unlikely: bool,
    ridge: float = 0.9,
    thin_ridge: float = 0.99,
) -> tuple[list[Support], list[Scored]]:
    """Find each column's interval and the bijectors open to it.

    Parameters
    ----------
    points, subset, known
        The (n, column) draws, a few thousand of them, and the (column, 2) known ends.
    log_density, cuts_unlikely
        The density if it is known as a function, and whether the sampler would have shown a cut.
    ridge, thin_ridge
        A cut in one column shows, blurred, in those that are correlated with it. Above the first
        correlation their own cuts need more proof, and above the second they are ignored.
    """
    threshold = _cut_threshold(*points.shape, unlikely=cuts_unlikely or log_density is not None)

    def examine(index: int, thresholds: Array) -> tuple[Support, Scored]:
        return _find_support(points, index, subset, known[index], log_density, thresholds)

    found = [examine(index, np.full(2, threshold)) for index in range(points.shape[1])]
    closeness = _closeness_to_sharper_edges(subset, [support for support, _ in found])
    factors = np.select([closeness > thin_ridge, closeness > ridge], [np.inf, _UNLIKELY_FACTOR], 1)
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


def _cut_threshold(
    n_draws: int,
    n_columns: int,
    *,
    unlikely: bool,
    base: float = 11.0,
    per_log_columns: float = 1.5,
) -> float:
    """Return how many effective draws must be missing below a tail for it to count as cut.

    A tail that fades reaches `base` once in about 200 times, as tests/transforms/test_bijectors.py
    counts, so the threshold rises by `per_log_columns` with the log of their number. Cuts are
    `unlikely` where the sampler or the density function would have revealed them.
    """
    # In a small sample the tail reaches into the bulk, where an exponential overshoots.
    smallness = 1 + np.clip(EXAMINED_DRAWS / n_draws - 0.1, 0, 0.5)
    threshold = (base + per_log_columns * np.log(n_columns)) * smallness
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
    column = np.ascontiguousarray(points[:, index])
    values = subset[:, index]
    tails = (lowest(column), lowest(-column))
    extremes = (tails[0][0], -tails[1][0])
    support = Support(_guess_limits(*extremes, known))
    for side, sign in enumerate(_SIGNS):
        support.binding[side] = tails[side][0] - sign * known[side] < _reach(tails[side])
    options = bijector_options(values, support.limits, support.binding, extremes)
    bijector = best_option(options)
    before = (list(support.binding), list(support.limits))

    for side, sign in enumerate(_SIGNS):
        # From here on the tail is a lower one, and `limit` is at or below it.
        limit = sign * support.limits[side]
        threshold = thresholds[side]
        if bijector and tails[side][0] - limit < _reach(tails[side]):
            # A tail that fades only on the mapped scale must not be left unmapped after all.
            support.binding[side] |= missing_draws(tails[side]) > threshold / 2
        if tails[side][0] > limit and _missing(tails[side], bijector, sign) < _SUSPECT:
            continue
        tail = examine_tail(sign * column)
        support.has_atom |= is_atom(tail)
        missing = np.inf
        if tail.values[0] > limit:
            missing = _missing(tail.values, bijector, sign, tail.clustering)
        if missing > threshold / 2 and tail.values[0] - limit < _GAPS_TO_BOUND * tail.gap:
            support.binding[side] = True
            continue

        edge = _edge_of_density(log_density, subset, index, sign, tail, limit)
        support.found[side] = edge is not None or missing > _DOUBTFUL[1] * threshold
        if edge is None:
            draw_mass = tail.clustering / len(column)
            support.variance += _doubt(missing, threshold, draw_mass)
            if missing <= threshold:
                continue
            edge = sign * _estimate_edge(tail, limit)
            support.allow_for_estimate(draw_mass)
            support.blur[side] = tail.gap / values.std()
        support.limits[side] = edge
        support.binding[side] = True

    if (support.binding, support.limits) != before:
        options = bijector_options(values, support.limits, support.binding, extremes)
    return support, options


def _edge_of_density(
    log_density: PointFunction | None,
    subset: Array,
    index: int,
    sign: float,
    tail: Tail,
    limit: float,
) -> float | None:
    """Return where the density ends beyond a tail, if it does so within the tail's own width."""
    if log_density is None:
        return None
    extreme = tail.values[0]
    outside = max(2 * extreme - tail.values[-1], limit)
    outer_quarter = np.argsort(sign * subset[:, index])[: len(subset) // 4]
    rows = subset[outer_quarter[:: len(subset) // 16]]
    try:
        return probe_edge(log_density, rows, index, sign * extreme, sign * outside)
    except DensityError:
        # A density that fails away from the draws costs only the bridge, which reports it.
        return None


def _guess_limits(low: float, high: float, known: Array) -> list[float]:
    """Fill open ends with those of a positive, negative or unit-interval parameter."""
    lower = float(known[0])
    upper = float(known[1])
    if lower == -np.inf and low >= 0:
        lower = 0.0
    if upper == np.inf and high <= 0:
        upper = 0.0
    elif upper == np.inf and known[0] == -np.inf and low >= 0 and high <= 1:
        upper = 1.0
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


def is_atom(tail: Tail, most_visits: int = 4) -> bool:
    """Tell whether the extreme value is visited often, and far more than the values next to it.

    More than `most_visits` separate visits to one value are rounding or clipping, and not chance.
    """
    if tail.n_visits <= most_visits:
        return False
    counts = np.unique(tail.values, return_counts=True)[1]
    return bool(len(counts) == 1 or counts[0] > 2 * counts[1:].max())


def _estimate_edge(tail: Tail, limit: float) -> float:
    """Place a cut so that the true one is as likely above as below, by one effective draw."""
    distances = tail.values[0] - _USUAL_BOUNDS
    near = _USUAL_BOUNDS[(distances >= 0) & (distances < _GAPS_TO_BOUND * tail.gap)]
    return float(max(near[-1] if len(near) else tail.values[0] - tail.gap, limit))


def lowest(column: Array, count: int = EXAMINED_DRAWS, most_share: float = 0.2) -> Array:
    """Return the lowest values in increasing order, but at most a share of the column."""
    count = min(count, int(most_share * len(column)))
    if len(column) > 100 * count:
        # At least `count` draws lie below the same rank of a thinned column, and few others.
        column = column[column <= np.partition(column[::20], count)[count]]
    return np.sort(np.partition(column, count)[:count])


def examine_tail(column: Array, n_blocks: int = 50) -> Tail:
    """Take as much of the lower tail as the autocorrelation of its visits calls for.

    That is measured by how unevenly they fall into `n_blocks` stretches of the column.
    """
    first = lowest(column, _TIP_DRAWS)
    visits = np.flatnonzero(column <= first[-1])
    counts = np.bincount(visits * n_blocks // len(column), minlength=n_blocks)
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


def missing_draws(tail: Array, clustering: float | None = None, tip_share: float = 0.8) -> float:
    """Count the draws that a tail's slope leads one to expect below the lowest one.

    That is about 2 for a tail that fades, and many at a cut. Given the `clustering`, the count is
    of effective draws, and the tail's tip must bear it out. Being noisier, the tip need show only a
    share `tip_share` of it.
    """
    # An exponential overshoots a Gaussian tail, the more so the further in it is fitted.
    missing = _extrapolate(tail) / 1.5
    if clustering is None:
        return missing
    at_tip = _extrapolate(tail[: int(_TIP_DRAWS * clustering)])
    return min(missing, at_tip / tip_share) / clustering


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
