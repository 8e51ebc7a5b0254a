"""Mixtures."""

from dataclasses import replace

import numpy as np
import pymc as pm
from scipy import special, stats

from benchmarks.large.discrete import galaxies
from benchmarks.problems import Problem
from benchmarks.quadrature import log_normal, logit_prior, on_grid, stored
from benchmarks.real.common import real
from benchmarks.real.glms import doctor_visits


def two_galaxy_groups() -> Problem:
    """The galaxies' velocities as two normals."""
    return replace(galaxies(2), log_densities=True, sample_options={"target_accept": 0.95})


def zero_inflated() -> Problem:
    """Visits to a doctor, when some people never go."""
    y, x = doctor_visits()
    with pm.Model() as model:
        mean = pm.math.exp(pm.Normal("a", 0, 2) + pm.Normal("b", 0, 1) * x)
        pm.ZeroInflatedPoisson("y", pm.Beta("psi", 2, 2), mean, observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        a, b, logit = points.T
        psi, counts = special.expit(logit), y[:, None]
        goes = psi * stats.poisson.pmf(counts, np.exp(a + b * x[:, None]))
        total = np.log(goes + (1 - psi) * (counts == 0)).sum(axis=0)
        return total + log_normal(a, 0, 2) + log_normal(b) + logit_prior(2, 2, logit)

    exact = stored("visits_zero_inflated", lambda: on_grid(log_joint, [1.4, 0.2, 1], (15, 19), 8))
    return real(model, exact)
