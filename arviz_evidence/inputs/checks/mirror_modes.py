"""Recognise a symmetry from the draws themselves, and count whether all its copies were visited.

Modes that are permutations or sign changes of each other, and matrices that wander through
rotations, show that the density has that symmetry, whatever the model is.
"""

from collections.abc import Iterator
from math import lgamma

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, Indices, Mask, thinned
from arviz_evidence.findings import Findings, note_if, problem_if
from arviz_evidence.inputs.families.curve_fitting import fit_curve
from arviz_evidence.inputs.remedies import Wording
from arviz_evidence.inputs.subsample import Subsample, Variable

# The most elements that are tried as labels.
_MOST_ELEMENTS = 50
# A mode counts if it holds this many draws.
_FEWEST_DRAWS = 10


def check_mirror_modes(subsample: Subsample, wording: Wording, most_rows: int = 1000) -> Findings:
    """Check for symmetries of which the chains visited only a part."""
    rows = thinned(len(subsample.rows), most_rows)
    variables = [v for v in subsample.variables if not v.is_discrete]
    permuted = [v.name for v in variables if any(map(_lacks_orders, _vectors(v.values[rows])))]
    for group in _scalars_by_prior(variables):
        values = np.transpose([v.values[rows].ravel() for v in group])
        moving = _blocks(values).std(axis=0) > 0
        if moving.sum() > 2 and _lacks_orders(values[:, moving]):
            permuted += [v.name for v, moves in zip(group, moving, strict=True) if moves]

    columns = _columns_lacking_signs(subsample.points[rows])
    mirrored = [v.name for v in variables if np.isin(v.columns, columns).any()]
    turning = {v.name: sides for v in variables if (sides := _sides_of_rotation(v))}
    one_sided = [name for name, sides in turning.items() if sides == 1]

    too_low = "The estimate covers only those visited, so log Z is too low."
    remedy = wording.settle if wording.is_pymc else "Remove the symmetry and sample again."
    fix_rotation = (
        "Fix the rotation, as by triangular loadings with a positive diagonal, and sample again."
    )
    return (
        problem_if(
            permuted,
            f"The modes of {name_some(permuted)} are permutations of each other, and the chains "
            f"did not visit them all. {too_low} {remedy}",
            flag="missed_copies",
        )
        + problem_if(
            mirrored,
            f"The modes of {name_some(mirrored)} differ only by signs, and the chains did not "
            f"visit them all. {too_low} {remedy}",
            flag="missed_copies",
        )
        + problem_if(
            one_sided,
            f"The draws of {name_some(one_sided)} wander through rotations, as a factor model's "
            f"loadings do, and no chain visited their reflections. {too_low} {fix_rotation}",
            flag="missed_copies",
        )
        + note_if(
            turning.keys() - one_sided,
            f"The draws of {name_some(n for n in turning if n not in one_sided)} wander through "
            "rotations and reflections, a shape that is hard to fit; triangular loadings with a "
            "positive diagonal avoid it.",
        )
    )


def _vectors(values: Array, most_slices: int = 4) -> Iterator[Array]:
    """Yield a few (row, element) slices along each axis that has more than two elements."""
    for axis in range(1, values.ndim):
        if 2 < values.shape[axis] <= _MOST_ELEMENTS:
            slices = np.moveaxis(values, axis, -1).reshape(len(values), -1, values.shape[axis])
            yield from (slices[:, at] for at in thinned(slices.shape[1], most_slices))


def _scalars_by_prior(variables: list[Variable]) -> list[list[Variable]]:
    """Group the scalars that have the same prior, as far as that is known."""
    scalars = [v for v in variables if v.columns.size == 1][:_MOST_ELEMENTS]
    if len(scalars) < 3:
        return []
    groups: dict[object, list[Variable]] = {}
    for variable in scalars:
        key = None
        if variable.elementwise_prior is not None and np.ptp(variable.values) > 0:
            rows = thinned(len(variable.values), 100)
            x = variable.values[rows].ravel()
            y = variable.elementwise_prior[rows].ravel()
            with np.errstate(all="ignore"):
                shape = fit_curve(x, y, try_student=False)
                key = shape and tuple(np.round(shape.log_density(np.array([0.3, 0.7])), 2))
        groups.setdefault(key, []).append(variable)
    return [group for group in groups.values() if len(group) > 2]


