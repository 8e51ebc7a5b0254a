"""Fit each family of `curves` to the stored log density of one element.

Most families have a log density that is linear in a few functions of x, so each takes one
regression. A Student t takes a search over its degrees of freedom. Every smooth density resembles
each family up close, so a curve says how closely it fits, and whether that settles the family.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from arviz_evidence.common.ndarrays import Array, relative_rounding
from arviz_evidence.inputs.families.curves import Bell, Beta, Curve, Flat, Gamma, Laplace, LogNormal

# The relative error that a few operations in double precision leave in a log density.
_ARITHMETIC = 1e-13


def rounding_noise(points: Array, log_prior: Array, roundings: float = 4.0) -> float:
    """Return how far rounding may have moved an (n,) log prior from its value at (n, d) points.

    That is so many `roundings` of the stored numbers, beside the error of the arithmetic.
    """
    size = 1 + np.abs(log_prior).max()
    own = relative_rounding(log_prior[:, None])[0] * size
    slopes = np.ptp(log_prior) / np.maximum(np.ptp(points, axis=0), np.finfo(float).tiny)
    moved = relative_rounding(points) * np.abs(points).max(axis=0) * slopes
    return float(_ARITHMETIC * size + roundings * (own + np.sqrt(np.sum(moved**2))))


def fit_curve(
    x: Array, y: Array, noise: float | None = None, *, try_student: bool = True
) -> Curve | None:
    """Return the simplest proper or flat curve that gives the log density `y` at `x`.

    Parameters
    ----------
    x, y
        Shape (n,).
    noise
        How far the curve may miss; by default what the rounding of `x` and `y` explains.
    try_student
        Whether to search for a Student t, which is the slow part.
    """
    with np.errstate(all="ignore"):
        if noise is None:
            noise = rounding_noise(x[:, None], y)
        return next(fitting_curves(x, y, noise, try_student=try_student), None)


def fitting_curves(
    x: Array, y: Array, noise: float, *, try_student: bool = True
) -> Iterator[Curve]:
    """Yield every curve that fits to within `noise`, the simplest first."""
    if np.ptp(y) <= noise:
        yield Flat(float(y.mean()), miss=float(np.ptp(y)))
        return
    for curve in _linear_curves(x, y):
        if curve.miss <= noise and np.isfinite(curve.log_mass()):
            yield curve
    if try_student and (student := _credible_student(x, y, noise)) is not None:
        yield student


def regress(y: Array, *features: Array) -> tuple[float, Array]:
    """Fit (n,) values by (n,) features; return the largest miss, and the intercept and slopes."""
    design = np.column_stack([np.ones(len(y)), *features])
    has_spare_rows = len(y) >= design.shape[1] + 4
    if not (has_spare_rows and np.isfinite(design).all() and np.isfinite(y).all()):
        return np.inf, np.zeros(design.shape[1])
    scale = np.abs(design).max(axis=0) + 1e-300
    coefficients = np.linalg.lstsq(design / scale, y, rcond=1e-15)[0] / scale
    return float(np.abs(design @ coefficients - y).max()), coefficients


def fit_student(x: Array, y: Array) -> Bell:
    """Find the nu for which the density, to the power -2 / (nu + 1), is a parabola."""
    u = x - x.mean()

    def parabola(nu: float) -> tuple[float, Array]:
        miss, coefficients = regress(np.exp(-2 * (y - y.max()) / (nu + 1)), u, u**2)
        return miss * (nu + 1) / 2, coefficients

    def miss_at(nu: float) -> float:
        return min(parabola(nu)[0], 1e100)

    grid = np.geomspace(0.25, 256, 21)
    best = int(np.argmin([miss_at(nu) for nu in grid]))
    around = (grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)])
    found = optimize.minimize_scalar(
        lambda nu: miss_at(nu) ** 2, bounds=around, options={"xatol": 1e-10}
    )
    # People choose round degrees of freedom, which the search finds only roughly.
    nu = min(found.x, max(round(2 * found.x), 1) / 2, key=miss_at)

    miss, (level, slope, bend) = parabola(nu)
    lowest = level - slope**2 / (4 * bend)
    log_peak = y.max() - (nu + 1) / 2 * np.log(lowest)
    centre = x.mean() - slope / (2 * bend)
    return Bell(nu, log_peak, centre, np.sqrt(lowest / bend / nu), miss=miss)


def fit_centred_bell(x: Array, y: Array, degrees: Sequence[float] = (1, 2, 3, 4, 5, 7)) -> Bell:
    """Fit a normal or a Student t that is centred on zero and has one of the usual `degrees`.

    Only its scale is free, so a short stretch of rounded values is enough to show it.
    """
    miss, (log_peak, bend) = regress(y, x**2)
    bells = [Bell(np.inf, log_peak, 0.0, np.sqrt(-0.5 / bend), miss=miss)]
    for nu in degrees:
        lowest, bend = regress(np.exp(-2 * (y - y.max()) / (nu + 1)), x**2)[1]
        log_peak = y.max() - (nu + 1) / 2 * np.log(lowest)
        bell = Bell(nu, log_peak, 0.0, np.sqrt(lowest / bend / nu))
        bells.append(replace(bell, miss=float(np.abs(bell.log_density(x) - y).max())))
    return min(bells, key=lambda bell: bell.miss if np.isfinite(bell.miss + bell.scale) else np.inf)


def _fit_normal(x: Array, y: Array) -> Bell:
    """Fit a parabola. A bend that is only rounding belongs to an exponential distribution."""
    u = x - x.mean()
    miss, (level, slope, bend) = regress(y, u, u**2)
    variance = -0.5 / bend if bend < -1e-8 * slope**2 else np.nan
    log_peak = level + slope**2 * variance / 2
    return Bell(np.inf, log_peak, x.mean() + slope * variance, np.sqrt(variance), miss=miss)


def _linear_curves(x: Array, y: Array, exact_share: float = 1e-8) -> Iterator[Curve]:
    """Yield the families whose log density is linear in a few features, the simplest first.

    A curve is exact if it misses by less than `exact_share` of the values' distance from a line.
    The next term of any other family would show at that precision.
    """
    bend = regress(y, x - x.mean())[0]
    least_miss = _ARITHMETIC * (1 + np.abs(y).max())

    def judged(curve: Curve) -> Curve:
        return replace(curve, exact=bool(max(curve.miss, least_miss) < exact_share * bend))

    # A Laplace distribution may have any centre, so a line alone is never exact.
    miss, (level, slope) = regress(y, np.abs(x))
    yield Laplace(level, -slope, miss=miss)
    yield judged(fit_centred_bell(x, y))
    yield judged(_fit_normal(x, y))
    if x.min() <= 0:
        return
    log_x = np.log(x)
    if x.max() < 1:
        miss, (level, first, second) = regress(y, log_x, np.log1p(-x))
        yield judged(Beta(level, first, second, miss=miss))
    for sign in (1.0, -1.0):
        miss, (level, exponent, slope) = regress(y, log_x, x**sign)
        yield judged(Gamma(level, exponent, -slope, sign, miss=miss))
    of_log = _fit_normal(log_x, y + log_x)
    yield judged(LogNormal(of_log, miss=of_log.miss))


def _credible_student(
    x: Array,
    y: Array,
    noise: float,
    precision: float = 1e-11,
    stretch: float = 0.5,
    far: float = 100.0,
) -> Bell | None:
    """Fit a Student t, which has one more free number than the others and so needs more proof.

    It is exact if it fits to the `precision` of the search over a `stretch` of its own widths.
    Beyond `far` widths from its centre any power law would pass for it, so there it is refused.
    """
    bell = fit_student(x, y)
    z = (x - bell.centre) / bell.scale / np.sqrt(bell.nu)
    if not (bell.miss <= max(noise, precision) and np.abs(z).min() < far):
        return None
    return replace(bell, exact=bool(bell.miss < precision and np.ptp(z) > stretch))
