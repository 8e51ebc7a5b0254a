"""Check that the stored priors that are exactly normal or Student t integrate to one."""

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.prior_families import Bell, fit_normal, fit_student
from arviz_evidence.inputs.subsample import Subsample, Variable

_ROWS, _ELEMENTS = 24, 64
# Any smooth density is a parabola up close. A normal one stays so, to rounding, over a bend
# large enough to show the next term of another.
_ROUNDING, _LEAST_BEND = 1e-13, 1e-5  # Arbitrary.
# Arbitrary: a tenth of the error that remedies aim for.
_LOG_MASS_TOLERANCE = 0.005
# A Student t has one more free number, so it must match over a longer stretch, in its own widths.
# Far out, any power law would pass for it.
_STUDENT_MISS, _STRETCH, _FAR = 1e-11, 0.5, 100.0  # Arbitrary.


def check_normalisation(subsample: Subsample, bounds: Array | None) -> Findings:
    """Check for priors that lack their constant or that a transform cuts.

    `bounds` are those of the sampler's transforms, if it is known to have had no others.
    """
    with np.errstate(all="ignore"):
        names = [v.name for v in subsample.variables if _is_unnormalised(v, bounds)]
    return problem_if(
        names,
        f"The prior of {name_some(names)} does not integrate to one over its support: its "
        "constant was dropped, or a transform cuts it. Pass model=, use a truncated distribution, "
        "or store the log prior with every constant.",
    )


def _is_unnormalised(variable: Variable, bounds: Array | None) -> bool:
    if variable.constraint or variable.elementwise_prior is None or len(variable.values) < _ROWS:
        return False
    rows = thinned(len(variable.values), _ROWS)
    xs, ys = (a[rows].reshape(_ROWS, -1).T for a in (variable.values, variable.elementwise_prior))
    for element in thinned(len(xs), _ELEMENTS):
        x = xs[element]
        # The Student t's fit is a search, so only the first element gets one.
        bell = _exact_bell(x, ys[element], try_student=element == 0)
        if bell is None:
            continue
        if bounds is not None:
            most = least = bell.log_mass(1.0, *bounds[variable.columns.flat[element]])
        else:
            # The support is somewhere between the range of the draws and the whole line.
            most, least = bell.log_mass(1.0), bell.log_mass(1.0, x.min(), x.max())
            least = most if abs(bell.log_peak) < 1e-7 and np.isinf(bell.nu) else least
        if most < -_LOG_MASS_TOLERANCE or least > _LOG_MASS_TOLERANCE:
            return True
    return False


def _exact_bell(x: Array, y: Array, try_student: bool) -> Bell | None:
    bell = fit_normal(x, y)
    bend = (np.ptp(x) / bell.scale) ** 2 / 8
    if bell.miss < _ROUNDING * (1 + np.abs(y).max()) and bend > _LEAST_BEND:
        return bell
    if not (try_student and np.ptp(y) > _LEAST_BEND):
        return None
    bell = fit_student(x, y)
    z = (x - bell.centre) / bell.scale / np.sqrt(bell.nu)
    fits = bell.miss < _STUDENT_MISS and np.ptp(z) > _STRETCH and abs(z).min() < _FAR
    return bell if fits else None
