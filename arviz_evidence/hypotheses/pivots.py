"""Make tested quantities into coordinates, by solving for as many columns as there are of them.

If a quantity s rises or falls steadily with a column u, then du = ds / |ds/du|. A contrast can then
be held at a value, and a region becomes a box, wherever they lie.
"""

from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, Mask, PointFunction, spread_of, thinned

_PROBES, _CANDIDATES, _CHECKED = 8, 12, 64
_NEWTON_STEPS, _HALVINGS = 50, 25
# In standard deviations: the step of a difference, and the miss at which a solution is accepted.
_STEP, _SOLVED = 1e-4, 1e-8
_OFFSETS = np.geomspace(0.25, 60, 22)
_ELEMENTS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Link:
    """The log or logit that takes each quantity's own range to the whole line."""

    low: Array
    high: Array

    def __call__(self, y: Array) -> Array:
        """Map values, with -inf and inf for those at or past the ends."""
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        above = np.where(has_low, np.log(np.maximum(y - self.low, 0)), 0)
        below = np.where(has_high, np.log(np.maximum(self.high - y, 0)), 0)
        return np.where(has_low | has_high, above - below, y)

    def log_slope(self, y: Array) -> Array:
        """Return the log of its derivative."""
        slope = 1 / (y - self.low) + 1 / (self.high - y)
        return np.log(np.where(np.isfinite(self.low) | np.isfinite(self.high), slope, 1.0))


@dataclass(frozen=True)
class Pivots:
    """The column that is solved for each of some quantities.

    Attributes
    ----------
    rows
        Which of the quantities.
    start, scale
        Of each column: where Newton's method starts, and its spread.
    spread
        That of each linked quantity.
    slopes
        The derivatives by the columns, if they are the same everywhere.
    """

    quantities: PointFunction
    rows: Indices
    columns: Indices
    link: Link
    start: Array
    scale: Array
    spread: Array
    slopes: Array | None = None

    def linked(self, matrix: Array) -> Array:
        """Return the linked quantities."""
        return self.link(self.quantities(matrix)[:, self.rows])

    def only(self, kept: Mask) -> "Pivots | None":
        """Keep some pivots, for quantities from which the others have been removed."""
        rows = self.rows[kept] - np.searchsorted(self.rows[~kept], self.rows[kept])
        link = Link(self.link.low[kept], self.link.high[kept])
        own = self.start[kept], self.scale[kept], self.spread[kept]
        return Pivots(self.quantities, rows, self.columns[kept], link, *own) if len(rows) else None

    def solve(self, matrix: Array, wanted: Array) -> tuple[Array, Array]:
        """Return points with the `wanted` linked quantities, and log |du/ds|; -inf if none has."""
        matrix = matrix.copy()
        matrix[:, self.columns] = self.start
        miss = (self.linked(matrix) - wanted) / self.spread
        tolerance = _SOLVED + 1e-14 * np.abs(wanted / self.spread).max(axis=1)
        active = np.arange(len(matrix))
        for _ in range(_NEWTON_STEPS):
            active = active[np.abs(miss[active]).max(axis=1) > tolerance[active]]
            if not len(active):
                break
            step = _solved(self.jacobian(matrix[active]), miss[active] * self.spread)
            pending = np.flatnonzero(np.isfinite(step).all(axis=1))
            moved = np.zeros(len(active), bool)
            for _ in range(_HALVINGS):
                if not len(pending):
                    break
                rows = active[pending]
                trial = matrix[rows]
                trial[:, self.columns] -= step[pending]
                found = (self.linked(trial) - wanted[rows]) / self.spread
                better = (found**2).sum(axis=1) < (miss[rows] ** 2).sum(axis=1)
                matrix[rows[better]], miss[rows[better]] = trial[better], found[better]
                moved[pending[better]], pending = True, pending[~better]
                step[pending] /= 2
            active = active[moved]
        log_stretch = -np.linalg.slogdet(np.nan_to_num(self.jacobian(matrix)))[1]
        # Rounding can stop a step short of the tolerance.
        is_solved = (np.abs(miss).max(axis=1) <= 1e3 * tolerance) & np.isfinite(log_stretch)
        matrix[np.ix_(~is_solved, self.columns)] = self.start
        return matrix, np.where(is_solved, log_stretch, -np.inf)

    def jacobian(self, matrix: Array) -> Array:
        """Return ds/du as (point, quantity, column), by central differences."""
        if self.slopes is not None:
            return np.broadcast_to(self.slopes, (len(matrix), *self.slopes.shape))
        slopes = []
        for column, scale in zip(self.columns, self.scale, strict=True):
            step = _STEP * scale + 1e-7 * np.abs(matrix[:, column])
            ends = np.array([matrix, matrix])
            ends[:, :, column] += [step, -step]
            up, down = np.split(self.linked(ends.reshape(-1, matrix.shape[1])), 2)
            slopes.append((up - down) / (2 * step[:, None]))
        return np.stack(slopes, axis=2)


