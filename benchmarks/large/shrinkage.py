"""Shrinkage priors whose funnels make NUTS diverge."""

import numpy as np
import pymc as pm
from scipy import stats

from benchmarks.problems import Problem, at_defaults, schools
from benchmarks.quadrature import log_normal, log_prior, on_grid, stored


def centred_schools() -> Problem:
    """The centred eight schools, at the sampler's defaults."""
    problem = schools(centred=True)
    return at_defaults(problem.model, (problem.exact, 0.0))


def horseshoe(p: int, n: int = 100) -> Problem:
    """A horseshoe regression. Its orthogonal design makes the coefficients independent."""
    rng = np.random.default_rng(p)
    axes = np.linalg.qr(np.column_stack([np.ones(n), rng.normal(size=(n, p))]))[0]
    x = np.sqrt(n) * axes[:, 1:]
    y = rng.normal(0.5 + x[:, :5] @ [1, -0.7, 0.5, -0.3, 0.2], 1)
    with pm.Model() as model:
        tau, local = pm.HalfCauchy("tau", 0.1), pm.HalfCauchy("local", 1, shape=p)
        b = tau * local * pm.Normal("z", 0, 1, shape=p)
        pm.Normal("y", pm.Normal("a", 0, 2) + x @ b, pm.HalfNormal("sigma", 2), observed=y)
    along = axes.T @ y
    residual = y @ y - along @ along
    log_local, step = np.linspace(-22, 22, 177, retstep=True)
    weights = np.exp(log_prior(stats.halfcauchy(), log_local)) * step

    def log_joint(points: np.ndarray) -> np.ndarray:
        tau, sigma = np.exp(points.T)
        sd = np.sqrt(sigma[:, None] ** 2 + n * (tau[:, None] * np.exp(log_local)) ** 2)
        total = np.log(np.exp(log_normal(along[1:, None, None], 0, sd)) @ weights).sum(axis=0)
        total += log_normal(along[0], 0, np.sqrt(sigma**2 + 4 * n))
        total += (n - p - 1) * log_normal(0, 0, sigma) - residual / (2 * sigma**2)
        total += log_prior(stats.halfcauchy(0, 0.1), points[:, 0])
        return total + log_prior(stats.halfnorm(0, 2), points[:, 1])

    exact = stored(f"horseshoe{p}-{n}", lambda: on_grid(log_joint, [-2, 0], (31, 41)))
    return at_defaults(model, exact)
