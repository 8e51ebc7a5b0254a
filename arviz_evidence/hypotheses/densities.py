"""The posterior, or a part of the prior, as a density over the coordinates of named variables."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from arviz_evidence.common.layout import Layout, Points
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.density import Density
from arviz_evidence.priors.part import PriorPart
from arviz_evidence.sample import Sample

# The columns of a sample that belong to no continuous variable. They are nearly standard normal.
OTHER = "other columns"


@dataclass(frozen=True)
class NamedDensity:
    """An unnormalised log density, and draws that are near it.

    Attributes
    ----------
    constants
        The coordinates of variables that it is given, without a leading axis.
    structure
        The model's, if this is its posterior.
    """

    layout: Layout
    function: Callable[[Points], Array]
    draws: Array
    constants: Points
    structure: Density | None = None

    def __call__(self, points: Points) -> Array:
        """Evaluate it."""
        return self.function(points)

    def points(self, matrix: Array) -> Points:
        """Cut rows into variables, beside the constants."""
        given = {
            name: np.broadcast_to(value, (len(matrix), *np.shape(value)))
            for name, value in self.constants.items()
        }
        return self.layout.split(matrix) | given


def posterior_density(sample: Sample) -> NamedDensity:
    """Return prior times likelihood, with the discrete variables dealt with as in the sample."""
    structure = sample.density
    assert structure is not None
    extra = sample.n_parameters - structure.layout.size
    layout = Layout(structure.layout.shapes | ({OTHER: (extra,)} if extra else {}))
    return NamedDensity(layout, lambda p: structure(layout.join(p)), sample.points, {}, structure)


def prior_density(part: PriorPart, draws: Points) -> NamedDensity:
    """Return a part of the prior, near some draws."""
    return NamedDensity(
        part.layout, partial(part.model.log_terms, part.names), part.layout.join(draws), part.given
    )
