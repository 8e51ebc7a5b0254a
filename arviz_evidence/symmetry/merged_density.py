"""A density that stands for another with the same integral, and the ways between their rows.

The functions here take any density, and return the rows as they are if nothing was merged.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from arviz_evidence.common.ndarrays import Array, PointFunction
from arviz_evidence.density import Density
from arviz_evidence.findings import Findings
from arviz_evidence.sample import Sample


class Merged(Density):
    """A density in which pieces of another, `inner`, have been brought together.

    Attributes
    ----------
    names
        The variables that were moved.
    findings
        What the merging added to the findings of its sample.
    n_copies
        The rows of `inner` that a row stands for, of which some may coincide.
    """

    n_copies = 1

    def __init__(self, inner: Density, names: tuple[str, ...], findings: Findings) -> None:
        self.inner = inner
        self.names = names
        self.findings = findings
        self.layout = inner.layout
        self.cost = inner.cost
        self.hierarchical = inner.hierarchical
        self.has_gradient = inner.has_gradient
        self.has_exact_gradient = inner.has_exact_gradient
        self.is_thread_safe = inner.is_thread_safe

    def gradient_by(self, names: Sequence[str]) -> PointFunction:
        """Return the function from (n, column) rows to the gradient by some variables."""
        return partial(self.gradient, list(names), self.layout.columns_of(names))

    @abstractmethod
    def gradient(self, names: list[str], columns: Array, rows: Array) -> Array:
        """Return the gradient at (n, column) rows by some variables, which have those columns."""

    @abstractmethod
    def from_inner(self, rows: Array, rng: np.random.Generator | None) -> Array:
        """Take (n, column) rows of the inner density to rows of this one."""

    def to_inner(self, rows: Array) -> Array:
        """Return the (n, column) rows of the inner density that these stand for."""
        return rows

    def scatter(self, rows: Array, rng: np.random.Generator) -> Array:
        """Take (n, column) draws of this density to draws of the inner one."""
        return self.to_inner(rows)

    def to_a_copy(self, rows: Array, rng: np.random.Generator) -> Array:
        """Take (n, column) rows to rows of the inner density, all in one copy chosen uniformly."""
        return self.to_inner(rows)

    def count_copies(self, rows: Array) -> Array:
        """Count, as (n,), the distinct rows of the inner density that each row stands for."""
        return np.ones(len(rows))


def original_of(density: Density) -> Density:
    """Return the density from before any merging."""
    return original_of(density.inner) if isinstance(density, Merged) else density


def log_likelihood_at(sample: Sample, original: Array, grid: tuple[int, ...]) -> Array | None:
    """Return the log likelihood as (chain, draw), at (n, column) rows in original coordinates.

    It is None unless the sample has one, and its density can tell it apart.
    """
    if sample.log_likelihood is None or sample.density is None:
        return None
    try:
        return original_of(sample.density).log_likelihood(original).reshape(grid)
    except NotImplementedError:
        return None


def with_own_draws(sample: Sample, draws: Array, heights: Array) -> Sample:
    """Give a sample other draws and their log densities, and drop what was known of the old."""
    assert sample.density is not None
    original = to_original(sample.density, draws.reshape(-1, sample.n_parameters))
    return replace(
        sample,
        draws=draws,
        log_posterior=heights,
        log_likelihood=log_likelihood_at(sample, original, heights.shape),
        divergences=0,
        stuck_chains=(),
        n_unused=0,
        faults_of_draws=Findings(),
    )


def merged_names(density: Density | None) -> frozenset[str]:
    """Name the variables that the merging moved."""
    if not isinstance(density, Merged):
        return frozenset()
    return merged_names(density.inner).union(density.names)


def n_copies_in(density: Density) -> int:
    """Count the copies that were merged."""
    return density.n_copies * n_copies_in(density.inner) if isinstance(density, Merged) else 1


def to_original(density: Density, rows: Array) -> Array:
    """Take (n, column) rows to the original coordinates, within the copy that is kept."""
    if not isinstance(density, Merged):
        return rows
    return to_original(density.inner, density.to_inner(rows))


def from_original(density: Density, rows: Array, rng: np.random.Generator | None = None) -> Array:
    """Take (n, column) rows in the original coordinates to the copy that is kept.

    With a generator, draws of the original density become draws of this one. Without, each row
    goes where its weight is largest.
    """
    if not isinstance(density, Merged):
        return rows
    return density.from_inner(from_original(density.inner, rows, rng), rng)


def scattered(density: Density, rows: Array, rng: np.random.Generator) -> Array:
    """Take (n, column) draws to draws of the original density, over all its copies."""
    if not isinstance(density, Merged):
        return rows
    return scattered(density.inner, density.scatter(rows, rng), rng)


def to_a_copy(density: Density, rows: Array, seed: int) -> Array:
    """Take (n, column) rows to the original coordinates, all in the copy that a seed chooses."""
    rng = np.random.default_rng(seed)
    while isinstance(density, Merged):
        rows = density.to_a_copy(rows, rng)
        density = density.inner
    return rows


def copies_of(density: Density, rows: Array) -> Array:
    """Count, as (n,), the distinct copies of the modes at (n, column) rows."""
    if not isinstance(density, Merged):
        return np.ones(len(rows))
    return density.count_copies(rows) * copies_of(density.inner, density.to_inner(rows))


def unmerged(sample: Sample, rng: np.random.Generator | None = None) -> Sample:
    """Undo `merge_copies`. With a generator the draws are spread over all the copies."""
    density = sample.density
    if not isinstance(density, Merged):
        return sample
    rows = density.to_inner(sample.points) if rng is None else density.scatter(sample.points, rng)
    added = density.findings
    findings = replace(
        sample.findings,
        problems=tuple(x for x in sample.findings.problems if x not in added.problems),
        notes=tuple(x for x in sample.findings.notes if x not in added.notes),
        corrections=tuple(x for x in sample.findings.corrections if x not in added.corrections),
    )
    inner = replace(
        sample,
        draws=rows.reshape(sample.draws.shape),
        log_posterior=density.inner(rows).reshape(sample.log_posterior.shape),
        density=density.inner,
        findings=findings,
    )
    return unmerged(inner, rng)
