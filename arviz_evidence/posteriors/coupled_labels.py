"""Label switching among discrete variables that are not summed out, as in a block model.

The copies of such a mode cannot be counted, so they are only looked for: at one draw, by exchanging
continuous elements or signs, with and without exchanging two labels.
"""

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.posteriors.marginal import Marginal
from arviz_evidence.symmetry.guesses import guessed_images


def check_coupled_labels(
    marginal: Marginal, near: float = 5.0, visited_share: float = 0.05
) -> Findings:
    """Flag a mode that exchanging two labels or some parameters leads to, if no chain found it.

    Parameters
    ----------
    near
        How far down the log density of a copy may be at a single draw, and still matter.
    visited_share
        The share of the draws that must lie nearer to a copy for it to count as visited.
    """
    model = marginal.model
    dequantisation = marginal.dequantisation
    assert dequantisation is not None
    rng = np.random.default_rng(0)
    draw = take(model.draws, [count(model.draws) // 2])
    images = guessed_images(marginal, model, marginal.layout.join(draw)[0])

    def log_density(continuous: Array, state: Points) -> Array:
        normals = dequantisation.normals(state, rng)
        rows = np.c_[continuous, normals.repeat(len(continuous), axis=0)]
        return marginal(rows) - dequantisation.values(normals)[1]

    heights = log_density(images, draw)
    equal_images = images[np.isclose(heights, heights[0], rtol=1e-10)]
    halfway = log_density((equal_images + images[0]) / 2, draw)
    is_mirrored = bool((halfway < heights[0] - 2 * near).any())

    for name, columns in dequantisation.layout.columns.items():
        supports = [dequantisation.supports[column] for column in columns.ravel()]
        labels = np.unique(draw[name])[:2]
        if len(labels) < 2 or not all(np.isin(labels, each).all() for each in supports):
            continue
        swapped = np.where(np.isin(draw[name], labels), labels.sum() - draw[name], draw[name])
        is_nearer = _distances(model.draws[name], swapped) < _distances(
            model.draws[name], draw[name]
        )
        if is_nearer.mean() < visited_share:
            is_mirrored |= log_density(images, draw | {name: swapped}).max() > heights[0] - near
    return problem_if(
        is_mirrored,
        "Exchanging labels or signs leaves the model unchanged, and with "
        f"{name_some(dequantisation.layout.shapes)} coupled, the copies of its mode cannot be "
        "counted. Remove the symmetry, with an ordered transform or a positive prior, and sample "
        "again.",
        flag="missed_copies",
    )


def _distances(draws: Array, state: Array) -> Array:
    """Count the elements in which each draw differs from a state."""
    return (draws != state).reshape(len(draws), -1).sum(axis=1)
