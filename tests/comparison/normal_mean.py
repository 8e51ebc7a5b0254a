"""A normal mean, with exact draws."""

import numpy as np
from scipy import stats

from tests.inputs.fits import make_fit

Y = np.array([0.9, 1.4, 0.2, 1.1])


def normal_fit(prior_sd, y=Y):
    """Return exact draws of a normal mean, and the exact log evidence."""
    variance = 1 / (len(y) + prior_sd**-2)
    mu = np.random.default_rng(0).normal(variance * y.sum(), np.sqrt(variance), (4, 500))
    terms = {"mu": stats.norm.logpdf(mu, 0, prior_sd)}, {"y": stats.norm.logpdf(y, mu[..., None])}
    exact = stats.multivariate_normal.logpdf(y, cov=np.eye(len(y)) + prior_sd**2)
    return make_fit({"mu": mu}, *terms, observed={"y": y}), exact
