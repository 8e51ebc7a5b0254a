"""Angles under a Uniform prior: join the ends of the interval, and cut the circle elsewhere.

A sampler cannot cross the ends of an interval, so a posterior that runs across them comes in
pieces, and a chain may see only one. The steps are these.

1. An interval's coordinate is the logit of a *turn*, which runs from 0 to 1. A column is an angle
   if the density of the turn is smooth across the two ends. Nothing is done unless draws near one.
2. Where the sum or difference of two angles is better known than either, as for an orbit that is
   nearly circular, it takes the place of one of them. Otherwise the ridge would wind round.
3. Each circle is cut where the draws are sparsest.
4. Short Hamiltonian chains, started from the user's draws, fill in what lay beyond the old ends.

Steps 2 and 3 preserve volume, so the integral is the same whatever the density is.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.special import expit, log_expit, logit

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import (
    Array,
    Indices,
    PointFunction,
    slopes_by_differences,
    spread_of,
    thinned,
)
from arviz_evidence.density import Density
from arviz_evidence.ensemble_hmc import Chains
from arviz_evidence.findings import Findings, note, problem
from arviz_evidence.sample import Sample
from arviz_evidence.symmetry.merged_density import Merged, log_likelihood_at, to_original


class Recut(Merged):
    """A density whose angles have the turns `(old turns @ shear - cut) mod 1`.

    Parameters
    ----------
    columns, cut
        Shape (angle,).
    shear
        Shape (angle, angle): whole numbers, with a determinant of one.
    """

    def __init__(
        self,
        inner: Density,
        names: tuple[str, ...],
        findings: Findings,
        columns: Indices,
        shear: Array,
        cut: Array,
    ) -> None:
        super().__init__(inner, names, findings)
        self.columns = columns
        self.shear = shear
        self.cut = cut
        self._unshear = np.round(np.linalg.inv(shear))

    def __call__(self, rows: Array) -> Array:
        """Return the log density of (n, column) rows."""
        old = self.to_inner(rows)
        change = _log_slope(rows[:, self.columns]) - _log_slope(old[:, self.columns])
        return self.inner(old) + change.sum(axis=1)

    def gradient(self, names: list[str], columns: Array, rows: Array) -> Array:
        """Return the gradient by the chain rule, through the turns."""
        old = self.to_inner(rows)
        slopes = self.inner.gradient_by(list(self.layout.shapes))(old).copy()
        before = expit(old[:, self.columns])
        after = expit(rows[:, self.columns])
        by_old_turn = (slopes[:, self.columns] - 1 + 2 * before) / (before * (1 - before))
        by_new_turn = by_old_turn @ self._unshear.T
        slopes[:, self.columns] = by_new_turn * after * (1 - after) + 1 - 2 * after
        return slopes[:, columns]

    def from_inner(self, rows: Array, rng: np.random.Generator | None) -> Array:
        """Cut the angles of (n, column) rows anew."""
        return self._with_turns(rows, expit(rows[:, self.columns]) @ self.shear - self.cut)

    def to_inner(self, rows: Array) -> Array:
        """Return (n, column) rows with the angles cut as they were."""
        return self._with_turns(rows, (expit(rows[:, self.columns]) + self.cut) @ self._unshear)

    def _with_turns(self, rows: Array, turns: Array) -> Array:
        rows = rows.copy()
        # Any nearer to an end, the model's own transform could round onto it.
        rows[:, self.columns] = logit(np.clip(turns % 1, 1e-10, 1 - 1e-10))
        return rows


def recut_angles(
    sample: Sample, rng: np.random.Generator, most_evaluations: float = np.inf
) -> Sample:
    """Return the sample with its angles cut anew, and fresh draws; itself if it needs neither."""
    density = sample.density
    assert density is not None
    columns = cut_angles(sample)
    if not len(columns):
        return sample
    turns = expit(sample.points[thinned(sample.n_draws, 1000)][:, columns])
    shear = _tightest_shear(turns)
    cut = np.array([_sparsest_turn(own) for own in (turns @ shear).T])
    places = density.layout.columns
    names = tuple(name for name, own in places.items() if np.isin(own, columns).any())
    findings = note(
        f"The model is periodic in {name_some(names)}, and a sampler cannot cross the ends of an "
        "interval, so the fit may hold only a part of the posterior. The evidence joins the ends."
    )
    recut = Recut(density, names, findings, columns, shear, cut)
    moved = replace(
        sample,
        draws=recut.from_inner(sample.points, None).reshape(sample.draws.shape),
        density=recut,
        findings=sample.findings + findings,
    )
    return _refreshed(moved, recut, rng, most_evaluations)


def cut_angles(sample: Sample) -> Indices:
    """Return the columns that are angles, if the draws reach an end of any.

    All are returned then, since a ridge that leaves by one angle's end may go on to another's.
    """
    density = sample.density
    assert density is not None
    draws = sample.draws[:, thinned(sample.draws.shape[1], 250)]
    near = np.flatnonzero(_reaches_an_end(draws))
    if not len(_angles_among(near, density, draws)):
        return near[:0]
    columns = _angles_among(np.arange(draws.shape[2]), density, draws)
    # A real variable under a logistic prior has the same density as a uniform one's coordinate.
    points = density.layout.split(draws[:, 0])
    for name, own in density.layout.columns.items():
        if sample.transforms is not None and np.isin(own, columns).any():
            is_real = np.array_equal(sample.transforms.value(name, points), points[name])
            columns = np.setdiff1d(columns, own) if is_real else columns
    return columns


def _angles_among(
    columns: Indices, density: Density, draws: Array, most_work: float = 2e8
) -> Indices:
    """Test some columns at two draws; if that is over `most_work`, one of each variable first."""
    if 5 * len(columns) * (density.cost + 10 * draws.shape[2]) > most_work:
        groups = [np.intersect1d(own, columns) for own in density.layout.columns.values()]
        groups = [own for own in groups if len(own) and _are_joined(density, draws[0, -1], own[:1])]
        columns = np.concatenate([columns[:0], *groups])
    for row in draws[0, -1], draws[-1, 0]:
        if len(columns):
            columns = columns[_are_joined(density, row, columns)]
    return columns


def _reaches_an_end(draws: Array) -> Array:
    """Tell where a chain comes within a standard deviation of an end, read as turns."""
    turns = expit(draws)
    nearest = np.minimum(turns, 1 - turns).min(axis=1)
    return (nearest < turns.std(axis=1)).any(axis=0)


def _are_joined(
    density: Density, row: Array, columns: Indices, gap: float = 2e-6, reach: float = 2e-3
) -> Array:
    """Tell for each column whether the density runs on smoothly from its last turn to its first.

    Four turns that are `gap` apart, two on either side, must lie on a straight line. The density
    must also change within `reach`, since an effect that fades out at both ends has no period.
    """
    turns = np.r_[np.array([-1.5, -0.5, 0.5, 1.5]) * gap, reach] % 1
    rows = np.tile(row, (len(columns), len(turns), 1))
    rows[np.arange(len(columns)), :, columns] = logit(turns)
    with np.errstate(all="ignore"):
        heights = density(np.concatenate(rows)).reshape(len(columns), -1) - _log_slope(logit(turns))
        change = np.abs(heights[:, -1] - heights[:, 0])
        bend = np.abs(np.diff(heights[:, :-1], 2, axis=1)).max(axis=1)
    return (bend < 1e-7 + 1e-4 * np.minimum(change, 10)) & (change > 1e-6)


def _tightest_shear(turns: Array, gain: float = 2.0, most_angles: int = 24) -> Array:
    """Put sums or differences of (n, angle) turns in the place of angles that are less well known.

    A combination must have a circular variance `gain` times smaller than both its angles. Pairs are
    tried among up to `most_angles`.
    """
    shear = np.eye(turns.shape[1])
    for pair in combinations(range(min(len(shear), most_angles)), 2):
        tighter, looser = sorted(pair, key=lambda i: _circular_variance(turns @ shear[:, i]))
        for sign in (1, -1):
            combined = shear[:, looser] + sign * shear[:, tighter]
            least = min(_circular_variance(turns @ shear[:, i]) for i in pair)
            if gain * _circular_variance(turns @ combined) < least:
                shear[:, looser] = combined
    return shear


def _circular_variance(turns: Array) -> float:
    return float(1 - np.abs(np.exp(2j * np.pi * turns).mean()))


def _sparsest_turn(turns: Array, concentration: float = 8.0) -> float:
    """Return where a von Mises kernel density of (n,) turns is lowest."""
    grid = np.arange(64) / 64
    kernel = np.exp(concentration * np.cos(2 * np.pi * (grid[:, None] - turns)))
    return float(grid[kernel.sum(axis=1).argmin()])


def _refreshed(
    sample: Sample,
    density: Recut,
    rng: np.random.Generator,
    most_evaluations: float,
    length: int = 32,
    windows: tuple[int, ...] = (12, 16, 12),
    evaluations_per_move: int = 6,
    fewest_starts: int = 4,
) -> Sample:
    """Replace each chain by short ones of some length, which start from its draws.

    They are first tuned for some `windows` of moves, in which they also cross the old ends. If the
    budget does not buy `fewest_starts` for each chain, the draws stay, and are marked as faulty.
    """
    n_chains, n_draws, d = sample.draws.shape
    affordable = most_evaluations / n_chains / (sum(windows) + length) / evaluations_per_move
    if affordable < fewest_starts:
        text = "max_evaluations is too small to draw beyond the ends of the angles. Raise it."
        return replace(
            sample,
            log_posterior=density(sample.points).reshape(n_chains, n_draws),
            faults_of_draws=sample.faults_of_draws + problem(text, flag="small_budget"),
        )

    n_starts = int(min(np.ceil(n_draws / length), affordable))
    draws = np.empty((n_chains, n_starts, length, d))
    heights = np.empty((n_chains, n_starts, length))
    spent = sample.spent
    for index, chain in enumerate(sample.draws):
        starts = chain[thinned(n_draws, n_starts)]
        chains = Chains(_WithSlopes(density, chain), starts, chain, rng, evaluations_per_move)
        for n_moves in windows:
            chains.tune(n_moves)
        for draw in range(length):
            chains.move()
            draws[index, :, draw] = chains.points
            heights[index, :, draw] = chains.heights
        spent += chains.n_evaluations

    draws = draws.reshape(n_chains, -1, d)[:, :n_draws]
    heights = heights.reshape(n_chains, -1)[:, :n_draws]
    original = to_original(density, draws.reshape(-1, d))
    return replace(
        sample,
        draws=draws,
        log_posterior=heights,
        log_likelihood=log_likelihood_at(sample, original, heights.shape),
        n_unused=sample.n_given - heights.size,
        spent=spent,
    )


class _WithSlopes(Density):
    """A density with a gradient: its own if that works at some draws, and else differences."""

    def __init__(self, density: Density, draws: Array, step: float = 1e-5) -> None:
        self.layout = density.layout
        self._density = density
        self._steps = step * spread_of(draws)
        self._gradient: PointFunction = self._differences
        if density.has_gradient:
            own = density.whole_gradient()
            if np.isfinite(own(draws[:1])).all():
                self._gradient = own

    def __call__(self, rows: Array) -> Array:
        return self._density(rows)

    def gradient_by(self, names: Sequence[str]) -> PointFunction:
        return self._gradient

    def _differences(self, rows: Array) -> Array:
        return slopes_by_differences(self, rows, self(rows), self._steps)


def _log_slope(coordinates: Array) -> Array:
    """Return the log derivative of a turn by its coordinate."""
    return log_expit(coordinates) + log_expit(-coordinates)
