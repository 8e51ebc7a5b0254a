"""Models with hypotheses whose Bayes factors are known by quadrature."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from scipy import integrate, optimize, special, stats

from benchmarks.problems import Problem, at_defaults
from benchmarks.quadrature import log_normal, log_prior, on_grid

# The extra hours of sleep under one drug over another (Cushny and Peebles 1905; Student 1908).
SLEEP = np.array([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])
SLEEP_SCALE = np.sqrt(0.5)


@dataclass(frozen=True)
class Questions:
    """A problem, and the log Bayes factor of each hypothesis over its model.

    `null` is one of the restricted models, for the cost of sampling it.
    """

    problem: Problem
    exact: dict[str, float]
    null: pm.Model
    options: dict[str, Any]


class Regression:
    """Four standard normal coefficients and a half-normal noise, which a grid integrates."""

    NAMES = ("age", "dose", "sex", "income")

    def __init__(self, n: int = 60) -> None:
        rng = np.random.default_rng(n)
        self.x = rng.normal(size=(n, 4)) + 0.6 * rng.normal(size=(n, 1))
        self.y = self.x @ [0.5, 0.3, 0.1, 0.0] + rng.normal(0, 0.8, n)
        self.sigma = np.exp(grid := np.linspace(-2, 2, 801))
        precision = np.eye(4) + self.x.T @ self.x / self.sigma[:, None, None] ** 2
        self.covariance = np.linalg.inv(precision)
        self.mean = self.covariance @ (self.x.T @ self.y) / self.sigma[:, None] ** 2
        joint = log_normal(self.y, self.mean @ self.x.T, self.sigma[:, None]).sum(axis=1)
        joint += np.linalg.slogdet(self.covariance)[1] / 2 - (self.mean**2).sum(axis=1) / 2
        joint += log_prior(stats.halfnorm(), grid) + np.log(grid[1] - grid[0])
        self.log_evidence, self.log_shares = special.logsumexp(joint), special.log_softmax(joint)

    def model(self) -> pm.Model:
        """Return the PyMC model."""
        with pm.Model(coords={"term": self.NAMES}) as model:
            beta = pm.Normal("beta", 0, 1, dims="term")
            pm.Normal("y", self.x @ beta, pm.HalfNormal("sigma", 1), observed=self.y)
        return model

    def moments(self, weights: Any) -> tuple[float, float]:
        """Return the posterior mean and standard deviation of a contrast."""
        given, shares = self._given_sigma(weights), np.exp(self.log_shares)
        mean = shares @ given.mean()
        return mean, np.sqrt(shares @ (given.var() + (given.mean() - mean) ** 2))

    def at(self, weights: Any, value: float) -> float:
        """Return the log Bayes factor of a contrast's being at a value."""
        posterior = special.logsumexp(self.log_shares + self._given_sigma(weights).logpdf(value))
        return float(posterior - log_normal(value, 0, np.linalg.norm(weights)))

    def log_tail(self, weights: Any, value: float) -> float:
        """Return the log posterior probability that a contrast is above a value."""
        return float(special.logsumexp(self.log_shares + self._given_sigma(weights).logsf(value)))

    def above(self, weights: Any, value: float) -> float:
        """Return the log Bayes factor of a contrast's being above a value."""
        return self.log_tail(weights, value) - stats.norm(0, np.linalg.norm(weights)).logsf(value)

    def _given_sigma(self, weights: Any) -> Any:
        return stats.norm(self.mean @ weights, np.sqrt(self.covariance @ weights @ weights))


