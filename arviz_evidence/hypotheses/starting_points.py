"""Move draws of a density to where a hypothesis puts its mass, roughly.

The tested quantities are replaced, and the other columns follow by regression. For a normal density
that is exact, but for the weights of Geweke, Hajivassiliou and Keane's simulator. Each mode or copy
is moved by itself. Limits without a pivot are then reached by subset simulation.
"""

import numpy as np
from scipy import stats

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.hypotheses.restricted import Restricted


def starting_points(
    restricted: Restricted, rng: np.random.Generator, margin: float = 20.0
) -> list[Array]:
    """Return groups of (n, column) points; none if no point with any density is found.

    A group is dropped if its log density lies below the best one's by `margin`, and one more for
    each column.
    """
    groups = []
    tops = []
    for draws in restricted.groups:
        points = _moved(restricted, draws, rng)
        if len(points) and len(restricted.walls):
            points = _through_the_walls(restricted, points, rng)
        if len(points) > 2:
            groups.append(points)
            tops.append(restricted(points[:200]).max())
    least = max(tops, default=0) - margin - restricted.size
    return [group for group, top in zip(groups, tops, strict=True) if top > least]


def _moved(
    restricted: Restricted, draws: Array, rng: np.random.Generator, n_tried: int = 64
) -> Array:
    """Move draws with the regression or without, whichever leaves `n_tried` of them higher."""
    options = _projections(restricted, draws, rng)
    if not len(options[0]):
        return options[0]
    rows = rng.integers(len(options[0]), size=n_tried)
    heights = [np.quantile(restricted.with_slack(x[rows])[0], 0.6, method="lower") for x in options]
    points = options[int(np.argmax(heights))]
    return points[np.isfinite(points).all(axis=1)]


def _projections(restricted: Restricted, draws: Array, rng: np.random.Generator) -> list[Array]:
    """Return the draws in the restricted columns: with the regression, and without."""
    layout = restricted.density.layout
    held = [
        column
        for name, fixed in restricted.fixing.held.items()
        if fixed.values is not None
        for column in layout.columns[name][fixed.mask & (fixed.side == 0)]
    ]
    # A regression on many columns would add more noise than it removes.
    if len(held) >= len(draws) / 10:
        held = []
    before = draws[:, held]
    after = layout.join(restricted.fixing.filled(restricted.density.points(draws)))[:, held]
    free = draws[:, restricted.free]
    shifted = free + _regression(before, free, after)
    if restricted.pivots is None:
        return [shifted, free]

    linked = restricted.pivots.linked(draws)
    usable = np.isfinite(linked).all(axis=1)
    if usable.sum() <= 2 * linked.shape[1]:
        return [np.zeros((0, restricted.size))]
    linked = np.clip(linked[usable], *np.quantile(linked[usable], [0.002, 0.998], axis=0))
    linked += _regression(before[usable], linked, after[usable])
    wanted = _confined(linked, restricted.lower, restricted.upper, rng)
    shifted = shifted[usable] + _regression(linked, shifted[usable], wanted)
    inside = restricted.box.inverse(wanted[:, restricted.is_open])
    return [np.c_[inside, shifted], np.c_[inside, free[usable]]]


def _regression(x: Array, y: Array, new: Array) -> Array:
    """Return the change in `y` that goes with a change of `x` to `new`."""
    slopes = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean(axis=0))[0]
    return np.nan_to_num(new - x) @ slopes


def _confined(values: Array, lower: Array, upper: Array, rng: np.random.Generator) -> Array:
    """Draw each column in turn from a normal fit, given those before it and its limits."""
    covariance = np.atleast_2d(np.cov(values.T))
    root = np.linalg.cholesky(covariance + 1e-9 * np.diag(covariance.diagonal() + 1e-290))
    mean = values.mean(axis=0)
    scores = np.zeros(values.shape)
    for i in range(len(mean)):
        centre = mean[i] + scores[:, :i] @ root[i, :i]
        low = (lower[i] - centre) / root[i, i]
        high = (upper[i] - centre) / root[i, i]
        if lower[i] == upper[i]:
            scores[:, i] = low
        else:
            scores[:, i] = stats.truncnorm.ppf(rng.random(len(scores)), low, high)
    return mean + scores @ root.T


def _through_the_walls(
    restricted: Restricted,
    points: Array,
    rng: np.random.Generator,
    kept_share: float = 0.3,
    most_levels: int = 200,
    n_moves: int = 4,
) -> Array:
    """Reach the limits that have no pivot by subset simulation (Au and Beck 2001).

    Each level keeps the share of the points that is nearest, so by default it reaches probabilities
    of 1e-100. The moves are those of differential evolution (ter Braak 2006), which also jump
    between modes.
    """
    n, d = points.shape
    heights, slack = restricted.with_slack(points)
    slack = np.where(np.isfinite(heights), slack, -np.inf)
    stride = 1 / np.sqrt(d)
    for _ in range(most_levels):
        level = min(np.quantile(slack, 1 - kept_share, method="higher"), 0)
        if level == -np.inf:
            break
        rows = rng.choice(np.flatnonzero(slack >= level), n)
        points = points[rows]
        heights = heights[rows]
        slack = slack[rows]
        for _ in range(n_moves):
            sizes = stride * np.exp(rng.normal(size=(n, 1)))
            trial = points + sizes * (rng.permutation(points) - rng.permutation(points))
            found, room = restricted.with_slack(trial)
            is_taken = (room >= level) & (found - heights > -rng.exponential(size=n))
            points[is_taken] = trial[is_taken]
            heights[is_taken] = found[is_taken]
            slack[is_taken] = room[is_taken]
            stride *= np.exp(is_taken.mean() - 0.3)
        if level == 0 or np.ptp(slack) <= 1e-12 * abs(level):
            break
    return points[slack >= 0]
