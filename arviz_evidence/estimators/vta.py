"""The Volume Tessellation Algorithm (Weinberg 2012) in the reference density's unit cube."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.estimators.kdtree import build_tree
from arviz_evidence.estimators.region import Region, cut_ratios
from arviz_evidence.estimators.strata import Strata, stratified_estimate

_MAX_DEPTH = 7
# A cell holds at least this many effective draws, and more where Y varies, so that the bias
# of its harmonic mean stays well under the error.
_FEWEST_PER_CELL = 32  # The paper's cell size.
_PER_CELL_FACTOR = 4.0  # Arbitrary.
_ROWS_AT_ONCE = 100_000


def vta(
    log_ratio: Array,
    scores: Array,
    inside: Mask,
    region: Region,
    components: Strata,
    training_scores: Sequence[Array],
    efficiency: float,
) -> Estimate:
    """Sum each cell's exact volume times the harmonic mean of q/g over its held-out draws.

    The cells tile the region of each component's cube, cut by a kd-tree on its training draws.
    """
    y, log_scale = cut_ratios(log_ratio, inside)
    spread = float(y.std() / y.mean())
    per_cell = max(_FEWEST_PER_CELL, _PER_CELL_FACTOR * spread * np.sqrt(efficiency * len(y)))
    cell: Indices = np.empty(len(y), dtype=np.int32)
    masses: list[Array] = []
    for stratum, training in enumerate(training_scores):
        rows = np.flatnonzero(components.index == stratum)
        n_cells = min(efficiency * len(rows) / per_cell, len(training) / 8)
        depth = min(int(np.log2(max(n_cells, 1))), _MAX_DEPTH)
        cube = special.ndtr(training.astype(float)) if depth else np.zeros((1, scores.shape[1]))
        tree = build_tree(cube, depth)
        corner = np.full(scores.shape[1], special.ndtr(-region.reach))
        lower, upper = tree.cells(corner, 1 - corner)
        planes = tree.with_cuts(special.ndtri)
        first_cell = sum(map(len, masses))
        for part in np.array_split(rows, len(rows) // _ROWS_AT_ONCE + 1):
            cell[part] = first_cell + planes.leaf_of(scores[part])
        masses.append(components.mass[stratum] * (upper - lower).prod(axis=1))
    folds = np.repeat(components.fold, [len(mass) for mass in masses])
    cells = Strata(cell, folds, np.concatenate(masses))
    statistics = {"kept_fraction": float(inside.mean()), "n_cells": float(len(folds))}
    estimate = stratified_estimate(y, log_scale, cells, correct_bias=True)
    return replace(estimate, weights=None, statistics=statistics)
