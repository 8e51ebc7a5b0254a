"""Bambi models. Its intercept prior applies at the mean of the common predictors."""

from typing import Any

import bambi as bmb
import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.problems import Problem, at_defaults, posteriordb
from benchmarks.quadrature import log_normal, log_prior, on_grid, stored
from benchmarks.real.common import dataset, indicators, linear_evidence


def fixed() -> Problem:
    """Stack loss on three uncentred predictors."""
    table, names = dataset("stackloss"), ["AIRFLOW", "WATERTEMP", "ACIDCONC"]
    priors = {"Intercept": _normal(30), "sigma": _half_normal(5)} | dict.fromkeys(names, _normal(2))
    model = _built("STACKLOSS ~ " + " + ".join(names), table, priors)
    evidence = linear_evidence(table["STACKLOSS"], np.ones(len(table)), _centred(table[names]))

    def log_joint(points: np.ndarray) -> np.ndarray:
        return evidence(np.exp(points[:, 0]), 30, 2) + log_prior(stats.halfnorm(0, 5), points[:, 0])

    return at_defaults(model, on_grid(log_joint, [1], (41, 61)))


def logistic() -> Problem:
    """Whether 32 students' grades rose, by grade average and teaching method."""
    table = dataset("spector").astype({"GRADE": int})
    priors = dict.fromkeys(["Intercept", "GPA", "PSI"], _normal(2.5))
    model = _built("GRADE ~ GPA + PSI", table, priors, family="bernoulli")
    x = np.column_stack([np.ones(len(table)), _centred(table[["GPA", "PSI"]])])
    signs = 2 * table["GRADE"].to_numpy() - 1

    def log_joint(b: np.ndarray) -> np.ndarray:
        return special.log_expit(b @ x.T * signs).sum(axis=1) + log_normal(b, 0, 2.5).sum(axis=1)

    return at_defaults(model, stored("bambi_logistic", lambda: on_grid(log_joint, [0, 0, 0])))


def intercepts() -> Problem:
    """Radon by floor and the county's uranium, with an intercept for each county."""
    data, names = posteriordb("radon_mn"), ["floor_measure", "log_uppm"]
    table = pd.DataFrame({name: data[name] for name in ["log_radon", "county_idx", *names]})
    priors = {"1|county_idx": _normal(_half_normal(1)), "sigma": _half_normal(1)}
    priors |= dict.fromkeys(["Intercept", *names], _normal(2))
    formula = "log_radon ~ floor_measure + log_uppm + (1|county_idx)"
    model = _built(formula, table, priors, categorical="county_idx")
    common = np.column_stack([np.ones(len(table)), _centred(table[names])])
    evidence = linear_evidence(table["log_radon"], common, indicators(table["county_idx"]))

    def log_joint(points: np.ndarray) -> np.ndarray:
        tau, sigma = np.exp(points.T)
        return evidence(sigma, 2, tau) + log_prior(stats.halfnorm(), points).sum(axis=1)

    exact = stored("bambi_intercepts", lambda: on_grid(log_joint, [-2, -0.3], (41, 51), 30))
    return at_defaults(model, exact, target_accept=0.9)


def slopes() -> Problem:
    """Each of Grunfeld's firms has its own level and growth of investment per unit of value."""
    source = dataset("grunfeld")
    y, decade = np.log(source["invest"] / source["value"]), (source["year"] - 1940) / 10
    table = pd.DataFrame({"y": y, "decade": decade, "firm": source["firm"]})
    priors = {"Intercept": _normal(3), "decade": _normal(1), "sigma": _half_normal(1)}
    priors |= dict.fromkeys(["1|firm", "decade|firm"], _normal(_half_normal(1)))
    model = _built("y ~ decade + (decade|firm)", table, priors)
    firm = indicators(table["firm"])
    growth = firm * decade.to_numpy()[:, None]
    evidence = linear_evidence(y, np.ones(len(y)), _centred(decade), firm, growth)

    def log_joint(points: np.ndarray) -> np.ndarray:
        level, slope, sigma = np.exp(points.T)
        return evidence(sigma, 3, 1, level, slope) + log_prior(stats.halfnorm(), points).sum(axis=1)

    exact = stored("bambi_slopes", lambda: on_grid(log_joint, [-0.5, -1.3, -1.4], (27, 33)))
    return at_defaults(model, exact, target_accept=0.95)


def _built(formula: str, table: pd.DataFrame, priors: dict[str, Any], **options: Any) -> bmb.Model:
    model = bmb.Model(formula, table, priors=priors, **options)
    model.build()
    return model


def _normal(sigma: Any) -> bmb.Prior:
    return bmb.Prior("Normal", mu=0, sigma=sigma)


def _half_normal(sigma: float) -> bmb.Prior:
    return bmb.Prior("HalfNormal", sigma=sigma)


def _centred(columns: Any) -> np.ndarray:
    return (columns - columns.mean()).to_numpy()
