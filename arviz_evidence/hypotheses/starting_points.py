"""Move draws of a density to where a hypothesis puts its mass, roughly."""

import numpy as np
from scipy import stats

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.hypotheses.restricted import Restricted

_TRIED = 64
# Subset simulation keeps this share at each level, and so reaches 1e-100 within its limit.
_KEPT_SHARE, _MOST_LEVELS, _MOVES = 0.3, 200, 4


def starting_points(restricted: Restricted, rng: np.random.Generator) -> Array:
    """Return points of finite restricted density; none if none is found."""
    options = _projected(restricted, rng)
    rows = rng.integers(len(options[0]), size=_TRIED)
    heights = [np.quantile(restricted.with_slack(x[rows])[0], 0.6, method="lower") for x in options]
    points = options[int(np.argmax(heights))]
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return points
    if len(restricted.rest):
        return _into_the_rest(restricted, points, rng)
    return points


def _projected(restricted: Restricted, rng: np.random.Generator) -> list[Array]:
    """Return the draws with the tested quantities replaced, with and without a regression on those.

    The replacement is exact for a normal density, but for the weights of Geweke, Hajivassiliou and
    Keane's simulator.
    """
    draws, layout, pivots = restricted.draws, restricted.density.layout, restricted.pivots
    filled = layout.join(restricted.fixing.filled(restricted.density.points(draws)))
    held = [
        column
        for name, fixed in restricted.fixing.held.items()
        if fixed.values is not None
        for column in layout.columns[name][fixed.mask & (fixed.side == 0)]
    ]
    held = held if len(held) < len(draws) / 10 else []
    free, before, after = draws[:, restricted.free], draws[:, held], filled[:, held]
    shifted = free + _regression(before, free, after)
    if pivots is None:
        return [shifted, free]
    linked = pivots.linked(draws)
    usable = np.isfinite(linked).all(axis=1)
    linked, before, after = linked[usable], before[usable], after[usable]
    linked = np.clip(linked, *np.quantile(linked, [0.002, 0.998], axis=0))
    moved = linked + _regression(before, linked, after)
    wanted = _confined(moved, restricted.lower, restricted.upper, rng)
    shifted = shifted[usable] + _regression(moved, shifted[usable], wanted)
    t = restricted.box.inverse(wanted[:, restricted.is_open])
    return [np.c_[t, shifted], np.c_[t, free[usable]]]


def _regression(x: Array, y: Array, new: Array) -> Array:
    """Return the change in `y` that goes with a change of `x` to `new`."""
    slopes = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean(axis=0))[0]
    return np.nan_to_num(new - x) @ slopes


def _confined(values: Array, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """Draw each column in turn from a normal fit, given those before it and its limits."""
    covariance = np.atleast_2d(np.cov(values.T))
    root = np.linalg.cholesky(covariance + 1e-9 * np.diag(covariance.diagonal() + 1e-290))
    z, result = np.zeros(values.shape), np.empty(values.shape)
    for i, mean in enumerate(values.mean(axis=0)):
        centre = mean + z[:, :i] @ root[i, :i]
        low, high = ((end - centre) / root[i, i] for end in (lower[i], upper[i]))
        z[:, i] = stats.truncnorm.ppf(rng.random(len(z)), low, high) if lower[i] < upper[i] else low
        result[:, i] = centre + root[i, i] * z[:, i]
    return result


def _into_the_rest(restricted: Restricted, points: Array, rng: np.random.Generator) -> Array:
    """Reach the limits that have no pivot by subset simulation (Au and Beck 2001).

    The moves are those of differential evolution (ter Braak 2006), which also jump between modes.
    """
    n, d = points.shape
    values, slack = restricted.with_slack(points)
    slack, factor = np.where(np.isfinite(values), slack, -np.inf), 1.0
    for _ in range(_MOST_LEVELS):
        level = min(np.quantile(slack, 1 - _KEPT_SHARE, method="higher"), 0)
        if level == -np.inf:
            break
        rows = rng.choice(np.flatnonzero(slack >= level), n)
        points, values, slack = points[rows], values[rows], slack[rows]
        for _ in range(_MOVES):
            sizes = factor / np.sqrt(d) * np.exp(rng.normal(size=(n, 1)))
            trial = points + sizes * (rng.permutation(points) - rng.permutation(points))
            found, room = restricted.with_slack(trial)
            taken = (room >= level) & (found - values > -rng.exponential(size=n))
            points[taken], values[taken], slack[taken] = trial[taken], found[taken], room[taken]
            factor *= np.exp(taken.mean() - 0.3)
        if level == 0 or (np.ptp(slack) <= 1e-12 * abs(level)):
            break
    return points[slack >= 0]
