"""The density as the search sees it: counted against a budget, whole or in a section."""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, PointFunction, log_or_minus_inf
from arviz_evidence.common.parallel import Executor, run_tasks
from arviz_evidence.sample import Sample
from arviz_evidence.symmetry.guesses import guessed_images
from arviz_evidence.symmetry.merged_density import Merged, from_original, original_of, to_original


class Landscape:
    """A sample's density and prior, with an account of the evaluations made.

    Where the density has merged the copies of each mode, every row here is in the merged one.

    Parameters
    ----------
    budget
        The evaluations of the density and of its gradient that may be made.
    task_work, task_values
        Rows are evaluated in tasks of at most so many elements of work and of memory. The split
        does not depend on the executor, so neither does the result.
    """

    def __init__(
        self,
        sample: Sample,
        budget: float,
        executor: Executor | None = None,
        task_work: float = 5e7,
        task_values: int = 2**20,
    ) -> None:
        self.adopt(sample)
        self.budget = budget
        self.executor = executor
        self.task_work = task_work
        self.task_values = task_values
        self.n_evaluations = 0
        self.n_gradients = 0

    def adopt(self, sample: Sample) -> None:
        """Take a sample's density, and go on with the same account."""
        assert sample.density is not None
        assert sample.prior is not None
        self.density = sample.density
        self.prior = sample.prior
        self.transforms = sample.transforms
        self.cost = sample.cost
        self.gradient_cost = sample.gradient_cost
        self._gradient: PointFunction | None = None

    @property
    def spent(self) -> int:
        """The evaluations of the density and of its gradient so far."""
        return self.n_evaluations + self.n_gradients

    @property
    def left(self) -> float:
        """What remains of the budget."""
        return self.budget - self.spent

    def __call__(self, rows: Array) -> Array:
        """Return the log density of (n, d) rows, with -inf where it is not finite."""
        values = np.full(len(rows), -np.inf)
        usable = np.isfinite(rows).all(axis=1)
        if usable.any():
            self.n_evaluations += int(usable.sum())
            values[usable] = self._in_tasks(self.density, rows[usable])
        return log_or_minus_inf(values)

    def gradient(self, rows: Array) -> Array:
        """Return the gradient at (n, d) rows, with 0 where there is none."""
        if self._gradient is None:
            self._gradient = self.density.whole_gradient()
        self.n_gradients += len(rows)
        slopes = np.zeros(rows.shape)
        usable = np.isfinite(rows).all(axis=1)
        if usable.any():
            found = self._in_tasks(self._gradient, rows[usable])
            slopes[usable, : found.shape[1]] = found
        return np.where(np.isfinite(slopes), slopes, 0.0)

    def has_gradient_at(self, row: Array) -> bool:
        """Tell whether the density has a gradient that works, by trying it at a (d,) row."""
        return self.density.has_gradient and bool(self.gradient(row[None]).any())

    def draw_prior(self, n: int, rng: np.random.Generator) -> Array:
        """Return (n, d) rows of the prior."""
        return from_original(self.density, self.prior.draw(n, rng), rng)

    def fold(self, rows: Array, rng: np.random.Generator) -> Array:
        """Move (n, d) rows to one of their copies, chosen by the merged density's weights."""
        return from_original(self.density, to_original(self.density, rows), rng)

    def images(self, row: Array) -> Array:
        """Return a (d,) row with elements exchanged or negated, where near copies of a mode lie."""
        original = to_original(self.density, row[None])[0]
        images = guessed_images(original_of(self.density), self.transforms, original)
        return from_original(self.density, images[1:]) if len(images) > 1 else images[1:]

    @property
    def has_copies(self) -> bool:
        """Whether `fold` may do anything."""
        return isinstance(self.density, Merged)

    def rows_per_task(self, d: int) -> int:
        """Count the rows of d columns that make one task."""
        return int(max(min(self.task_work / self.cost, self.task_values / d), 8))

    def _in_tasks(self, function: PointFunction, rows: Array) -> Array:
        size = self.rows_per_task(rows.shape[1])
        if len(rows) <= size:
            return function(rows)
        batches = np.array_split(rows, -(-len(rows) // size))
        return np.concatenate(run_tasks(function, batches, self.executor, "Searching for modes"))


@dataclass(frozen=True)
class Section:
    """The density as a function of k columns, with the others held.

    Attributes
    ----------
    columns
        Shape (k,): the active columns.
    background
        Shape (d,): a row that gives the held ones.
    """

    landscape: Landscape
    columns: Indices
    background: Array

    def rows(self, points: Array) -> Array:
        """Fill (n, k) points out to (n, d) rows."""
        rows = np.tile(self.background, (len(points), 1))
        rows[:, self.columns] = points
        return rows

    def __call__(self, points: Array) -> Array:
        """Return the log density at (n, k) points."""
        # A few tasks at a time keep the executor busy, and the rows of a large model in memory.
        size = 8 * self.landscape.rows_per_task(len(self.background))
        starts = range(0, max(len(points), 1), size)
        return np.concatenate([self.landscape(self.rows(points[at : at + size])) for at in starts])

    def gradient(self, points: Array) -> Array:
        """Return the model's gradient at (n, k) points."""
        return self.landscape.gradient(self.rows(points))[:, self.columns]

    def fold(self, points: Array, rng: np.random.Generator) -> Array:
        """Move (n, k) points to the favoured copy, unless that would move held columns too."""
        if not self.landscape.has_copies:
            return points
        rows = self.rows(points)
        folded = self.landscape.fold(rows, rng)
        keeps_held = np.delete(np.isclose(folded, rows), self.columns, axis=1)
        return np.where(keeps_held.all(axis=1, keepdims=True), folded[:, self.columns], points)