def regression() -> Questions:
    """Nulls 0 to 10 standard deviations out, and regions of probability down to 1e-12."""
    known, age, gap = Regression(), np.eye(4)[0], np.array([1.0, -1, 0, 0])
    mean, sd = known.moments(age)
    nulls = [round(mean - distance * sd, 3) for distance in (0, 2, 3, 5, 8, 10)]
    exact = {f"beta[age] = {value}": known.at(age, value) for value in nulls}
    for power in (1, 3, 6, 12):
        level = -power * np.log(10)
        edge = round(optimize.brentq(lambda v, at=level: known.log_tail(age, v) - at, -3, 5), 3)
        exact[f"beta[age] > {edge}"] = known.above(age, edge)
    exact["beta[age] = beta[dose]"] = known.at(gap, 0)
    exact["beta[age] - beta[dose] > 1.5"] = known.above(gap, 1.5)
    with pm.Model() as null:
        mean = known.x[:, 1:] @ pm.Normal("beta", 0, 1, shape=3)
        pm.Normal("y", mean, pm.HalfNormal("sigma", 1), observed=known.y)
    return Questions(at_defaults(known.model(), (known.log_evidence, 0.0)), exact, null, {})


def logistic_mixed(groups: int = 40) -> Questions:
    """Is there a slope, and is the random intercept needed?"""
    rng = np.random.default_rng(groups)
    x = rng.normal(size=(groups, 8))
    y = rng.binomial(1, special.expit(-0.3 + 0.7 * x + rng.normal(0, 1.1, (groups, 1))))
    with pm.Model() as model:
        effect = pm.HalfNormal("tau", 1) * pm.Normal("z", 0, 1, shape=(groups, 1))
        logit = pm.Normal("a", 0, 1.5) + pm.Normal("b", 0, 1) * x + effect
        pm.Bernoulli("y", logit_p=logit, observed=y)
    nodes, step = np.linspace(-6, 6, 41, retstep=True)

    def log_joint(a: np.ndarray, b: np.ndarray, tau: np.ndarray) -> np.ndarray:
        a, b, tau = (v[:, None, None, None] for v in np.broadcast_arrays(a, b, tau))
        terms = special.log_expit((2 * y - 1)[..., None] * (a + b * x[..., None] + tau * nodes))
        groups = special.logsumexp(terms.sum(axis=2) + log_normal(nodes), axis=2, b=step)
        return groups.sum(axis=1) + log_normal(a.ravel(), 0, 1.5)

    def scaled(a: np.ndarray, b: np.ndarray, log_tau: np.ndarray) -> np.ndarray:
        return log_joint(a, b, np.exp(log_tau)) + log_prior(stats.halfnorm(), log_tau)

    grid = {"sizes": (13, 17), "reach": 9, "tolerance": 2e-3}
    whole = on_grid(lambda p: scaled(*p.T) + log_normal(p[:, 1]), [0, 0.7, 0], **grid)
    no_slope = on_grid(lambda p: scaled(p[:, 0], np.zeros(1), p[:, 1]), [0, 0])[0]
    no_scale = on_grid(lambda p: log_joint(*p.T, np.zeros(1)) + log_normal(p[:, 1]), [0, 0.7])[0]
    exact = {"b = 0": no_slope - whole[0], "tau = 0": no_scale - whole[0]}
    return Questions(at_defaults(model, whole), exact, pm.do(model, {"b": 0.0}), {})


def sleep() -> Questions:
    """The paired t-test of Rouder et al. (2009). The variance's prior is improper."""
    with pm.Model() as model:
        sigma = pm.math.exp(pm.Flat("log_variance") / 2)
        pm.Normal("gain", pm.Cauchy("delta", 0, SLEEP_SCALE) * sigma, sigma, observed=SLEEP)
    n, t = len(SLEEP), stats.ttest_1samp(SLEEP, 0).statistic

    def joint(delta: float) -> float:
        return stats.nct.pdf(t, n - 1, delta * np.sqrt(n)) * stats.cauchy.pdf(delta, 0, SLEEP_SCALE)

    below, above = integrate.quad(joint, -3, 0)[0], integrate.quad(joint, 0, 6)[0]
    factors = {"delta = 0": stats.t.pdf(t, n - 1), "delta > 0": 2 * above, "delta < 0": 2 * below}
    exact = {text: float(np.log(value / (below + above))) for text, value in factors.items()}
    null = pm.do(model, {"delta": 0.0})
    return Questions(at_defaults(model, (np.nan, 0.0)), exact, null, {"allow_improper": True})


QUESTIONS = {"regression4": regression, "logistic_mixed40": logistic_mixed, "sleep": sleep}
