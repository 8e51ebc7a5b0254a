"""The seven problems in PyMC's unconstrained coordinates, for the peers. Needs only SciPy."""

from typing import Any

import numpy as np
from scipy import special


def unconstrained(kind: str, posterior: Any) -> np.ndarray:
    """Return the draws as (chain, draw, parameter)."""
    values = {name: variable.values for name, variable in posterior.data_vars.items()}
    if kind == "regression":
        return np.dstack([values["b"], np.log(values["s"])])
    if kind == "dirichlet":
        logs = np.log(values["p"])
        return (logs - logs.mean(-1, keepdims=True))[..., :-1]
    if kind == "poisson":
        return np.log(values["rate"])
    effects = values["theta" if kind == "centred" else "eta"]
    return np.dstack([values["mu"], np.log(values["tau"]), effects])


def log_density(kind: str, data: dict[str, np.ndarray], point: np.ndarray) -> float:
    """Return log(prior x likelihood x Jacobian) at one point."""
    y = data["y"]
    if kind == "regression":
        b, s = point[:-1], np.exp(point[-1])
        return _normal(y, data["x"] @ b, s) + _normal(b, 0, 1) + _normal(s, 0, 2) + np.log(2 * s)
    if kind == "dirichlet":
        logs = special.log_softmax(np.append(point, -point.sum()))
        constant = special.gammaln([y.sum() + 1, len(y) + 1]).sum() - special.gammaln(y + 1).sum()
        return constant + (y + 1) @ logs
    if kind == "poisson":
        return ((y + 2) * point - 2 * np.exp(point) - special.gammaln(y + 1)).sum()
    mu, tau, effects = point[0], np.exp(point[1]), point[2:]
    prior = _normal(mu, 0, 5) + np.log(2 * tau / (5 * np.pi * (1 + tau**2 / 25)))
    if kind == "centred":
        return prior + _normal(effects, mu, tau) + _normal(y, effects, data["sigma"])
    return prior + _normal(effects, 0, 1) + _normal(y, mu + tau * effects, data["sigma"])


def _normal(x: Any, mean: Any, sd: Any) -> float:
    return np.sum(-(((x - mean) / sd) ** 2) / 2 - np.log(sd) - np.log(2 * np.pi) / 2)
