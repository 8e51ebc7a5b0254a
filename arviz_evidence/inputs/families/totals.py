"""Split a log prior that was stored as one total into a curve for each column.

1. Regress the total on functions of each column alone: those that span the families whose log
   density is linear, and if these do not suffice, polynomials.
2. A polynomial follows a Student t only roughly. So fit a t to each column's part, add it and its
   derivatives to that column's functions, and regress again. These are Gauss-Newton steps.
3. If the parts now add up to the total, fit a family to each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from arviz_evidence.common.ndarrays import Array, spread_of
from arviz_evidence.inputs.families.curve_fitting import (
    fit_centred_bell,
    fit_curve,
    fit_student,
    rounding_noise,
)
from arviz_evidence.inputs.families.curves import Bell, Curve


@dataclass(frozen=True)
class SplitTotal:
    """A total that is a sum of one part for each column.

    Attributes
    ----------
    curves
        For each column, None if its part is of no known family. The first holds the constant, so
        only the product of their integrals has a meaning.
    is_whole
        Whether every column has a curve, and these give the total to within rounding.
    """

    curves: list[Curve | None]
    is_whole: bool


def split_total(
    points: Array, total: Array, loss: float = 30.0, roughness: float = 1e-4
) -> SplitTotal | None:
    """Split a total log prior; None if it is no sum of a part for each column, as in a hierarchy.

    Parameters
    ----------
    points, total
        Shapes (n, column) and (n,).
    loss
        Taking a part out of a total costs digits, so its family may miss it by this many times
        the rounding.
    roughness
        Polynomials follow a smooth part of no known family to this share of the total's range.
    """
    bulk = _in_bulk(points)
    points = points[bulk]
    total = total[bulk]
    noise = rounding_noise(points, total)
    parts, miss = _additive_parts(points, total, noise)
    if not miss <= loss * noise + roughness * np.ptp(total):
        return None
    allowed = loss * max(miss, noise)
    curves = [_curve_of(x, y, allowed, noise) for x, y in zip(points.T, parts, strict=True)]
    left = total.copy()
    for x, curve in zip(points.T, curves, strict=True):
        left -= np.nan if curve is None else curve.log_density(x)
    return SplitTotal(curves, bool(np.abs(left).max() <= loss * noise))


def _in_bulk(points: Array, spreads: float = 8.0) -> Array:
    """Mark the rows without a far outlier, which would take up a whole polynomial by itself."""
    distances = np.abs(points - np.median(points, axis=0)) / spread_of(points)
    is_near = (distances < spreads).all(axis=1)
    return is_near if is_near.mean() > 0.5 else np.ones(len(points), dtype=bool)


def _additive_parts(
    points: Array, total: Array, noise: float, degree: int = 12, most_steps: int = 4
) -> tuple[list[Array], float]:
    """Return an (n,) part for each column, and the largest miss of their sum."""
    linear = [_linear_features(x) for x in points.T]
    parts, miss = _regress_by_column(linear, total)
    if miss <= noise:
        return parts, miss
    polynomials = [_polynomials(x, degree) for x in points.T]
    parts, miss = _regress_by_column(_joined(linear, polynomials), total)
    for _ in range(most_steps):
        if not noise < miss < 0.05 * np.ptp(total):
            break
        tangents = [_student_tangents(x, y) for x, y in zip(points.T, parts, strict=True)]
        with_students = _joined(linear, tangents)
        better, smaller = _regress_by_column(with_students, total)
        if smaller > noise:
            better, smaller = _regress_by_column(_joined(with_students, polynomials), total)
        if not smaller < miss / 2:
            break
        parts = better
        miss = smaller
    return parts, miss


def _regress_by_column(
    features: Sequence[Sequence[Array]], total: Array
) -> tuple[list[Array], float]:
    """Fit the total by each column's features. The miss is infinite if the rows are too few."""
    blocks = [_orthonormal(own) for own in features]
    design = np.hstack([np.ones((len(total), 1)), *blocks])
    if len(design) < 2 * design.shape[1]:
        return [], np.inf
    weights = np.linalg.lstsq(design, total, rcond=1e-13)[0]
    ends = np.cumsum([block.shape[1] for block in blocks])
    slopes = np.split(weights[1:], ends[:-1])
    parts = [block @ own for block, own in zip(blocks, slopes, strict=True)]
    parts[0] = parts[0] + weights[0]
    return parts, float(np.abs(design @ weights - total).max())


def _joined(first: Sequence[list[Array]], second: Sequence[list[Array]]) -> list[list[Array]]:
    return [some + more for some, more in zip(first, second, strict=True)]


def _orthonormal(features: Sequence[Array]) -> Array:
    """Return an (n, k) basis of the centred features."""
    centred = np.transpose(features) - np.mean(features, axis=1)
    centred = centred[:, centred.std(axis=0) > 0]
    basis, sizes, _ = np.linalg.svd(centred / centred.std(axis=0), full_matrices=False)
    return basis[:, sizes > 1e-14 * sizes[0]] * np.sqrt(len(centred))


def _linear_features(x: Array) -> list[Array]:
    u = (x - np.median(x)) / x.std()
    features = [u, u**2]
    if x.min() > 0:
        features += [np.log(x), np.log(x) ** 2, 1 / x]
        if x.max() < 1:
            features.append(np.log1p(-x))
    elif x.max() > 0:
        features.append(np.abs(x))
    return features


def _polynomials(x: Array, degree: int) -> list[Array]:
    # Drawing in the tails lets a polynomial follow a power law.
    v = np.arcsinh((x - np.median(x)) / x.std() / 2)
    v = 2 * (v - v.min()) / np.ptp(v) - 1
    return list(np.polynomial.chebyshev.chebvander(v, degree).T[1:])


def _student_tangents(x: Array, y: Array) -> list[Array]:
    """Return functions that span the changes of the Student t nearest to a part; none if none."""
    bell = _nearest_student(x, y)
    if bell is None:
        return []
    z = (x - bell.centre) / bell.scale / np.sqrt(bell.nu)
    tangents = [np.log1p(z**2), z / (1 + z**2), z**2 / (1 + z**2)]
    return tangents if np.isfinite(tangents).all() else []


def _nearest_student(x: Array, y: Array) -> Bell | None:
    """Fit a Student t by least squares, which bears errors in the values better."""
    starts = [fit_student(x, y), fit_centred_bell(x, y)]
    starts = [bell for bell in starts if np.isfinite([bell.nu, bell.scale, bell.log_peak]).all()]
    if not starts:
        return None
    start = min(starts, key=lambda bell: bell.miss)
    guess = [np.log(start.nu), start.log_peak, start.centre, np.log(start.scale)]
    if not np.isfinite(guess).all():
        return None

    def bell(numbers: Array) -> Bell:
        return Bell(np.exp(numbers[0]), numbers[1], numbers[2], np.exp(numbers[3]))

    found = optimize.least_squares(
        lambda numbers: bell(numbers).log_density(x) - y, guess, method="lm", max_nfev=100
    )
    return replace(bell(found.x), miss=float(np.abs(found.fun).max()))


def _curve_of(x: Array, y: Array, allowed: float, noise: float) -> Curve | None:
    """Fit a part that may be off by up to `allowed`, preferring a family that fits to `noise`."""
    if np.ptp(y) <= allowed:
        return fit_curve(x, y, allowed)
    curve = fit_curve(x, y, noise) or fit_curve(x, y, allowed) or _nearest_student(x, y)
    return curve if curve is not None and curve.miss <= allowed else None
