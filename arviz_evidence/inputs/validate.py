"""Refuse draws and log densities from which no evidence can come."""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, Mask, row_blocks, thinned
from arviz_evidence.common.repeats import distinct
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.fit import STUCK_DRAWS
from arviz_evidence.inputs.remedies import OTHER, Wording

# A few rows rule out most columns, before any is read whole.
_GLANCED_ROWS = 64


def check_draws(
    draws: Array, labels: Sequence[str], wording: Wording = OTHER
) -> tuple[Mask, Findings]:
    """Check (chain, draw, parameter) draws; return the constant columns and any findings."""
    points = draws.reshape(-1, draws.shape[-1])
    names = np.array(labels)
    check_finite_draws(points, labels)
    still = _still_columns(draws)
    constant = still.all(axis=0) & (draws[:, 0] == draws[0, 0]).all(axis=0)
    if constant.all():
        raise EvidenceError(
            "Every draw is the same: the sampler is stuck at its starting point. Check the model "
            "and the step size, and sample again."
        )
    findings = _stuck_chains(still[:, ~constant], names[~constant], draws.shape[1])

    discrete = _whole_columns(points) & ~constant
    if discrete.any():
        raise EvidenceError(
            f"The draws of {name_some(names[discrete])} are whole numbers, and discrete parameters "
            f"cannot be summed over from stored draws. {wording.discrete} Leave out any that are "
            "only derived from other parameters."
        )
    _check_distinct(points, int(np.sum(~constant)))
    return constant, findings


def check_finite_draws(points: Array, labels: Sequence[str]) -> None:
    """Refuse (row, parameter) draws that hold NaN or infinite values."""
    if all(np.isfinite(points[rows]).all() for rows in row_blocks(points)):
        return
    bad = ~np.isfinite(points)
    raise EvidenceError(
        f"{bad.any(axis=1).sum()} of {len(points)} draws hold NaN or infinite values, in "
        f"{name_some(np.array(labels)[bad.any(axis=0)])}. If chains of unequal length were padded, "
        "cut them to one length or give compute_from_arrays a list of them; otherwise the sampler "
        "failed, so sample again."
    )


def check_finite(values: Array, what: str) -> Array:
    """Return log densities, having refused NaN and infinite ones."""
    bad = ~np.isfinite(values)
    if not bad.any():
        return values
    first = values[bad][0]
    cause = "Check how it was computed, and that the sampler did not fail."
    if first == np.inf:
        cause = (
            "Draws were probably rounded onto a bound where the density has no limit. Sample "
            "that parameter on a log or logit scale, or use a prior with less mass at the bound."
        )
    elif first == -np.inf:
        cause = (
            "A posterior draw cannot have zero density: it was rounded onto a bound, belongs to "
            "the warm-up, or comes from another model."
        )
    raise EvidenceError(
        f"{what} is not finite at {bad.sum()} of {bad.size} draws (the first is {first}). {cause}"
    )


def _still_columns(draws: Array) -> Mask:
    """Mark, as (chain, parameter), where a chain keeps one value throughout."""
    still = (draws[:, thinned(draws.shape[1], _GLANCED_ROWS)] == draws[:, :1]).all(axis=1)
    for column in np.flatnonzero(still.any(axis=0)):
        still[:, column] = (draws[:, :, column] == draws[:, :1, column]).all(axis=1)
    return still


def _stuck_chains(still: Mask, names: np.ndarray, n_draws: int) -> Findings:
    """Refuse a chain that never moves, and flag a column that never does in some chain."""
    if n_draws < STUCK_DRAWS:
        return Findings()
    stuck = np.flatnonzero(still.all(axis=1))
    if len(stuck):
        raise EvidenceError(
            f"Chain {name_some(stuck)} (counting from 0) never moved: a stuck chain does not "
            "follow the posterior. Sample again with more tuning, or leave it out."
        )
    return problem_if(
        still.any(),
        f"{name_some(names[still.any(axis=0)])} never moved in chain "
        f"{name_some(np.flatnonzero(still.any(axis=1)))}: the sampler is stuck. Sample again with "
        "more tuning, or reparameterise.",
        flag="stuck_parameter",
    )


def _check_distinct(points: Array, n_varying: int) -> None:
    needed = 2 * n_varying + 20
    for count in (2 * needed, len(points)):
        rows = points[thinned(len(points), count)]
        n_distinct = len(distinct(rows))
        if n_distinct > needed:
            return
    raise EvidenceError(
        f"Only {n_distinct} of the {len(points)} draws are distinct, too few for {n_varying} "
        "parameters: the sampler is nearly stuck. Tune it and sample more."
    )


def _whole_columns(points: Array, largest_count: float = 1e6) -> Mask:
    """Mark the columns of whole numbers.

    Past `largest_count`, single precision is too coarse to tell a count from a measurement.
    """
    glance = points[thinned(len(points), _GLANCED_ROWS)]
    whole = (glance == np.round(glance)).all(axis=0) & (np.abs(glance[0]) < largest_count)
    for column in np.flatnonzero(whole):
        whole[column] = (points[:, column] == np.round(points[:, column])).all()
    return whole
