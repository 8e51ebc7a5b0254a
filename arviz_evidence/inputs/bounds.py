"""Read the `bounds=` option."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, Indices, Mask, relative_rounding
from arviz_evidence.errors import EvidenceError

Pair = Sequence[ArrayLike | None] | Array | None
Bounds = Mapping[Any, Pair] | Sequence[Pair] | Array


def read_bounds(
    bounds: Bounds | None, labels: Sequence[str], variables: Mapping[str, Indices]
) -> Array:
    """Return the ends of each column as (parameter, 2), infinite where they are open.

    A key is a variable's name, a column's label or a column's index; a later key overrides an
    earlier one. `variables` holds the columns of each variable, in the variable's shape.
    """
    table = np.tile([-np.inf, np.inf], (len(labels), 1))
    if bounds is None:
        return table
    for key, pair in _items(bounds, len(labels)):
        columns = _columns(key, labels, variables)
        try:
            lower, upper = (None, None) if pair is None else pair
            for side, end in enumerate((lower, upper)):
                ends = np.asarray(end, dtype=object)
                ends = np.where(ends == None, (-np.inf, np.inf)[side], ends)  # noqa: E711
                table[columns, side] = ends.astype(float)
        except (TypeError, ValueError) as error:
            raise EvidenceError(
                f"bounds for {key!r} must be a pair (lower, upper), each None, a number or an "
                f"array of shape {columns.shape}; got {pair!r}."
            ) from error
        if not np.all(table[columns, 0] < table[columns, 1]):
            raise EvidenceError(f"bounds for {key!r} must have lower < upper; got {pair!r}.")
    return table


def stated_columns(
    bounds: Bounds | None, labels: Sequence[str], variables: Mapping[str, Indices]
) -> Mask:
    """Mark the columns that valid `bounds` speak of, even if to say that they have none."""
    stated = np.zeros(len(labels), dtype=bool)
    for key, _ in [] if bounds is None else _items(bounds, len(labels)):
        stated[_columns(key, labels, variables)] = True
    return stated


def check_within(points: Array, bounds: Array, labels: Sequence[str]) -> None:
    """Refuse draws that lie outside their bounds by more than rounding."""
    bounded = np.flatnonzero(np.isfinite(bounds).any(axis=1))
    rounding = relative_rounding(points) if len(bounded) else np.zeros(0)
    for index in bounded.tolist():
        column = np.ascontiguousarray(points[:, index])
        low = column.min()
        high = column.max()
        lower, upper = bounds[index]
        if low + rounding[index] * abs(low) < lower or high - rounding[index] * abs(high) > upper:
            raise EvidenceError(
                f"The draws of {labels[index]} run from {low:.6g} to {high:.6g}, outside its "
                f"bounds ({lower:g}, {upper:g}). State the bounds that the model really has."
            )


def _items(bounds: Bounds, n_columns: int) -> list[tuple[Any, Any]]:
    if isinstance(bounds, Mapping):
        return list(bounds.items())
    if isinstance(bounds, str) or not isinstance(bounds, Sequence | np.ndarray):
        raise EvidenceError(
            f"bounds must be a list of pairs or a dict like {{'sigma': (0, None)}}; got {bounds!r}."
        )
    if n_columns == 1 and len(bounds) == 2 and all(np.ndim(end) == 0 for end in bounds):  # type: ignore[arg-type]
        return [(0, bounds)]
    if len(bounds) != n_columns:
        raise EvidenceError(
            f"bounds has {len(bounds)} entries for {n_columns} parameters. Give one "
            "(lower, upper) pair for each, or a dict for only some."
        )
    return list(enumerate(bounds))


def _columns(key: Any, labels: Sequence[str], variables: Mapping[str, Indices]) -> Indices:
    if key in variables:
        return variables[key]
    if key in labels:
        return np.array(labels.index(key))
    if isinstance(key, int | np.integer) and -len(labels) <= key < len(labels):
        return np.array(key)
    raise EvidenceError(
        f"bounds names {key!r}, which is no parameter. The parameters are "
        f"{name_some(variables or labels)}."
    )
