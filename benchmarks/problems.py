"""PyMC models whose evidence is known from a closed form or from quadrature."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
from scipy import special, stats

from benchmarks.quadrature import log_integral

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@dataclass(frozen=True)
class Problem:
    """A PyMC or Bambi model and its exact log evidence.

    `kind` and `data` describe it to the peers. `exact_error` is the standard error of `exact`, or
    the change on refining its grid. `sample_options` go to the sampler, and `log_densities` asks
    for the `log_likelihood` and `log_prior` groups in the fits.
    """

    model: Any
    exact: float
    kind: str = ""
    data: dict[str, Any] = field(default_factory=dict)
    exact_error: float = 0.0
    sample_options: dict[str, Any] = field(
        default_factory=lambda: {"tune": 1000, "target_accept": 0.9}
    )
    log_densities: bool = True


def at_defaults(
    model: Any, exact: tuple[float, float], log_densities: bool = False, **options: Any
) -> Problem:
    """Return a problem that is sampled with `options` alone; `exact` is a value and its error."""
    value, error = exact
    return Problem(
        model, value, exact_error=error, sample_options=options, log_densities=log_densities
    )


def posteriordb(name: str) -> dict[str, np.ndarray]:
    """Read one of posteriordb's data sets."""
    content = json.loads((SHARED_DATA / "posteriordb" / f"{name}.json").read_text())
    return {key: np.array(value) for key, value in content.items()}


def regression(p: int, n: int) -> Problem:
    """Linear regression on correlated predictors, with unknown noise."""
    rng = np.random.default_rng(p)
    x = rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1))
    y = x @ rng.normal(0, 0.5, p) + rng.normal(size=n)
    with pm.Model() as model:
        b = pm.Normal("b", 0, 1, shape=p)
        pm.Normal("y", x @ b, pm.HalfNormal("s", 2), observed=y)
    eigenvalues, axes = np.linalg.eigh(x @ x.T)

    def log_joint(log_s: float) -> float:
        s = np.exp(log_s)
        marginal = stats.norm.logpdf(y @ axes, 0, np.sqrt(np.abs(eigenvalues) + s**2)).sum()
        return marginal + stats.halfnorm.logpdf(s, 0, 2) + log_s

    return Problem(model, log_integral(log_joint, (-3, 3)), "regression", {"x": x, "y": y})


def dirichlet() -> Problem:
    """Counts in eight categories under a flat Dirichlet prior."""
    counts = np.array([3, 0, 2, 10, 1, 0, 7, 1])
    with pm.Model() as model:
        pm.Multinomial("y", counts.sum(), pm.Dirichlet("p", np.ones(8)), observed=counts)
    exact = -np.log(special.comb(counts.sum() + 7, 7))
    return Problem(model, exact, "dirichlet", {"y": counts})


def hierarchy(y: np.ndarray, sigma: np.ndarray, centred: bool) -> Problem:
    """Normal group means with an unknown mean and spread."""
    with pm.Model() as model:
        mu, tau = pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5)
        if centred:
            theta = pm.Normal("theta", mu, tau, shape=len(y))
        else:
            theta = mu + tau * pm.Normal("eta", 0, 1, shape=len(y))
        pm.Normal("y", theta, sigma, observed=y)

    def log_joint(log_tau: float) -> float:
        variance = sigma**2 + np.exp(2 * log_tau)
        precision = (1 / variance).sum() + 1 / 25
        marginal = stats.norm.logpdf(y, 0, np.sqrt(variance)).sum()
        marginal += 0.5 * ((y / variance).sum() ** 2 / precision - np.log(25 * precision))
        return marginal + stats.halfcauchy.logpdf(np.exp(log_tau), 0, 5) + log_tau

    kind = "centred" if centred else "noncentred"
    return Problem(model, log_integral(log_joint, (-25, 10)), kind, {"y": y, "sigma": sigma})


def schools(centred: bool = False) -> Problem:
    """The eight schools (Rubin 1981)."""
    y = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
    return hierarchy(y, np.array([15.0, 10, 16, 11, 9, 11, 10, 18]), centred)


def groups(n: int) -> Problem:
    """A centred hierarchy of `n` groups, one observation each."""
    y = np.random.default_rng(n).normal(1, np.sqrt(5), n)
    return hierarchy(y, np.ones(n), centred=True)


def poisson() -> Problem:
    """Thirty counts, each with its own rate."""
    rng = np.random.default_rng(30)
    y = rng.poisson(rng.gamma(2, 1, 30))
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 2, 1, shape=30), observed=y)
    return Problem(model, stats.nbinom.logpmf(y, 2, 0.5).sum(), "poisson", {"y": y})


def saturation() -> Problem:
    """A saturating curve seen only while it is nearly straight: a thin, bent ridge."""
    t = np.linspace(0.05, 1, 40)
    noise = 0.01
    y = 4 * -np.expm1(-0.1 * t) + np.random.default_rng(40).normal(0, noise, len(t))
    with pm.Model() as model:
        height, rate = pm.Normal("height", 0, 3), pm.Uniform("rate", 0.01, 2)
        pm.Normal("y", height * (1 - pm.math.exp(-rate * t)), noise, observed=y)

    def log_joint(k: float) -> float:
        shape = -np.expm1(-k * t)
        covariance = 9 * np.outer(shape, shape) + noise**2 * np.eye(len(t))
        return stats.multivariate_normal.logpdf(y, cov=covariance) - np.log(1.99)

    return Problem(model, log_integral(log_joint, (0.01, 2)))


SEVEN: dict[str, Callable[[], Problem]] = {
    "reg3": partial(regression, 2, 42),
    "diri7": dirichlet,
    "schools": schools,
    "reg21": partial(regression, 20, 100),
    "pois30": poisson,
    "reg101": partial(regression, 100, 400),
    "hier102": partial(groups, 100),
}
