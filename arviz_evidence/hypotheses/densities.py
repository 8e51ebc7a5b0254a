"""The posterior, or a part of the prior, as a density over the coordinates of named variables."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from arviz_evidence.common.layout import Layout, Points
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.density import Density
from arviz_evidence.sample import Sample
from arviz_evidence.symmetry.merged_density import from_original

# The columns of a sample that belong to no continuous variable. They are nearly standard normal.
OTHER = "other columns"


@dataclass(frozen=True)
class NamedDensity:
    """A density before any hypothesis restricts it, with what is known of where its mass lies.

    Attributes
    ----------
    whole
        The density itself, over rows.
    layout
        All the columns of those rows.
    groups
        Each of shape (n, column): draws that are near it, in one mode or one copy of a mode.
    constants
        The coordinates of variables that it is given, without a leading axis.
    draw_prior
        From a number and a generator to (n, column) rows, from which to search for other modes.
    """

    whole: Density
    layout: Layout
    groups: tuple[Array, ...]
    constants: Points = field(default_factory=dict)
    draw_prior: Callable[[int, np.random.Generator], Array] | None = None

    def __call__(self, points: Points) -> Array:
        """Return the (n,) log density."""
        return self.whole(self.layout.join(points))

    @property
    def draws(self) -> Array:
        """The (n, column) draws of all the groups."""
        return self.groups[0] if len(self.groups) == 1 else np.vstack(self.groups)

    def points(self, rows: Array) -> Points:
        """Cut (n, column) rows into variables, beside the constants."""
        given = {
            name: np.broadcast_to(value, (len(rows), *np.shape(value)))
            for name, value in self.constants.items()
        }
        return self.layout.split(rows) | given


def posterior_density(sample: Sample, groups: list[Array]) -> NamedDensity:
    """Return a sample's density, with some groups of draws."""
    density = sample.density
    assert density is not None
    shapes = dict(density.layout.shapes)
    if n_other := sample.n_parameters - density.layout.size:
        shapes[OTHER] = (n_other,)
    draw_prior = None if sample.prior is None else partial(_prior_rows, sample)
    return NamedDensity(density, Layout(shapes), tuple(groups), draw_prior=draw_prior)


def _prior_rows(sample: Sample, n: int, rng: np.random.Generator) -> Array:
    assert sample.density is not None
    assert sample.prior is not None
    return from_original(sample.density, sample.prior.draw(n, rng), rng)
