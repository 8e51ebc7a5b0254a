"""Choose where to search: which columns, and from which starts.

A scan moves one column over its prior's range while the others stay at a posterior draw. Along an
ordinary parameter the density rises to one top and falls. Along an awkward one, such as a
frequency or the time of a change, it has several, even when the other parameters are wrong. The
awkward columns are searched, together with the model's smallest variables.
"""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy.spatial.distance import cdist

from arviz_evidence.common.ndarrays import Array, Indices, spread_of
from arviz_evidence.density import Density
from arviz_evidence.search.landscape import Landscape


@dataclass(frozen=True)
class Tops:
    """The tops of those scans that have several: each one's column, value and log density."""

    columns: Indices
    values: Array
    heights: Array

    @property
    def awkward(self) -> Indices:
        """The columns, those with the most tops first."""
        columns, counts = np.unique(self.columns, return_counts=True)
        return columns[np.argsort(-counts, kind="stable")]

    def best_rows(self, background: Array, count: int) -> Array:
        """Return up to `count` (n, d) rows, at the highest tops."""
        best = np.argsort(-self.heights)[:count]
        rows = np.tile(background, (len(best), 1))
        rows[np.arange(len(best)), self.columns[best]] = self.values[best]
        return rows


def find_awkward(
    landscape: Landscape,
    background: Array,
    prior_rows: Array,
    allowance: float,
    rng: np.random.Generator,
    among: Indices | None = None,
    fewest_points: int = 24,
    most_points: int = 200,
) -> Indices:
    """Scan as many columns as `allowance` evaluations buy, and return those with several tops."""
    columns = _by_priority(landscape.density) if among is None else among
    columns = columns[: max(int(allowance / fewest_points), 1)]
    n_points = int(np.clip(min(allowance, 1500) / len(columns), fewest_points, most_points))
    return scan(landscape, background, columns, prior_rows, n_points, rng).awkward


def shuffled(row: Array, density: Density, kept: Indices, rng: np.random.Generator) -> Array:
    """Shuffle the elements of each variable in a (d,) row, but for the `kept` columns.

    Latent variables can absorb the very signal that the chains missed. Shuffled, they are noise
    of the same size, through which a scan sees it.
    """
    result = row.copy()
    for variable in density.layout.columns.values():
        columns = np.setdiff1d(variable, kept)
        result[columns] = row[rng.permutation(columns)]
    return result


def _by_priority(density: Density) -> Indices:
    """Order the continuous columns: the smallest variables first, and latent vectors last."""
    layout = density.layout
    names = sorted(
        layout.shapes, key=lambda name: (_is_latent(density, name), _size(density, name))
    )
    places = layout.columns
    return np.concatenate([places[name].ravel() for name in names])


def choose_active(density: Density, awkward: Indices, most: int) -> Indices:
    """Return up to `most` columns: the awkward ones, and then whole variables that fit.

    Latent vectors are left out, since a climb with them ends in a funnel's neck.
    """
    places = density.layout.columns
    active = set(awkward[: 3 * most // 4].tolist())
    for name in sorted(places, key=lambda name: _size(density, name)):
        joined = active.union(places[name].ravel().tolist())
        if len(joined) <= most and not _is_latent(density, name):
            active = joined
    return np.array(sorted(active) or _by_priority(density)[:1])


def largest_vector(
    density: Density, active: Indices, awkward: Indices, least_size: int = 3
) -> Indices:
    """Return the columns of the largest active variable that could be held instead, if any."""
    largest = active[:0]
    for variable in density.layout.columns.values():
        columns = np.setdiff1d(np.intersect1d(variable, active), awkward)
        if max(len(largest), least_size - 1) < len(columns) < len(active):
            largest = columns
    return largest


def scan(
    landscape: Landscape,
    background: Array,
    columns: Indices,
    prior_rows: Array,
    n_points: int,
    rng: np.random.Generator,
    least_rise: float = 0.5,
) -> Tops:
    """Scan each column at `n_points` quantiles of the prior.

    Parameters
    ----------
    background, prior_rows
        Shapes (d,) and (n, d).
    least_rise
        A scan has several tops if, going away from its highest, it rises again by this much.
    """
    levels = (np.arange(n_points) + rng.random()) / n_points
    grid = np.quantile(prior_rows[:, columns], levels, axis=0).T
    heights = np.empty(grid.shape)
    at_once = max(8 * landscape.rows_per_task(len(background)) // n_points, 1)
    for first in range(0, len(columns), at_once):
        lines = slice(first, first + at_once)
        rows = np.tile(background, (grid[lines].size, 1))
        rows[np.arange(len(rows)), np.repeat(columns[lines], n_points)] = grid[lines].ravel()
        heights[lines] = landscape(landscape.fold(rows, rng)).reshape(-1, n_points)

    from_left = np.maximum.accumulate(heights, axis=1)
    from_right = np.maximum.accumulate(heights[:, ::-1], axis=1)[:, ::-1]
    # Far out, the density is so low that its rounding alone makes valleys.
    valleys = np.minimum(from_left, from_right) - heights > least_rise + 1e-6 * np.abs(from_left)
    padded = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    is_top = (heights > padded[:, :-2]) & (heights >= padded[:, 2:])
    line, place = np.nonzero(is_top & valleys.any(axis=1, keepdims=True))
    return Tops(columns[line], grid[line, place], heights[line, place])


def promising(points: Array, heights: Array, count: int, most_compared: int = 1000) -> Array:
    """Choose up to `count` of (n, k) points that probably lie in different basins.

    They are those farthest from any higher point, as in nearest-better clustering (Preuss 2010).
    """
    order = np.argsort(-heights)[:most_compared]
    ranked = points[order[np.isfinite(heights[order])]]
    if len(ranked) <= count:
        return ranked
    standard = ranked / spread_of(ranked)
    distances = cdist(standard, standard, "chebyshev")
    distances[np.triu_indices(len(ranked))] = np.inf
    return ranked[np.argsort(-distances.min(axis=1))[:count]]


def _size(density: Density, name: str) -> int:
    return prod(density.layout.shapes[name])


def _is_latent(density: Density, name: str) -> bool:
    return name in density.hierarchical and _size(density, name) > 1
