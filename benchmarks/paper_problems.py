"""The models of the paper's four experiments."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special, stats

from benchmarks.problems import Problem
from benchmarks.quadrature import log_integral, log_integral_nd

RADIATA_PINE = Path(__file__).resolve().parents[2] / "shared" / "data" / "radiata_pine.csv"
_SCALE = np.sqrt(0.03)


def normal_data() -> np.ndarray:
    """100 points from a normal of mean 0.5 and variance 0.03."""
    return np.random.default_rng(0).normal(0.5, _SCALE, 100)


def cauchy_data() -> np.ndarray:
    """100 points from a Cauchy of the same centre and scale."""
    return 0.5 + _SCALE * np.random.default_rng(0).standard_cauchy(100)


def normal_mean(lower: float, upper: float) -> Problem:
    """The mean of the normal data under a uniform prior."""
    x = normal_data()
    with pm.Model() as model:
        pm.Normal("x", pm.Uniform("theta", lower, upper), _SCALE, observed=x)
    error = _SCALE / np.sqrt(len(x))
    mass = np.diff(stats.norm.cdf([lower, upper], x.mean(), error))[0]
    peak = stats.norm.logpdf(x, x.mean(), _SCALE).sum()
    return Problem(model, peak + np.log(np.sqrt(2 * np.pi) * error * mass / (upper - lower)))


def radiata_pine(predictor: str) -> Problem:
    """Strength against density ("x") or against resin-adjusted density ("z")."""
    table = pd.read_csv(RADIATA_PINE)
    y, c = table["y"].to_numpy(float), (table[predictor] - table[predictor].mean()).to_numpy()
    with pm.Model() as model:
        a, b = pm.Normal("a", 3000, 1000), pm.Normal("b", 185, 100)
        variance = pm.InverseGamma("variance", 3, 180_000)
        pm.Normal("y", a + b * c, pm.math.sqrt(variance), observed=y)

    def log_joint(log_v: float) -> float:
        covariance = 1e6 + 1e4 * np.outer(c, c) + np.exp(log_v) * np.eye(len(y))
        marginal = stats.multivariate_normal.logpdf(y, 3000 + 185 * c, covariance)
        return marginal + stats.invgamma.logpdf(np.exp(log_v), 3, scale=180_000) + log_v

    return Problem(model, log_integral(log_joint, (8, 15)))


def high_dimension(k: int) -> Problem:
    """A normal likelihood of variance 2 under a standard normal prior."""
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("theta", shape=k), np.sqrt(2), observed=np.zeros(k))
    return Problem(model, -k / 2 * np.log(6 * np.pi))


def cauchy(x: np.ndarray) -> Problem:
    """A Cauchy likelihood. The paper's Weibull prior of shape 1 is an exponential."""
    with pm.Model() as model:
        pm.Cauchy("x", pm.Uniform("a", 0, 1), pm.Exponential("b", 1 / 0.025), observed=x)

    def log_joint(points: np.ndarray) -> np.ndarray:
        a, b = special.expit(points[:, 0]), np.exp(points[:, 1])
        likelihood = stats.cauchy.logpdf(x[:, None], a, b).sum(axis=0)
        return likelihood + stats.expon.logpdf(b, scale=0.025) + np.log(a * (1 - a) * b)

    return Problem(model, log_integral_nd(log_joint, [0, -2]))


def normal_mixture(x: np.ndarray) -> Problem:
    """A narrow and a wide normal about one centre; the paper does not give its mixture's priors."""
    means, sds = np.array([-2.0, 1.0]), np.array([0.5, 1.0])
    with pm.Model() as model:
        a, w = pm.Uniform("a", 0, 1), pm.Uniform("w", 0, 1)
        scales = pm.LogNormal("scales", means, sds)
        pm.NormalMixture("x", pm.math.stack([w, 1 - w]), a, scales, observed=x)

    def log_joint(points: np.ndarray) -> np.ndarray:
        (a, w), logs = special.expit(points[:, :2].T), points[:, 2:]
        narrow, wide = (stats.norm.logpdf(x[:, None], a, scale) for scale in np.exp(logs.T))
        likelihood = np.logaddexp(narrow + np.log(w), wide + np.log1p(-w)).sum(axis=0)
        prior = stats.norm.logpdf(logs, means, sds).sum(axis=1)
        return likelihood + prior + np.log(a * (1 - a) * w * (1 - w))

    return Problem(model, log_integral_nd(log_joint, [0, 1, -1.5, 1]))
