"""Mixtures, with the indicators summed out or sampled."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

from benchmarks.problems import SHARED_DATA, Problem, at_defaults
from benchmarks.quadrature import (
    by_importance,
    log_normal,
    log_prior,
    logit_prior,
    on_grid,
    stored,
)

# Means, log weights relative to the last, and log variance, near each peak with sorted means.
_GALAXY_PEAKS = {
    2: [[10, 22, -2.3, 2.3], [21, 32, 3.3, 2.8]],
    3: [[10, 21, 33, 0.7, 2.9, 1.5], [10, 20, 24, -1, 1, 2.1]],
}


def galaxies(k: int) -> Problem:
    """Roeder's velocities as `k` normals with one variance and unordered means.

    Neal's values, -239.764 and -226.803 for two and three, are good to only 0.1.
    """
    y = pd.read_csv(SHARED_DATA / "galaxies.csv")["velocity"].to_numpy() / 1000
    with pm.Model() as model:
        w, means = pm.Dirichlet("w", np.ones(k)), pm.Normal("means", 20, 10, shape=k)
        variance = pm.InverseGamma("variance", 3, 20)
        pm.NormalMixture("y", w, means, pm.math.sqrt(variance), observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        means, log_variance = points[:, :k], points[:, -1]
        log_w = special.log_softmax(np.pad(points[:, k:-1], [(0, 0), (0, 1)]), axis=1)
        terms = log_normal(y[:, None], means[:, None], np.exp(log_variance / 2)[:, None, None])
        total = np.log(np.exp(terms + log_w[:, None]).sum(axis=2)).sum(axis=1)
        total += (log_normal(means, 20, 10) + log_w).sum(axis=1) + special.gammaln(k)
        total += log_prior(stats.invgamma(3, scale=20), log_variance)
        # One ordering of the means stands for all k! of them.
        return np.where((np.diff(means) > 0).all(axis=1), total + special.gammaln(k + 1), -np.inf)

    peaks = _GALAXY_PEAKS[k]
    return at_defaults(model, stored(f"galaxies{k}", lambda: by_importance(log_joint, peaks, 1e-3)))


def outliers(n: int) -> Problem:
    """A regression in which an indicator gives each point five times the noise."""
    rng = np.random.default_rng(n)
    x = rng.normal(size=n)
    y = rng.normal(1 + 0.5 * x, np.where(np.arange(n) % 10, 0.5, 2.5))
    with pm.Model() as model:
        a, b, sigma = pm.Normal("a", 0, 2), pm.Normal("b", 0, 2), pm.HalfNormal("sigma", 1)
        outlier = pm.Bernoulli("outlier", pm.Beta("p", 2, 10), shape=n)
        pm.Normal("y", a + b * x, pm.math.switch(outlier, 5 * sigma, sigma), observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        log_sigma, logit, a, b = points.T
        p, sigma = special.expit(logit), np.exp(log_sigma)
        squares = ((y[:, None] - a - b * x[:, None]) / sigma) ** 2
        mixed = (1 - p) * np.exp(-squares / 2) + p / 5 * np.exp(-squares / 50)
        total = np.log(mixed).sum(axis=0) + n * log_normal(0, 0, sigma)
        total += log_normal(a, 0, 2) + log_normal(b, 0, 2) + logit_prior(2, 10, logit)
        return total + log_prior(stats.halfnorm(), log_sigma)

    exact = stored(f"outliers{n}", lambda: on_grid(log_joint, [-0.7, -2, 1, 0.5], tolerance=1e-3))
    return at_defaults(model, exact)


def spike_and_slab(p: int, n: int = 100, block: int = 6) -> Problem:
    """Variable selection among predictors that are correlated within orthogonal blocks."""
    rng = np.random.default_rng(p)
    axes = np.linalg.qr(rng.normal(size=(n, p)))[0]
    within = np.linalg.cholesky(0.4 * np.eye(block) + 0.6)
    x = np.sqrt(n) * axes @ np.kron(np.eye(p // block), within.T)
    y = rng.normal(x[:, ::4] @ np.resize([0.8, -0.4, 0.3, 0.5], len(range(0, p, 4))), 1)
    with pm.Model() as model:
        included = pm.Bernoulli("included", pm.Beta("share", 2, 4), shape=p)
        b = included * pm.Normal("slab", 0, 1, shape=p)
        pm.Normal("y", pm.math.dot(x, b), pm.HalfNormal("sigma", 2), observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        log_sigma, logit = points.T
        variance = np.exp(2 * log_sigma)[:, None]
        total = log_normal(y[:, None], 0, np.exp(log_sigma)).sum(axis=0)
        for columns in np.split(x, p // block, axis=1):
            ratios = []
            for subset in itertools.product([False, True], repeat=block):
                chosen = columns[:, subset]
                values, vectors = np.linalg.eigh(chosen.T @ chosen)
                fit = (y @ chosen @ vectors) ** 2 / (variance * (variance + values))
                gain = (fit - np.log1p(values / variance)).sum(axis=1) / 2
                ratios.append(gain + sum(subset) * logit + block * special.log_expit(-logit))
            total += special.logsumexp(ratios, axis=0)
        return total + log_prior(stats.halfnorm(0, 2), log_sigma) + logit_prior(2, 4, logit)

    exact = stored(f"spike_slab{p}-{n}-{block}", lambda: on_grid(log_joint, [0, -1], (31, 41)))
    return at_defaults(model, exact)
