"""Recognise a prior's family from its values at the draws, to integrate its powers exactly.

A family is accepted if it reproduces the values to rounding and then integrates to one. The
second condition settles the support, which the draws alone cannot show.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, special

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.transforms.constraints import Simplex, find_constraint

LogMass = Callable[[float], float]
# A family's largest miss at the draws, and its log integral as a function of the power.
_Candidate = tuple[float, LogMass]

_ROWS = 64
_LARGEST_MISS = 1e-6  # Arbitrary: single-precision rounding.
_LOG_MASS_TOLERANCE = 1e-3  # Arbitrary.
_LARGEST_COVARIANCE = 40
_DEGREES_OF_FREEDOM = np.geomspace(0.25, 256, 21)


def recognise(values: Array, terms: Array) -> LogMass | None:
    """Return the log integral of the prior's powers; both arrays have a draw in each row."""
    with np.errstate(all="ignore"):
        if terms.shape != values.shape:
            return _accepted(_joint_families(values, terms.reshape(len(terms), -1).sum(axis=1)))
        rows = thinned(len(values), _ROWS)
        parts = []
        for x, y in zip(*(a[rows].reshape(len(rows), -1).T for a in (values, terms)), strict=True):
            part = _accepted(_exponential_families(x, y))
            part = part or _accepted(_whole_or_half(fit_student(x, y), x))
            if part is None:
                return None
            parts.append(part)
    return lambda power: sum(part(power) for part in parts)


def _accepted(candidates: Iterator[_Candidate]) -> LogMass | None:
    passed = [
        (miss, log_mass)
        for miss, log_mass in candidates
        if miss < _LARGEST_MISS and abs(log_mass(1.0)) < _LOG_MASS_TOLERANCE
    ]
    return min(passed, key=lambda candidate: candidate[0])[1] if passed else None


def regress(y: Array, *features: Array) -> tuple[float, Array]:
    """Return the largest residual, and the intercept followed by the slopes."""
    design = np.column_stack([np.ones(len(y)), *features])
    if not np.isfinite(design).all() or not np.isfinite(y).all() or len(y) < design.shape[1] + 4:
        return np.inf, np.zeros(design.shape[1])
    scale = np.abs(design).max(axis=0) + 1e-300
    coefficients = np.linalg.lstsq(design / scale, y, rcond=1e-15)[0] / scale
    return float(np.abs(design @ coefficients - y).max()), coefficients


def _linear(y: Array, features: list[Array], log_integral: Callable[..., float]) -> _Candidate:
    """Fit a family whose log density is linear in `features`, given the integral by slopes."""
    miss, (intercept, *slopes) = regress(y, *features)
    return miss, lambda power: power * intercept + log_integral(*(power * s for s in slopes))


def _exponential_families(x: Array, y: Array) -> Iterator[_Candidate]:
    if np.ptp(y) == 0:
        # Uniform: its powers are the same distribution, whatever its width.
        yield 0.0, lambda power: (power - 1) * y[0]
        return
    yield from _whole_or_half(fit_normal(x, y), x)
    yield _linear(y, [np.abs(x)], lambda slope: np.log(2) + _gamma(0.0, slope))
    if x.min() > 0:
        log_x = np.log(x)
        yield _linear(y, [log_x, x], _gamma)
        yield _linear(y, [log_x, 1 / x], lambda a, b: _gamma(-a - 2, b))
        yield _linear(y, [log_x, log_x**2], lambda a, b: _normal(a + 1, b))
        yield _linear(y, [log_x, np.log1p(-x)], _dirichlet)


def _normal(slope: float, bend: float) -> float:
    """Return the log integral of exp(slope x + bend x^2)."""
    if bend >= -1e-8 * slope**2:
        return np.inf
    variance = -0.5 / bend
    return float(slope**2 * variance / 2 + np.log(2 * np.pi * variance) / 2)


def _gamma(exponent: float, slope: float) -> float:
    """Return the log integral of x^exponent exp(slope x) over positive x."""
    # Rounding must not make a power at the limit look proper.
    if exponent < 1e-6 - 1 or slope >= 0:
        return np.inf
    return float(special.gammaln(exponent + 1) - (exponent + 1) * np.log(-slope))


def _dirichlet(*exponents: float) -> float:
    """Return the log integral of a product of powers over the simplex."""
    counts = np.add(exponents, 1)
    if counts.min() < 1e-6:
        return np.inf
    return float(special.gammaln(counts).sum() - special.gammaln(counts.sum()))


@dataclass(frozen=True)
class Bell:
    """exp(log_peak) times a Student t's shape in (x - centre) / scale, normal if nu is infinite.

    `miss` is its largest distance from the log densities that it was fitted to.
    """

    miss: float
    nu: float
    log_peak: float
    centre: float
    scale: float

    def log_density(self, x: Array) -> Array:
        """Evaluate it."""
        square = ((x - self.centre) / self.scale) ** 2
        fall = square if np.isinf(self.nu) else (self.nu + 1) * np.log1p(square / self.nu)
        return self.log_peak - fall / 2

    def log_mass(self, power: float, lower: float = -np.inf, upper: float = np.inf) -> float:
        """Integrate a power of it between two limits."""
        nu = power * (self.nu + 1) - 1
        if not (nu > 1e-6 and self.scale > 0):
            return np.inf
        scale = self.scale / np.sqrt(power if np.isinf(nu) else nu / self.nu)
        ends = (np.array([lower, upper]) - self.centre) / scale
        # The lower tail keeps its digits.
        share = np.ptp(special.stdtr(nu, -ends if ends[0] > 0 else ends))
        return float(power * self.log_peak + np.log(scale * share) - _log_peak_of_t(nu))


