"""The density of one copy of a mode, which stands for all of them."""

import numpy as np

from arviz_evidence.common.ndarrays import Array, PointFunction, log_or_minus_inf, log_sums
from arviz_evidence.density import Density
from arviz_evidence.findings import Findings
from arviz_evidence.symmetry.chart import Chart
from arviz_evidence.symmetry.labelling import Labelling, moved_by
from arviz_evidence.symmetry.merged_density import Merged


class Gathered(Merged):
    """The log of w(x) q(x), for copies that are equal. Their number is a correction."""

    def __init__(
        self,
        inner: Density,
        names: tuple[str, ...],
        findings: Findings,
        chart: Chart,
        labelling: Labelling,
    ) -> None:
        super().__init__(inner, names, findings)
        self.chart = chart
        self.labelling = labelling
        self.n_copies = labelling.n_copies
        levels = [template.level for template in labelling.templates]
        self.cost += 4 * sum(len(level.moves) * len(level.columns) for level in levels)

    def __call__(self, rows: Array) -> Array:
        """Return the log density of (n, column) rows."""
        with np.errstate(all="ignore"):
            total = self._unweighted(rows) + self.labelling.log_weight(self.chart.lift(rows))
        return log_or_minus_inf(total)

    def _unweighted(self, rows: Array) -> Array:
        return self.inner(rows)

    def gradient(self, names: list[str], columns: Array, rows: Array, step: float = 1e-6) -> Array:
        """Add the gradient of log w, through the chart by differences where that is not linear."""
        chart = self.chart
        lifted = chart.coordinates.columns_of([name for name in names if name in chart.lifted])
        here, there = chart.shared_columns()
        slopes = np.zeros(rows.shape)
        with np.errstate(all="ignore"):
            points = chart.lift(rows)
            by_chart = self.labelling.gradient(points)
            slopes[:, there] = by_chart[:, here]
            for column in lifted:
                nudged = rows.copy()
                nudged[:, column] += step
                slopes[:, column] = ((chart.lift(nudged) - points) * by_chart).sum(axis=1) / step
        return self.inner.gradient_by(names)(rows) + slopes[:, columns]

    def from_inner(self, rows: Array, rng: np.random.Generator | None) -> Array:
        """Relabel (n, column) rows."""
        with np.errstate(all="ignore"):
            return self.lowered(self.labelling.relabel(self.chart.lift(rows), rng)[0], rows)

    def scatter(self, rows: Array, rng: np.random.Generator) -> Array:
        """Move each of (n, column) rows to a copy at random."""
        return self.lowered(self.labelling.scatter(self.chart.lift(rows), rng), rows)

    def to_a_copy(self, rows: Array, rng: np.random.Generator) -> Array:
        """Move all of (n, column) rows to one copy."""
        points = self.chart.lift(rows)
        for template in reversed(self.labelling.templates):
            moves = template.level.moves
            points = moves[rng.integers(len(moves))].inverse()(points)
        return self.lowered(points, rows)

    def count_copies(self, rows: Array) -> Array:
        """Count the distinct copies of (n, column) rows."""
        return self.labelling.count_distinct(self.chart.lift(rows))

    def lowered(self, points: Array, rows: Array) -> Array:
        """Return the rows of some points; or the `rows` that they came from, if out of reach."""
        with np.errstate(all="ignore"):
            found = self.chart.lower(points)
        return np.where(np.isfinite(found).all(axis=1, keepdims=True), found, rows)


class Summed(Gathered):
    """The log of w(x) sum_g q(g^-1 x), for copies that the prior tells apart.

    Parameters
    ----------
    unequal_part
        From (n, column) rows to (n,): all of the log density that differs between the copies.
    """

    def __init__(
        self,
        inner: Density,
        names: tuple[str, ...],
        findings: Findings,
        chart: Chart,
        labelling: Labelling,
        unequal_part: PointFunction,
    ) -> None:
        super().__init__(inner, names, findings, chart, labelling)
        self.unequal_part = unequal_part
        self.inverses = labelling.inverses()
        self.has_exact_gradient = False
        each = inner.cost if unequal_part is inner else 20 * chart.layout.size
        self.cost += each * len(self.inverses)

    def _unweighted(self, rows: Array) -> Array:
        """Sum over the copies, starting from the heaviest.

        At another, the log prior may be so low that the likelihood is lost in its rounding.
        """
        heights = self.heights(rows)
        heaviest = moved_by(self.inverses, heights.argmax(axis=1), self.chart.lift(rows))
        with_the_others = log_sums(heights, 1) - heights.max(axis=1)
        return self.inner(self.lowered(heaviest, rows)) + with_the_others

    def heights(self, rows: Array) -> Array:
        """Return the unequal part at every copy of (n, column) rows, as (n, copy)."""
        points = self.chart.lift(rows)
        with np.errstate(all="ignore"):
            found = [self.unequal_part(self.chart.lower(move(points))) for move in self.inverses]
        return log_or_minus_inf(np.array(found)).T

    def scatter(self, rows: Array, rng: np.random.Generator) -> Array:
        """Move each of (n, column) rows to a copy, in proportion to the density there."""
        heights = self.heights(rows)
        chosen = np.argmax(heights + rng.gumbel(size=heights.shape), axis=1)
        return self.lowered(moved_by(self.inverses, chosen, self.chart.lift(rows)), rows)
