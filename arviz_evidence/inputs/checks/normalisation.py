"""Check that a stored prior of a known family integrates to one where its parameter lives.

A total is split into a term for each column, and then judged as one term would be.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.inputs.checks.extent import Extents
from arviz_evidence.inputs.families.curve_fitting import fit_curve
from arviz_evidence.inputs.families.curves import POSITIVE, Bell, Curve, Flat, Laplace
from arviz_evidence.inputs.families.totals import split_total
from arviz_evidence.inputs.subsample import Subsample, Variable

_ROWS, _ELEMENTS = 100, 64
_TOTAL_ROWS_PER_COLUMN, _FEWEST_ROWS = 40, 24
# Arbitrary: a tenth of the error that remedies aim for.
_LOG_MASS_TOLERANCE = 0.005
# A family that fits only to the digits stored is believed if its integral is this close to a value
# that has a reason, which a wrong family's seldom is.
_COINCIDENCE = 0.002  # Arbitrary.


@dataclass
class PriorReport:
    """What the shapes of the stored priors show.

    Attributes
    ----------
    unnormalised
        Priors that do not integrate to one.
    maybe_cut
        Variables whose prior is right only if they have no bound, which is not known.
    unrecognised
        Totals that could not be split.
    positive
        Columns whose prior lives on the positive numbers.
    without_term
        Columns to which a total gives neither a term nor a constant.
    """

    unnormalised: list[str] = field(default_factory=list)
    maybe_cut: list[str] = field(default_factory=list)
    unrecognised: list[str] = field(default_factory=list)
    positive: list[int] = field(default_factory=list)
    without_term: list[int] = field(default_factory=list)


def examine_priors(subsample: Subsample, extents: Extents) -> PriorReport:
    """Integrate each variable's own terms, and any total."""
    report = PriorReport()
    if len(subsample.rows) < _FEWEST_ROWS:
        return report
    with np.errstate(all="ignore"):
        for variable in subsample.variables:
            if variable.constraint is None and variable.elementwise_prior is not None:
                _examine_elements(variable, variable.elementwise_prior, extents, report)
        if subsample.total_prior is not None:
            _examine_total(subsample, subsample.total_prior, extents, report)
    return report


def _examine_elements(
    variable: Variable, terms: Array, extents: Extents, report: PriorReport
) -> None:
    rows = thinned(len(terms), _ROWS)
    xs, ys = (a[rows].reshape(len(rows), -1).T for a in (variable.values, terms))
    # The Student t's fit is a search, so it is given up after an element that is not one.
    try_student = True
    for element in thinned(len(xs), _ELEMENTS):
        x, y, column = xs[element], ys[element], int(variable.columns.flat[element])
        if np.ptp(x) == 0:
            continue
        shape = fit_curve(x, y, try_student=try_student)
        try_student = try_student and shape is not None
        if shape is None or isinstance(shape, Flat):
            continue
        if _is_unnormalised([shape], [column], extents):
            report.unnormalised.append(variable.name)
            return
        if _lives_above_zero(shape):
            report.positive.append(column)
        elif _may_be_cut(shape, column, extents) and abs(shape.log_mass()) < _COINCIDENCE:
            report.maybe_cut.append(variable.name)


