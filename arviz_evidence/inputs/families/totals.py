"""Split a log prior that was stored as one total into a curve for each column.

1. Regress the total on smooth functions of each column alone. If that fails, the priors are not
   independent.
2. Fit a family to each column's part, which is known only roughly, since the parts trade errors.
3. Accept the families if their sum is the total, to within rounding.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.inputs.families.curve_fitting import fit_curve, fit_student, rounding_noise
from arviz_evidence.inputs.families.curves import Bell, Curve


def split_total(points: Array, total: Array, loss: float = 30.0) -> list[Curve] | None:
    """Write a total log prior as a curve for each column; None if it is no such sum.

    The first curve holds the constant, so only the product of their integrals has a meaning.

    Parameters
    ----------
    points, total
        Shapes (n, column) and (n,).
    loss
        Taking a part out of a total costs digits, so its family may miss it by this many times
        the rounding.
    """
    noise = rounding_noise(points, total)
    split = additive_parts(points, total, noise)
    if split is None:
        return None
    parts, miss = split
    # Each part holds the others' errors until those columns have their families.
    allowed = loss * max(miss, noise)
    if allowed > 1e-2 * np.ptp(total) + loss * noise:
        return None
    curves = []
    for x, part in zip(points.T, parts, strict=True):
        if (curve := _best_curve(x, part, allowed, noise)) is None:
            return None
        curves.append(curve)
    left = total - sum(curve.log_density(x) for curve, x in zip(curves, points.T, strict=True))
    return curves if np.abs(left).max() <= loss * noise else None


def additive_parts(
    points: Array, total: Array, noise: float, degree: int = 12
) -> tuple[list[Array], float] | None:
    """Return an (n,) part for each column and their largest miss; None if the rows are too few.

    The families' own features are exact and well conditioned. Where they miss by more than
    `noise`, polynomials of some `degree` follow any other smooth part.
    """
    for tried in (2, degree):
        blocks = [_features(x, tried) for x in points.T]
        design = np.hstack([np.ones((len(points), 1)), *blocks])
        if len(design) < 2 * design.shape[1]:
            return None
        weights = np.linalg.lstsq(design, total, rcond=1e-13)[0]
        miss = float(np.abs(design @ weights - total).max())
        if miss <= noise:
            break
    ends = np.cumsum([block.shape[1] for block in blocks])
    slopes = np.split(weights[1:], ends[:-1])
    parts = [block @ own for block, own in zip(blocks, slopes, strict=True)]
    parts[0] = parts[0] + weights[0]
    return parts, miss


def _best_curve(x: Array, y: Array, allowed: float, noise: float) -> Curve | None:
    """Fit a part that may be off by up to `allowed`, preferring a family that fits to `noise`."""
    if np.ptp(y) <= allowed:
        return fit_curve(x, y, allowed)
    return fit_curve(x, y, noise) or fit_curve(x, y, allowed) or _polished_student(x, y, allowed)


def _polished_student(x: Array, y: Array, allowed: float) -> Bell | None:
    """Fit a Student t by least squares, which bears errors in the values better."""
    start = fit_student(x, y)
    guess = np.array([np.log(start.nu), start.log_peak, start.centre, np.log(start.scale)])
    if not np.isfinite(guess).all():
        return None

    def bell(numbers: Array) -> Bell:
        return Bell(np.exp(numbers[0]), numbers[1], numbers[2], np.exp(numbers[3]))

    found = optimize.least_squares(
        lambda numbers: bell(numbers).log_density(x) - y, guess, method="lm", max_nfev=100
    )
    miss = float(np.abs(found.fun).max())
    return replace(bell(found.x), miss=miss) if miss <= allowed else None


def _features(x: Array, degree: int) -> Array:
    """Return orthonormal functions of a column that span the linear families and polynomials."""
    u = (x - np.median(x)) / x.std()
    columns = [u, u**2]
    if x.min() > 0:
        columns += [np.log(x), np.log(x) ** 2, 1 / x]
        if x.max() < 1:
            columns.append(np.log1p(-x))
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
