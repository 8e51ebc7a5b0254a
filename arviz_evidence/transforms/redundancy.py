"""Reduce the columns to as many as the posterior has dimensions.

1. A QR decomposition finds the columns that are linear in earlier ones. Those that sum to one or to
   zero become a constraint, and the others are dropped.
2. The same is tried on squares, logs and products, and each column is tried as a curve in another.

Dropping a column is harmless only if any other choice would give the same integral; otherwise it is
flagged. A narrow ridge is no redundancy, so a relation must hold to the rounding of the numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import (
    Array,
    Indices,
    Mask,
    relative_rounding,
    row_blocks,
    thinned,
)
from arviz_evidence.common.repeats import distinct_rows
from arviz_evidence.findings import Findings, gather, note, problem
from arviz_evidence.sample import Sample
from arviz_evidence.transforms.constraints import Constraint, Simplex, ZeroSum

# Fitted weights this near to 1, and intercepts this near to 0 or 1, are taken as exact.
_WEIGHT_TOLERANCE = 1e-4
# The most that may be left of a derived column, relative to its spread, however it was rounded.
_MOST_TOLERANCE = 1e-3
# The most products of two columns that are tried.
_MAX_PRODUCTS = 300


@dataclass(frozen=True)
class LinearRelation:
    """``points[:, column] == intercept + points[:, sources] @ weights``."""

    column: int
    sources: Indices
    weights: Array
    intercept: float


@dataclass(frozen=True)
class Reduction:
    """The map between all columns and the `kept` ones.

    On the way back, a column that no constraint or relation restores takes its `filler`.
    """

    kept: Indices
    constraints: tuple[Constraint, ...]
    relations: tuple[LinearRelation, ...]
    filler: Array

    def unconstrain(self, points: Array) -> tuple[Array, Array]:
        """Return the kept columns and the log Jacobian, reusing `points` if it is writeable."""
        log_jacobian = np.zeros(len(points))
        if len(self.kept) == points.shape[1]:
            return points, log_jacobian
        size = len(points) * len(self.kept)
        memory = points.reshape(-1)[:size] if points.flags.writeable else np.empty(size)
        reduced = memory.reshape(len(points), len(self.kept))
        for rows in row_blocks(points):
            block = points[rows].copy()
            for constraint in self.constraints:
                block[:, constraint.slots], term = constraint.unconstrain(block)
                log_jacobian[rows] += term
            reduced[rows] = block[:, self.kept]
        return reduced, log_jacobian

    def constrain(self, reduced: Array) -> tuple[Array, Array]:
        """Return all columns and the log Jacobian."""
        points = np.tile(self.filler, (len(reduced), 1))
        points[:, self.kept] = reduced
        log_jacobian = np.zeros(len(reduced))
        for constraint in self.constraints:
            points[:, constraint.columns], term = constraint.constrain(points[:, constraint.slots])
            log_jacobian += term
        for relation in self.relations:
            points[:, relation.column] = (
                relation.intercept + points[:, relation.sources] @ relation.weights
            )
        return points, log_jacobian


def find_reduction(
    sample: Sample, constant: Mask, constraints: Sequence[Constraint]
) -> tuple[Reduction, Findings]:
    """Decide which columns to keep; also return what the user should know of it."""
    points = sample.points
    labels = np.array(sample.labels)
    tied = _mask(len(labels), [constraint.columns for constraint in constraints])
    # Columns of known constraints come first, so that others are expressed by them.
    order = np.r_[np.flatnonzero(tied & ~constant), np.flatnonzero(~tied & ~constant)]
    found, relations = _constraints_and_relations(points, order, tied)
    findings = gather(
        _unknown_measure(labels[own.columns]) for own in found if isinstance(own, ZeroSum)
    )
    constraints = [*constraints, *found]
    tied = _mask(len(labels), [constraint.columns for constraint in constraints])

    slots = _mask(len(labels), [constraint.slots for constraint in constraints])
    linear = _mask(len(labels), [np.array([relation.column]) for relation in relations])
    kept = slots | ~(tied | constant | linear)
    nonlinear = _mask(len(labels), [nonlinear_columns(points, order[kept[order]])]) & ~tied
    derived = linear | nonlinear

    if (constant & ~tied).any():
        findings += note(f"Left out {name_some(labels[constant & ~tied])}: the same in every draw.")
    if nonlinear.any() or not _keep_volume(relations, tied):
        findings += problem(
            f"Left out {name_some(labels[derived])}: determined by other columns. The density "
            "was taken to be over the columns that remain, which the draws cannot confirm, and "
            "another choice changes the evidence by a Jacobian. Pass only the free parameters "
            "(var_names= selects them from a fit).",
            flag="derived_column",
        )
    elif derived.any():
        findings += note(f"Left out {name_some(labels[derived])}: sums or copies of other columns.")
    reduction = Reduction(
        np.flatnonzero(kept & ~derived), tuple(constraints), tuple(relations), points[0].copy()
    )
    return reduction, findings


def _constraints_and_relations(
    points: Array, order: Indices, tied: Mask
) -> tuple[list[Constraint], list[LinearRelation]]:
    """Sort the linear relations into constraints and the rest; `tied` columns have theirs."""
    tied = tied.copy()
    constraints = []
    relations = []
    for relation in linear_relations(points, order):
        if tied[relation.column]:
            continue
        columns = np.append(relation.sources, relation.column)
        constraint = None if tied[columns].any() else _as_constraint(relation, points)
        if constraint is None:
            relations.append(relation)
        else:
            constraints.append(constraint)
            tied[columns] = True
    return constraints, relations


def _unknown_measure(labels: Array) -> Findings:
    return problem(
        f"{name_some(labels)} sum to zero, and the density was taken to be over "
        "orthonormal coordinates, as that of a ZeroSumNormal is. If it is over all "
        f"but the last, log Z is too high by {np.log(len(labels)) / 2:.3f}. Pass only "
        "the coordinates that the density is over.",
        flag="derived_column",
    )


def _mask(size: int, members: Sequence[Indices]) -> Mask:
    mask = np.zeros(size, dtype=bool)
    for columns in members:
        mask[columns] = True
    return mask


def _as_constraint(relation: LinearRelation, points: Array) -> Constraint | None:
    """Recognise a relation which says that its columns sum to 1 or 0."""
    if not np.allclose(relation.weights, -1, rtol=0, atol=_WEIGHT_TOLERANCE):
        return None
    columns = np.append(relation.sources, relation.column)
    if abs(relation.intercept) < _WEIGHT_TOLERANCE * np.abs(points[0, columns]).sum():
        return ZeroSum(columns)
    if abs(relation.intercept - 1) < _WEIGHT_TOLERANCE and all(
        points[:, column].min() >= 0 for column in columns
    ):
        return Simplex(columns)
    return None


def _keep_volume(relations: Sequence[LinearRelation], tied: Mask) -> bool:
    """Tell whether every choice of columns to drop gives the same integral."""
    used = np.zeros_like(tied)
    for relation in relations:
        unit = np.allclose(np.abs(relation.weights), 1, rtol=0, atol=_WEIGHT_TOLERANCE)
        if not unit or tied[relation.sources].any() or used[relation.sources].sum() > 1:
            return False
        used[relation.sources] = True
    return True


def linear_relations(points: Array, order: Indices) -> list[LinearRelation]:
    """Express columns by those before them in `order`, wherever that is exact."""
    rows = distinct_rows(points, len(order) + max(len(order) // 4, 200))[:, order]
    scaled, scale = _standardise(rows)
    noise = relative_rounding(rows) * np.abs(rows).mean(axis=0) / scale
    left = _unexplained(scaled, np.arange(len(order)))
    relations: list[LinearRelation] = []
    independent = np.ones(len(order), dtype=bool)
    for target in np.flatnonzero(left < _MOST_TOLERANCE):
        if left[target] > _tolerance(noise[: target + 1].sum()):
            continue
        sources = np.flatnonzero(independent[:target])
        weights = _regress(scaled[:, sources], scaled[:, target])
        tolerance = _tolerance(noise[target] + np.abs(weights) @ noise[sources])
        if left[target] > tolerance:
            continue
        sources = sources[np.abs(weights) > tolerance]
        weights = _regress(scaled[:, sources], scaled[:, target]) * scale[target] / scale[sources]
        intercept = float(np.mean(rows[:, target] - rows[:, sources] @ weights))
        relations.append(LinearRelation(int(order[target]), order[sources], weights, intercept))
        independent[target] = False
    return relations


def nonlinear_columns(points: Array, order: Indices, most_for_curves: int = 300) -> Indices:
    """Find columns that are curves in another, or sums, products and powers of earlier ones."""
    if len(order) < 2:
        return order[:0]
    rows = distinct_rows(points, 3000)[:, order]
    derived = _algebraic(rows)
    if len(order) <= most_for_curves:
        derived |= _curves(rows, ~derived)
    return order[derived]


def explained_share(points: Array, targets: Array) -> Array:
    """Return how much of each target's variance simple functions of `points` predict.

    Where there are too few rows to tell, the answer is 1.
    """
    ranks = np.argsort(np.argsort(np.c_[points, targets], axis=0), axis=0) / len(points)
    features = np.c_[_standardise(_features(points)[0])[0], ranks[:, : points.shape[1]]]
    spare = len(points) - features.shape[1] - 1
    if spare < 50:
        return np.ones(targets.shape[1])
    basis = linalg.qr(np.c_[np.ones(len(points)), features], mode="economic")[0]
    both = np.c_[_standardise(targets)[0], ranks[:, points.shape[1] :]]
    left = ((both - basis @ (basis.T @ both)) ** 2).sum(axis=0) / spare
    return (1 - left / both.var(axis=0)).reshape(2, -1).max(axis=0)


def _algebraic(rows: Array, most_features: int = 900) -> Mask:
    """Mark each column of which a simple function is linear in such functions of earlier ones.

    The cost grows as the cube of the number of functions, so beyond `most_features` none is tried.
    """
    derived = np.zeros(rows.shape[1], dtype=bool)
    if 3 * rows.shape[1] > most_features:
        return derived
    rows = rows[thinned(len(rows), 4 * rows.shape[1] + _MAX_PRODUCTS + 100)]
    features, owners = _features(rows)
    if len(rows) < len(owners) + 50:
        return derived
    noise = relative_rounding(rows) * np.abs(rows).mean(axis=0) / _standardise(rows)[1]
    left = _unexplained(_standardise(features)[0], np.searchsorted(owners, owners))
    derived[owners[left < _tolerance(noise[owners] + np.median(noise))]] = True
    return derived


def _features(rows: Array) -> tuple[Array, Indices]:
    """Return simple functions of the columns, sorted by the last column that each uses."""
    n_columns = rows.shape[1]
    every = np.arange(n_columns)
    low = rows.min(axis=0)
    high = rows.max(axis=0)
    unit = every[(low > 0) & (high < 1)]
    # Scales are the usual factors, as in mu + tau * z.
    factors = np.argsort(low <= 0, kind="stable")[: _MAX_PRODUCTS // n_columns]
    is_factor = np.isin(every, factors)
    pairs = np.argwhere(np.tril(is_factor | is_factor[:, None], -1))
    # Whole columns are taken and joined, so those lie contiguously.
    rows = np.asfortranarray(rows)
    scaled, scale = _standardise(rows)
    parts = [
        scaled,
        (np.minimum(np.abs(rows), 1e50 * scale) / scale) ** 2,
        np.log(np.maximum(np.abs(rows), np.finfo(float).tiny)),
        np.log(rows[:, unit]) - np.log1p(-rows[:, unit]),
        scaled[:, pairs[:, 0]] * scaled[:, pairs[:, 1]],
    ]
    owners = np.r_[every, every, every, unit, pairs[:, 0]]
    order = np.argsort(owners, kind="stable")
    return np.vstack([part.T for part in parts])[order].T, owners[order]


def _curves(rows: Array, candidates: Mask) -> Mask:
    """Mark each column that lies on a smooth curve over one other column."""
    orders = np.argsort(rows[thinned(len(rows), 64)], axis=0)
    ranks = np.argsort(orders, axis=0).astype(np.int8)
    # roughness[i, j]: the mean step in the rank of j along increasing i; 21 if independent.
    roughness = np.abs(np.diff(ranks[orders], axis=0)).mean(axis=0)
    roughness[~candidates] = np.inf
    np.fill_diagonal(roughness, np.inf)
    derived = np.zeros(len(candidates), dtype=bool)
    for target in np.flatnonzero(candidates)[::-1]:
        source = np.argmin(roughness[:, target])
        if roughness[source, target] < 10 and _is_curve(rows[:, source], rows[:, target]):
            derived[target] = True
            roughness[target] = np.inf
    return derived


def _is_curve(x: Array, y: Array, tolerance: float = 2e-5) -> bool:
    """Tell whether every other draw of y follows from its neighbours along x.

    A smooth curve through a few thousand draws is interpolated to a share `tolerance` of its
    spread.
    """
    x, first = np.unique(x, return_index=True)
    y = y[first]
    if len(x) < 100:
        return False
    miss = np.median(np.abs(y[1:-1:2] - np.interp(x[1:-1:2], x[::2], y[::2])))
    # Around a straight ridge, however thin, the scatter is the same at all spacings.
    coarse = np.median(np.abs(y - np.interp(x, x[:: len(x) // 8], y[:: len(x) // 8])))
    return bool(miss <= tolerance * np.subtract(*np.percentile(y, [75, 25]))) and bool(
        miss < 0.01 * coarse
    )


def _standardise(rows: Array) -> tuple[Array, Array]:
    """Centre and scale by quartiles, so that one outlier cannot pass for a relation."""
    low, middle, high = np.sort(rows, axis=0)[np.arange(1, 4) * len(rows) // 4]
    scale = np.where(high > low, high - low, np.ptp(rows, axis=0))
    scale = np.maximum(scale, np.finfo(float).tiny)
    with np.errstate(over="ignore"):
        return np.clip((rows - middle) / scale, -1e50, 1e50), scale


def _unexplained(features: Array, starts: Indices) -> Array:
    """Return each feature's residual spread, given a constant and `features[:, :start]`."""
    triangle = np.asarray(np.linalg.qr(np.c_[np.ones(len(features)), features], mode="r"))[1:, 1:]
    own = np.arange(len(triangle))[:, None] >= starts
    left = np.sqrt((triangle**2 * own).sum(axis=0) / np.maximum(len(features) - starts - 1, 1))
    return np.where(np.ptp(features, axis=0) > 0, left, np.inf)


def _regress(sources: Array, target: Array) -> Array:
    return np.linalg.lstsq(sources - sources.mean(axis=0), target - target.mean())[0]


def _tolerance(noise: Array | float, roundings: float = 10.0, least: float = 1e-10) -> Array:
    """Return the share of its spread that may be left of a derived column, given its rounding."""
    return np.clip(roundings * noise, least, _MOST_TOLERANCE)
