"""Integrate a generated model, and draw from its posterior, with SciPy's densities alone.

Each continuous dimension is written as a standard normal score, which the prior's quantile function
takes to the variable's value, given its parents. The evidence is then the mean of the likelihood
over independent normal scores. That integrand is smooth and has no bounds, so the midpoint rule
converges quickly. Discrete variables are summed, and a missing outcome integrates to one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from scipy import special, stats

from benchmarks.generated.grammar import Derived, Prior, Recipe, arguments_of, evaluate

Values = dict[str, Any]

FUNCTIONS = {"exp": np.exp, "sin": np.sin, "tanh": np.tanh, "where": np.where}
_FAMILIES: dict[str, Callable[..., Any]] = {
    "normal": stats.norm,
    "ordered": stats.norm,
    "student": lambda location, scale: stats.t(4, location, scale),
    "laplace": stats.laplace,
    "logistic": stats.logistic,
    "gumbel": stats.gumbel_r,
    "cauchy": stats.cauchy,
    "uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
    "halfnormal": lambda scale: stats.halfnorm(0, scale),
    "halfcauchy": lambda scale: stats.halfcauchy(0, scale),
    "exponential": lambda rate: stats.expon(0, 1 / rate),
    "gamma": lambda shape, rate: stats.gamma(shape, 0, 1 / rate),
    "invgamma": lambda shape, scale: stats.invgamma(shape, 0, scale),
    "lognormal": lambda location, scale: stats.lognorm(scale, 0, np.exp(location)),
    "weibull": lambda shape, scale: stats.weibull_min(shape, 0, scale),
    "beta": stats.beta,
}
# The truncated likelihood is a normal above this.
FLOOR = -1.0


class UnresolvedError(Exception):
    """The finest grid does not settle the integral."""


def distribution_of(prior: Prior, values: Values) -> Any:
    """Return a scalar prior as SciPy has it, before any cut."""
    return _FAMILIES[prior.family](*arguments_of(prior.arguments, values))


def quantile(prior: Prior, values: Values, share: Any) -> Any:
    """Return the quantile of a scalar prior within its ends."""
    distribution = distribution_of(prior, values)
    if not prior.cut_by:
        return distribution.ppf(share)
    lower, upper = prior.ends
    if prior.family == "normal":
        # A parent may put the cut far out in the tail.
        location, scale = arguments_of(prior.arguments, values)
        above = stats.norm.logsf(lower, location, scale)
        beyond = np.exp(stats.norm.logsf(upper, location, scale) - above)
        return location - scale * special.ndtri_exp(above + np.log1p(-share * (1 - beyond)))
    below, above = distribution.cdf(prior.ends)
    return distribution.ppf(below + share * (above - below))


def log_prior(prior: Prior, values: Values) -> Any:
    """Return a continuous variable's normalised log prior at its value."""
    value = values[prior.name]
    if prior.family == "dirichlet":
        counts = np.array(arguments_of(prior.arguments, values))
        constant = special.gammaln(counts.sum()) - special.gammaln(counts).sum()
        return constant + sum(
            (count - 1) * np.log(x) for count, x in zip(counts, value, strict=True)
        )
    distribution = distribution_of(prior, values)
    if prior.family == "ordered":
        total = np.log(2) + distribution.logpdf(value[0]) + distribution.logpdf(value[1])
        return np.where(value[0] < value[1], total, -np.inf)
    if not prior.cut_by:
        return distribution.logpdf(value)
    lower, upper = prior.ends
    above = distribution.logsf(lower)
    log_mass = above + np.log1p(-np.exp(distribution.logsf(upper) - above))
    return np.where(
        (value > lower) & (value < upper), distribution.logpdf(value) - log_mass, -np.inf
    )


def _state_probabilities(prior: Prior, values: Values) -> list[Any]:
    arguments = arguments_of(prior.arguments, values)
    return [1 - arguments[0], arguments[0]] if prior.family == "bernoulli" else arguments


