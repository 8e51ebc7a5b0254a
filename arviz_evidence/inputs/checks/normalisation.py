"""Check that a stored prior of a known family integrates to one where its parameter lives.

The usual faults are a dropped constant, and a bound that cuts a prior, as when a normal or Cauchy
density is used for a scale without being doubled. A total is split into a curve for each column,
and their product is then judged as one curve would be.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.inputs.checks.extent import Extents
from arviz_evidence.inputs.families.curve_fitting import fit_curve
from arviz_evidence.inputs.families.curves import POSITIVE, Bell, Curve, Flat, Laplace
from arviz_evidence.inputs.families.totals import SplitTotal, split_total
from arviz_evidence.inputs.subsample import Subsample, Variable

# A log mass this near to zero does no harm: it is a tenth of the error that remedies aim for.
_HARMLESS = 0.005
# A family that fits only to the digits stored is believed if its log integral is this close to a
# value that has a reason, which a wrong family's seldom is.
_COINCIDENCE = 0.002


@dataclass
class PriorReport:
    """What the shapes of the stored priors show.

    Attributes
    ----------
    unnormalised
        Priors that do not integrate to one.
    maybe_cut
        Variables whose prior is right only if they have no bound, which is not known.
    unaccounted
        Bounded variables whose prior lies in a total that could not be integrated, and may be one
        that their bound cuts.
    unrecognised
        Totals that could not be integrated.
    positive
        Columns whose prior lives on the positive numbers.
    without_term
        Columns to which a total gives neither a term nor a constant.
    """

    unnormalised: list[str] = field(default_factory=list)
    maybe_cut: list[str] = field(default_factory=list)
    unaccounted: list[str] = field(default_factory=list)
    unrecognised: list[str] = field(default_factory=list)
    positive: list[int] = field(default_factory=list)
    without_term: list[int] = field(default_factory=list)


@dataclass(frozen=True)
class ColumnPrior:
    """The curve of one column of the variable `name`, within what is known of its ends."""

    name: str
    column: int
    curve: Curve
    extents: Extents

    @property
    def is_flat(self) -> bool:
        """Whether the curve is a constant."""
        return isinstance(self.curve, Flat)

    @property
    def most_mass(self) -> float:
        """The log integral between the widest ends that the column can have."""
        return self.curve.log_mass(*self.extents.widest(self.column))

    @property
    def least_mass(self) -> float:
        """The log integral between the narrowest."""
        return self.curve.log_mass(*self.extents.narrowest(self.column))

    @property
    def log_share(self) -> float:
        """The log of the share of the family's mass that lies within the column's ends."""
        return 0.0 if self.is_flat else self.most_mass - self.curve.log_mass()

    @property
    def log_peak(self) -> float:
        """The peak of a normal curve, which is zero if its constant was dropped; else NaN."""
        curve = self.curve
        return curve.log_peak if isinstance(curve, Bell) and curve.is_normal else np.nan

    @property
    def lives_above_zero(self) -> bool:
        """Whether it is a normalised density on the positive numbers, and on no more."""
        if abs(self.curve.log_mass(*POSITIVE)) > _COINCIDENCE:
            return False
        if self.curve.domain[0] == 0:
            return self.curve.exact
        return self.curve.log_mass() > _HARMLESS

    @property
    def may_be_cut(self) -> bool:
        """Whether the draws stay positive, and a bound at zero that is not known would matter."""
        extents = self.extents
        if extents.is_settled(self.column) or extents.points[:, self.column].min() <= 0:
            return False
        lost = self.curve.log_mass() - self.curve.log_mass(*POSITIVE)
        return bool(lost > _HARMLESS and np.isinf(extents.widest(self.column)[0]))


def examine_priors(subsample: Subsample, extents: Extents, fewest_rows: int = 24) -> PriorReport:
    """Integrate each variable's own terms, and any total, if there are enough distinct draws."""
    report = PriorReport()
    if len(subsample.rows) < fewest_rows:
        return report
    with np.errstate(all="ignore"):
        for variable in subsample.variables:
            if variable.constraint is None and variable.elementwise_prior is not None:
                _examine_elements(variable, variable.elementwise_prior, extents, report)
        if subsample.total_prior is not None:
            _examine_total(subsample, subsample.total_prior, extents, report)
    return report


def _examine_elements(
    variable: Variable,
    terms: Array,
    extents: Extents,
    report: PriorReport,
    most_rows: int = 100,
    most_elements: int = 64,
) -> None:
    """Judge some evenly spaced elements of a variable, each by its own term."""
    rows = thinned(len(terms), most_rows)
    values = variable.values[rows].reshape(len(rows), -1)
    terms = terms[rows].reshape(len(rows), -1)
    # The Student t's fit is a search, so it is given up after an element that is not one.
    try_student = True
    for element in thinned(values.shape[1], most_elements):
        if np.ptp(values[:, element]) == 0:
            continue
        curve = fit_curve(values[:, element], terms[:, element], try_student=try_student)
        try_student = try_student and curve is not None
        if curve is None or isinstance(curve, Flat):
            continue
        prior = ColumnPrior(variable.name, int(variable.columns.flat[element]), curve, extents)
        if _is_unnormalised([prior]):
            report.unnormalised.append(variable.name)
            return
        if prior.lives_above_zero:
            report.positive.append(prior.column)
        elif prior.may_be_cut and abs(curve.log_mass()) < _COINCIDENCE:
            report.maybe_cut.append(variable.name)


