"""Label switching among discrete variables that are not summed out, as in a block model."""

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.marginal import Marginal
from arviz_evidence.models.pymc.symmetry.graph_space import GraphSpace
from arviz_evidence.models.symmetry.search import MAX_CANDIDATES, effort_for

# Arbitrary: at a single draw, a copy of the mode that matters is seldom further down than this.
_NEAR = 5.0


def check_coupled_labels(graph: ModelGraph, marginal: Marginal, draws: Array) -> Findings:
    """Flag a mode that exchanging two labels or some parameters leads to, if no chain found it."""
    dequantisation = marginal.dequantisation
    assert dequantisation is not None
    row, rng = count(graph.draws) // 2, np.random.default_rng(0)
    own = take(graph.draws, [row])
    images = draws.reshape(count(graph.draws), -1)[[row]]
    if graph.continuous:
        space = GraphSpace(graph)
        values, candidates = space.draws, space.candidates()
        combinations = candidates.combinations(int(effort_for(marginal) * MAX_CANDIDATES))
        moved = np.array([values[row], *(candidates.move(c)(values[row]) for c in combinations)])
        images, change = space.to_coordinates(moved)
        images = images[np.isfinite(change)]

    def log_density(points: Array, state: Points) -> Array:
        normals = dequantisation.normals(state, rng)
        matrix = np.c_[points, normals.repeat(len(points), axis=0)]
        return marginal(matrix) - dequantisation.values(normals)[1]

    here = log_density(images, own)
    same = images[np.isclose(here, here[0], rtol=1e-10)]
    mirrored = bool((log_density((same + images[0]) / 2, own) < here[0] - 2 * _NEAR).any())
    for name, columns in dequantisation.layout.columns.items():
        supports = [dequantisation.supports[column] for column in columns.ravel()]
        labels = np.unique(own[name])[:2]
        if len(labels) < 2 or not all(np.isin(labels, each).all() for each in supports):
            continue
        swapped = np.where(np.isin(own[name], labels), labels.sum() - own[name], own[name])
        to_own, to_swapped = (
            (graph.draws[name] != x).reshape(-1, x.size).sum(1) for x in (own[name], swapped)
        )
        if np.mean(to_swapped < to_own) < 0.05:
            mirrored |= log_density(images, own | {name: swapped}).max() > here[0] - _NEAR
    return problem_if(
        mirrored,
        f"Exchanging labels or signs leaves the model unchanged, and with "
        f"{name_some(dequantisation.layout.shapes)} coupled, the copies of its mode cannot be "
        "counted. Remove the symmetry, with an ordered transform or a positive prior, and sample "
        "again.",
    )
