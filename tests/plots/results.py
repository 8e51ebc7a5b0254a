"""Results that were annealed, reduced to their hyperparameters, or have no parameters."""

import numpy as np
import pymc as pm
from scipy import stats

import arviz_evidence as az_evidence
from tests.models.fits import fit_of


def hierarchy(groups, shape=(2, 200), lowest_tau=0.0):
    """Return exact draws of a centred normal hierarchy, its model and its log evidence.

    With `lowest_tau`, the draws miss the neck of the funnel below it.
    """
    rng = np.random.default_rng(groups)
    y = rng.normal(0, 1.0 if lowest_tau else 1.5, groups)
    with pm.Model() as model:
        theta = pm.Normal("theta", 0, pm.HalfNormal("tau", 1), shape=groups)
        pm.Normal("y", theta, 1, observed=y)
    step = 5e-4
    grid = np.arange(step / 2, 8, step)
    variance = 1 + grid**2
    log_joint = -(groups * np.log(2 * np.pi * variance) + y @ y / variance) / 2
    log_joint += stats.halfnorm.logpdf(grid)
    joint = np.exp(log_joint - log_joint.max())
    mass = np.cumsum(joint * (grid > lowest_tau))
    tau = np.interp(rng.uniform(0, mass[-1], shape), mass, grid + step / 2)
    shrink = (tau**2 / (1 + tau**2))[..., None]
    fit = fit_of(tau=tau, theta=rng.normal(shrink * y, np.sqrt(shrink)))
    return fit, model, log_joint.max() + np.log(joint.sum() * step)


def without_parameters():
    """Return the result of a model that has no free variable."""
    with pm.Model() as model:
        pm.Binomial("y", 10, 0.5, observed=3)
    return az_evidence.compute(None, model=model)
