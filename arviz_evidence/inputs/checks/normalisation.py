"""Check that the stored priors that are exactly normal or Student t integrate to one."""

import numpy as np
from scipy.special import ndtr

from arviz_evidence.autocorrelation import thinned
from arviz_evidence.coordinates.wording import name_some
from arviz_evidence.inputs.excerpt import Excerpt, Variable
from arviz_evidence.inputs.families import fit_student
from arviz_evidence.sample import Array

_ROWS = 24
# Any smooth density is a parabola up close. A normal one stays so, to rounding, over a bend
# large enough to show the next term of another.
_ROUNDING, _LEAST_BEND = 1e-13, 1e-5
_LOG_MASS_TOLERANCE = 0.005
# A Student t has one more free number, so it must match over a longer stretch, in its own widths.
# Far out, any power law would pass for it.
_STUDENT_MISS, _STRETCH, _FAR = 1e-11, 0.5, 100.0


def normalisation_concerns(excerpt: Excerpt, bounds: Array | None) -> list[str]:
    """Return a concern about priors that lack their constant or that a transform cuts.

    `bounds` are those of the sampler's transforms, if it is known to have had no others.
    """
    names = [
        v.name
        for v in excerpt.variables
        if not v.constraint and (_is_unnormalised(v, bounds) or _is_unnormalised_student(v, bounds))
    ]
    if not names:
        return []
    return [
        f"The prior of {name_some(names)} does not integrate to one over its support: its "
        "constant was dropped, or a transform cuts it. Pass model=, use a truncated distribution, "
        "or store the log prior with every constant."
    ]


def is_multivariate_normal(variable: Variable) -> bool:
    """Tell whether a vector's joint log prior is a quadratic form that varies."""
    size = variable.columns.size
    rows = thinned(len(variable.values), (size + 1) * (size + 2) // 2 + _ROWS)
    if variable.log_prior is None or size > _ROWS or len(rows) == len(variable.values):
        return False
    terms = variable.log_prior[rows].reshape(len(rows), -1).sum(axis=1)
    values = variable.values[rows].reshape(len(rows), size)
    affine = np.c_[np.ones(len(rows)), (values - values.mean(axis=0)) / (np.ptp(values) or 1)]
    first, second = np.triu_indices(size + 1)
    features = affine[:, first] * affine[:, second]
    miss = np.abs(features @ np.linalg.lstsq(features, terms)[0] - terms).max()
    return bool(miss < 1e-9 * np.ptp(terms))


def _is_unnormalised(variable: Variable, bounds: Array | None) -> bool:
    if variable.elementwise_prior is None or len(variable.values) < _ROWS:
        return False
    rows = thinned(len(variable.values), _ROWS)
    x, terms = (a[rows].reshape(_ROWS, -1).T for a in (variable.values, variable.elementwise_prior))
    low, high = x.min(axis=1), x.max(axis=1)
    centre, unit = (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)
    powers = ((x - centre[:, None]) / unit[:, None])[..., None] ** np.arange(3)
    fitted = np.linalg.pinv(powers) @ terms[..., None]
    miss = np.abs((powers @ fitted)[..., 0] - terms).max(axis=1)
    level, slope, bend = fitted[..., 0].T
    normal = (miss < _ROUNDING * (1 + np.abs(terms).max(axis=1))) & (-bend > _LEAST_BEND)

    level, slope, variance = level[normal], slope[normal], -0.5 / bend[normal]
    log_peak = level + slope**2 * variance / 2
    mean, sd = centre[normal] + unit[normal] * slope * variance, unit[normal] * np.sqrt(variance)

    def log_mass(lower: Array | float, upper: Array | float) -> Array:
        start, stop = (lower - mean) / sd, (upper - mean) / sd
        share = np.where(start > 0, ndtr(-start) - ndtr(-stop), ndtr(stop) - ndtr(start))
        return log_peak + np.log(np.sqrt(2 * np.pi) * sd * np.maximum(share, np.finfo(float).tiny))

    if bounds is not None:
        exact = log_mass(*bounds[variable.columns.ravel()[normal]].T)
        return bool((np.abs(exact) > _LOG_MASS_TOLERANCE).any())
    # The support is somewhere between the range of the draws and the whole line.
    most, least = log_mass(-np.inf, np.inf), log_mass(low[normal], high[normal])
    bare = (np.abs(log_peak) < 1e-7) & (most > _LOG_MASS_TOLERANCE)
    return bool((bare | (most < -_LOG_MASS_TOLERANCE) | (least > _LOG_MASS_TOLERANCE)).any())


def _is_unnormalised_student(variable: Variable, bounds: Array | None) -> bool:
    """Judge the first element, since the fit is a search."""
    if variable.elementwise_prior is None or len(variable.values) < _ROWS:
        return False
    rows = thinned(len(variable.values), _ROWS)
    x, terms = (
        a[rows].reshape(_ROWS, -1)[:, 0] for a in (variable.values, variable.elementwise_prior)
    )
    if not np.ptp(terms) > _LEAST_BEND:
        return False
    with np.errstate(all="ignore"):
        student = fit_student(x, terms)
        z = (x - student.centre) / student.width
        if not (student.miss < _STUDENT_MISS and np.ptp(z) > _STRETCH and abs(z).min() < _FAR):
            return False
        if bounds is not None:
            ends = bounds[variable.columns.flat[0]]
            return abs(student.log_mass(1.0, *ends)) > _LOG_MASS_TOLERANCE
        most, least = student.log_mass(1.0), student.log_mass(1.0, x.min(), x.max())
    return most < -_LOG_MASS_TOLERANCE or least > _LOG_MASS_TOLERANCE
