"""Models with exact draws, and the check of a table against exact Bayes factors."""

from functools import cache

import numpy as np
import pymc as pm
from scipy import special, stats

import arviz_evidence as az_evidence
from benchmarks.restrictions import Regression
from tests.harness import ERRORS_ALLOWED
from tests.inputs.fits import container, dataset
from tests.models.fits import GRID, fit_of

KNOWN = Regression()
AGE, DOSE, SEX, _ = np.eye(4)


def assert_factors(fit, exact, tolerance, **options):
    """Test the hypotheses that are the keys of `exact`, and return the table."""
    table = az_evidence.hypothesis(fit, list(exact), **options)
    errors = (table.log_bf - list(exact.values())).abs()
    report = table.assign(error=errors)[["error", "log_bf_mcse", "diagnosis"]].to_string()
    assert table.reliable.all(), report
    allowed = np.minimum(tolerance, ERRORS_ALLOWED * table.log_bf_mcse + 1e-6)
    assert (errors <= allowed).all(), report
    return table


def from_grid(grid, log_density, rng):
    """Draw by inverting a distribution function."""
    shares = special.softmax(log_density)
    return np.interp(rng.uniform(size=GRID), np.cumsum(shares) - shares / 2, grid)


@cache
def regression_fit(groups=()):
    """Return exact draws of the regression, with any of the log_prior, log_likelihood and prior."""
    rng = np.random.default_rng(0)
    sigma = np.exp(from_grid(np.log(KNOWN.sigma), KNOWN.log_shares, rng))
    covariance = np.linalg.inv(np.eye(4) + KNOWN.x.T @ KNOWN.x / sigma[..., None, None] ** 2)
    beta = covariance @ (KNOWN.x.T @ KNOWN.y) / sigma[..., None] ** 2
    beta += (np.linalg.cholesky(covariance) @ rng.normal(size=(*GRID, 4, 1)))[..., 0]

    def labelled(beta, sigma):
        own = dataset({"beta": beta, "sigma": sigma}).rename(beta_dim_0="term")
        return own.assign_coords(term=list(KNOWN.NAMES))

    every = {
        "posterior": labelled(beta, sigma),
        "log_prior": labelled(stats.norm.logpdf(beta), stats.halfnorm.logpdf(sigma)),
        "log_likelihood": dataset(
            {"y": stats.norm.logpdf(KNOWN.y, beta @ KNOWN.x.T, sigma[..., None])}
        ),
        "prior": labelled(rng.normal(size=beta.shape), np.abs(rng.normal(size=GRID))),
    }
    return container({name: every[name] for name in ("posterior", *groups)})


class Hierarchy:
    """Group means around zero with a scale tau, each observed once with unit noise."""

    Y = np.array([2.9, -1.6, 0.4, 3.4, -2.7])

    def __init__(self, prior=(6, 4)):
        self.prior, self.tau = prior, np.linspace(1e-4, 14, 14_000)
        density = stats.gamma.logpdf(self.tau, prior[0], 0, 1 / prior[1])
        self.log_prior = special.log_softmax(density)
        self.joint = self.log_prior + self.given(self.tau[:, None])
        self.log_evidence = special.logsumexp(self.joint)

    def given(self, tau):
        return stats.norm.logpdf(self.Y, 0, np.hypot(1, tau)).sum(axis=-1)

    def fitted(self, centred):
        rng = np.random.default_rng(0)
        tau = from_grid(self.tau, self.joint, rng)
        shrinkage = (tau**2 / (1 + tau**2))[..., None]
        theta = rng.normal(shrinkage * self.Y, np.sqrt(shrinkage))
        with pm.Model() as model:
            scale = pm.Gamma("tau", *self.prior)
            if centred:
                effects = pm.Normal("theta", 0, scale, shape=len(self.Y))
            else:
                effects = pm.Deterministic("theta", scale * pm.Normal("z", shape=len(self.Y)))
            pm.Normal("y", effects, 1, observed=self.Y)
        draws = {"theta": theta} if centred else {"z": theta / tau[..., None]}
        return fit_of(tau=tau, **draws), model
