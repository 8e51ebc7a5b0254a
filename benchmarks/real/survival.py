"""Survival after a heart transplant at Stanford, by age."""

import numpy as np
import pymc as pm
from scipy import special, stats

from benchmarks.problems import Problem
from benchmarks.quadrature import log_normal, log_prior, on_grid, stored
from benchmarks.real.common import dataset, real, standardised


def weibull() -> Problem:
    """An accelerated failure time model, with right censoring."""
    years, died, age = _patients()
    with pm.Model() as model:
        scale = pm.math.exp(pm.Normal("a", 0, 2) + pm.Normal("b", 0, 1) * age)
        lifetime = pm.Weibull.dist(pm.Gamma("shape", 2, 2), scale)
        pm.Censored("y", lifetime, lower=None, upper=np.where(died, np.inf, years), observed=years)

    def log_joint(points: np.ndarray) -> np.ndarray:
        a, b, log_shape = points.T
        log_years = np.log(years)[:, None]
        log_exposure = np.exp(log_shape) * (log_years - a - b * age[:, None])
        total = died @ (log_shape + log_exposure - log_years) - np.exp(log_exposure).sum(axis=0)
        total += log_normal(a, 0, 2) + log_normal(b)
        return total + log_prior(stats.gamma(2, scale=0.5), log_shape)

    return real(model, stored("heart_weibull", lambda: on_grid(log_joint, [0, 0, -0.5])))


def piecewise() -> Problem:
    """Proportional hazards, constant within six intervals, written as Poisson counts."""
    years, died, age = _patients()
    edges = np.array([0, 0.1, 0.25, 0.5, 1, 2, 5])
    patient, interval = np.nonzero(years[:, None] > edges[:-1])
    exposure = np.minimum(years[patient], edges[interval + 1]) - edges[interval]
    deaths = died[patient] * (years[patient] <= edges[interval + 1])
    with pm.Model() as model:
        hazard = pm.Gamma("hazard", 1, 0.5, shape=6)
        risk = pm.math.exp(pm.Normal("b", 0, 1) * age[patient])
        pm.Poisson("y", exposure * hazard[interval] * risk, observed=deaths)
    member = np.eye(6)[interval]
    shape = 1 + deaths @ member

    def log_joint(b: np.ndarray) -> np.ndarray:
        weight = exposure * np.exp(b * age[patient])
        hazards = np.log(0.5) + special.gammaln(shape) - shape * np.log(0.5 + weight @ member)
        return np.log(weight) @ deaths + hazards.sum(axis=1) + log_normal(b[:, 0])

    return real(model, on_grid(log_joint, [0]))


def _patients() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    table = dataset("heart")
    years = table["survival"].to_numpy() / 365.25
    return years, table["censors"].to_numpy(int), standardised(table["age"])
