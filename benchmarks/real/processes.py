"""Gaussian processes: marginal, in a Hilbert space basis, and latent."""

import numpy as np
import pymc as pm
from scipy import special, stats

from benchmarks.problems import Problem, posteriordb
from benchmarks.quadrature import by_importance, log_normal, log_prior, on_grid, stored
from benchmarks.real.common import dataset, linear_evidence, normal_evidence, real, standardised

_JITTER = 1e-6  # PyMC adds this to the diagonal


def marginal() -> Problem:
    """January's sea temperature off Peru in each of 30 years."""
    y = standardised(dataset("elnino")["JAN"][:30])
    x = np.arange(30.0)
    with pm.Model() as model:
        length, height = pm.LogNormal("length", 1.5, 0.4), pm.LogNormal("height", -0.7, 0.5)
        process = pm.gp.Marginal(cov_func=height**2 * pm.gp.cov.ExpQuad(1, ls=length))
        process.marginal_likelihood("y", x[:, None], y, sigma=pm.HalfNormal("sigma", 1))

    def log_joint(points: np.ndarray) -> np.ndarray:
        length, height, sigma = np.exp(points.T)[:, :, None, None]
        covariance = height**2 * np.exp(-(((x[:, None] - x) / length) ** 2) / 2)
        total = normal_evidence(y, covariance + (sigma**2 + _JITTER) * np.eye(len(x)))
        total += log_normal(points[:, :2], [1.5, -0.7], [0.4, 0.5]).sum(axis=1)
        return total + log_prior(stats.halfnorm(), points[:, 2])

    return real(model, stored("gp_marginal", lambda: on_grid(log_joint, [1.5, -1, 0])))


def hilbert() -> Problem:
    """The Nile's flow on 25 basis functions; the exact value is that of the approximation."""
    y, x = standardised(dataset("nile")["volume"]), np.linspace(-1, 1, 100)
    with pm.Model() as model:
        length, height = pm.LogNormal("length", -1, 0.4), pm.HalfNormal("height", 1)
        covariance = height**2 * pm.gp.cov.Matern52(1, ls=length)
        f = pm.gp.HSGP(m=[25], L=[1.5], cov_func=covariance).prior("f", x[:, None])
        pm.Normal("y", f, pm.HalfNormal("sigma", 1), observed=y)
    frequencies = np.pi * np.arange(1, 26) / 3
    evidence = linear_evidence(y, np.sin(frequencies * (x[:, None] + 1.5)) / np.sqrt(1.5))

    def log_joint(points: np.ndarray) -> np.ndarray:
        length, height, sigma = np.exp(points.T)
        rate = np.sqrt(5) / length[:, None]
        spectrum = 16 / 3 * height[:, None] ** 2 * rate**5 / (rate**2 + frequencies**2) ** 3
        total = evidence(sigma, np.sqrt(spectrum)) + log_normal(points[:, 0], -1, 0.4)
        return total + log_prior(stats.halfnorm(), points[:, 1:]).sum(axis=1)

    exact = stored("gp_hilbert", lambda: on_grid(log_joint, [-1, -0.5, -0.3]))
    return real(model, exact, target_accept=0.95)


def latent() -> Problem:
    """Posteriordb's eleven simulated counts, whose log rate is a Matern process."""
    data = posteriordb("gp_pois_regr")
    x, y = data["x"].astype(float), data["k"]
    with pm.Model() as model:
        length, height = pm.LogNormal("length", 1.5, 0.4), pm.LogNormal("height", 0, 0.4)
        process = pm.gp.Latent(cov_func=height**2 * pm.gp.cov.Matern32(1, ls=length))
        pm.Poisson("y", pm.math.exp(3 + process.prior("f", x[:, None])), observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        (length, height), f = np.exp(points[:, :2].T)[:, :, None, None], points[:, 2:]
        distance = np.sqrt(3) * np.abs(x[:, None] - x) / length
        covariance = height**2 * (1 + distance) * np.exp(-distance) + _JITTER * np.eye(len(x))
        total = (y * (3 + f) - np.exp(3 + f) - special.gammaln(y + 1)).sum(axis=1)
        total += log_normal(points[:, :2], [1.5, 0], 0.4).sum(axis=1)
        return total + normal_evidence(f, covariance)

    peak = np.r_[1.5, 0, np.log(y) - 3]
    exact = stored("gp_latent", lambda: by_importance(log_joint, [peak], 9e-4, df=15))
    return real(model, exact, target_accept=0.95)
