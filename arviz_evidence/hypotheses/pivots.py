"""Make tested quantities into coordinates, by solving for as many columns as there are of them.

If a quantity s rises or falls steadily with a column u, then du = ds / |ds/du|. A contrast can then
be held at a value, and a region becomes a box, wherever they lie. For each quantity in turn:

1. Follow it far along each of the columns that move it most, to see if it is monotone there, and
   what its range is.
2. Take the first such column for which Newton's method gives the draws back.
3. Remove that column's effect from the later quantities, as in Gaussian elimination.
"""

from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, Mask, PointFunction, spread_of, thinned


@dataclass(frozen=True)
class Link:
    """The log or logit that takes each quantity's own range to the whole line.

    Attributes
    ----------
    low, high
        Shape (quantity,): the ends of the ranges, which may be infinite.
    """

    low: Array
    high: Array

    def __call__(self, y: Array) -> Array:
        """Map (..., quantity) values, with -inf and inf for those at or past the ends."""
        has_low = np.isfinite(self.low)
        has_high = np.isfinite(self.high)
        above = np.where(has_low, np.log(np.maximum(y - self.low, 0)), 0)
        below = np.where(has_high, np.log(np.maximum(self.high - y, 0)), 0)
        return np.where(has_low | has_high, above - below, y)

    def log_slope(self, y: Array) -> Array:
        """Return the log of its derivative."""
        slope = 1 / (y - self.low) + 1 / (self.high - y)
        return np.log(np.where(np.isfinite(self.low) | np.isfinite(self.high), slope, 1.0))


