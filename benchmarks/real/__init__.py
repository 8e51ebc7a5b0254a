"""Everyday models of public data, with healthy fits and their exact evidence.

The data come from `../shared/data` and from the statsmodels package.
"""

from collections.abc import Callable
from functools import partial

from benchmarks.problems import Problem
from benchmarks.real import formulas, glms, hierarchies, mixtures, processes, series, survival

REAL: dict[str, Callable[[], Problem]] = {
    "radon": hierarchies.radon,
    "schools_noncentred": hierarchies.noncentred_schools,
    "firms_centred": hierarchies.firms,
    "cancer_counties": hierarchies.cancer_counties,
    "districts_beta_binomial": hierarchies.districts,
    "pine_density": partial(glms.pine, "x"),
    "pine_adjusted": partial(glms.pine, "z"),
    "wells_logistic": glms.wells,
    "executions_poisson": glms.executions,
    "visits_negative_binomial": glms.visits,
    "party_ordinal": glms.party,
    "stack_loss_robust": glms.stack_loss,
    "sunspots_ar": series.sunspots,
    "arma_scan": series.arma,
    "nile_local_level": series.nile,
    "gp_marginal": processes.marginal,
    "gp_hilbert": processes.hilbert,
    "gp_latent": processes.latent,
    "heart_weibull": survival.weibull,
    "heart_piecewise": survival.piecewise,
    "galaxies2": mixtures.two_galaxy_groups,
    "visits_zero_inflated": mixtures.zero_inflated,
    "bambi_fixed": formulas.fixed,
    "bambi_logistic": formulas.logistic,
    "bambi_intercepts": formulas.intercepts,
    "bambi_slopes": formulas.slopes,
}