def _outcome(recipe: Recipe, values: Values) -> Any:
    """Return the distribution of the outcomes, for every likelihood but the mixture."""
    mean, *rest = arguments_of(recipe.arguments, values)
    match recipe.likelihood:
        case "poisson":
            return stats.poisson(np.exp(mean))
        case "bernoulli":
            return stats.bernoulli(special.expit(mean))
        case "gamma":
            return stats.gamma(1 + rest[0], 0, np.exp(mean))
        case "truncated":
            return stats.truncnorm((FLOOR - mean) / rest[0], np.inf, mean, rest[0])
    return _FAMILIES[recipe.likelihood](mean, *rest)


def _pointwise(recipe: Recipe, values: Values) -> np.ndarray:
    """Return the log likelihood of each outcome, along the last axis."""
    y = recipe.y
    arguments = arguments_of(recipe.arguments, values)
    match recipe.likelihood:
        case "mixture":
            weight, first, second, scale = arguments
            return np.logaddexp(
                np.log(weight) + stats.norm.logpdf(y, first, scale),
                np.log1p(-weight) + stats.norm.logpdf(y, second, scale),
            )
        case "truncated":
            mean, scale = arguments
            # Both terms are huge far below the floor, where their difference loses its digits.
            far = (FLOOR - mean) / scale
            near = stats.norm.logpdf(y, mean, scale) - special.log_ndtr(-far)
            rise = (y - FLOOR) / scale
            return np.where(far < 1e3, near, np.log(far / scale) - far * rise - rise**2 / 2)
        case "bernoulli":
            return special.log_expit((2 * y - 1) * arguments[0])
        case "poisson":
            return _outcome(recipe, values).logpmf(y)
    return _outcome(recipe, values).logpdf(y)


def simulate(recipe: Recipe, values: Values, rng: np.random.Generator) -> np.ndarray:
    """Draw outcomes, along the last axis, given every variable."""
    if recipe.likelihood != "mixture":
        return _outcome(recipe, values).rvs(random_state=rng, size=_outcomes_shape(recipe, values))
    weight, first, second, scale = arguments_of(recipe.arguments, values)
    shape = _outcomes_shape(recipe, values)
    return rng.normal(np.where(rng.random(shape) < weight, first, second), scale)


def _outcomes_shape(recipe: Recipe, values: Values) -> tuple[int, ...]:
    arguments = arguments_of(recipe.arguments, values)
    return np.broadcast_shapes(recipe.x.shape, *map(np.shape, arguments))


