"""A generated model, written and sampled as a user of PyMC would."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from benchmarks.generated.grammar import Derived, Prior, Recipe, arguments_of, evaluate
from benchmarks.generated.truth import FLOOR

# Each family's class, and the names of its arguments.
_FAMILIES = {
    "normal": (pm.Normal, "mu sigma"),
    "student": (pm.StudentT, "mu sigma"),
    "laplace": (pm.Laplace, "mu b"),
    "logistic": (pm.Logistic, "mu s"),
    "gumbel": (pm.Gumbel, "mu beta"),
    "cauchy": (pm.Cauchy, "alpha beta"),
    "uniform": (pm.Uniform, "lower upper"),
    "halfnormal": (pm.HalfNormal, "sigma"),
    "halfcauchy": (pm.HalfCauchy, "beta"),
    "exponential": (pm.Exponential, "lam"),
    "gamma": (pm.Gamma, "alpha beta"),
    "invgamma": (pm.InverseGamma, "alpha beta"),
    "lognormal": (pm.LogNormal, "mu sigma"),
    "weibull": (pm.Weibull, "alpha beta"),
    "beta": (pm.Beta, "alpha beta"),
    "bernoulli": (pm.Bernoulli, "p"),
}


def model_of(recipe: Recipe) -> pm.Model:
    """Write the model."""
    with pm.Model() as model:
        names = {"exp": pt.exp, "sin": pt.sin, "tanh": pt.tanh, "where": pt.where}
        names["x"] = pt.as_tensor(recipe.x)
        for statement in recipe.statements:
            if isinstance(statement, Derived):
                value = pt.as_tensor(evaluate(statement.expression, names))
                names[statement.name] = pm.Deterministic(statement.name, value)
            else:
                names[statement.name] = _prior(statement, arguments_of(statement.arguments, names))
        _likelihood(recipe, arguments_of(recipe.arguments, names))
    return model


def sample(model: pm.Model, seed: int) -> Any:
    """Run PyMC's default sampler."""
    return pm.sample(model=model, chains=4, cores=1, random_seed=seed, progressbar=False)


def _plain(family: str, arguments: list[Any]) -> tuple[Any, dict[str, Any]]:
    kind, names = _FAMILIES[family]
    named = dict(zip(names.split(), arguments, strict=True))
    return kind, named | {"nu": 4} if family == "student" else named


def _prior(prior: Prior, arguments: list[Any]) -> Any:
    match prior.family:
        case "dirichlet":
            return pm.Dirichlet(prior.name, np.array(arguments))
        case "categorical":
            return pm.Categorical(prior.name, np.array(arguments))
        case "ordered":
            return pm.Normal(
                prior.name, *arguments, shape=2, transform=transforms.ordered, initval=[-1, 1]
            )
    kind, named = _plain(prior.family, arguments)
    lower, upper = (float(end) if np.isfinite(end) else None for end in prior.ends)
    if prior.cut_by == "truncated":
        return pm.Truncated(prior.name, kind.dist(**named), lower, upper)
    if prior.cut_by == "support":
        start = float(np.clip(0, prior.ends[0] + 0.5, prior.ends[1] - 0.5))
        transform = transforms.Interval(lower, upper)
        return kind(prior.name, **named, default_transform=transform, initval=start)
    return kind(prior.name, **named)


def _likelihood(recipe: Recipe, arguments: list[Any]) -> None:
    mean, *rest = arguments
    y = recipe.y
    match recipe.likelihood:
        case "poisson":
            pm.Poisson("y", pt.exp(mean), observed=y.astype(int))
        case "bernoulli":
            pm.Bernoulli("y", logit_p=mean, observed=y.astype(int))
        case "gamma":
            pm.Gamma("y", 1 + rest[0], pt.exp(-mean), observed=y)
        case "truncated":
            pm.TruncatedNormal("y", mean, rest[0], lower=FLOOR, observed=y)
        case "mixture":
            weight, first, second, scale = arguments
            weights = pt.stack([weight, 1 - weight])
            pm.NormalMixture("y", weights, pt.stack([first, second]), scale, observed=y)
        case family:
            kind, named = _plain(family, arguments)
            kind("y", **named, observed=y)
