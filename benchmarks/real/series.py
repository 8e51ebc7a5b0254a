"""Time series."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import stats

from benchmarks.problems import Problem, posteriordb
from benchmarks.quadrature import log_normal, log_prior, logit_prior, on_grid, stored
from benchmarks.real.common import dataset, linear_evidence, real


def sunspots() -> Problem:
    """An AR(2) for the square root of the yearly sunspot number."""
    y = np.sqrt(dataset("sunspots")["SUNACTIVITY"].to_numpy())
    with pm.Model() as model:
        rho, sigma = pm.Normal("rho", 0, 1, shape=3), pm.HalfNormal("sigma", 2)
        first = pm.Normal.dist(6, 3, shape=2)
        pm.AR("y", rho, sigma, constant=True, init_dist=first, observed=y)
    evidence = linear_evidence(y[2:], np.column_stack([np.ones(len(y) - 2), y[1:-1], y[:-2]]))

    def log_joint(points: np.ndarray) -> np.ndarray:
        total = evidence(np.exp(points[:, 0]), 1) + log_normal(y[:2], 6, 3).sum()
        return total + log_prior(stats.halfnorm(0, 2), points[:, 0])

    return real(model, on_grid(log_joint, [0]))


def arma() -> Problem:
    """An ARMA(1, 1) for posteriordb's simulated series, with its errors found by a scan."""
    y = posteriordb("arma")["y"]
    previous = np.r_[0, y[:-1]]
    with pm.Model() as model:
        mu, sigma = pm.Normal("mu", 0, 1), pm.HalfCauchy("sigma", 2.5)
        phi, theta = pm.Uniform("phi", -1, 1), pm.Uniform("theta", -1, 1)
        errors = pytensor.scan(
            lambda surprise, error, theta: surprise - theta * error,
            sequences=y - mu - phi * previous,
            outputs_info=pt.zeros(()),
            non_sequences=theta,
            return_updates=False,
        )
        mean = mu + phi * previous + theta * pt.concatenate([[0.0], errors[:-1]])
        pm.Normal("y", mean, sigma, observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        (phi, theta), sigma = np.tanh(points[:, :2].T / 2), np.exp(points[:, 2])
        # The errors are linear in mu, error - mu * slope, so mu integrates out.
        error = slope = squares = cross = precision = 0.0
        for now, before in zip(y, previous, strict=True):
            error, slope = (now - phi * before) / sigma - theta * error, 1 / sigma - theta * slope
            squares, cross = squares + error**2, cross + error * slope
            precision = precision + slope**2
        total = len(y) * log_normal(0, 0, sigma) - squares / 2
        total += (cross**2 / (1 + precision) - np.log1p(precision)) / 2
        total += logit_prior(1, 1, points[:, :2]).sum(axis=1)
        return total + log_prior(stats.halfcauchy(0, 2.5), points[:, 2])

    return real(model, stored("arma", lambda: on_grid(log_joint, [3, 0, -2], (41, 51), 25)))


def nile() -> Problem:
    """The Nile's yearly flow as a random walk seen with noise, exact by a Kalman filter."""
    y = dataset("nile")["volume"].to_numpy() / 100
    with pm.Model() as model:
        drift, noise = pm.LogNormal("drift", -0.9, 0.25), pm.HalfNormal("noise", 2)
        first = pm.Normal.dist(10, 3)
        level = pm.GaussianRandomWalk("level", sigma=drift, init_dist=first, shape=len(y))
        pm.Normal("y", level, noise, observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        drift, noise = np.exp(2 * points.T)
        total = log_normal(points[:, 0], -0.9, 0.25) + log_prior(stats.halfnorm(0, 2), points[:, 1])
        mean, variance = 10.0, 9.0
        for value in y:
            total += log_normal(value, mean, np.sqrt(variance + noise))
            gain = variance / (variance + noise)
            mean, variance = mean + gain * (value - mean), gain * noise + drift
        return total

    return real(model, stored("nile", lambda: on_grid(log_joint, [-1, 0])))