@dataclass(frozen=True)
class Integrand:
    """A model, perhaps under a hypothesis about a variable without parents.

    Attributes
    ----------
    fixed
        Variables that are held at a value.
    above
        Variables whose prior is cut to what lies above one of its quantiles, by that share.
    """

    recipe: Recipe
    fixed: Mapping[str, float] = field(default_factory=dict)
    above: Mapping[str, float] = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        """The number of normal scores."""
        return sum(prior.size for prior in self.recipe.priors if prior.name not in self.fixed)

    def continuous(self, scores: Sequence[Any]) -> Values:
        """Return the continuous free variables at normal scores, with a last axis of length one."""
        shares = (special.ndtr(np.asarray(score)[..., None]) for score in scores)
        values: Values = FUNCTIONS | {"x": self.recipe.x} | dict(self.fixed)
        for statement in self.recipe.statements:
            if isinstance(statement, Prior) and statement.size == 0:
                # No continuous prior depends on a discrete variable.
                values[statement.name] = 0
            elif isinstance(statement, Derived):
                values[statement.name] = evaluate(statement.expression, values)
            elif statement.name not in self.fixed:
                own = [next(shares) for _ in range(statement.size)]
                values[statement.name] = self._value(statement, values, own)
        return {p.name: values[p.name] for p in self.recipe.priors if p.size}

    def _value(self, prior: Prior, values: Values, shares: list[Any]) -> Any:
        if prior.family == "ordered":
            # The least of two uniform numbers, and then a uniform number above it.
            rest = np.sqrt(1 - shares[0])
            normal = distribution_of(prior, values)
            return [normal.isf(rest), normal.isf(rest * (1 - shares[1]))]
        if prior.family == "dirichlet":
            a, b, c = arguments_of(prior.arguments, values)
            first = stats.beta.ppf(shares[0], a, b + c)
            split = stats.beta.ppf(shares[1], b, c)
            return [first, (1 - first) * split, (1 - first) * (1 - split)]
        floor = self.above.get(prior.name, 0.0)
        return quantile(prior, values, floor + (1 - floor) * shares[0])

    def completed(self, free: Values) -> Values:
        """Add the functions, the predictor and the Deterministics to the free variables."""
        values = FUNCTIONS | {"x": self.recipe.x} | free
        for statement in self.recipe.statements:
            if isinstance(statement, Derived):
                values[statement.name] = evaluate(statement.expression, values)
        return values

    def by_state(self, continuous: Values) -> tuple[list[dict[str, int]], np.ndarray]:
        """List the discrete states, and the log of each one's probability times its likelihood."""
        discrete = [prior for prior in self.recipe.priors if prior.size == 0]
        counts = [max(len(prior.arguments), 2) for prior in discrete]
        names = [prior.name for prior in discrete]
        states = [dict(zip(names, each, strict=True)) for each in product(*map(range, counts))]
        totals = []
        for state in states:
            values = self.completed(continuous | state)
            terms = _pointwise(self.recipe, values)[..., ~np.isnan(self.recipe.y)]
            total = terms.sum(axis=-1, keepdims=True)
            for prior in discrete:
                total = total + np.log(_state_probabilities(prior, values)[state[prior.name]])
            totals.append(total[..., 0])
        stacked = np.array(np.broadcast_arrays(*totals))
        return states, np.where(np.isfinite(stacked), stacked, -np.inf)

    def log_likelihood(self, continuous: Values) -> np.ndarray:
        """Return the log likelihood, with the discrete variables summed out."""
        return np.logaddexp.reduce(self.by_state(continuous)[1], axis=0)

    def __call__(self, scores: Sequence[Any]) -> np.ndarray:
        """Return the log of the likelihood times the density of the scores."""
        with np.errstate(all="ignore"):
            return self.log_likelihood(self.continuous(scores)) + sum(
                map(stats.norm.logpdf, scores)
            )


@dataclass(frozen=True)
class Grid:
    """The log integrand at the midpoints of equal cells, over a (dimension, 2) box of scores."""

    box: np.ndarray
    log_values: np.ndarray

    @property
    def widths(self) -> np.ndarray:
        """Those of a cell."""
        return np.ptp(self.box, axis=1) / self.log_values.shape

    @property
    def log_integral(self) -> float:
        """The midpoint rule."""
        return float(special.logsumexp(self.log_values) + np.log(self.widths).sum())

    def shares_at_the_sides(self) -> np.ndarray:
        """Return the (dimension, 2) shares of the integral in the first and the last cells."""
        shares = special.softmax(self.log_values)
        axes = range(shares.ndim)
        return np.array([[shares.take(end, axis).sum() for end in (0, -1)] for axis in axes])

    def occupied(self, depth: float = 22.0) -> np.ndarray:
        """Return the box of the cells within some `depth` of the highest, and a cell beyond."""
        cells = np.argwhere(self.log_values > self.log_values.max() - depth)
        ends = np.c_[cells.min(axis=0) - 1, cells.max(axis=0) + 2]
        ends = np.clip(ends, 0, self.log_values.shape[0])
        return self.box[:, :1] + ends * self.widths[:, None]


def _grid(integrand: Integrand, box: np.ndarray, n: int) -> Grid:
    axes = [lower + (upper - lower) * (np.arange(n) + 0.5) / n for lower, upper in box]
    log_values = integrand(np.meshgrid(*axes, indexing="ij", sparse=True))
    return Grid(box, np.broadcast_to(log_values, (n,) * len(box)))