@dataclass(frozen=True)
class Pivots:
    """The column that is solved for each of some quantities. The arrays have one entry a pivot.

    Attributes
    ----------
    quantities
        From (n, column) rows to all the (n, quantity) values.
    rows
        Which of the quantities.
    start, scale
        Of each column: where Newton's method starts, and its spread.
    spread
        That of each linked quantity.
    slopes
        Shape (pivot, pivot): the derivatives by the columns, if they are the same everywhere.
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
        """Return the (n, pivot) linked quantities of (n, column) rows."""
        return self.link(self.quantities(matrix)[:, self.rows])

    def only(self, kept: Mask) -> "Pivots | None":
        """Keep some pivots, for quantities from which the others have been removed."""
        if not kept.any():
            return None
        rows = self.rows[kept] - np.searchsorted(self.rows[~kept], self.rows[kept])
        link = Link(self.link.low[kept], self.link.high[kept])
        own = self.start[kept], self.scale[kept], self.spread[kept]
        return Pivots(self.quantities, rows, self.columns[kept], link, *own)

    def solve(
        self, matrix: Array, wanted: Array, most_steps: int = 50, precision: float = 1e-8
    ) -> tuple[Array, Array]:
        """Return rows with the `wanted` linked quantities, and log |du/ds|; -inf if there are none.

        Newton's method stops when it misses by under `precision` standard deviations.
        """
        matrix = matrix.copy()
        matrix[:, self.columns] = self.start
        miss = (self.linked(matrix) - wanted) / self.spread
        tolerance = precision + 1e-14 * np.abs(wanted / self.spread).max(axis=1)
        active = np.arange(len(matrix))
        for _ in range(most_steps):
            active = active[np.abs(miss[active]).max(axis=1) > tolerance[active]]
            if not len(active):
                break
            active = self._step(matrix, miss, wanted, active)
        log_stretch = -np.linalg.slogdet(np.nan_to_num(self.jacobian(matrix)))[1]
        # Rounding can stop a step short of the tolerance.
        is_solved = (np.abs(miss).max(axis=1) <= 1e3 * tolerance) & np.isfinite(log_stretch)
        matrix[np.ix_(~is_solved, self.columns)] = self.start
        return matrix, np.where(is_solved, log_stretch, -np.inf)

    def jacobian(self, matrix: Array, relative_step: float = 1e-4) -> Array:
        """Return ds/du as (n, quantity, column), by central differences."""
        if self.slopes is not None:
            return np.broadcast_to(self.slopes, (len(matrix), *self.slopes.shape))
        slopes = []
        for column, scale in zip(self.columns, self.scale, strict=True):
            step = relative_step * scale + 1e-7 * np.abs(matrix[:, column])
            ends = np.array([matrix, matrix])
            ends[:, :, column] += [step, -step]
            up, down = np.split(self.linked(np.concatenate(ends)), 2)
            slopes.append((up - down) / (2 * step[:, None]))
        return np.stack(slopes, axis=2)

    def _step(
        self, matrix: Array, miss: Array, wanted: Array, active: Indices, most_halvings: int = 25
    ) -> Indices:
        """Move the active rows in place, halving each step until it helps. Return those moved.

        With constant slopes a whole step fails only by overflow, which halving would creep up on.
        """
        step = _solved(self.jacobian(matrix[active]), miss[active] * self.spread)
        pending = np.flatnonzero(np.isfinite(step).all(axis=1))
        has_moved = np.zeros(len(active), bool)
        for _ in range(most_halvings if self.slopes is None else 1):
            if not len(pending):
                break
            rows = active[pending]
            trial = matrix[rows]
            trial[:, self.columns] -= step[pending]
            found = (self.linked(trial) - wanted[rows]) / self.spread
            helps = (found**2).sum(axis=1) < (miss[rows] ** 2).sum(axis=1)
            matrix[rows[helps]] = trial[helps]
            miss[rows[helps]] = found[helps]
            has_moved[pending[helps]] = True
            pending = pending[~helps]
            step[pending] /= 2
        return active[has_moved]


@dataclass(frozen=True)
class _Candidate:
    """A column along which a quantity is monotone.

    Attributes
    ----------
    low, high
        The ends of its range that are the same from every draw; infinite for the others.
    is_whole
        Whether the column takes it over the same range from every draw.
    """

    row: int
    column: int
    low: float
    high: float
    is_whole: bool


def influences(
    quantities: PointFunction, draws: Array, columns: Indices, most_values: int = 2**22
) -> Array:
    """Return how far each quantity moves with each of some columns, as (quantity, column).

    It is zero only where neither a small nor a large step from any of a few draws has an effect.
    The steps are taken `most_values` numbers at a time.
    """
    probes = draws[thinned(len(draws), 3)]
    base = quantities(probes)
    steps = spread_of(draws[:, columns])[:, None] * [1.0, 30.0, -30.0]
    n_parts = steps.size * probes.size // most_values + 1
    parts = []
    for part in np.array_split(np.arange(len(columns)), n_parts):
        # The axes are the column, the step, the probe and the coordinate.
        moved = np.tile(probes, (*steps[part].shape, 1, 1))
        moved[np.arange(len(part)), :, :, columns[part]] += steps[part, :, None]
        changes = quantities(moved.reshape(-1, draws.shape[1])).reshape(*moved.shape[:3], -1) - base
        typical = np.nan_to_num(np.median(changes[:, 0], axis=1), posinf=0, neginf=0)
        matters = (np.nan_to_num(changes) != 0).any(axis=(1, 2))
        parts.append(np.where(matters & (typical == 0), 1e-300, typical))
    return np.concatenate(parts).T


def choose_pivots(
    quantities: PointFunction,
    draws: Array,
    columns: Indices,
    influence: Array,
    most_tried: int = 12,
    n_checked: int = 64,
) -> Pivots | None:
    """Give as many quantities as possible one of the `columns` each, the first ones first.

    For each, up to `most_tried` columns are followed, and a choice is checked at `n_checked` draws.
    """
    scale = spread_of(draws)
    centre = np.median(draws, axis=0)
    checked = draws[thinned(len(draws), n_checked)]
    remote = checked.copy()
    steps = np.random.default_rng(0).standard_normal((len(remote), len(columns)))
    remote[:, columns] += steps * np.geomspace(3, 100, len(remote))[:, None] * scale[columns]
    elsewhere = quantities(remote)

    left = influence.copy()
    chosen: list[_Candidate] = []
    best = None
    for row in range(len(left)):
        sizes = np.abs(left[row]) * (np.abs(left[row]) > 1e-6 * np.abs(influence[row]).max())
        order = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), most_tried)]
        for candidate in _candidates(quantities, row, columns[order], checked, scale, elsewhere):
            trial = _as_pivots(quantities, [*chosen, candidate], checked, centre, scale)
            if (invertible := _if_invertible(trial, checked)) is not None:
                chosen.append(candidate)
                best = invertible
                (place,) = np.flatnonzero(columns == candidate.column)
                left -= np.outer(left[:, place], left[row] / left[row, place])
                break
    return best


def _candidates(
    quantities: PointFunction,
    row: int,
    columns: Indices,
    draws: Array,
    scale: Array,
    elsewhere: Array,
) -> list[_Candidate]:
    """Return some columns along which a quantity is monotone, those with a whole range first.

    An end that a column meets from every draw may yet be passed where other columns differ, so it
    must also hold for the (n, quantity) values from `elsewhere`.
    """
    probes = draws[thinned(len(draws), 8)]
    found = []
    for column in columns.tolist():
        if (candidate := _followed(quantities, row, probes, column, scale[column])) is None:
            continue
        if ((elsewhere[:, row] < candidate.low) | (elsewhere[:, row] > candidate.high)).any():
            candidate = _Candidate(row, column, -np.inf, np.inf, is_whole=False)
        found.append(candidate)
        if candidate.is_whole and len(found) > 1:
            break
    return sorted(found, key=lambda candidate: not candidate.is_whole)


def _followed(
    quantities: PointFunction, row: int, probes: Array, column: int, scale: float
) -> _Candidate | None:
    """Follow a quantity along a column; None unless it is strictly monotone from each probe."""
    outward = np.r_[scale * np.geomspace(0.25, 60, 22), np.array([100, 300]) * (1 + scale)]
    offsets = np.r_[-outward[::-1], 0, outward]
    moved = np.repeat(probes[:, None], len(offsets), axis=1)
    moved[:, :, column] += offsets
    values = quantities(np.concatenate(moved))[:, row].reshape(len(probes), -1)

    rise = values[:, len(outward) + 1] - values[:, len(outward) - 1]
    values = np.where(rise[:, None] > 0, values, values[:, ::-1])
    unit = np.median(np.abs(rise))
    steps = np.diff(values[:, 2:-2], axis=1)
    if not unit > 0 or (steps < -1e-9 * unit).any():
        return None
    # A level stretch is rounding only if the quantity had all but stopped before it.
    least = np.where(steps > 0, steps, np.inf).min(axis=1)
    if ((steps == 0).any(axis=1) & (least > 1e-4 * unit)).any():
        return None

    low, is_low_shared = _end(values[:, 0], values[:, 1], unit, -np.inf)
    high, is_high_shared = _end(values[:, -1], values[:, -2], unit, np.inf)
    return _Candidate(row, column, low, high, is_low_shared and is_high_shared)


def _end(last: Array, before: Array, unit: float, if_open: float) -> tuple[float, bool]:
    """Return where a quantity stops from all the probes, and whether they all behave alike."""
    stops = np.abs(last - before) < 1e-9 * unit
    if stops.all() and np.ptp(last) < 1e-9 * unit:
        return float(np.round(last[0], 100)), True
    return if_open, not stops.any()


def _as_pivots(
    quantities: PointFunction, chosen: list[_Candidate], draws: Array, centre: Array, scale: Array
) -> Pivots:
    rows = np.array([each.row for each in chosen])
    columns = np.array([each.column for each in chosen])
    link = Link(np.array([each.low for each in chosen]), np.array([each.high for each in chosen]))
    spread = spread_of(link(quantities(draws)[:, rows]))
    return Pivots(quantities, rows, columns, link, centre[columns], scale[columns], spread)


def _if_invertible(pivots: Pivots, draws: Array) -> Pivots | None:
    """Check that solving for the draws' own quantities gives the draws back."""
    values = pivots.linked(draws)
    is_usable = np.isfinite(values).all(axis=1)
    if is_usable.mean() < 0.5:
        return None
    draws = draws[is_usable]
    wide = draws[:8].copy()
    wide[:, pivots.columns] += 30 * pivots.scale * np.resize([1, -1], (len(wide), 1))
    slopes = pivots.jacobian(np.vstack([draws, wide]))
    if np.abs(slopes - slopes[0]).max() <= 1e-6 * np.abs(slopes[0]).max():
        pivots = replace(pivots, slopes=np.median(slopes, axis=0))
    solved, log_stretch = pivots.solve(draws, values[is_usable])
    gaps = np.abs(solved - draws)[:, pivots.columns] / pivots.scale
    return pivots if np.mean((gaps < 1e-2).all(axis=1) & np.isfinite(log_stretch)) > 0.95 else None


def _solved(matrices: Array, vectors: Array) -> Array:
    """Solve each system; NaN where it is singular."""
    sign, log_size = np.linalg.slogdet(np.nan_to_num(matrices))
    is_regular = (sign != 0) & np.isfinite(log_size) & np.isfinite(matrices).all(axis=(1, 2))
    steps = np.full(vectors.shape, np.nan)
    steps[is_regular] = np.linalg.solve(matrices[is_regular], vectors[is_regular, :, None])[..., 0]
    return steps
