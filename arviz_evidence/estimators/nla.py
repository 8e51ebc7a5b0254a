"""The Numerical Lebesgue Algorithm against a reference density: Z = J / K."""

from dataclasses import replace

import numpy as np

from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.estimators.lebesgue import lebesgue_quadrature
from arviz_evidence.estimators.region import cut_ratios
from arviz_evidence.estimators.strata import Strata, stratified_estimate
from arviz_evidence.sample import Array, Mask


def nla(log_ratio: Array, inside: Mask, region_mass: float, components: Strata) -> Estimate:
    """Divide J, the reference's mass in the region, by the quadrature K of Y = g/q there.

    `components` are the mixture's, so that chains which weigh modes wrongly do no harm.
    """
    y, log_scale = cut_ratios(log_ratio, inside)
    # The lower sum is the mean of Y, so on this scale it is J, and the other sums show how far
    # the quadrature's coarsest steps can move log Z.
    kept = y[inside]
    kept.sort()
    kept *= region_mass / y.mean()
    sums = lebesgue_quadrature(kept, len(y))
    strata = replace(components, mass=components.mass * region_mass)
    by_lower_sum = stratified_estimate(y, log_scale, strata, correct_bias=False)
    log_numerator = by_lower_sum.log_evidence + np.log(sums.lower)
    figures = {"kept_fraction": len(kept) / len(y), "log_j": float(np.log(region_mass))}
    return replace(
        by_lower_sum,
        log_evidence=float(log_numerator - np.log(sums.trapezoid)),
        figures=figures | sums.bracket(log_numerator),
        curves=sums.curves,
    )