def _are_apart(distances: Array, spreads: float = 3.0) -> Mask:
    """Tell which columns of positive distances have a median so many `spreads` from zero.

    A distance that merely folds a single mode, as |x| does a normal x, reaches 1.4.
    """
    low, middle = np.quantile(distances, [0.16, 0.5], axis=0)
    return middle > spreads * (middle - low)


def _blocks(values: Array) -> Indices:
    """Number each element by how many clear gaps between the sorted values lie below it."""
    order = np.argsort(values, axis=1)
    gaps = np.diff(np.take_along_axis(values, order, axis=1))
    return np.r_[0, np.cumsum(_are_apart(gaps))][np.argsort(order, axis=1)]


def _lacks_orders(values: Array) -> bool:
    blocks = _blocks(values)
    if not blocks.any():
        return False
    folded = np.sort(values, axis=1)
    modes = _copies(blocks, folded, np.diff(folded)[:, np.diff(np.sort(blocks[0])) > 0])
    log_all = lgamma(values.shape[1] + 1) - sum(lgamma(n + 1) for n in np.bincount(blocks[0]))
    return len(modes) > 1 and np.log(len(np.unique(blocks, axis=0)) + 0.5) < log_all


def _columns_lacking_signs(points: Array) -> Indices:
    """Return the columns that change sign between modes, if those changes compose to others."""
    negative = points < 0
    counts = negative.sum(axis=0)
    columns = np.flatnonzero(np.minimum(counts, len(points) - counts) >= _FEWEST_DRAWS)
    columns = columns[_are_apart(np.abs(points[:, columns]))] if len(columns) else columns
    if len(columns) < 2:
        return columns[:0]
    sizes = np.abs(points[:, columns])
    modes = _copies(negative[:, columns], sizes, sizes)
    visited = {row.tobytes() for row in negative[:, columns]}
    composed = (modes[0] ^ first ^ second for first in modes[1:] for second in modes[1:])
    return columns if any(row.tobytes() not in visited for row in composed) else columns[:0]


def _copies(
    patterns: np.ndarray, folded: Array, distances: Array, valley: float = 0.33, same: float = 1.0
) -> np.ndarray:
    """Return the patterns whose draws are, once `folded`, those of the commonest pattern.

    Parameters
    ----------
    patterns, folded, distances
        A row a draw: its order or signs, its values without them, and how far it is from changing.
    valley
        A mode must hold more draws than lie where a distance is under this share of its median. A
        heavy tail has more in that valley than beyond it.
    same
        Copies have the same means, to within this many standard deviations of a mode. At 1, that is
        three errors of a difference between the means of 18 draws each.
    """
    in_valleys = (distances < valley * np.median(distances, axis=0)).any(axis=1).sum()
    distinct, members, counts = np.unique(patterns, axis=0, return_inverse=True, return_counts=True)
    members = members.ravel()
    commonest = folded[members == counts.argmax()]
    reach = same * commonest.std(axis=0)
    return distinct[
        [
            index
            for index in np.flatnonzero(counts >= max(_FEWEST_DRAWS, in_valleys))
            if (abs(folded[members == index].mean(axis=0) - commonest.mean(axis=0)) <= reach).all()
        ]
    ]


def _sides_of_rotation(
    variable: Variable,
    left_over: float = 0.25,
    turned: float = 0.97,
    most_rows: int = 200,
    most_factors: int = 10,
) -> int:
    """Count the orientations in which a matrix wanders through rotations: 0, 1 or 2.

    It does so if rotating each draw towards the first leaves under a share `left_over` of the
    variance. The rotations are more than swaps and sign changes if their rows' largest entries are
    below `turned`; a uniform angle in a plane gives a median of 0.92.
    """
    if variable.values.ndim != 3 or variable.constraint is not None:
        return 0
    values = variable.values[thinned(len(variable.values), most_rows)]
    if values.shape[1] < values.shape[2]:
        values = values.swapaxes(1, 2)
    spread = values.var(axis=0).sum()
    # A matrix that turns far has a mean much smaller than its draws.
    if not 1 < values.shape[2] <= most_factors or spread <= (values.mean(axis=0) ** 2).sum():
        return 0
    # The orthogonal Procrustes problem, for each draw.
    left, _, right = np.linalg.svd(values.swapaxes(1, 2) @ values[0])
    rotations = left @ right
    if (values @ rotations).var(axis=0).sum() > left_over * spread:
        return 0
    if np.median(np.abs(rotations).max(axis=2)) > turned:
        return 0
    return 1 + int(np.sum(np.linalg.det(rotations) < 0) >= _FEWEST_DRAWS)
