"""The Numerical Lebesgue Algorithm as published (Weinberg 2012, algorithm NL): Z = J / K.

1. Sort the draws by likelihood L, and cut off the sparse tail of low values.
2. K is the Lebesgue quadrature of 1/L over the draws that are kept.
3. J is the prior's mass where those draws lie, summed over the boxes of a kd-tree.
"""

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.estimators.boxes import tessellate
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.estimators.lebesgue import lebesgue_quadrature
from arviz_evidence.options import Measure


def nla_classic(
    points: Array,
    log_posterior: Array,
    log_likelihood: Array,
    threshold: float,
    measure: Measure,
    cell_size: int,
    quantile: float,
) -> Estimate:
    """Divide J, the prior's mass in the kept draws' boxes, by the quadrature K of Y = 1/L."""
    order = np.argsort(-log_likelihood)
    log_y = log_likelihood[order[0]] - log_likelihood[order]
    n_kept = _count_kept(log_y, threshold)
    kept = order[:n_kept]
    log_y = log_y[:n_kept]
    sums = lebesgue_quadrature(np.exp(log_y - log_y[-1]), len(points), measure)
    log_prior = log_posterior[kept] - log_likelihood[kept]
    log_j = float(tessellate(points[kept], cell_size).log_integrals(log_prior, (quantile,))[0])
    # K was summed in units of the largest kept Y.
    log_numerator = log_j + float(log_likelihood[kept[-1]])
    return Estimate(
        log_numerator - float(np.log(sums.trapezoid)),
        statistics={"kept_fraction": n_kept / len(points), "log_j": log_j}
        | sums.log_evidences(log_numerator),
        curves=sums.curves | {"log_unit": log_y[-1:]},
    )


def _count_kept(log_y: Array, threshold: float) -> int:
    """Keep the sorted draws up to the first gap in Y = L_max / L above the threshold.

    The scan starts at the median: in many dimensions the peak is as sparse as the tail, and
    only the tail is to be cut.
    """
    middle = len(log_y) // 2
    with np.errstate(divide="ignore"):
        log_gaps = log_y[middle + 1 :] + np.log(-np.expm1(-np.diff(log_y[middle:])))
    wide = np.flatnonzero(log_gaps > np.log(threshold))
    return middle + 1 + int(wide[0]) if len(wide) else len(log_y)
