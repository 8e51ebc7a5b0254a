"""From a seed to a model, its exact answers, and its draws in each form that users hold them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.generated import truth
from benchmarks.generated.grammar import Derived, Prior, Recipe, compose
from benchmarks.generated.truth import Integrand, UnresolvedError, Values

SHAPE = (4, 1000)


@dataclass(frozen=True)
class Case:
    """A model with its exact log evidence, and a hypothesis with its exact log Bayes factor.

    Attributes
    ----------
    hypothesis
        "" if no variable is a scalar without parents.
    n_discarded
        The models that this seed gave first, and that no grid could integrate.
    """

    recipe: Recipe
    grid: truth.Grid
    hypothesis: str
    log_bf: float
    n_discarded: int

    @property
    def log_evidence(self) -> float:
        """The exact value."""
        return self.grid.log_integral


def case_of(seed: int) -> Case:
    """Compose models until one can be integrated, with its hypothesis."""
    rng = np.random.default_rng([seed, 0])
    n_discarded = 0
    while True:
        try:
            recipe = truth.with_outcomes(compose(rng), rng)
            if Integrand(recipe).dimension == 0:
                continue
            grid = truth.integrate(Integrand(recipe))
            text, restricted = _hypothesis(recipe, rng)
            log_bf = (
                truth.integrate(restricted).log_integral - grid.log_integral if text else np.nan
            )
        except UnresolvedError:
            n_discarded += 1
        else:
            return Case(recipe, grid, text, log_bf, n_discarded)


def _hypothesis(recipe: Recipe, rng: np.random.Generator) -> tuple[str, Integrand]:
    """Choose a point or a direction for a variable without parents, or for its exponential."""
    roots = [prior for prior in recipe.priors if prior.size == 1 and prior.is_root]
    if not roots:
        return "", Integrand(recipe)
    prior = roots[rng.integers(len(roots))]
    value = float(f"{truth.quantile(prior, {}, rng.uniform(0.15, 0.85)):.3g}")
    if rng.random() < 0.5:
        return f"{prior.name} = {value}", Integrand(recipe, fixed={prior.name: value})
    below, at, above = truth.distribution_of(prior, {}).cdf([prior.ends[0], value, prior.ends[1]])
    restricted = Integrand(recipe, above={prior.name: (at - below) / (above - below)})
    for each in recipe.statements:
        if isinstance(each, Derived) and each.expression == f"exp({prior.name})":
            return f"{each.name} > {np.exp(value):.12g}", restricted
    return f"{prior.name} > {value}", restricted


def exact_fit(case: Case, seed: int) -> xr.DataTree:
    """Return independent draws of the posterior, as a fit with only that group."""
    n = SHAPE[0] * SHAPE[1]
    values = truth.posterior_draws(case.recipe, case.grid, n, np.random.default_rng([seed, 1]))
    posterior = {}
    for name in [*(statement.name for statement in case.recipe.statements), "y_unobserved"]:
        if name not in values:
            continue
        value = np.hstack(values[name]) if isinstance(values[name], list) else values[name]
        value = np.broadcast_to(value, np.broadcast_shapes(np.shape(value), (n, 1)))
        is_scalar = value.shape[1] == 1 and name != "y_unobserved"
        posterior[name] = value.reshape(SHAPE if is_scalar else (*SHAPE, -1))
    return xr.DataTree.from_dict({"posterior": _group(posterior)})


class Stored:
    """A fit's continuous free variables, with SciPy's densities, for the ways without a model.

    The discrete variables and the missing outcomes are summed out of the likelihood.
    """

    def __init__(self, recipe: Recipe, fit: Any) -> None:
        self._integrand = Integrand(recipe)
        self._priors = [prior for prior in recipe.priors if prior.size]
        self.variables = {p.name: np.asarray(fit["posterior"][p.name], float) for p in self._priors}

    def groups(self) -> xr.DataTree:
        """Return a fit with `log_prior` and `log_likelihood` groups."""
        log_prior, log_likelihood = self._terms(self.variables)
        groups = {
            "posterior": self.variables,
            "log_prior": log_prior,
            "log_likelihood": {"y": log_likelihood},
        }
        return xr.DataTree.from_dict({name: _group(arrays) for name, arrays in groups.items()})

    def log_density(self, variables: dict[str, np.ndarray]) -> np.ndarray:
        """Return log(prior x likelihood) at a dict of variables."""
        log_prior, log_likelihood = self._terms(variables)
        return sum(log_prior.values()) + log_likelihood

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The ends of the scalar priors, where they are constants."""
        return {p.name: _ends(p) for p in self._priors if p.size == 1 and p.is_root}

    def _terms(self, variables: dict[str, np.ndarray]) -> tuple[Values, np.ndarray]:
        free: Values = {}
        for prior in self._priors:
            value = np.asarray(variables[prior.name])[..., None]
            free[prior.name] = list(np.moveaxis(value, -2, 0)) if prior.size > 1 else value
        any_state = {prior.name: 0 for prior in self._integrand.recipe.priors if not prior.size}
        with np.errstate(all="ignore"):
            values = self._integrand.completed(free | any_state)
            terms = {prior.name: truth.log_prior(prior, values)[..., 0] for prior in self._priors}
            return terms, self._integrand.log_likelihood(free)


def _ends(prior: Prior) -> tuple[float, float]:
    lower, upper = np.clip(truth.distribution_of(prior, {}).support(), *prior.ends)
    return float(lower), float(upper)


def _group(arrays: dict[str, np.ndarray]) -> xr.Dataset:
    dims = {name: ("chain", "draw", f"{name}_dim_0")[: x.ndim] for name, x in arrays.items()}
    group = xr.Dataset({name: (dims[name], x) for name, x in arrays.items()})
    return group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})