def influences(quantities: PointFunction, draws: Array, columns: Indices) -> Array:
    """Return how far each quantity moves with each of some columns, as (quantity, column).

    It is zero only where neither a small nor a large step from any of a few draws has an effect.
    """
    probes, scale = draws[thinned(len(draws), 3)], spread_of(draws[:, columns])
    base, steps = quantities(probes), np.array([1.0, 30.0, -30.0])
    parts = []
    size = 9 * len(columns) * draws.shape[1]
    for part in np.array_split(np.arange(len(columns)), size // _ELEMENTS_AT_ONCE + 1):
        moved = np.tile(probes, (len(part), len(steps), 1, 1))
        moved[np.arange(len(part)), :, :, columns[part]] += (scale[part, None] * steps)[..., None]
        changes = quantities(moved.reshape(-1, draws.shape[1])).reshape(*moved.shape[:3], -1) - base
        typical = np.nan_to_num(np.median(changes[:, 0], axis=1), posinf=0, neginf=0)
        matters = (np.nan_to_num(changes) != 0).any(axis=(1, 2))
        parts.append(np.where(matters & (typical == 0), 1e-300, typical))
    return np.concatenate(parts).T


def choose_pivots(
    quantities: PointFunction, draws: Array, columns: Indices, influence: Array
) -> Pivots | None:
    """Give as many quantities as possible one of the `columns` each, the first ones first."""
    scale, centre = spread_of(draws), np.median(draws, axis=0)
    probes, checked = (draws[thinned(len(draws), n)] for n in (_PROBES, _CHECKED))
    left, best = influence.copy(), None
    # An end that a column meets from every draw may yet be passed where other columns differ.
    remote = checked.copy()
    steps = np.random.default_rng(0).standard_normal((len(remote), len(columns)))
    remote[:, columns] += steps * np.geomspace(3, 100, len(remote))[:, None] * scale[columns]
    elsewhere = quantities(remote)
    chosen: list[tuple[int, int, float, float]] = []
    for row in range(len(left)):
        sizes = np.abs(left[row]) * (np.abs(left[row]) > 1e-6 * np.abs(influence[row]).max())
        options: list[tuple[bool, int, int, float, float]] = []
        for place in np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), _CANDIDATES)]:
            found = _range(quantities, row, probes, columns[place], scale[columns[place]])
            if found is not None:
                is_whole, low, high = found
                if (elsewhere[:, row] < low).any() or (elsewhere[:, row] > high).any():
                    is_whole, low, high = False, -np.inf, np.inf
                options.append((not is_whole, len(options), place, low, high))
                if is_whole and len(options) > 1:
                    break
        for _, _, place, low, high in sorted(options):
            trial = [*chosen, (row, columns[place], low, high)]
            rows, taken, lows, highs = map(np.array, zip(*trial, strict=True))
            link = Link(lows, highs)
            spread = spread_of(link(quantities(checked)[:, rows]))
            pivots = Pivots(quantities, rows, taken, link, centre[taken], scale[taken], spread)
            if (invertible := _if_invertible(pivots, checked)) is not None:
                chosen, best = trial, invertible
                left -= np.outer(left[:, place], left[row] / left[row, place])
                break
    return best


def _range(
    quantities: PointFunction, row: int, probes: Array, column: int, scale: float
) -> tuple[bool, float, float] | None:
    """Follow a quantity along a column; None unless it is strictly monotone from each probe.

    Return whether it has the same range from all, and the ends of that range that are the same.
    """
    far = np.array([100.0, 300.0]) * (1 + scale)
    offsets = np.r_[-far[::-1], -scale * _OFFSETS[::-1], 0, scale * _OFFSETS, far]
    moved = np.repeat(probes[:, None], len(offsets), axis=1)
    moved[:, :, column] += offsets
    values = quantities(moved.reshape(-1, probes.shape[1]))[:, row].reshape(len(probes), -1)
    middle = len(offsets) // 2
    unit = np.median(np.abs(values[:, middle + 1] - values[:, middle - 1]))
    values = np.where(values[:, [middle + 1]] > values[:, [middle - 1]], values, values[:, ::-1])
    steps = np.diff(values[:, 2:-2], axis=1)
    if not unit > 0 or (steps < -1e-9 * unit).any():
        return None
    # A level stretch is rounding only if the quantity had all but stopped before it.
    least = np.where(steps > 0, steps, np.inf).min(axis=1)
    if ((steps == 0).any(axis=1) & (least > 1e-4 * unit)).any():
        return None
    ends, is_whole = [], True
    for outer, inner, sign in ((0, 1, -1), (-1, -2, 1)):
        last = values[:, outer]
        stops = np.abs(last - values[:, inner]) < 1e-9 * unit
        is_constant = stops.all() and np.ptp(last) < 1e-9 * unit
        is_whole &= is_constant or not stops.any()
        ends.append(float(np.round(last[0], 100)) if is_constant else sign * np.inf)
    return bool(is_whole), ends[0], ends[1]


def _if_invertible(pivots: Pivots, draws: Array) -> Pivots | None:
    """Check that solving for the draws' own quantities gives the draws back."""
    values = pivots.linked(draws)
    usable = np.isfinite(values).all(axis=1)
    if usable.mean() < 0.5:
        return None
    draws, values = draws[usable], values[usable]
    wide = draws.copy()
    wide[:, pivots.columns] += 30 * pivots.scale * np.resize([1, -1], (len(draws), 1))
    slopes = pivots.jacobian(np.vstack([draws, wide[:_PROBES]]))
    if np.abs(slopes - slopes[0]).max() <= 1e-6 * np.abs(slopes[0]).max():
        pivots = replace(pivots, slopes=np.median(slopes, axis=0))
    solved, log_stretch = pivots.solve(draws, values)
    gaps = np.abs(solved - draws)[:, pivots.columns] / pivots.scale
    return pivots if np.mean((gaps < 1e-2).all(axis=1) & np.isfinite(log_stretch)) > 0.95 else None


def _solved(matrices: Array, vectors: Array) -> Array:
    """Solve each system; NaN where it is singular."""
    sign, log_size = np.linalg.slogdet(np.nan_to_num(matrices))
    good = (sign != 0) & np.isfinite(log_size) & np.isfinite(matrices).all(axis=(1, 2))
    steps = np.full(vectors.shape, np.nan)
    steps[good] = np.linalg.solve(matrices[good], vectors[good, :, None])[..., 0]
    return steps
