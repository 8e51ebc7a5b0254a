"""Hierarchies, centred and not."""

import numpy as np
import pymc as pm
from scipy import special, stats

from benchmarks.problems import Problem, posteriordb, schools
from benchmarks.quadrature import log_normal, log_prior, logit_prior, on_grid, stored
from benchmarks.real.common import dataset, indicators, linear_evidence, real


def radon() -> Problem:
    """Radon in Minnesota's houses, with a non-centred intercept for each of 85 counties."""
    data = posteriordb("radon_mn")
    y, floor, county = data["log_radon"], data["floor_measure"], data["county_idx"] - 1
    with pm.Model(coords={"county": range(85)}) as model:
        mu, b = pm.Normal("mu", 0, 10), pm.Normal("b", 0, 10)
        s, z = pm.Exponential("s", 1), pm.Normal("z", 0, 1, dims="county")
        pm.Normal("y", mu + s * z[county] + b * floor, pm.Exponential("e", 1), observed=y)
    evidence = linear_evidence(y, np.ones(len(y)), floor, indicators(county))

    def log_joint(points: np.ndarray) -> np.ndarray:
        s, e = np.exp(points.T)
        return evidence(e, 10, 10, s) + log_prior(stats.expon(), points).sum(axis=1)

    return real(model, stored("radon", lambda: on_grid(log_joint, [-1, -0.3])))


def noncentred_schools() -> Problem:
    """The non-centred eight schools."""
    problem = schools()
    return real(problem.model, (problem.exact, 0.0), target_accept=0.95)


def firms() -> Problem:
    """Grunfeld's investment by 11 firms over 20 years: centred and well identified."""
    table = dataset("grunfeld")
    y, x = np.log(table["invest"].to_numpy()), np.log(table["value"].to_numpy()) - 6
    firm, names = table["firm"].factorize()
    with pm.Model(coords={"firm": list(names)}) as model:
        a = pm.Normal("a", pm.Normal("mu", 0, 5), pm.HalfNormal("tau", 2), dims="firm")
        pm.Normal("y", a[firm] + pm.Normal("b", 0, 1) * x, pm.HalfNormal("sigma", 2), observed=y)
    evidence = linear_evidence(y, np.ones(len(y)), x, indicators(firm))

    def log_joint(points: np.ndarray) -> np.ndarray:
        tau, sigma = np.exp(points.T)
        return evidence(sigma, 5, 1, tau) + log_prior(stats.halfnorm(0, 2), points).sum(axis=1)

    return real(model, stored("firms", lambda: on_grid(log_joint, [0, -1], (31, 41))))


def cancer_counties() -> Problem:
    """Breast cancer in 301 counties, with a non-centred log rate for each."""
    table = dataset("cancer")
    y, thousands = table["cancer"].to_numpy(int), table["population"].to_numpy() / 1000
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 1, 1), pm.HalfNormal("tau", 0.5)
        rate = pm.math.exp(mu + tau * pm.Normal("z", 0, 1, shape=len(y)))
        pm.Poisson("y", thousands * rate, observed=y)
    z, step = np.linspace(-8, 8, 129, retstep=True)

    def log_joint(points: np.ndarray) -> np.ndarray:
        mu, log_tau = points.T
        rate = np.exp(mu[:, None] + np.exp(log_tau)[:, None] * z)
        mean = thousands[:, None, None] * rate
        terms = y[:, None, None] * np.log(mean) - mean + log_normal(z) + np.log(step)
        total = special.logsumexp(terms, axis=2).sum(axis=0) - special.gammaln(y + 1).sum()
        return total + log_normal(mu, 1, 1) + log_prior(stats.halfnorm(0, 0.5), log_tau)

    return real(model, stored("cancer_counties", lambda: on_grid(log_joint, [1.2, -2])))


def districts() -> Problem:
    """Pupils above the national median in 60 Californian districts, each with a beta rate."""
    table = dataset("star98")[:60]
    y, n = table["NABOVE"].to_numpy(int), (table["NABOVE"] + table["NBELOW"]).to_numpy(int)
    with pm.Model() as model:
        mean, kappa = pm.Beta("mean", 2, 2), pm.Gamma("kappa", 2, 0.1)
        rate = pm.Beta("rate", mean * kappa, (1 - mean) * kappa, shape=len(y))
        pm.Binomial("y", n, rate, observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        logit, log_kappa = points.T
        a, b = special.expit([logit, -logit]) * np.exp(log_kappa)
        total = stats.betabinom.logpmf(y[:, None], n[:, None], a, b).sum(axis=0)
        return total + logit_prior(2, 2, logit) + log_prior(stats.gamma(2, scale=10), log_kappa)

    return real(model, stored("districts", lambda: on_grid(log_joint, [0, 2])))
