"""Allow for the mass in a funnel's neck, past the last draw (Neal 2003).

In a neck the posterior narrows until a sampler's steps no longer fit. The draws then end early, the
reference ends with them, and every method leaves out the same mass. The density rises there. But it
also rises wherever many coordinates narrow a little, as in any large hierarchy, and no sampler
minds that. What tells the two apart is how much each coordinate narrows.
"""

import numpy as np

from arviz_evidence.common.autocorrelation import standardise
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.diagnostics.convergence import REPARAMETERISE
from arviz_evidence.findings import Findings, note_if, problem
from arviz_evidence.sample import Sample

_SEARCHED_DRAWS, _SEARCHED_TAILS = 4000, 3
_TAIL_SHARE, _TIP_SHARE = 0.02, 0.005  # Arbitrary.
# Against a plain edge the log density rises by about 1 at most.
_LEAST_RISE = 2.0
# A leapfrog step is stable up to twice the narrowest width, and is tuned to about that width. So
# a neck is clear where widths halve, and possible from the geometric middle of the way there.
_POSSIBLE, _CLEAR = np.log(2) / 2, np.log(2)
# Two tail shares through which an exponential is drawn, and a factor on its mass past the last
# draw. Draws thin out before they end; the factors are arbitrary, but typical of
# what NUTS then misses in centred hierarchies of 4 to 30 groups.
# A clear neck may be thinned from far inside.
_EXTENSIONS = ((0.1, 0.02, 4.0), (0.04, 0.008, 4.0))
_FROM_THE_BODY = (0.5, 0.2, 2.0)
# A reference whose log ratios stay well within this at the tip goes on as the posterior does.
_LOST_TRACK = 0.4  # Arbitrary.
_NOTED_MASS, _TOLERATED_MASS = 0.002, 0.03  # Arbitrary.


def check_funnel(
    sample: Sample, log_ratio: Array | None, mode: Indices | None
) -> tuple[Findings, float]:
    """Return a neck's unseen mass; flag it if it is large or the sampler diverged."""
    rows = thinned(sample.n_draws, _SEARCHED_DRAWS)
    series = np.column_stack([sample.points[rows], sample.log_posterior.ravel()[rows]])
    series = standardise(series[None], None if mode is None else mode[None, rows])[0].T
    count = max(int(_TAIL_SHARE * len(rows)), 20)
    order = np.argpartition(series[:-1], [count, -count], axis=1)
    tails = np.array([order[:, :count], order[:, -count:]])
    rises = series[-1][tails].mean(axis=-1) * sample.log_posterior.ravel()[rows].std()
    steepest = np.argsort(-rises, axis=None)[:_SEARCHED_TAILS]
    steepest = steepest[rises.flat[steepest] > _LEAST_RISE]
    if not len(steepest) or sample.n_parameters == 1:
        return Findings(), 0.0
    # What each coordinate does given all the others, since a neck need not lie along an axis.
    u = series[:-1]
    residuals = np.linalg.solve(u @ u.T / len(rows) + 1e-6 * np.eye(len(u)), u)
    places = [np.unravel_index(at, rises.shape) for at in steepest]
    narrowings = [_narrowing(np.delete(residuals, at[1], 0), tails[at], rises[at]) for at in places]
    narrowing, (side, column) = max(narrowings), places[int(np.argmax(narrowings))]
    if narrowing < _POSSIBLE:
        return Findings(), 0.0

    values = standardise(sample.points[None, :, [column]], None if mode is None else mode[None])
    is_clear = narrowing > _CLEAR
    mass = _mass_below_lowest(-values.ravel() if side else values.ravel(), log_ratio, is_clear)
    neck = (
        f"The posterior narrows to a funnel at {'high' if side else 'low'} {sample.labels[column]}"
    )
    if is_clear and (sample.divergences or mass > _TOLERATED_MASS):
        return problem(
            f"{neck}, and the sampler {'diverges' if sample.divergences else 'stops'} before its "
            f"end. {REPARAMETERISE}"
        ), mass
    text = f"{neck}; the error allows for {mass:.1%} of the mass past the last draw."
    return note_if(mass > _NOTED_MASS, text), mass


def _narrowing(residuals: Array, tail: Indices, rise: float) -> float:
    """Return the log of the factor by which the coordinates that explain a rise narrow in a tail.

    The rise is the sum of those logs. Each half of the tail picks the coordinates that the other
    measures, so that picking among many finds nothing by chance.
    """
    halves = np.array_split(np.sort(tail), 2)
    first, second = (
        np.log(residuals.std(axis=1) / (residuals[:, h].std(axis=1, ddof=1) + 1e-300))
        for h in halves
    )
    found = []
    for picking, measuring in ((first, second), (second, first)):
        order = np.argsort(-picking)
        needed = np.count_nonzero(np.cumsum(np.maximum(picking[order], 0)) < rise) + 1
        found.append(measuring[order[:needed]].mean())
    return float(np.mean(found))


def _mass_below_lowest(values: Array, log_ratio: Array | None, is_clear: bool) -> float:
    """Extend the lower tail past the lowest value, as far as the reference does not."""
    masses = []
    for inner, outer, factor in (*_EXTENSIONS, _FROM_THE_BODY) if is_clear else _EXTENSIONS:
        start, end = np.quantile(values, [inner, outer])
        steps = (end - values.min()) / (start - end + 1e-300)
        masses.append(factor * outer * (outer / inner) ** steps)
    if log_ratio is None:
        return float(max(masses))
    tip = log_ratio[values <= np.quantile(values, _TIP_SHARE)]
    misfit = np.median(np.abs(tip - np.median(log_ratio)))
    return float(max(masses) * min(misfit / _LOST_TRACK, 1))
