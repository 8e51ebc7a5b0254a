"""Regions in pieces, regions across copies and nulls with several modes, with values by a grid."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
from scipy import special, stats

from benchmarks.problems import Problem, at_defaults
from benchmarks.quadrature import log_normal


@dataclass(frozen=True)
class Hard:
    """A problem, and the log Bayes factor of each hypothesis over its model."""

    problem: Problem
    exact: dict[str, float]


STEP = 0.004


def _centres(low: float, high: float) -> np.ndarray:
    return np.arange(low + STEP / 2, high, STEP)


def _of_region(log_prior: np.ndarray, log_likelihood: np.ndarray, margin: np.ndarray) -> float:
    """Sum a grid where `margin` is positive. A cell that the edge halves counts half."""
    log_prior, log_likelihood, margin = np.broadcast_arrays(log_prior, log_likelihood, margin)
    inside = np.clip(0.5 + margin / STEP, 0, 1)
    posterior, prior = (
        special.logsumexp(special.log_softmax(x), b=inside)
        for x in (log_prior + log_likelihood, log_prior)
    )
    return float(posterior - prior)


def two_pieces() -> Hard:
    """The sign of a product of two parameters that are both known to be positive."""
    with pm.Model() as model:
        a, b = pm.Normal("a"), pm.Normal("b")
        pm.Deterministic("product", a * b)
        pm.Deterministic("size", abs(a - b))
        pm.Normal("y", pm.math.stack([a, b]), 0.1, observed=[0.34, 0.36])
    below = stats.norm.cdf(0, np.array([0.34, 0.36]) / 1.01, 0.1 / np.sqrt(1.01))
    opposite = np.log(2 * below @ (1 - below[::-1]))
    gap = stats.norm(-0.02 / 1.01, 0.1 * np.sqrt(2 / 1.01))
    apart = np.log((gap.sf(0.6) + gap.cdf(-0.6)) / (2 * stats.norm.sf(0.6 / np.sqrt(2))))
    exact = {"product < 0": opposite, "a * b < 0": opposite}
    exact |= {"size > 0.6": apart, "abs(a - b) > 0.6": apart}
    return Hard(at_defaults(model, (np.nan, 0.0)), exact)


def across_copies(is_product: bool) -> Hard:
    """A mean of a b x, with copies by sign and exchange; or of a squared x + b, by sign alone."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=20)

    def mean(a: np.ndarray, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        return a * b * x if is_product else a**2 * x + b

    y = rng.normal(mean(np.array(1.2), np.array(0.8), x), 0.5)
    with pm.Model() as model:
        pm.Normal("y", mean(pm.Normal("a"), pm.Normal("b"), x), 0.5, observed=y)

    def log_likelihood(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return sum(log_normal(value, mean(a, b, at), 0.5) for at, value in zip(x, y, strict=True))

    b = _centres(-6, 6)
    a = b[:, None]
    prior = log_normal(a) + log_normal(b)
    likelihood = log_likelihood(a, b)
    total = special.logsumexp(special.log_softmax(prior) + likelihood)
    regions = {"a - b > 0.5": a - b - 0.5, "a > 0": a, "a - b > 0.9": a - b - 0.9}
    regions |= {"a + b < -4": -4 - a - b} if is_product else {"a + b < -0.8": -0.8 - a - b}
    exact = {text: _of_region(prior, likelihood, margin) for text, margin in regions.items()}
    line = b.ravel()
    for text, points in {"b = 0.7": (line, 0.7), "a = -1": (-1.0, line)}.items():
        null = special.logsumexp(special.log_softmax(log_normal(line)) + log_likelihood(*points))
        exact[text] = null - total
    return Hard(at_defaults(model, (np.nan, 0.0)), exact)


def null_with_modes() -> Hard:
    """A strong wave and a trend. Without the trend, a slow wave can stand in for it."""
    rng = np.random.default_rng(4)
    t = rng.uniform(-10, 10, 50)
    y = rng.normal(np.sin(2.5 * t) + 0.2 * t, 0.5)
    with pm.Model() as model:
        wave = pm.Normal("amplitude", 0, 2) * pm.math.sin(pm.Uniform("frequency", 0, 4) * t)
        pm.Normal("y", wave + pm.Normal("trend") * t, 0.5, observed=y)

    def evidence(has_trend: bool) -> float:
        waves = 2 * np.sin((np.arange(8000)[:, None] + 0.5) / 2000 * t)
        design = np.stack([waves, np.broadcast_to(has_trend * t, waves.shape)], axis=2) / 0.5
        precision = np.eye(2) + design.transpose(0, 2, 1) @ design
        pull = y / 0.5 @ design
        fitted = (pull * np.linalg.solve(precision, pull[..., None])[..., 0]).sum(axis=1)
        return special.logsumexp((fitted - np.linalg.slogdet(precision)[1]) / 2)

    return Hard(at_defaults(model, (np.nan, 0.0)), {"trend = 0": evidence(False) - evidence(True)})


def ridge() -> Hard:
    """A mean of a + b, with bounded priors and a free noise scale, tested across the ridge."""
    y = np.random.default_rng(5).normal(2.0, 0.5, 30)
    with pm.Model() as model:
        mean = pm.Uniform("a", 0, 3) + pm.Weibull("b", 2, 1)
        pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=y)
    a = _centres(0, 3)[:, None]
    b = _centres(0, 6)
    means = np.linspace(0, 9, 9001)
    sigma = np.linspace(0.1, 8, 800)[:, None]
    squares = len(y) * (y.var() + (y.mean() - means) ** 2)
    by_mean = special.logsumexp(-squares / sigma**2 / 2 - len(y) * np.log(sigma) - sigma**2 / 2, 0)
    prior = stats.weibull_min.logpdf(b, 2)
    likelihood = np.interp(a + b, means, by_mean)
    regions = {"a - b > 0": a - b, "a - b > 1.9": a - b - 1.9, "a - b < -2": -2 - a + b}
    exact = {text: _of_region(prior, likelihood, margin) for text, margin in regions.items()}
    return Hard(at_defaults(model, (np.nan, 0.0)), exact)


def equal_effects() -> Hard:
    """A non-centred 2 x 2 ANOVA whose two main effects are equal in the data."""
    a, b = np.tile(np.indices((2, 2)).reshape(2, -1) * 2 - 1, 10)
    x = np.column_stack([a, b, a * b]) / np.sqrt(2)
    noise = np.random.default_rng(6).normal(size=40)
    y = x @ [0.5, 0.5, 0.1] + noise - x @ np.linalg.lstsq(x, noise)[0]
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma", 2)
        effects = [
            pm.Normal(name) * sigma * pm.InverseGamma(f"g_{name}", 0.5, 0.125) ** 0.5
            for name in ("A", "B", "AB")
        ]
        pm.Normal("y", x @ pm.math.stack(effects), sigma, observed=y)
    log_g = np.linspace(-10, 30, 2001)
    sd = np.linspace(0.3, 3, 600)[:, None]
    of_g = stats.invgamma(0.5, scale=0.125).logpdf(np.exp(log_g)) + log_g + np.log(0.02)
    empty = log_normal(y, 0, sd).sum(axis=1) - sd[:, 0] ** 2 / 8
    gains = [
        special.logsumexp(log_normal(z, 0, sd * np.sqrt(1 + 20 * np.exp(log_g))) + of_g, axis=1)
        - log_normal(z, 0, sd[:, 0])
        for z in y @ x / np.sqrt(20)
    ]
    value = special.logsumexp(empty + gains[0]) - special.logsumexp(empty + sum(gains))
    exact = {"AB = 0 and A = 0": value, "AB = 0 and B = 0": value}
    return Hard(at_defaults(model, (np.nan, 0.0)), exact)


def a_component() -> Hard:
    """The mean of one component of a mixture of three, which may be any of the clusters."""
    y = np.array([-4.3, -3.6, -4.1, 0.4, -0.3, 3.7, 4.4, 4.0])
    with pm.Model() as model:
        weights = pm.Dirichlet("w", np.full(3, 2.0))
        pm.NormalMixture("y", weights, pm.Normal("mu", 0, 3, shape=3), 0.5, observed=y)
    member = np.indices([3] * len(y)).reshape(len(y), -1).T[..., None] == np.arange(3)
    counts = member.sum(axis=1)
    precision = 1 / 9 + 4 * counts
    mean = 4 * (y @ member) / precision
    each = (precision * mean**2 - np.log(precision)) / 2 + special.gammaln(counts + 2)
    shares = special.softmax(each.sum(axis=1))
    first = stats.norm(mean[:, 0], precision[:, 0] ** -0.5)
    prior = stats.norm(0, 3)
    exact = {f"mu[0] = {x}": np.log(shares @ first.pdf(x) / prior.pdf(x)) for x in (0, 3)}
    exact |= {f"mu[0] > {x}": np.log(shares @ first.sf(x) / prior.sf(x)) for x in (3, 5)}
    return Hard(at_defaults(model, (np.nan, 0.0)), exact)


HARD: dict[str, Callable[[], Hard]] = {
    "two_pieces": two_pieces,
    "product": lambda: across_copies(True),
    "square": lambda: across_copies(False),
    "null_with_modes": null_with_modes,
    "ridge": ridge,
    "equal_effects": equal_effects,
    "a_component": a_component,
}
