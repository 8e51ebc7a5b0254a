"""Recognise a normalised prior from its stored log density at the draws.

A family is accepted if it reproduces the values to rounding, and then integrates to one. The
second condition settles the support, which the draws alone cannot show. A prior with parents is
no function of its own value alone, so it is never recognised.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.inputs.families.curve_fitting import fitting_curves, regress, rounding_noise
from arviz_evidence.inputs.families.curves import LINE, POSITIVE, Curve, Flat
from arviz_evidence.transforms.constraints import Simplex, find_constraint

# From a power to the log integral of a prior raised to it; inf where that diverges.
LogMass = Callable[[float], float]

# A log density that was computed in single precision is off by about this much.
_SINGLE_PRECISION = 1e-6
# A wrong family's log integral is seldom this near to zero by chance.
_NORMALISED = 1e-3


@dataclass(frozen=True)
class Marginal:
    """One element's prior: a curve that integrates to one between two ends.

    Its methods are named and behave as those of a frozen SciPy distribution.

    Attributes
    ----------
    is_located
        False for a uniform prior whose width is known, but not its ends. `lower` and `upper` are
        then the extreme draws, and whatever depends on the true ends is NaN.
    """

    curve: Curve
    lower: float
    upper: float
    is_located: bool = True

    @property
    def is_flat(self) -> bool:
        """Whether it is uniform, so that all its powers are the same distribution."""
        return isinstance(self.curve, Flat)

    def log_mass(self, power: float) -> float:
        """Return the log integral of the density raised to a power; inf where that diverges."""
        if isinstance(self.curve, Flat):
            return (power - 1) * self.curve.level
        return self.curve.powered(power).log_mass(self.lower, self.upper)

    def support(self) -> tuple[float, float]:
        """Return its ends."""
        return (self.lower, self.upper) if self.is_located else (np.nan, np.nan)

    def logpdf(self, x: Any) -> Array:
        """Return the log density."""
        x = np.asarray(x, dtype=float)
        outside = -np.inf if self.is_located else np.nan
        with np.errstate(all="ignore"):
            log_density = self.curve.log_density(x)
            # A fitted exponent that is zero but for rounding makes the value at an end infinite,
            # though the density levels off on the way there.
            inward = np.where(x == self.lower, 1.0, -1.0)
            near = self.curve.log_density(x + 1e-7 * inward)
            nearer = self.curve.log_density(x + 1e-14 * inward)
            levels_off = ~np.isfinite(log_density) & (np.abs(near - nearer) < _NORMALISED)
        log_density = np.where(np.isnan(log_density), -np.inf, log_density)
        log_density = np.where(levels_off, nearer, log_density)
        return np.where((x >= self.lower) & (x <= self.upper), log_density, outside)

    def cdf(self, x: Any) -> Array:
        """Return the probability below x."""
        return self._mass(self.lower, np.clip(x, self.lower, self.upper)) / self._whole

    def sf(self, x: Any) -> Array:
        """Return the probability above x."""
        return self._mass(np.clip(x, self.lower, self.upper), self.upper) / self._whole

    def ppf(self, probability: Any) -> Array:
        """Return the quantiles."""
        mass = np.asarray(probability) * self._whole
        below = self._standard.cdf(self.lower)
        if below > 0.5:
            return self._standard.isf(self._standard.sf(self.lower) - mass)
        return self._standard.ppf(below + mass)

    def interval(self, probability: float) -> Array:
        """Return the ends of the central interval of some probability."""
        return self.ppf([(1 - probability) / 2, (1 + probability) / 2])

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        """Draw from it."""
        if self._whole == 1:
            return self._standard.rvs(size, random_state=random_state)
        return self.ppf(random_state.random(size))

    @cached_property
    def _standard(self) -> Any:
        return self.curve.standard(self.lower, self.upper)

    @cached_property
    def _whole(self) -> float:
        return float(self._mass(self.lower, self.upper)) if self.is_located else np.nan

    def _mass(self, lower: Any, upper: Any) -> Array:
        """Subtract in the nearer tail, which keeps its digits."""
        standard = self._standard
        from_below = standard.cdf(upper) - standard.cdf(lower)
        from_above = standard.sf(lower) - standard.sf(upper)
        return np.where(standard.cdf(lower) > 0.5, from_above, from_below)


def recognise_marginal(
    x: Array, log_prior: Array, ends: tuple[float, float] = LINE, most_rows: int = 100
) -> Marginal | None:
    """Return the normalised distribution that gives `log_prior` at `x`, if it is a usual one.

    Those are the normal, Student t (with Cauchy) and Laplace distributions, whole or cut at zero;
    the gamma, inverse gamma, log-normal, beta and uniform; and any of these cut at `ends`.

    Parameters
    ----------
    x, log_prior
        Shape (n,): one element's draws, and its log prior at each.
    ends
        Bounds that the element is known to have.
    most_rows
        The number of draws to fit.

    Examples
    --------
    >>> from scipy import stats
    >>> x = np.linspace(0.5, 2, 50)
    >>> prior = recognise_marginal(x, stats.halfcauchy.logpdf(x, scale=5))
    >>> prior.support(), round(float(prior.cdf(5)), 3)
    ((0.0, inf), 0.5)
    """
    rows = thinned(len(x), most_rows)
    y = log_prior[rows]
    if not (np.isfinite(y).all() and np.ptp(x) > 0):
        return None
    if np.ptp(y) == 0:
        return _uniform(x, float(y[0]), ends)
    supports = [LINE, ends]
    if x.min() > 0:
        supports.append(POSITIVE)
    with np.errstate(all="ignore"):
        noise = max(rounding_noise(x[rows, None], y), _SINGLE_PRECISION)
        # A curve that fits only to the digits stored may be a neighbour of the true family.
        found = []
        for curve in fitting_curves(x[rows], y, noise):
            normalised = [s for s in supports if abs(curve.log_mass(*s)) < _NORMALISED]
            if normalised:
                lower, upper = np.clip(normalised[0], *curve.domain)
                found.append(Marginal(curve, float(lower), float(upper)))
            if normalised and (curve.exact or curve.miss < 1e-6 * noise):
                break
    return min(found, key=lambda marginal: marginal.curve.miss, default=None)


def recognise_powers(values: Array, terms: Array) -> LogMass | None:
    """Return the log integral of any power of a variable's prior, if that is a usual one.

    Parameters
    ----------
    values
        Shape (n, ...): the variable's draws.
    terms
        Its log prior: of the same shape if each element has its own, and else (n, ...) terms of
        a joint prior, which may be a Dirichlet or a multivariate normal.
    """
    if terms.shape != values.shape:
        with np.errstate(all="ignore"):
            joint = _joint_families(values, terms.reshape(len(terms), -1).sum(axis=1))
            fitting = [log_mass for miss, log_mass in joint if miss < _SINGLE_PRECISION]
            return next((own for own in fitting if abs(own(1.0)) < _NORMALISED), None)
    marginals = []
    for x, y in zip(_by_element(values), _by_element(terms), strict=True):
        if (marginal := recognise_marginal(x, y)) is None:
            return None
        marginals.append(marginal)
    return lambda power: sum(marginal.log_mass(power) for marginal in marginals)


def fit_quadratic_form(points: Array, y: Array, most_columns: int = 40) -> tuple[float, LogMass]:
    """Fit a multivariate normal to the (n,) log density of (n, column) points.

    Return the largest miss, and the log integral of its powers. Beyond `most_columns` the
    regression would take seconds, and the miss is infinite.
    """
    size = points.shape[1]
    if size > most_columns:
        return np.inf, lambda power: np.inf
    points = points - points.mean(axis=0)
    first, second = np.triu_indices(size)

    def log_integral(slopes: Array) -> float:
        form = np.zeros((size, size))
        form[first, second] = slopes[size:]
        bends, axes = np.linalg.eigh((form + form.T) / 2)
        return sum(map(_log_normal_integral, axes.T @ slopes[:size], bends))

    return _exponential_family(y, np.c_[points, points[:, first] * points[:, second]], log_integral)


def _by_element(values: Array) -> Array:
    return values.reshape(len(values), -1).T


def _uniform(x: Array, level: float, ends: tuple[float, float]) -> Marginal | None:
    """Place a uniform prior, whose density gives its width; one known end then gives the other."""
    width = float(np.exp(-level))
    slack = _NORMALISED * width
    if np.ptp(x) > width + slack:
        return None
    lower, upper = ends
    if np.isinf(lower) and np.isinf(upper):
        return Marginal(Flat(level), float(x.min()), float(x.max()), is_located=False)
    if np.isinf(upper):
        upper = lower + width
    if np.isinf(lower):
        lower = upper - width
    holds_draws = lower - slack <= x.min() and x.max() <= upper + slack
    if not holds_draws or abs(upper - lower - width) > slack:
        return None
    return Marginal(Flat(level), lower, upper)


def _joint_families(values: Array, y: Array) -> Iterator[tuple[float, LogMass]]:
    """Yield Dirichlet distributions, or normal ones in the variable's free coordinates."""
    points = values.reshape(len(values), -1)
    constraint = find_constraint(points, np.arange(points.shape[1]).reshape(values.shape[1:]))
    if isinstance(constraint, Simplex):
        simplexes = constraint.columns.reshape(-1, constraint.columns.shape[-1])
        yield _exponential_family(
            y, np.log(points), lambda slopes: sum(map(_log_dirichlet_integral, slopes[simplexes]))
        )
        return
    free = points if constraint is None else constraint.unconstrain(points)[0]
    squared_length = (free**2).sum(axis=1, keepdims=True)
    yield _exponential_family(
        y, squared_length, lambda slopes: free.shape[1] * _log_normal_integral(0.0, slopes[0])
    )
    yield fit_quadratic_form(free, y)


def _exponential_family(
    y: Array, features: Array, log_integral: Callable[[Array], float]
) -> tuple[float, LogMass]:
    """Fit a log density that is linear in (n, k) features, given its integral by their slopes."""
    miss, coefficients = regress(y, *features.T)
    return miss, lambda power: power * coefficients[0] + log_integral(power * coefficients[1:])


def _log_normal_integral(slope: float, bend: float) -> float:
    """Integrate exp(slope x + bend x^2). A bend that is only rounding counts as none."""
    if bend >= -1e-8 * slope**2:
        return np.inf
    variance = -0.5 / bend
    return float(slope**2 * variance / 2 + np.log(2 * np.pi * variance) / 2)


def _log_dirichlet_integral(exponents: Array) -> float:
    """Integrate a product of powers over the simplex."""
    counts = exponents + 1
    if counts.min() < _SINGLE_PRECISION:
        return np.inf
    return float(special.gammaln(counts).sum() - special.gammaln(counts.sum()))
