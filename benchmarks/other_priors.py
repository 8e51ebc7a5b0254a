"""Curves of stretched priors, and the evidence of other models, from one fit.

The t-test, the regression and the ANOVA have the priors of R's BayesFactor (Rouder et al. 2009,
2012; Liang et al. 2008). Their exact factors are integrals over g, by quadrature. Fits are NUTS.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from scipy import linalg, special, stats

import arviz_evidence as az_evidence
from benchmarks.fits import fits
from benchmarks.problems import at_defaults
from benchmarks.report import cpu_seconds, print_table, rms, timed

SCALES = np.geomspace(0.02, 50, 20)
SLEEP = np.array([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])
_RNG = np.random.default_rng(0)
PREDICTORS = _RNG.normal(size=(40, 3))
PREDICTORS -= PREDICTORS.mean(axis=0)
RESPONSE = PREDICTORS @ [0.5, 0.0, -0.3] + _RNG.normal(size=40)
CONTRASTS = np.repeat(linalg.null_space(np.ones((1, 4))), 10, axis=0)
BY_GROUP = np.repeat([0.0, 0.4, 1.0, 0.2], 10) + _RNG.normal(size=40)
GROUP_MEANS = _RNG.normal(1, np.sqrt(5), 200)


def log_factor_of_effects(y: np.ndarray, design: np.ndarray, r: float, n_free: int) -> float:
    """Return the log Bayes factor for effects ~ N(0, g sigma^2), g ~ InverseGamma(1/2, r^2 / 2).

    `y` and the design have any intercept projected out, which leaves `n_free` dimensions.
    """
    log_g, step = np.linspace(-40, 40, 16_001, retstep=True)
    g = np.exp(log_g)[:, None]
    basis, singular, _ = np.linalg.svd(design, full_matrices=False)
    shrinkage = g * singular**2 / (1 + g * singular**2)
    explained = shrinkage @ (basis.T @ y) ** 2 / (y @ y)
    given_g = -np.log1p(g * singular**2).sum(axis=1) / 2 - n_free / 2 * np.log1p(-explained)
    prior = stats.invgamma.logpdf(g[:, 0], 0.5, scale=r**2 / 2) + log_g
    return float(special.logsumexp(given_g + prior) + np.log(step))


def with_effects(y: np.ndarray, design: np.ndarray, r: float, has_intercept: bool) -> pm.Model:
    """Write those priors with g integrated out, as a multivariate Cauchy."""
    k = design.shape[1]
    with pm.Model() as model:
        sigma = pm.math.exp(pm.Flat("log_sigma"))
        if k == 1:
            effects = pm.Cauchy("effects", 0, r, shape=1)
        else:
            effects = pm.MvStudentT("effects", nu=1, mu=np.zeros(k), scale=r**2 * np.eye(k))
        mean = sigma * (design @ effects) + (pm.Flat("mean") if has_intercept else 0)
        pm.Normal("y", mean, sigma, observed=y)
    return model


# The response, the design, the fitted scale, and whether there is an intercept.
DESIGNS = {
    "t_test": (SLEEP, np.ones((10, 1)), 0.707, False),
    "g_regression": (RESPONSE, np.sqrt(40) * np.linalg.qr(PREDICTORS)[0], 0.354, True),
    "one_way_anova": (BY_GROUP, CONTRASTS, 0.5, True),
}


def curve_row(name: str, runs: int) -> tuple[dict[str, Any], np.ndarray]:
    """Return a row of the table, and each reliable point's error in its own mcse."""
    y, design, r, has_intercept = DESIGNS[name]
    centred = y - has_intercept * y.mean()
    exact = [-log_factor_of_effects(centred, design, r * s, len(y) - has_intercept) for s in SCALES]
    model = with_effects(y, design, r, has_intercept)
    options = {"model": model, "allow_improper": True, "hypothesis": "effects = 0", "scale": SCALES}
    errors, scores, seconds = [], [], []
    for seed, fit in enumerate(fits(name, at_defaults(model, (np.nan, 0.0)), runs)):
        start = cpu_seconds()
        curve = timed(az_evidence.prior_sensitivity, fit, random_seed=seed, **options)[0]
        seconds.append(cpu_seconds() - start)
        errors.append(curve.log_bf.values - exact)
        scores.append((errors[-1] / curve.log_bf_mcse.values)[curve.reliable.values])
    refit = fit.attrs["sampling_cpu_seconds"] + fit.attrs["setup_cpu_seconds"]
    every = np.concatenate(scores)
    row = {"curve": name, "points": runs * len(SCALES), "flagged": runs * len(SCALES) - len(every)}
    row |= {"RMSE": rms(errors), "largest": float(np.abs(errors).max())}
    return row | {"time / refit": float(np.median(seconds) / refit)}, every


@dataclass(frozen=True)
class Pair:
    """A fitted model, another of the same data, and the exact log evidence of the other."""

    fitted: str
    other: Callable[[], pm.Model]
    exact: Callable[[], float]


