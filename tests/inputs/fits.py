"""Fits with known evidence, built from exact posterior draws on either stack."""

import arviz as az
import numpy as np
import xarray as xr
from scipy import stats

from arviz_evidence.inputs.fit import group_names

SHAPE = (4, 1000)


def dataset(name_to_values, **attrs):
    """Label (chain, draw, ...) arrays as PyMC does."""
    variables = {
        name: (("chain", "draw", *(f"{name}_dim_{i}" for i in range(np.ndim(values) - 2))), values)
        for name, values in name_to_values.items()
    }
    group = xr.Dataset(variables, attrs=attrs)
    return group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})


def container(groups):
    """Wrap Datasets in the container of the installed ArviZ."""
    legacy = vars(az).get("InferenceData")
    return legacy(**groups) if legacy else xr.DataTree.from_dict(groups)


def groups_of(fit):
    """Return a fit's groups as a dict of Datasets."""
    return {
        name: xr.Dataset(fit[name].data_vars, attrs=fit[name].attrs) for name in group_names(fit)
    }


def make_fit(posterior, log_prior, log_likelihood, *, observed=None, lp=None, library=""):
    """Build a fit from dicts of (chain, draw, ...) arrays."""
    groups = {
        "posterior": dataset(posterior, inference_library=library),
        "log_prior": dataset(log_prior),
        "log_likelihood": dataset(log_likelihood),
    }
    if observed is not None:
        groups["observed_data"] = xr.Dataset(
            {name: (f"{name}_dim_0", values) for name, values in observed.items()}
        )
    if lp is not None:
        groups["sample_stats"] = dataset({"lp": lp})
    return container(groups)


def edited(fit, **edits):
    """Return `fit` with each named group passed through a function, or dropped for None."""
    groups = groups_of(fit)
    for name, edit in edits.items():
        groups[name] = None if edit is None else edit(groups.get(name))
    return container({name: group for name, group in groups.items() if group is not None})


def total(terms):
    """Sum a dict of pointwise terms to (chain, draw)."""
    return sum(values.reshape(*values.shape[:2], -1).sum(axis=-1) for values in terms.values())


class Conjugate:
    """Two normal means, a Poisson rate and a binomial probability, independent a posteriori."""

    y, counts, heads = np.array([0.7, -1.2]), np.array([2, 0, 3]), np.array([2])
    exact = (
        stats.norm(0, np.sqrt(2)).logpdf(y).sum()
        + np.log(720 / (4**7 * 2 * 6))  # Gamma(7) / (4^7 2! 0! 3!)
        + stats.betabinom(10, 2, 2).logpmf(2)
    )

    def __init__(self, seed=0, shape=SHAPE):
        rng = np.random.default_rng(seed)
        self.posterior = {
            "mu": rng.normal(self.y / 2, np.sqrt(0.5), (*shape, 2)),
            "rate": rng.gamma(7, 1 / 4, shape),
            "p": rng.beta(4, 10, shape),
        }
        self.log_prior, self.log_likelihood = self.terms(**self.posterior)
        self.log_posterior = total(self.log_prior) + total(self.log_likelihood)
        self.draws = np.dstack(list(self.posterior.values()))

    @classmethod
    def terms(cls, mu, rate, p):
        prior = {
            "mu": stats.norm.logpdf(mu),
            "rate": stats.gamma.logpdf(rate, 2),
            "p": stats.beta.logpdf(p, 2, 2),
        }
        likelihood = {
            "y": stats.norm.logpdf(cls.y, mu),
            "counts": stats.poisson.logpmf(cls.counts, np.asarray(rate)[..., None]),
            "heads": stats.binom.logpmf(cls.heads, 10, np.asarray(p)[..., None]),
        }
        return prior, likelihood

    @classmethod
    def log_density(cls, x):
        """Log of prior x likelihood at (..., 4) points."""
        prior, likelihood = cls.terms(x[..., :2], x[..., 2], x[..., 3])
        vectors = (prior["mu"], *likelihood.values())
        return sum(terms.sum(axis=-1) for terms in vectors) + prior["rate"] + prior["p"]

    @property
    def log_jacobian(self):
        """That of PyMC's transforms."""
        rate, p = self.posterior["rate"], self.posterior["p"]
        return np.log(rate * p * (1 - p))

    def fit(self, **options):
        observed = {"y": self.y, "counts": self.counts, "heads": self.heads}
        return make_fit(
            self.posterior, self.log_prior, self.log_likelihood, observed=observed, **options
        )
