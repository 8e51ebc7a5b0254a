"""The Volume Tessellation Algorithm (Weinberg 2012) in the reference density's unit cube.

The reference g maps the parameters to a cube in which the posterior q is nearly flat.

1. A kd-tree on the draws that trained g cuts that cube into cells, whose volumes are exact.
2. In each cell, the held-out draws give the harmonic mean of q/g.
3. The evidence is the sum of the volumes times those means.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.estimators.kdtree import build_tree
from arviz_evidence.estimators.region import Region, cut_ratios
from arviz_evidence.estimators.strata import Strata, stratified_estimate


def vta(
    log_ratio: Array,
    scores: Array,
    inside: Mask,
    region: Region,
    components: Strata,
    training_scores: Sequence[Array],
    efficiency: float,
    fewest_per_cell: int = 32,
    per_cell_factor: float = 4.0,
    max_depth: int = 7,
    rows_at_once: int = 100_000,
) -> Estimate:
    """Sum each cell's exact volume times the harmonic mean of q/g over its held-out draws.

    Parameters
    ----------
    log_ratio, scores, inside
        Shapes (n,), (n, d) and (n,): each draw's log(g/q), its normal scores under g, and whether
        those lie in the `region`.
    components, training_scores
        The strata of g, each of which gets its own tree, and the (m, d) scores that trained each.
    efficiency
        The effective sample size per draw.
    fewest_per_cell, per_cell_factor
        A cell holds at least the paper's 32 effective draws. Where the ratios vary it holds more,
        so that the bias of its harmonic mean is the error over this factor.
    max_depth, rows_at_once
        Limits on the tree's levels, and on the draws sent down it together.
    """
    y, log_scale = cut_ratios(log_ratio, inside)
    spread = float(y.std() / y.mean())
    per_cell = max(fewest_per_cell, per_cell_factor * spread * np.sqrt(efficiency * len(y)))
    cell: Indices = np.empty(len(y), dtype=np.int32)
    masses: list[Array] = []
    for stratum, training in enumerate(training_scores):
        rows = np.flatnonzero(components.index == stratum)
        n_cells = min(efficiency * len(rows) / per_cell, len(training) / 8)
        depth = min(int(np.log2(max(n_cells, 1))), max_depth)
        cube = special.ndtr(training.astype(float)) if depth else np.zeros((1, scores.shape[1]))
        tree = build_tree(cube, depth)
        corner = np.full(scores.shape[1], special.ndtr(-region.reach))
        lower, upper = tree.cells(corner, 1 - corner)
        planes = tree.with_cuts(special.ndtri)
        first_cell = sum(map(len, masses))
        for part in np.array_split(rows, len(rows) // rows_at_once + 1):
            cell[part] = first_cell + planes.leaf_of(scores[part])
        masses.append(components.mass[stratum] * (upper - lower).prod(axis=1))
    folds = np.repeat(components.fold, [len(mass) for mass in masses])
    cells = Strata(cell, folds, np.concatenate(masses))
    statistics = {"kept_fraction": float(inside.mean()), "n_cells": float(len(folds))}
    estimate = stratified_estimate(y, log_scale, cells, correct_bias=True)
    return replace(estimate, weights=None, statistics=statistics)
