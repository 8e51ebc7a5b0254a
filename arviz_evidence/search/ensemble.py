"""Many walkers, and the Metropolis-Hastings moves that take them within and between modes.

- A jump maps a walker to normal scores in one component of a mixture, refreshes them wholly or in
  part (Cotter et al. 2013), and maps them back through another component or the same one.
- A differential step adds the difference of two past walkers, in some columns (ter Braak 2006).
- A redraw takes one column anew from the base, and so can land on a peak that nobody knows of.
- A Hamiltonian step (Neal 2011) moves every column of a large model.

Only the last needs a gradient. The target is base^(1 - temperature) x density^temperature.
"""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, Mask, PointFunction, log_sums
from arviz_evidence.reference.mixture import choose
from arviz_evidence.search.normals import Normals, each_times


@dataclass(frozen=True)
class Base:
    """A logistic density for each of k columns, which stands for the prior.

    It is exactly a uniform prior in the logit coordinates that models use, and is close to most
    others. Unlike the prior, it can be drawn from and evaluated a column at a time.
    """

    centre: Array
    scale: Array

    @classmethod
    def covering(cls, points: Array) -> "Base":
        """Match the outer deciles of (n, k) draws of the prior."""
        low, high = np.quantile(points, [0.1, 0.9], axis=0)
        return cls((low + high) / 2, np.where(high > low, high - low, 1.0) / (2 * np.log(9)))

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return (n, k) points."""
        return rng.logistic(self.centre, self.scale, (n, len(self.centre)))

    def log_density(self, points: Array) -> Array:
        """Return the normalised log density of (n, k) points as (n,)."""
        distance = np.abs(points - self.centre) / self.scale
        return -(distance + 2 * np.log1p(np.exp(-distance)) + np.log(self.scale)).sum(axis=1)


@dataclass(frozen=True)
class Bulk:
    """The m columns that are not searched, and their (K, m) means and scales in each component."""

    columns: Indices
    means: Array
    scales: Array


class Ensemble:
    """Walkers at (n, d) rows.

    Parameters
    ----------
    columns
        The k active columns, over which `base` and the mixtures are densities.
    """

    def __init__(
        self,
        density: PointFunction,
        rows: Array,
        columns: Indices,
        base: Base,
        rng: np.random.Generator,
        temperature: float = 1.0,
    ) -> None:
        self.density = density
        self.rows = rows
        self.heights = density(rows)
        self.columns = columns
        self.base = base
        self.rng = rng
        self.temperature = temperature

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def points(self) -> Array:
        """The (n, k) active columns."""
        return self.rows[:, self.columns]

    def select(self, walkers: Indices) -> None:
        """Keep these walkers, with repeats."""
        self.rows = self.rows[walkers]
        self.heights = self.heights[walkers]

    def jump(self, normals: Normals, bulk: Bulk | None = None) -> Mask:
        """Jump; return who moved to a place that owes nothing to the one before.

        Half of the jumps draw new scores, a sixth keep them nearly as they are, which suits
        modes of the same shape, and a third refresh them in part within the same component.
        """
        n, rng = len(self), self.rng
        terms = normals.log_terms(self.points)
        source = choose(terms, rng)
        kind = rng.random(n)
        is_fresh = kind < 1 / 2
        is_local = kind > 2 / 3
        target = rng.choice(len(normals), n, p=np.exp(normals.log_weights))
        target[is_local] = source[is_local]
        angle = np.full((n, 1), 0.05)
        angle[is_fresh] = np.pi / 2
        angle[is_local, 0] = np.exp(rng.uniform(-2.3, 0, is_local.sum()))
        scores = normals.whiten(self.points, source)
        scores = np.cos(angle) * scores + np.sin(angle) * rng.standard_normal(scores.shape)
        points = normals.colour(scores, target)
        correction = log_sums(terms, 0) - log_sums(normals.log_terms(points), 0)
        rows = self._with_points(points)
        if bulk is not None:
            stretch = bulk.scales[target] / bulk.scales[source]
            offsets = rows[:, bulk.columns] - bulk.means[source]
            rows[:, bulk.columns] = bulk.means[target] + stretch * offsets
            correction += np.log(stretch).sum(axis=1)
        return self.offer(rows, correction) & is_fresh

    def differential_step(self, past: Array, labels: Indices) -> None:
        """Step by the difference of two of the (m, d) `past` rows that share a label."""
        n, d = self.rows.shape
        rng = self.rng
        order = np.argsort(labels, kind="stable")
        counts = np.bincount(labels)
        first = rng.integers(len(past), size=n)
        label = labels[first]
        second = order[np.cumsum(counts)[label] - 1 - rng.integers(counts[label])]
        # Each column moves with a chance that is itself random, and one always does.
        moved = rng.random((n, d)) < rng.random((n, 1)) * 1.5
        moved[np.arange(n), rng.integers(d, size=n)] = True
        # Around the optimal length of Roberts, Gelman and Gilks (1997), and often far shorter.
        length = 2.38 / np.sqrt(2 * moved.sum(axis=1)) * np.exp(rng.uniform(-2.5, 0.4, n))
        self.offer(self.rows + length[:, None] * moved * (past[first] - past[second]), 0.0)

    def redraw(self, chances: Array) -> None:
        """Draw one active column anew from the base, each with its chance among the (k,)."""
        walkers = np.arange(len(self))
        column = self.rng.choice(len(chances), len(self), p=chances)
        points = self.points
        points[walkers, column] = self.rng.logistic(
            self.base.centre[column], self.base.scale[column]
        )
        correction = self.base.log_density(self.points) - self.base.log_density(points)
        self.offer(self._with_points(points), correction)

    def hamiltonian_step(
        self,
        gradient: PointFunction,
        normals: Normals,
        bulk: Bulk | None,
        steps: Array,
        n_leaps: int,
    ) -> tuple[Indices, Array]:
        """Move every column, at temperature 1, in the metric of a component chosen for each walker.

        `steps` are the (K,) lengths of a leap. Returns the components and the chances of success.
        """
        walkers = np.arange(len(self))
        terms = normals.log_terms(self.points)
        component = choose(terms, self.rng)
        step = (steps[component] * self.rng.uniform(0.4, 1.3, len(self)))[:, None]

        def scaled(vectors: Array, roots: Array) -> Array:
            result = np.empty(vectors.shape)
            result[:, self.columns] = each_times(roots, component, vectors[:, self.columns])
            if bulk is not None:
                result[:, bulk.columns] = bulk.scales[component] * vectors[:, bulk.columns]
            return result

        transposed = normals.roots.transpose(0, 2, 1)
        rows = self.rows
        momentum = self.rng.standard_normal(rows.shape)
        correction = (momentum**2).sum(axis=1) / 2
        force = scaled(gradient(rows), transposed)
        for _ in range(n_leaps):
            momentum += step / 2 * force
            rows = rows + step * scaled(momentum, normals.roots)
            force = scaled(gradient(rows), transposed)
            momentum += step / 2 * force
        correction -= (momentum**2).sum(axis=1) / 2
        # The way back must choose the same component.
        new_terms = normals.log_terms(rows[:, self.columns])
        correction += new_terms[component, walkers] - log_sums(new_terms, 0)
        correction -= terms[component, walkers] - log_sums(terms, 0)
        return component, self.offer(rows, correction).astype(float)

    def offer(self, rows: Array, correction: Array | float) -> Mask:
        """Accept or refuse proposals, given the log ratio of the ways back and forth."""
        heights = self.density(rows)
        gain = self.temperature * (heights - self.heights) + correction
        if self.temperature < 1:
            by_base = self.base.log_density(rows[:, self.columns]) - self.base.log_density(
                self.points
            )
            gain += (1 - self.temperature) * by_base
        taken = gain > -self.rng.exponential(size=len(rows))
        self.rows = np.where(taken[:, None], rows, self.rows)
        self.heights = np.where(taken, heights, self.heights)
        return taken

    def _with_points(self, points: Array) -> Array:
        rows = self.rows.copy()
        rows[:, self.columns] = points
        return rows