def _log_peak_of_t(nu: float) -> float:
    if np.isinf(nu):
        return float(-np.log(2 * np.pi) / 2)
    return float(-np.log(nu) / 2 - special.betaln(0.5, nu / 2))


def fit_normal(x: Array, y: Array) -> Bell:
    """Fit a parabola. A bend that is only rounding belongs to an exponential distribution."""
    u = x - x.mean()
    miss, (level, slope, bend) = regress(y, u, u**2)
    variance = -0.5 / bend if bend < -1e-8 * slope**2 else np.nan
    peak, centre = level + slope**2 * variance / 2, x.mean() + slope * variance
    return Bell(miss, np.inf, peak, centre, np.sqrt(variance))


def fit_student(x: Array, y: Array) -> Bell:
    """Find the nu for which the density, to the power -2 / (nu + 1), is a parabola."""
    u = x - x.mean()

    def parabola(nu: float) -> tuple[float, Array]:
        target = np.exp(-2 * (y - y.max()) / (nu + 1))
        miss, coefficients = regress(target, u, u**2)
        return miss * (nu + 1) / 2, coefficients

    best = int(np.argmin([parabola(nu)[0] for nu in _DEGREES_OF_FREEDOM]))
    around = _DEGREES_OF_FREEDOM[[max(best - 1, 0), min(best + 1, len(_DEGREES_OF_FREEDOM) - 1)]]
    nu = optimize.minimize_scalar(
        lambda nu: min(parabola(nu)[0], 1e100) ** 2, bounds=around, options={"xatol": 1e-10}
    ).x
    nu = min(nu, round(2 * nu) / 2, key=lambda nu: parabola(nu)[0])
    miss, (level, slope, bend) = parabola(nu)
    lowest = level - slope**2 / (4 * bend)
    log_peak = y.max() - (nu + 1) / 2 * np.log(lowest)
    return Bell(miss, nu, log_peak, x.mean() - slope / (2 * bend), np.sqrt(lowest / bend / nu))


def _whole_or_half(bell: Bell, x: Array) -> Iterator[_Candidate]:
    yield bell.miss, bell.log_mass
    if x.min() > 0:
        yield bell.miss, partial(bell.log_mass, lower=0.0)


def _joint_families(values: Array, y: Array) -> Iterator[_Candidate]:
    """Yield Dirichlet distributions, or normal ones in the variable's free coordinates."""
    points = values.reshape(len(values), -1)
    constraint = find_constraint(points, np.arange(points.shape[1]).reshape(values.shape[1:]))
    if isinstance(constraint, Simplex):
        rows = constraint.columns.reshape(-1, constraint.columns.shape[-1])
        yield _linear(
            y, list(np.log(points).T), lambda *s: sum(_dirichlet(*r) for r in np.array(s)[rows])
        )
        return
    free = points if constraint is None else constraint.unconstrain(points)[0]
    size = free.shape[1]
    yield _linear(y, [(free**2).sum(axis=1)], lambda bend: size * _normal(0.0, bend))
    yield fit_quadratic_form(free, y)


def fit_quadratic_form(points: Array, y: Array) -> _Candidate:
    """Fit a multivariate normal to the log density `y` of (n, size) points."""
    size = points.shape[1]
    if size > _LARGEST_COVARIANCE:
        return np.inf, lambda power: np.inf
    points, upper = points - points.mean(axis=0), np.triu_indices(size)

    def log_integral(*slopes: float) -> float:
        form = np.zeros((size, size))
        form[upper] = slopes[size:]
        bends, axes = np.linalg.eigh((form + form.T) / 2)
        return sum(map(_normal, axes.T @ slopes[:size], bends))

    return _linear(y, [*points.T, *(points[:, upper[0]] * points[:, upper[1]]).T], log_integral)


def fall_in_log_prior(x: Array, y: Array, destination: Array) -> float:
    """Extrapolate the fall in a log prior `y` from `x` to `destination`; 0 if it is unknown."""
    both = np.r_[x, destination]
    u = (both - x.mean()) / (x.std() or 1.0)
    # Normal priors are exact in the first set, gamma and log-normal ones in the second.
    families = [[u, u**2], *([[u, np.log(both), np.log(both) ** 2]] if both.min() > 0 else [])]
    for family in families:
        here, there = np.split(np.array(family), 2, axis=1)
        miss, (level, *slopes) = regress(y, *here)
        if miss < _LARGEST_MISS * (np.ptp(y) + _LARGEST_MISS):
            return float(np.median(y - level - slopes @ there))
    return 0.0