def _examine_total(
    subsample: Subsample, total: Array, extents: Extents, report: PriorReport
) -> None:
    owners = {int(column): v.name for v in subsample.variables for column in v.columns.flat}
    columns = [column for column in owners if np.ptp(subsample.points[:, column]) > 0]
    rows = thinned(len(total), 200 + _TOTAL_ROWS_PER_COLUMN * len(columns))
    points, shapes = subsample.points[rows][:, columns], None
    if len(columns) <= 40 and not any(v.constraint for v in subsample.variables):
        shapes = split_total(points, total[rows]) if _are_free(points) else None
    if shapes is None:
        report.unrecognised.append(subsample.total_name)
        return

    pairs = list(zip(shapes, columns, strict=True))
    open_flat = [
        column
        for shape, column in pairs
        if isinstance(shape, Flat) and np.isinf(extents.widest(column)).any()
    ]
    if open_flat:
        # With no constant left over for them, these have the zero of an improper prior.
        rest = sum(
            float(shape.log_density(np.zeros(1))[0])
            if column in open_flat
            else shape.log_mass(*extents.widest(column))
            for shape, column in pairs
        )
        halves = sum(
            column not in open_flat and _may_be_cut(shape, column, extents)
            for shape, column in pairs
        )
        if np.abs(rest - np.log(2) * np.arange(halves + 1)).min() < _COINCIDENCE:
            report.without_term += open_flat
        else:
            report.unrecognised.append(subsample.total_name)
    elif _is_unnormalised(shapes, columns, extents):
        cut = [owners[c] for s, c in pairs if _log_share(s, c, extents) < -_LOG_MASS_TOLERANCE]
        report.unnormalised += cut or [owners[column] for column in columns]
    else:
        report.maybe_cut += [owners[c] for shape, c in pairs if _may_be_cut(shape, c, extents)]


def _are_free(points: Array) -> bool:
    """Tell whether no column merely rises or falls with another, as a derived one does."""
    ranks = np.argsort(np.argsort(points, axis=0), axis=0)
    correlations = np.atleast_2d(np.corrcoef(ranks, rowvar=False))
    return bool(np.abs(np.triu(correlations, 1)).max() < 1 - 1e-9)


def _is_unnormalised(shapes: Sequence[Curve], columns: Sequence[int], extents: Extents) -> bool:
    """Tell whether the product of the shapes has a mass other than one."""
    pairs = list(zip(shapes, columns, strict=True))
    most = sum(shape.log_mass(*extents.widest(column)) for shape, column in pairs)
    if abs(most) <= _LOG_MASS_TOLERANCE:
        return False
    if all(shape.exact or isinstance(shape, Flat) for shape in shapes):
        least = sum(shape.log_mass(*extents.narrowest(column)) for shape, column in pairs)
        if most < 0 or least > _LOG_MASS_TOLERANCE:
            return True
    peak = sum(_log_peak(shape) for shape in shapes)
    if abs(peak) < 1e-5:
        return True
    # Some of the cuts were not made up for: any one, or the several deepest or shallowest.
    shares = np.sort([_log_share(shape, column, extents) for shape, column in pairs])
    losses = [*shares, *np.cumsum(shares), *np.cumsum(shares[::-1])]
    if any(isinstance(shape, Laplace) for shape in shapes):
        # An exponential is normalised on one side, and may be cut further.
        losses += [
            _log_share(s, c, extents) + np.log(2) for s, c in pairs if isinstance(s, Laplace)
        ]
    return bool(most < 0 and np.abs(np.subtract(losses, most)).min() < _COINCIDENCE)


def _log_peak(shape: Curve) -> float:
    """Return the peak of a normal shape, which is zero if its constant was dropped; else NaN."""
    return shape.log_peak if isinstance(shape, Bell) and shape.is_normal else np.nan


def _log_share(shape: Curve, column: int, extents: Extents) -> float:
    """Return the log of the share of a family's mass that lies within a column's ends."""
    if isinstance(shape, Flat):
        return 0.0
    return shape.log_mass(*extents.widest(column)) - shape.log_mass()


def _lives_above_zero(shape: Curve) -> bool:
    """Tell whether a shape is a normalised density on the positive numbers, and on no more."""
    if abs(shape.log_mass(*POSITIVE)) > _COINCIDENCE:
        return False
    return shape.exact if shape.domain[0] == 0 else shape.log_mass() > _LOG_MASS_TOLERANCE


def _may_be_cut(shape: Curve, column: int, extents: Extents) -> bool:
    """Tell whether a column that stays positive may have a bound at zero that would matter."""
    if extents.is_settled(column) or extents.points[:, column].min() <= 0:
        return False
    lost = shape.log_mass() - shape.log_mass(*POSITIVE)
    return bool(lost > _LOG_MASS_TOLERANCE and np.isinf(extents.widest(column)[0]))
