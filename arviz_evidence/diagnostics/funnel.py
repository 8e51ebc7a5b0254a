"""Allow for the mass in a funnel's neck, past the last draw (Neal 2003).

In a neck the posterior narrows until a sampler's steps no longer fit. The draws then end early, the
reference ends with them, and every method leaves out the same mass. The density rises there. But it
also rises wherever many coordinates narrow a little, as in any large hierarchy, and no sampler
minds that. What tells the two apart is how much each coordinate narrows.

1. Find the tails of single columns in which the log density rises most.
2. Measure how much the other columns narrow there.
3. If that is a neck, extend the column's tail past its last draw.
"""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.autocorrelation import standardise
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.diagnostics.convergence import REPARAMETERISE
from arviz_evidence.findings import Findings, note_if, problem
from arviz_evidence.sample import Sample

# A leapfrog step is stable up to twice the narrowest width, and is tuned to about that width. So
# a neck is clear where widths halve, and possible from the geometric middle of the way there.
_CLEAR_NARROWING = np.log(2)
_POSSIBLE_NARROWING = _CLEAR_NARROWING / 2


@dataclass(frozen=True)
class _Neck:
    """One end of a column, and the log of the factor by which the other columns narrow there."""

    column: int
    is_high: bool
    narrowing: float


def check_funnel(
    sample: Sample,
    log_ratio: Array | None,
    mode: Indices | None,
    noted_mass: float = 0.002,
    tolerated_mass: float = 0.03,
) -> tuple[Findings, float]:
    """Return a neck's unseen mass; flag it if it is large or the sampler diverged.

    Parameters
    ----------
    log_ratio, mode
        Shape (n,), if known: each draw's log(g/q), and its mode.
    noted_mass, tolerated_mass
        From the first the mass is mentioned, and past the second, the default target for the
        error, it is flagged.
    """
    neck = _narrowest_neck(sample, mode)
    if neck is None or neck.narrowing < _POSSIBLE_NARROWING:
        return Findings(), 0.0
    column = sample.points[None, :, [neck.column]]
    values = standardise(column, None if mode is None else mode[None]).ravel()
    is_clear = neck.narrowing > _CLEAR_NARROWING
    mass = _mass_below_lowest(-values if neck.is_high else values, is_clear)
    if log_ratio is not None:
        mass *= _share_beyond_the_reference(-values if neck.is_high else values, log_ratio)

    end = "high" if neck.is_high else "low"
    text = f"The posterior narrows to a funnel at {end} {sample.labels[neck.column]}"
    if is_clear and (sample.divergences or mass > tolerated_mass):
        fails = "diverges" if sample.divergences else "stops"
        text += f", and the sampler {fails} before its end. {REPARAMETERISE}"
        return problem(text, flag="funnel"), mass
    text += f"; the error allows for {mass:.1%} of the mass past the last draw."
    return note_if(mass > noted_mass, text), mass


def _narrowest_neck(
    sample: Sample,
    mode: Indices | None,
    most_draws: int = 4000,
    tail_share: float = 0.02,
    n_tails: int = 3,
    least_rise: float = 2.0,
) -> _Neck | None:
    """Measure the `n_tails` tails in which the log density rises most, if by `least_rise`.

    Against a plain edge it rises by about 1 at most.
    """
    if sample.n_parameters == 1:
        return None
    rows = thinned(sample.n_draws, most_draws)
    heights = sample.log_posterior.ravel()[rows]
    series = np.column_stack([sample.points[rows], heights])
    series = standardise(series[None], None if mode is None else mode[None, rows])[0].T
    columns = series[:-1]
    count = max(int(tail_share * len(rows)), 20)
    order = np.argpartition(columns, [count, -count], axis=1)
    # The draws in each tail, as (low or high, column, draw).
    tails = np.array([order[:, :count], order[:, -count:]])
    rises = series[-1][tails].mean(axis=-1) * heights.std()
    steepest = np.argsort(-rises, axis=None)[:n_tails]
    steepest = steepest[rises.flat[steepest] > least_rise]
    if not len(steepest):
        return None

    # What each column does given all the others, since a neck need not lie along an axis.
    correlation = columns @ columns.T / len(rows)
    residuals = np.linalg.solve(correlation + 1e-6 * np.eye(len(columns)), columns)
    necks = []
    for end, column in zip(*np.unravel_index(steepest, rises.shape), strict=True):
        others = np.delete(residuals, column, axis=0)
        narrowing = _narrowing(others, tails[end, column], rises[end, column])
        necks.append(_Neck(int(column), bool(end), narrowing))
    return max(necks, key=lambda neck: neck.narrowing)


def _narrowing(residuals: Array, tail: Indices, rise: float) -> float:
    """Return the log of the factor by which the columns that explain a rise narrow in a tail.

    The rise is the sum of those logs. Each half of the tail picks the columns that the other
    measures, so that picking among many finds nothing by chance.
    """
    first, second = (
        np.log(residuals.std(axis=1) / (residuals[:, half].std(axis=1, ddof=1) + 1e-300))
        for half in np.array_split(np.sort(tail), 2)
    )
    found = []
    for picking, measuring in ((first, second), (second, first)):
        order = np.argsort(-picking)
        needed = np.count_nonzero(np.cumsum(np.maximum(picking[order], 0)) < rise) + 1
        found.append(measuring[order[:needed]].mean())
    return float(np.mean(found))


def _mass_below_lowest(values: Array, is_clear: bool) -> float:
    """Draw exponentials through pairs of quantiles, and take the most mass past the lowest value.

    Draws thin out before they end, so each mass gets a factor, typical of what NUTS then misses in
    centred hierarchies of 4 to 30 groups. A clear neck may be thinned from far inside.
    """
    extensions = [(0.1, 0.02, 4.0), (0.04, 0.008, 4.0)]
    if is_clear:
        extensions.append((0.5, 0.2, 2.0))
    masses = []
    for inner_share, outer_share, factor in extensions:
        inner, outer = np.quantile(values, [inner_share, outer_share])
        steps = (outer - values.min()) / (inner - outer + 1e-300)
        masses.append(factor * outer_share * (outer_share / inner_share) ** steps)
    return float(max(masses))


def _share_beyond_the_reference(
    values: Array, log_ratio: Array, tip_share: float = 0.005, lost_track: float = 0.4
) -> float:
    """Return the share of a neck that the reference misses too.

    One whose log ratios stay well within `lost_track` at the lowest draws goes on as the posterior
    does.
    """
    tip = log_ratio[values <= np.quantile(values, tip_share)]
    misfit = np.median(np.abs(tip - np.median(log_ratio)))
    return float(min(misfit / lost_track, 1))
