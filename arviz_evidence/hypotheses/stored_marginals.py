"""Recognise the prior of one element from its stored log density at the draws."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.inputs.prior_families import fit_normal, fit_student, regress

# A frozen distribution of SciPy's.
Distribution = Any

_ROWS = 200
_LARGEST_MISS = 1e-5  # Arbitrary: single-precision rounding.


def recognised_marginal(x: Array, log_prior: Array) -> Distribution | None:
    """Return the normalised distribution that gives `log_prior` at `x`, if it is a common one.

    A prior with parents is no function of its own value alone, so it is never recognised.
    """
    rows = thinned(len(x), _ROWS)
    x, log_prior = x[rows], log_prior[rows]
    if not np.ptp(log_prior) > 0:
        return None
    with np.errstate(all="ignore"):
        misses = [(np.abs(c.logpdf(x) - log_prior).max(), c) for c in _candidates(x, log_prior)]
    passed = [(miss, candidate) for miss, candidate in misses if miss < _LARGEST_MISS]
    return min(passed, key=lambda pair: pair[0])[1] if passed else None


def _candidates(x: Array, y: Array) -> Iterator[Distribution]:
    normal, student = fit_normal(x, y), fit_student(x, y)
    yield stats.norm(normal.centre, normal.scale)
    yield stats.t(student.nu, student.centre, student.scale)
    yield stats.laplace(0, -1 / regress(y, np.abs(x))[1][1])
    if x.min() <= 0:
        return
    yield stats.halfnorm(0, normal.scale)
    yield stats.halfcauchy(0, student.scale)
    log_x = np.log(x)
    _, power, rate = regress(y, log_x, x)[1]
    yield stats.gamma(power + 1, scale=-1 / rate)
    _, power, rate = regress(y, log_x, 1 / x)[1]
    yield stats.invgamma(-power - 1, scale=-rate)
    of_log = fit_normal(log_x, y + log_x)
    yield stats.lognorm(of_log.scale, scale=np.exp(of_log.centre))
    yield stats.beta(*(regress(y, log_x, np.log1p(-x))[1][1:] + 1))