def integrate(integrand: Integrand, tolerance: float = 1e-4) -> Grid:
    """Refine a grid until two in a row agree on the log evidence to within `tolerance`."""
    if integrand.dimension == 0:
        return Grid(np.empty((0, 2)), np.asarray(integrand([])))
    sizes = {1: (800, 1100, 3000), 2: (120, 170, 250, 500), 3: (36, 44, 60, 84, 120)}
    first, *finer = sizes[integrand.dimension]
    whole = _grid(integrand, np.tile([-7.0, 7.0], (integrand.dimension, 1)), first)
    if not np.isfinite(whole.log_integral):
        raise UnresolvedError
    previous = whole
    box = whole.occupied()
    for n in finer:
        grid = _grid(integrand, box, n)
        # A coarse grid can step over the end of a thin ridge, which then runs into a side.
        is_cut = (grid.shares_at_the_sides() > tolerance / 100) & (box != whole.box)
        if not is_cut.any() and abs(grid.log_integral - previous.log_integral) < tolerance:
            # The data may even put mass beyond seven standard deviations of the prior.
            if grid.shares_at_the_sides().max() > 10 * tolerance:
                raise UnresolvedError
            return grid
        previous = grid
        wider = box + is_cut * np.ptp(box, axis=1)[:, None] * [-0.5, 0.5]
        box = np.clip(wider, whole.box[:, :1], whole.box[:, 1:])
    raise UnresolvedError


def posterior_draws(
    recipe: Recipe, grid: Grid, n: int, rng: np.random.Generator, steps: int = 12
) -> Values:
    """Return n independent draws of every variable, each with a last axis of length one or more.

    Each starts as a draw of the grid, which is the posterior but for its steps. Some `steps` of
    independence Metropolis, with the grid as the proposal, take those away.
    """
    integrand = Integrand(recipe)
    shares = special.softmax(grid.log_values.ravel())

    def proposal() -> tuple[np.ndarray, np.ndarray]:
        cells = rng.choice(len(shares), n, p=shares)
        corners = np.array(np.unravel_index(cells, grid.log_values.shape))
        scores = grid.box[:, :1] + (corners + rng.random(corners.shape)) * grid.widths[:, None]
        return scores, integrand(scores) - grid.log_values.flat[cells]

    scores, log_weights = proposal()
    for _ in range(steps):
        new, new_weights = proposal()
        accepted = np.log(rng.random(n)) + log_weights < new_weights
        scores[:, accepted] = new[:, accepted]
        log_weights[accepted] = new_weights[accepted]

    with np.errstate(all="ignore"):
        free = integrand.continuous(scores)
        states, log_joint = integrand.by_state(free)
    chosen = np.argmax(log_joint + rng.gumbel(size=log_joint.shape), axis=0)
    for name in states[0]:
        free[name] = np.array([state[name] for state in states])[chosen, None]
    values = integrand.completed(free)
    if (gaps := np.isnan(recipe.y)).any():
        values["y_unobserved"] = simulate(recipe, values, rng)[:, gaps]
    return values


def with_outcomes(recipe: Recipe, rng: np.random.Generator) -> Recipe:
    """Simulate data from a draw of the prior. Some normal outcomes are then left missing."""
    integrand = Integrand(recipe)
    free = integrand.continuous(rng.normal(size=integrand.dimension).clip(-2, 2))
    free |= {prior.name: rng.integers(2) for prior in recipe.priors if prior.size == 0}
    with np.errstate(all="ignore"):
        values = integrand.completed(free)
        if max(np.abs(each).max() for each in arguments_of(recipe.arguments, values)) > 8:
            raise UnresolvedError
        y = np.array([float(f"{each:.4g}") for each in simulate(recipe, values, rng)])
    if recipe.likelihood == "normal" and len(y) > 4 and rng.random() < 0.25:
        y[rng.choice(len(y), rng.integers(1, 3), replace=False)] = np.nan
    return replace(recipe, y=y)
