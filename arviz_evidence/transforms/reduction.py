"""Reduce the columns to as many as the posterior has dimensions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, Indices, Mask, row_blocks
from arviz_evidence.findings import Findings, note, problem
from arviz_evidence.sample import Sample
from arviz_evidence.transforms.constraints import Constraint, Simplex, ZeroSum
from arviz_evidence.transforms.redundancy import LinearRelation, linear_relations, nonlinear_columns

# Fitted weights this near to 1, and intercepts this near to 0 or 1, are taken as exact.
_WEIGHT_TOLERANCE = 1e-4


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
    points, labels = sample.points, np.array(sample.labels)
    findings = Findings()
    tied = _mask(len(labels), [constraint.columns for constraint in constraints])
    order = np.r_[np.flatnonzero(tied & ~constant), np.flatnonzero(~tied & ~constant)]

    constraints, relations = list(constraints), list[LinearRelation]()
    for relation in linear_relations(points, order):
        if tied[relation.column]:
            continue
        columns = np.append(relation.sources, relation.column)
        constraint = None if tied[columns].any() else _as_constraint(relation, points)
        if constraint is None:
            relations.append(relation)
            continue
        constraints.append(constraint)
        tied[columns] = True
        if isinstance(constraint, ZeroSum):
            findings += problem(
                f"{name_some(labels[columns])} sum to zero, and the density was taken to be over "
                "orthonormal coordinates, as that of PyMC's ZeroSumNormal is. If it is over all "
                f"but the last, log Z is too high by {np.log(len(columns)) / 2:.3f}. Pass only "
                "the coordinates that the density is over."
            )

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
            "(var_names= selects them from a fit)."
        )
    elif derived.any():
        findings += note(f"Left out {name_some(labels[derived])}: sums or copies of other columns.")
    reduction = Reduction(
        np.flatnonzero(kept & ~derived), tuple(constraints), tuple(relations), points[0].copy()
    )
    return reduction, findings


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
