"""Models with terms whose Bayes factors are known by quadrature, or from R's BayesFactor."""

import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import bambi as bmb
import numpy as np
import pandas as pd
import pymc as pm
from scipy import linalg, special, stats

from benchmarks.problems import Problem, at_defaults
from benchmarks.quadrature import Value, by_importance, log_normal, stored


@dataclass(frozen=True)
class Terms:
    """A problem, the log Bayes factor for each of its terms, and the options of `terms`."""

    problem: Problem
    exact: dict[str, float]
    options: dict[str, Any] = field(default_factory=dict)


def trial(n: int = 120, n_groups: int = 12) -> pd.DataFrame:
    """Simulate covariates, factors, a group, and a normal and a binary response."""
    rng = np.random.default_rng(n)
    data = pd.DataFrame(rng.normal([5, 0, 0], size=(n, 3)), columns=["x", "z", "w"])
    data["g"] = np.resize(np.repeat(list("abc"), 2), n)
    data["h"] = np.resize(list("uv"), n)
    data["id"] = [f"s{i:02}" for i in np.arange(n) * n_groups // n]
    effect = 0.5 * (data.x - 5) + 0.15 * data.z + 0.6 * (data.g == "c") + 0.3 * (data.h == "v")
    by_group = rng.normal(0, 0.7, n_groups)[np.arange(n) * n_groups // n]
    data["y"] = rng.normal(effect)
    data["score"] = rng.normal(effect + by_group)
    data["success"] = rng.binomial(1, special.expit(1.5 * (effect + by_group)))
    return data


class NormalFormula:
    """The evidence of a normal Bambi model without any of its terms, with its priors kept.

    Given the scales, the data are multivariate normal. The scales are summed on a grid.
    """

    def __init__(self, model: bmb.Model) -> None:
        model.build()
        # Bambi renamed this attribute.
        parameters = getattr(model, "parameters", None) or model.components
        self.mean = mean = parameters["mu"]
        self.y = np.asarray(model.data[model.formula.main.split("~")[0].strip()])
        self.y = self.y - mean.intercept_term.prior.args["mu"]
        self.columns = {"": np.full((len(self.y), 1), mean.intercept_term.prior.args["sigma"])}
        for name, term in mean.common_terms.items():
            design = np.asarray(term.data, float).reshape(len(self.y), -1)
            self.columns[name] = (design - design.mean(axis=0)) * term.prior.args["sigma"]
        self.groups = {
            name: (np.eye(len(term.groups))[term.group_index], term.prior.args["sigma"].args)
            for name, term in mean.group_specific_terms.items()
        }
        self.noise = parameters["sigma"].prior.args

    def log_evidence(self, *dropped: str) -> float:
        """Return the log evidence without some terms. There may be one group-level intercept."""
        fixed = np.hstack([x for name, x in self.columns.items() if name not in dropped])
        covariances = [fixed @ fixed.T]
        log_priors = np.zeros(1)
        for name, (design, prior) in self.groups.items():
            if name not in dropped:
                tau = (np.arange(300) + 0.5) / 100
                covariances = [covariances[0] + t**2 * design @ design.T for t in tau]
                log_priors = stats.halfnorm.logpdf(tau, 0, prior["sigma"]) + np.log(0.01)
        sigma = np.linspace(0.3, 3, 541)[:, None]
        of_sigma = stats.t.logpdf(sigma[:, 0], self.noise["nu"], 0, self.noise["sigma"])
        totals = []
        for covariance in covariances:
            values, vectors = np.linalg.eigh(covariance)
            given = log_normal(self.y @ vectors, 0, np.sqrt(values + sigma**2)).sum(axis=1)
            totals.append(special.logsumexp(given + of_sigma) + np.log(2 * 0.005))
        return float(special.logsumexp(totals + log_priors))


def normal_formula(formula: str) -> Terms:
    """A normal model with Bambi's default priors."""
    model = bmb.Model(formula, trial())
    known = NormalFormula(model)
    names = [name for name in [*known.columns, *known.groups] if name]
    exact = {name: known.log_evidence() - known.log_evidence(name) for name in names}
    return Terms(at_defaults(model, (known.log_evidence(), 0.0)), exact)


def logistic_mixed() -> Terms:
    """Two slopes and an intercept for each group, which Gauss-Hermite quadrature integrates."""
    data = trial(240, 24)
    priors = {name: bmb.Prior("Normal", mu=0, sigma=1.5) for name in ("Intercept", "common")}
    priors["1|id"] = bmb.Prior("Normal", mu=0, sigma=bmb.Prior("HalfNormal", sigma=1))
    model = bmb.Model("success ~ x + z + (1|id)", data, family="bernoulli", priors=priors)
    design = np.c_[np.ones(len(data)), data[["x", "z"]] - data[["x", "z"]].mean()]
    signs = 2 * data.success.to_numpy() - 1
    nodes, weights = np.polynomial.hermite_e.hermegauss(25)

    def log_joint(columns: list[int], has_groups: bool, theta: np.ndarray) -> np.ndarray:
        slopes = theta[:, : len(columns)]
        tau = np.exp(theta[:, -1]) * has_groups
        total = log_normal(slopes, 0, 1.5).sum(axis=1)
        if has_groups:
            total += stats.halfnorm.logpdf(tau) + theta[:, -1]
        predictor = (slopes @ design[:, columns].T)[..., None] + np.outer(tau, nodes)[:, None]
        each = special.log_expit(signs[:, None] * predictor).reshape(len(theta), 24, 10, -1)
        return total + special.logsumexp(each.sum(axis=2), 2, weights / weights.sum()).sum(axis=1)

    def evidence(name: str, columns: list[int], has_groups: bool) -> float:
        start = [0.0] * (len(columns) + has_groups)
        integrand = partial(log_joint, columns, has_groups)
        return stored(f"logistic_{name}", lambda: by_importance(integrand, [start], 0.003, 6000))[0]

    whole = evidence("whole", [0, 1, 2], True)
    exact = {
        "x": whole - evidence("x", [0, 2], True),
        "z": whole - evidence("z", [0, 1], True),
        "1|id": whole - evidence("id", [0, 1, 2], False),
    }
    return Terms(at_defaults(model, (whole, 0.003)), exact)


def default_anova(is_repeated: bool) -> Terms:
    """Two factors and their interaction, under the default priors of Rouder et al. (2012)."""
    data = trial(72, 12)
    response = "score" if is_repeated else "y"
    dummies = {name: pd.get_dummies(data[name]).to_numpy(float) for name in ("g", "h", "id")}
    designs = {name: dummies[name] @ linalg.helmert(dummies[name].shape[1]).T for name in "gh"}
    designs["g:h"] = designs["g"] * designs["h"]
    if is_repeated:
        designs["id"] = dummies["id"]
    with pm.Model() as model:
        sigma = pm.math.exp(pm.Flat("log_variance") / 2)
        mean = pm.Flat("grand_mean")
        for name, design in designs.items():
            scale = 1.0 if name == "id" else 0.5
            spread = sigma * pm.InverseGamma(f"variance of {name}", 0.5, scale**2 / 2) ** 0.5
            mean = mean + spread * (design @ pm.Normal(name, shape=design.shape[1]))
        pm.Normal("y", mean, sigma, observed=data[response])

    def from_r(dropped: str) -> float:
        formula = f"{response} ~ {' + '.join(name for name in designs if name != dropped)}"
        return stored(f"BayesFactor {formula}", partial(_lm_bf, formula, data))[0]

    exact = {name: from_r("") - from_r(name) for name in designs}
    options = {"var_names": list(designs), "allow_improper": True}
    return Terms(at_defaults(model, (np.nan, 0.0), target_accept=0.95), exact, options)


def _lm_bf(formula: str, data: pd.DataFrame) -> Value:
    """Return R's log Bayes factor of a formula over the intercept alone, and its error."""
    script = (
        "suppressMessages(library(BayesFactor)); set.seed(1); given <- commandArgs(TRUE); "
        "data <- read.csv(given[2], stringsAsFactors = TRUE); "
        "found <- lmBF(as.formula(given[1]), data, whichRandom = 'id', iterations = 3e5, "
        "progress = FALSE); cat(unlist(extractBF(found, logbf = TRUE)[1:2]))"
    )
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "data.csv")
        command = ["Rscript", "-e", script, formula, str(path)]
        value, error = subprocess.run(command, capture_output=True, check=True).stdout.split()
    return float(value), float(error)


TERMS: dict[str, Callable[[], Terms]] = {
    "six_terms": partial(normal_formula, "y ~ x + z + w + g + h + g:h"),
    "six_terms_mixed": partial(normal_formula, "score ~ x + z + g + h + g:h + (1|id)"),
    "two_way_anova": partial(default_anova, False),
    "repeated_measures": partial(default_anova, True),
    "logistic_mixed": logistic_mixed,
}
