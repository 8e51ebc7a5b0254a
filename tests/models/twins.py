"""Small models written once for both libraries, with exact draws and exact evidences."""

import numpy as np
from scipy import special, stats

from tests.models.fits import fit_of

LIBRARIES = ("pymc", "numpyro")
GRID = (4, 500)


class PyMC:
    def __init__(self):
        import pymc as pm
        import pytensor.tensor as pt

        self.pm, self.xp = pm, pt

    def __call__(self, write):
        with self.pm.Model() as model:
            write(self)
        return model

    def sample(self, name, family, *arguments, shape=(), observed=None):
        keys = {"StudentT": ("nu", "mu", "sigma"), "Binomial": ("n", "p")}.get(family)
        named = dict(zip(keys, arguments, strict=True)) if keys else {}
        options = {"observed": observed} if observed is not None else {"shape": shape or None}
        return getattr(self.pm, family)(name, *(() if keys else arguments), **named, **options)

    def kernel(self, name, centre):
        """A normal density without its constant."""
        return self.pm.CustomDist(name, centre, logp=lambda x, c: -((x - c) ** 2) / 2)

    def flat(self, name):
        return self.pm.Flat(name)

    def factor(self, name, value):
        self.pm.Potential(name, value)

    def derived(self, name, value):
        return self.pm.Deterministic(name, value)


class NumPyro:
    def __init__(self):
        import jax.numpy as jnp
        import numpyro

        self.numpyro, self.dist, self.xp = numpyro, numpyro.distributions, jnp

    def __call__(self, write):
        return lambda: write(self)

    def sample(self, name, family, *arguments, shape=(), observed=None):
        fn = getattr(self.dist, family)(*arguments)
        return self.numpyro.sample(name, fn.expand(shape).to_event() if shape else fn, obs=observed)

    def kernel(self, name, centre):
        class Kernel(self.dist.Normal):
            def log_prob(self, value):
                return -((value - self.loc) ** 2) / 2

        return self.numpyro.sample(name, Kernel(centre))

    def flat(self, name):
        real = self.dist.constraints.real
        return self.numpyro.sample(name, self.dist.ImproperUniform(real, (), ()))

    def factor(self, name, value):
        self.numpyro.factor(name, value)

    def derived(self, name, value):
        return self.numpyro.deterministic(name, value)

    def __reduce__(self):
        return NumPyro, ()


def library(name):
    """Return a function from `write(m)` to that library's model."""
    return {"pymc": PyMC, "numpyro": NumPyro}[name]()


Y = np.array([1.9, 0.4, 1.3, 2.2, -0.3, 1.1])
X = np.linspace(-1, 1, len(Y))


def normal_mean(centre=0.0, width=1.0):
    return lambda m: m.sample("y", "Normal", m.sample("mu", "Normal", centre, width), 1, observed=Y)


def log_evidence_of_mean(centre=0.0, width=1.0, slope_width=0.0):
    covariance = np.eye(len(Y)) + width**2 + slope_width**2 * np.outer(X, X)
    return stats.multivariate_normal(np.full(len(Y), centre), covariance).logpdf(Y)


def fit_of_mean(seed=0):
    precision = len(Y) + 1
    return fit_of(mu=np.random.default_rng(seed).normal(Y.sum() / precision, precision**-0.5, GRID))


def on_a_line(log_joint, nodes):
    """Integrate over evenly spaced nodes; return the log integral and exact draws."""
    heights, step = log_joint(nodes), nodes[1] - nodes[0]
    rng = np.random.default_rng(0)
    draws = rng.choice(nodes, GRID, p=special.softmax(heights)) + step * (rng.random(GRID) - 0.5)
    return special.logsumexp(heights) + np.log(step), draws


def middles(low, high, n=200_000):
    return low + (high - low) * (np.arange(n) + 0.5) / n


def log_likelihood(mu):
    return stats.norm.logpdf(Y, mu[:, None]).sum(axis=1)