def _examine_total(
    subsample: Subsample, total: Array, extents: Extents, report: PriorReport
) -> None:
    """Judge a total by the product of its columns' curves."""
    owners = {
        int(column): variable.name
        for variable in subsample.variables
        for column in variable.columns.flat
        if np.ptp(subsample.points[:, column]) > 0
    }
    split = _split(subsample, total, list(owners))
    if split is None:
        report.unrecognised.append(subsample.total_name)
        report.unaccounted += [name for at, name in owners.items() if extents.is_bounded(at)]
        return
    priors = [
        ColumnPrior(name, column, curve, extents)
        for (column, name), curve in zip(owners.items(), split.curves, strict=True)
        if curve is not None
    ]
    open_flat = [p for p in priors if p.is_flat and np.isinf(p.most_mass)]
    cut = [p for p in priors if p.log_share < -_HARMLESS]
    if split.is_whole and open_flat and _leaves_no_constant(priors):
        report.without_term += [prior.column for prior in open_flat]
    elif split.is_whole and not open_flat and _is_unnormalised(priors):
        report.unnormalised += [prior.name for prior in cut or priors]
    elif split.is_whole and abs(sum(prior.most_mass for prior in priors)) <= _HARMLESS:
        report.maybe_cut += [prior.name for prior in priors if prior.may_be_cut]
    else:
        report.unrecognised.append(subsample.total_name)
        report.maybe_cut += [prior.name for prior in priors if prior.may_be_cut]
        report.unaccounted += [prior.name for prior in cut if _is_surely_a_bell(prior.curve)]


def _split(
    subsample: Subsample, total: Array, columns: list[int], most_columns: int = 40
) -> SplitTotal | None:
    """Split a total over some columns. Beyond `most_columns` the regression takes seconds."""
    if len(columns) > most_columns or any(v.constraint for v in subsample.variables):
        return None
    rows = thinned(len(total), 200 + 50 * len(columns))
    points = subsample.points[rows][:, columns]
    return split_total(points, total[rows]) if _are_free(points) else None


def _are_free(points: Array) -> bool:
    """Tell whether no column merely rises or falls with another, as a derived one does."""
    ranks = np.argsort(np.argsort(points, axis=0), axis=0)
    correlations = np.atleast_2d(np.corrcoef(ranks, rowvar=False))
    return bool(np.abs(np.triu(correlations, 1)).max() < 1 - 1e-9)


def _is_surely_a_bell(curve: Curve) -> bool:
    """Tell a normal or Student t prior from a stretch of another that merely resembles one."""
    return isinstance(curve, Bell) and (curve.exact or curve.centre == 0)


def _leaves_no_constant(priors: Sequence[ColumnPrior]) -> bool:
    """Tell whether the proper priors use up a total's constant, so that the flat ones are zero.

    Any that may have an unseen bound at zero may have been doubled for it.
    """
    left = 0.0
    n_doubled = 0
    for prior in priors:
        if isinstance(prior.curve, Flat) and np.isinf(prior.most_mass):
            left += prior.curve.level
        else:
            left += prior.most_mass
            n_doubled += prior.may_be_cut
    return bool(np.abs(left - np.log(2) * np.arange(n_doubled + 1)).min() < _COINCIDENCE)


def _is_unnormalised(priors: Sequence[ColumnPrior]) -> bool:
    """Tell whether the product of the curves has a mass other than one."""
    most = sum(prior.most_mass for prior in priors)
    if abs(most) <= _HARMLESS:
        return False
    if all(prior.curve.exact or prior.is_flat for prior in priors):
        least = sum(prior.least_mass for prior in priors)
        if most < 0 or least > _HARMLESS:
            return True
    # The families are not certain, so the mass must have a reason. Either the constants of normal
    # priors were dropped,
    if abs(sum(prior.log_peak for prior in priors)) < 1e-5:
        return True
    # or some cuts were not made up for: any one, or the several deepest or shallowest.
    shares = np.sort([prior.log_share for prior in priors])
    losses = [*shares, *np.cumsum(shares), *np.cumsum(shares[::-1])]
    # An exponential is normalised on one side, and may be cut further.
    losses += [p.log_share + np.log(2) for p in priors if isinstance(p.curve, Laplace)]
    return bool(most < 0 and np.abs(np.subtract(losses, most)).min() < _COINCIDENCE)
