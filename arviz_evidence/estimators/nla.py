"""The Numerical Lebesgue Algorithm (Weinberg 2012) against a reference density: Z = J / K.

For a normalised density g and the unnormalised posterior q, the posterior mean of Y = g/q is 1/Z.
Only a well-sampled region is counted: J is g's mass there, and K the mean of Y with zeros outside.
That is Gelfand and Dey's (1994) reciprocal importance sampling, truncated.
"""

from dataclasses import replace

import numpy as np

from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.estimators.lebesgue import lebesgue_quadrature
from arviz_evidence.estimators.region import cut_ratios
from arviz_evidence.estimators.strata import Strata, stratified_estimate


def nla(log_ratio: Array, inside: Mask, region_mass: float, modes: Strata) -> Estimate:
    """Divide J, the reference's mass in the region, by the quadrature K of Y = g/q there.

    Parameters
    ----------
    log_ratio, inside
        Shape (n,): each draw's log Y, and whether it lies in the region.
    region_mass
        J.
    modes
        Each is estimated apart, so that chains which weigh them wrongly do no harm.
    """
    y, log_scale = cut_ratios(log_ratio, inside)
    # The lower sum is the mean of Y, which is unbiased for K and gives the estimate. On this
    # scale it is J. The other sums show how far the coarsest steps can move log Z.
    kept = y[inside]
    kept.sort()
    kept *= region_mass / y.mean()
    sums = lebesgue_quadrature(kept, len(y))
    strata = replace(modes, mass=modes.mass * region_mass)
    estimate = stratified_estimate(y, log_scale, strata, correct_bias=False)
    statistics = {"kept_fraction": len(kept) / len(y), "log_j": float(np.log(region_mass))}
    bracket = sums.log_evidences(estimate.log_evidence + np.log(sums.lower))
    return replace(estimate, statistics=statistics | bracket, curves=sums.curves)
