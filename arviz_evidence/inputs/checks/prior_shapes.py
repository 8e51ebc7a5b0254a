"""Fit the usual families of priors to stored log densities, to integrate them between any limits.

Every smooth density resembles each family up close, so a `Shape` says how closely it fits.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from arviz_evidence.common.ndarrays import Array, relative_rounding
from arviz_evidence.inputs.prior_families import Bell, fit_normal, fit_student, regress

LINE, POSITIVE, UNIT = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
# A fit may miss by this many roundings of the stored numbers, and by this much in any case.
_ROUNDINGS, _LEAST_NOISE = 4.0, 1e-13  # Arbitrary.
# A family that holds to this share of the density's bend would show the next term of another.
_EXACT = 1e-8  # Arbitrary.
# A Student t has one more free number, so it must match over a longer stretch, in its own widths.
# Far out, any power law would pass for it.
_STUDENT_MISS, _STRETCH, _FAR = 1e-11, 0.5, 100.0  # Arbitrary.
# The curve of a term in a total is a polynomial of this degree, plus the families' own features.
_DEGREE = 12  # Arbitrary.
# Beyond this many columns the regression that splits a total takes seconds.
MOST_SPLIT_COLUMNS = 40
# Taking a curve out of a total costs digits, so its family may miss it by this many times more.
_SPLIT_LOSS = 30.0  # Arbitrary.


@dataclass(frozen=True)
class Shape:
    """A multiple of a known density.

    Attributes
    ----------
    family
        Its name; "flat" for a constant.
    log_density
        Its values at any points.
    log_mass
        Its log integral between two limits, inside `domain`.
    domain
        Where the family lives when nothing cuts it.
    miss
        Its largest distance from the values that it was fitted to.
    exact
        Whether no other family could fit so well, so that its integral can be taken as it is.
    """

    family: str
    log_density: Callable[[Array], Array]
    log_mass: Callable[[float, float], float]
    domain: tuple[float, float]
    miss: float
    exact: bool = False

    def log_mass_within(self, lower: float = -np.inf, upper: float = np.inf) -> float:
        """Integrate over the part of an interval that lies in the domain."""
        return float(self.log_mass(max(lower, self.domain[0]), min(upper, self.domain[1])))


def rounding_noise(points: Array, log_prior: Array) -> float:
    """Return how far rounding may have moved a log prior from its value at (n, d) stored points."""
    own = relative_rounding(log_prior[:, None])[0] * (1 + np.abs(log_prior).max())
    slopes = np.ptp(log_prior) / np.maximum(np.ptp(points, axis=0), np.finfo(float).tiny)
    moved = relative_rounding(points) * np.abs(points).max(axis=0) * slopes
    floor = _LEAST_NOISE * (1 + np.abs(log_prior).max())
    return float(floor + _ROUNDINGS * (own + np.sqrt(np.sum(moved**2))))


def fit_shape(x: Array, y: Array, noise: float, *, try_student: bool = True) -> Shape | None:
    """Return the simplest family that gives `y` at `x` to within `noise`."""
    if np.ptp(y) <= noise:
        level = float(y.mean())
        return Shape(
            "flat", lambda x: 0 * x + level, lambda a, b: level + np.log(b - a), LINE, np.ptp(y)
        )
    for shape in _linear_shapes(x, y):
        if shape.miss <= noise and np.isfinite(shape.log_mass_within()):
            return shape
    if not try_student:
        return None
    bell = fit_student(x, y)
    z = (x - bell.centre) / bell.scale / np.sqrt(bell.nu)
    if not (bell.miss <= max(noise, _STUDENT_MISS) and abs(z).min() < _FAR):
        return None
    return _from_bell(bell, exact=bell.miss < _STUDENT_MISS and np.ptp(z) > _STRETCH)


def split_total(points: Array, total: Array) -> list[Shape] | None:
    """Write a total log prior as a shape for each column; None if it is no such sum.

    The first shape holds the constant, so only the product of their integrals has a meaning.
    """
    noise = rounding_noise(points, total)
    # The families' own features are exact and well conditioned; polynomials follow any other.
    for degree in (2, _DEGREE):
        blocks = [_features(x, degree) for x in points.T]
        design = np.hstack([np.ones((len(points), 1)), *blocks])
        if len(design) < 2 * design.shape[1]:
            return None
        weights = np.linalg.lstsq(design, total, rcond=1e-13)[0]
        miss = np.abs(design @ weights - total).max()
        if miss <= noise:
            break
    parts = np.split(weights[1:], np.cumsum([block.shape[1] for block in blocks])[:-1])
    curves = [block @ part for block, part in zip(blocks, parts, strict=True)]
    curves[0] = curves[0] + weights[0]
    # Each curve holds the others' errors until those columns have their families.
    allowed = _SPLIT_LOSS * max(miss, noise)
    if allowed > 1e-2 * np.ptp(total) + _SPLIT_LOSS * noise:
        return None
    shapes = [_best_shape(x, y, allowed, noise) for x, y in zip(points.T, curves, strict=True)]
    if any(shape is None for shape in shapes):
        return None
    found = [shape for shape in shapes if shape is not None]
    left = total - sum(shape.log_density(x) for shape, x in zip(found, points.T, strict=True))
    return found if np.abs(left).max() <= _SPLIT_LOSS * noise else None


def _best_shape(x: Array, y: Array, allowed: float, noise: float) -> Shape | None:
    """Fit a curve that may be off by up to `allowed`, preferring a family that fits to `noise`."""
    if np.ptp(y) <= allowed:
        return fit_shape(x, y, allowed)
    return fit_shape(x, y, noise) or fit_shape(x, y, allowed) or _polished_student(x, y, allowed)


def _polished_student(x: Array, y: Array, allowed: float) -> Shape | None:
    """Fit a Student t by least squares, which bears errors in the values better."""
    start = fit_student(x, y)
    guess = np.array([np.log(start.nu), start.log_peak, start.centre, np.log(start.scale)])
    if not np.isfinite(guess).all():
        return None

    def bell(numbers: Array, miss: float = 0.0) -> Bell:
        return Bell(miss, np.exp(numbers[0]), numbers[1], numbers[2], np.exp(numbers[3]))

    found = optimize.least_squares(
        lambda numbers: bell(numbers).log_density(x) - y, guess, method="lm", max_nfev=100
    )
    miss = float(np.abs(found.fun).max())
    return _from_bell(bell(found.x, miss), exact=False) if miss <= allowed else None


def _features(x: Array, degree: int) -> Array:
    """Return orthonormal functions of a column that span the linear families and polynomials."""
    u = (x - np.median(x)) / x.std()
    columns = [u, u**2]
    if x.min() > 0:
        columns += [np.log(x), np.log(x) ** 2, 1 / x, *([np.log1p(-x)] if x.max() < 1 else [])]
    elif x.max() > 0:
        columns.append(np.abs(x))
    if degree > 2:
        # Drawing in the tails lets a polynomial follow a power law.
        v = np.arcsinh(u / 2)
        v = 2 * (v - v.min()) / np.ptp(v) - 1
        columns += list(np.polynomial.chebyshev.chebvander(v, degree).T[1:])
    centred = np.transpose(columns) - np.mean(columns, axis=1)
    basis, sizes, _ = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
    return basis[:, sizes > 1e-14 * sizes[0]] * np.sqrt(len(x))


def _from_bell(bell: Bell, *, exact: bool) -> Shape:
    family = "normal" if np.isinf(bell.nu) else "Student t"
    return Shape(
        family, bell.log_density, lambda a, b: bell.log_mass(1.0, a, b), LINE, bell.miss, exact
    )


def _linear_shapes(x: Array, y: Array) -> Iterator[Shape]:
    """Yield the families whose log density is linear in a few features, the simplest first."""
    bend = regress(y, x - x.mean())[0]

    def is_exact(miss: float) -> bool:
        return bool(max(miss, _LEAST_NOISE * (1 + np.abs(y).max())) < _EXACT * bend)

    # An exponential is half of this. A Laplace distribution may have any centre, so a line
    # alone is never exact.
    miss, (level, slope) = regress(y, np.abs(x))
    if slope < 0:
        yield _laplace(miss, level, slope)
    bell = fit_normal(x, y)
    yield _from_bell(bell, exact=is_exact(bell.miss))
    if x.min() <= 0:
        return
    log_x = np.log(x)
    if x.max() < 1:
        miss, numbers = regress(y, log_x, np.log1p(-x))
        yield _beta(miss, *numbers, exact=is_exact(miss))
    for power in (1, -1):
        miss, numbers = regress(y, log_x, x**power)
        yield _gamma(miss, *numbers, power=power, exact=is_exact(miss))
    logs = fit_normal(log_x, y + log_x)
    yield Shape(
        "log-normal",
        lambda x: logs.log_density(np.log(x)) - np.log(x),
        lambda a, b: logs.log_mass(1.0, np.log(a), np.log(b)),
        POSITIVE,
        logs.miss,
        is_exact(logs.miss),
    )


def _laplace(miss: float, level: float, slope: float) -> Shape:
    def log_mass(lower: float, upper: float) -> float:
        ends = np.array([lower, upper])
        return float(
            level + np.log(np.ptp(np.sign(ends) * np.expm1(slope * np.abs(ends))) / -slope)
        )

    return Shape("Laplace", lambda x: level + slope * np.abs(x), log_mass, LINE, miss)


def _beta(miss: float, level: float, first: float, second: float, *, exact: bool) -> Shape:
    def log_mass(lower: float, upper: float) -> float:
        share = np.ptp(special.betainc(first + 1, second + 1, [lower, upper]))
        return float(level + special.betaln(first + 1, second + 1) + np.log(share))

    def log_density(x: Array) -> Array:
        return level + first * np.log(x) + second * np.log1p(-x)

    return Shape("beta", log_density, log_mass, UNIT, miss, exact)


def _gamma(
    miss: float, level: float, exponent: float, slope: float, *, power: int, exact: bool
) -> Shape:
    """Return a gamma distribution of x to the `power` 1 or -1."""
    count = power * (exponent + 1)

    def log_mass(lower: float, upper: float) -> float:
        share = np.ptp(special.gammainc(count, -slope * np.array([lower, upper]) ** float(power)))
        return float(level + special.gammaln(count) - count * np.log(-slope) + np.log(share))

    def log_density(x: Array) -> Array:
        return level + exponent * np.log(x) + slope * x**power

    return Shape("gamma", log_density, log_mass, POSITIVE, miss, exact)
