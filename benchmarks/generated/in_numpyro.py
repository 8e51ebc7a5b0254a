"""A generated model, written and sampled as a user of NumPyro would."""

from collections.abc import Callable
from functools import partial
from typing import Any

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints
from numpyro.infer import MCMC, NUTS, DiscreteHMCGibbs

from benchmarks.generated.grammar import Derived, Prior, Recipe, arguments_of, evaluate
from benchmarks.generated.truth import FLOOR

_FAMILIES: dict[str, Callable[..., Any]] = {
    "normal": dist.Normal,
    "student": partial(dist.StudentT, 4.0),
    "laplace": dist.Laplace,
    "logistic": dist.Logistic,
    "gumbel": dist.Gumbel,
    "cauchy": dist.Cauchy,
    "uniform": dist.Uniform,
    "halfnormal": dist.HalfNormal,
    "halfcauchy": dist.HalfCauchy,
    "exponential": dist.Exponential,
    "gamma": dist.Gamma,
    "invgamma": dist.InverseGamma,
    "lognormal": dist.LogNormal,
    "weibull": lambda shape, scale: dist.Weibull(scale, shape),
    "beta": dist.Beta,
    "bernoulli": dist.Bernoulli,
    "dirichlet": lambda *counts: dist.Dirichlet(jnp.array(counts)),
    "categorical": lambda *shares: dist.Categorical(jnp.array(shares)),
}


def model_of(recipe: Recipe) -> Callable[[], None]:
    """Write the model, with its data bound."""
    return partial(_model, recipe)


def sample(model: Any, seed: int) -> Any:
    """Run NUTS in single precision, inside a Gibbs sampler if there are discrete variables."""
    (recipe,) = model.args
    kernel = NUTS(model)
    if any(prior.size == 0 for prior in recipe.priors):
        kernel = DiscreteHMCGibbs(kernel)
    mcmc = MCMC(
        kernel,
        num_warmup=1000,
        num_samples=1000,
        num_chains=4,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(jax.random.PRNGKey(seed))
    # The converter draws from each prior, and those ignore a support that was overwritten.
    with numpyro.validation_enabled(False):
        return az.from_numpyro(mcmc)


def _model(recipe: Recipe) -> None:
    names = {"exp": jnp.exp, "sin": jnp.sin, "tanh": jnp.tanh, "where": jnp.where}
    names["x"] = jnp.array(recipe.x.tolist())
    for statement in recipe.statements:
        if isinstance(statement, Derived):
            value = evaluate(statement.expression, names)
            names[statement.name] = numpyro.deterministic(statement.name, value)
        else:
            prior = _prior(statement, arguments_of(statement.arguments, names))
            names[statement.name] = numpyro.sample(statement.name, prior)
    _likelihood(recipe, arguments_of(recipe.arguments, names))


def _prior(prior: Prior, arguments: list[Any]) -> Any:
    if prior.family == "ordered":
        pair = dist.Normal(*arguments).expand([2]).to_event(1)
        return _Ordered(pair)
    plain = _FAMILIES[prior.family](*arguments)
    lower, upper = (float(end) if np.isfinite(end) else None for end in prior.ends)
    if not prior.cut_by:
        return plain
    if prior.cut_by == "truncated":
        return dist.TruncatedDistribution(plain, lower, upper)
    if upper is None:
        plain.support = constraints.greater_than(lower)
    elif lower is None:
        plain.support = constraints.less_than(upper)
    else:
        plain.support = constraints.interval(lower, upper)
    return plain


class _Ordered(dist.Distribution):
    """A density on the ordered vectors, without renormalisation, as PyMC's transform gives."""

    pytree_data_fields = ("base",)
    support = constraints.ordered_vector

    def __init__(self, base: Any) -> None:
        self.base = base
        super().__init__(base.batch_shape, base.event_shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        return jnp.sort(self.base.sample(key, sample_shape))

    def log_prob(self, value: Any) -> Any:
        return self.base.log_prob(value)


def _outcome(likelihood: str, arguments: list[Any]) -> Any:
    mean, *rest = arguments
    match likelihood:
        case "poisson":
            return dist.Poisson(jnp.exp(mean))
        case "bernoulli":
            return dist.Bernoulli(logits=mean)
        case "gamma":
            return dist.Gamma(1 + rest[0], jnp.exp(-mean))
        case "truncated":
            return dist.TruncatedNormal(mean, rest[0], low=FLOOR)
        case "mixture":
            weight, first, second, scale = arguments
            labels = dist.Categorical(jnp.array([weight, 1 - weight]))
            return dist.MixtureSameFamily(labels, dist.Normal(jnp.array([first, second]), scale))
    return _FAMILIES[likelihood](*arguments)


def _likelihood(recipe: Recipe, arguments: list[Any]) -> None:
    gaps = np.flatnonzero(np.isnan(recipe.y))
    seen = np.flatnonzero(~np.isnan(recipe.y))
    y = jnp.array(recipe.y.tolist())
    if recipe.likelihood in ("poisson", "bernoulli"):
        y = y.astype(int)
    if not len(gaps):
        numpyro.sample("y", _outcome(recipe.likelihood, arguments), obs=y)
        return
    mean, scale = arguments
    if recipe.masks_gaps:
        filled = numpyro.sample("y_unobserved", dist.Normal(mean[gaps], scale).mask(False))
        numpyro.sample("y", dist.Normal(mean, scale), obs=y.at[gaps].set(filled))
    else:
        numpyro.sample("y_unobserved", dist.Normal(mean[gaps], scale))
        numpyro.sample("y_observed", dist.Normal(mean[seen], scale), obs=y[seen])