def regression(centre: float = 0.0, k: int = 2, nu: float | None = None) -> pm.Model:
    """Return a regression on the first k predictors, with unit noise."""
    with pm.Model() as model:
        slopes = [pm.Normal(f"b{j}", centre, 0.2 if centre else 1.0) for j in range(k)]
        mean = sum(slope * x for slope, x in zip(slopes, PREDICTORS.T, strict=False))
        if nu is None:
            pm.Normal("y", mean, 1, observed=RESPONSE)
        else:
            pm.StudentT("y", nu=nu, mu=mean, sigma=1, observed=RESPONSE)
    return model


def of_regression(centre: float = 0.0, k: int = 2) -> float:
    """Return the exact log evidence of `regression` with normal noise."""
    x = PREDICTORS[:, :k]
    covariance = np.eye(len(x)) + (0.2 if centre else 1.0) ** 2 * x @ x.T
    return float(stats.multivariate_normal(centre * x.sum(axis=1), covariance).logpdf(RESPONSE))


def of_robust_regression(nu: float) -> float:
    """Return the log evidence with Student t noise, on a grid over the two slopes."""
    axis, step = np.linspace(-3, 3, 301, retstep=True)
    slopes = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    likelihood = stats.t.logpdf(RESPONSE, nu, slopes @ PREDICTORS[:, :2].T).sum(axis=1)
    return float(special.logsumexp(likelihood + stats.norm.logpdf(slopes).sum(axis=1), b=step**2))


def hierarchy(tau_scale: float = 5.0, centre: float = 0.0) -> pm.Model:
    """Return a centred hierarchy of 200 groups."""
    with pm.Model() as model:
        mu = pm.Normal("mu", centre, 0.2 if centre else 5.0)
        theta = pm.Normal("theta", mu, pm.HalfNormal("tau", tau_scale), shape=len(GROUP_MEANS))
        pm.Normal("y", theta, 1, observed=GROUP_MEANS)
    return model


def of_hierarchy(tau_scale: float, centre: float) -> float:
    """Return its log evidence, on a grid over mu and tau."""
    mu, mu_step = np.linspace(-1, 5, 601, retstep=True)
    tau, tau_step = np.linspace(0.005, 5, 1000, retstep=True)
    variance = 1 + tau**2
    squares = ((GROUP_MEANS - mu[:, None]) ** 2).sum(axis=1)[:, None]
    heights = -(squares / variance + len(GROUP_MEANS) * np.log(2 * np.pi * variance)) / 2
    heights += stats.norm.logpdf(mu, centre, 0.2)[:, None] + stats.halfnorm.logpdf(
        tau, 0, tau_scale
    )
    return float(special.logsumexp(heights, b=mu_step * tau_step))


FITTED = {"two_slopes": regression, "groups200": hierarchy}
PAIRS = {
    "a prior 10 sd away": Pair("two_slopes", lambda: regression(2.5), lambda: of_regression(2.5)),
    "Student t noise": Pair(
        "two_slopes", lambda: regression(nu=3), lambda: of_robust_regression(3)
    ),
    "an added variable": Pair("two_slopes", lambda: regression(k=3), lambda: of_regression(k=3)),
    "a dropped variable": Pair("two_slopes", lambda: regression(k=1), lambda: of_regression(k=1)),
    "200 groups": Pair("groups200", lambda: hierarchy(0.2, 3.0), lambda: of_hierarchy(0.2, 3.0)),
}


def pair_row(name: str, runs: int) -> tuple[dict[str, Any], np.ndarray]:
    """Return a row of the table, and each reliable run's error in its own mcse."""
    pair = PAIRS[name]
    models = {"fitted": FITTED[pair.fitted](), "model": pair.other()}
    start = cpu_seconds()
    rows = [
        az_evidence.best(timed(az_evidence.compute, fit, random_seed=seed, **models)[0])
        for seed, fit in enumerate(
            fits(pair.fitted, at_defaults(models["fitted"], (np.nan, 0)), runs)
        )
    ]
    errors = np.array([float(row.log_evidence) for row in rows]) - pair.exact()
    is_reliable = np.array([bool(row.reliable) for row in rows])
    scores = (errors / [float(row.mcse) for row in rows])[is_reliable]
    row = {"other model": name, "runs": runs, "flagged": int((~is_reliable).sum())}
    row |= {"RMSE": rms(errors), "largest": float(np.abs(errors).max())}
    return row | {"seconds": (cpu_seconds() - start) / runs}, scores


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--curves", type=int, default=5, help="fits of each design")
    parser.add_argument("--runs", type=int, default=24, help="fits for each small other model")
    arguments = parser.parse_args()
    n_large = -(-arguments.runs // 6)
    tables = {
        "Curves of 20 scales": [curve_row(name, arguments.curves) for name in DESIGNS],
        "Other models": [
            pair_row(name, n_large if pair.fitted == "groups200" else arguments.runs)
            for name, pair in PAIRS.items()
        ],
    }
    for title, table in tables.items():
        print_table(title, [row for row, _ in table])
        scores = np.abs(np.concatenate([own for _, own in table]))
        print(f"95% coverage {np.mean(scores < 1.96):.1%}; over 4 mcse: {np.sum(scores > 4)}")


if __name__ == "__main__":
    main()
