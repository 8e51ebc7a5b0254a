"""Explain a sampler's own log density by the Jacobians of the usual transforms.

A sampler that works on the real line records log(prior x likelihood) plus a log Jacobian. For
a column between a and b that is log(x - a) + log(b - x) - log(b - a), or one of the first two
terms if an end is open. Fitting the excess recovers the bounds; what cannot be fitted is a term
that the stored densities lack.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from arviz_evidence.coordinates.subsets import relative_rounding, spread
from arviz_evidence.sample import Array, Indices, Mask

_MAX_STEPS = 60
# A fitted bound that changes the Jacobian by less than this over the draws is no bound.
_LEAST_EFFECT = 1e-8
# Fitted bounds are good enough to use if this is all that they leave unexplained.
_EXACT = 1e-6


@dataclass(frozen=True)
class Jacobians:
    """Transforms that account for the variation of the excess.

    Attributes
    ----------
    bounds
        Shape (parameter, 2), infinite where the sampler had no bound.
    extras
        Which of the candidate terms are present.
    constant
        What is left of the excess.
    exact
        Whether `bounds` and `constant` are known to many digits.
    """

    bounds: Array
    extras: Mask
    constant: float
    exact: bool


def explain_excess(
    points: Array, excess: Array, columns: Indices, candidates: Sequence[Array], tolerance: float
) -> Jacobians | None:
    """Fit `excess` by bounds on `columns` and by any of the `candidates`; None if that fails.

    `points` are distinct draws, and `tolerance` is the rounding error of `excess`.
    """
    extras = np.reshape(candidates, (len(candidates), len(points))).T
    usable = np.isfinite(extras).all(axis=1)
    points, excess, extras = points[usable], excess[usable], extras[usable]
    bounds = np.tile([-np.inf, np.inf], (points.shape[1], 1))
    for fit in (_no_bounds, _usual_bounds, _any_bounds):
        bounds[columns], present = fit(points[:, columns], excess, extras)
        left = excess - extras @ present - _log_jacobian(points, bounds)
        constant = float(np.median(left))
        # Draws within rounding of a bound are off by any amount, so a few may miss.
        miss = np.quantile(np.abs(left - constant), 0.98)
        if miss <= tolerance + _rounding_effect(points, bounds):
            return Jacobians(bounds, present, constant, fit is not _any_bounds or miss < _EXACT)
    return None


def _log_jacobian(points: Array, bounds: Array) -> Array:
    lower, upper = np.isfinite(bounds).T
    distances = np.c_[points[:, lower] - bounds[lower, 0], bounds[upper, 1] - points[:, upper]]
    widths = np.diff(bounds[lower & upper])
    return np.log(np.maximum(distances, np.finfo(float).tiny)).sum(axis=1) - np.log(widths).sum()


def _rounding_effect(points: Array, bounds: Array) -> float:
    """Return how far the rounding of the draws moves their log Jacobian."""
    nearest = np.minimum(points - bounds[:, 0], bounds[:, 1] - points)
    rounding = relative_rounding(points) * np.abs(points)
    return float(np.quantile((rounding / np.maximum(nearest, rounding + 1e-300)).sum(axis=1), 0.98))


def _no_bounds(points: Array, excess: Array, extras: Array) -> tuple[Array, Mask]:
    return np.tile([-np.inf, np.inf], (points.shape[1], 1)), _present(extras, excess)


def _usual_bounds(points: Array, excess: Array, extras: Array) -> tuple[Array, Mask]:
    """Try 0 and 1 as bounds, which takes one linear regression."""
    positive = np.flatnonzero(points.min(axis=0) > 0)
    unit = positive[points[:, positive].max(axis=0) < 1]
    terms = np.c_[np.log(points[:, positive]), np.log1p(-points[:, unit]), extras]
    at_zero, at_one, present = np.split(
        _present(terms, excess), np.cumsum([len(positive), len(unit)])
    )
    bounds = np.tile([-np.inf, np.inf], (points.shape[1], 1))
    bounds[positive[at_zero], 0], bounds[unit[at_one], 1] = 0.0, 1.0
    return bounds, present


def _present(terms: Array, excess: Array) -> Mask:
    """Tell which terms enter `excess` with a weight nearer to one than to zero."""
    return _solve(terms - terms.mean(axis=0), excess - excess.mean()) > 0.5


def _any_bounds(points: Array, excess: Array, extras: Array) -> tuple[Array, Mask]:
    """Fit two bounds a column by Gauss-Newton steps.

    With u the position between a column's extreme draws, a bound adds log(1 + u expm1(t)) to
    the excess. The rise t is 0 for no bound, and the term is nearly linear in it.
    """
    n_columns = points.shape[1]
    rows = spread(len(points), 4 * n_columns + extras.shape[1] + 200)
    rows = np.unique(np.r_[rows, points.argmin(axis=0), points.argmax(axis=0)])
    points, excess, extras = points[rows], excess[rows], extras[rows]
    low, high = points.min(axis=0), points.max(axis=0)
    span = np.where(high > low, high - low, 1.0)
    position = np.c_[(points - low) / span, (high - points) / span]

    rise, weights = _fit_rises(position, np.ones(2 * n_columns), excess, extras)
    present = weights > 0.5
    excess = excess - extras @ present
    # Two distant bounds nearly cancel, so their effect is judged together; and the fit nears
    # a rise of zero slowly, so the small rises are tried as none at all.
    terms = np.log1p(position * np.expm1(rise))
    effect = np.tile(np.ptp(terms[:, :n_columns] + terms[:, n_columns:], axis=0), 2)
    least_left = np.inf
    for floor in (0.01, 1e-4, 0.0):
        active = (effect > max(floor**2, _LEAST_EFFECT)) & (rise > floor * np.minimum(effect, 1))
        trial = np.zeros_like(rise)
        trial[active] = _fit_rises(position[:, active], rise[active], excess, extras[:, :0])[0]
        left = np.std(excess - np.log1p(position * np.expm1(trial)).sum(axis=1))
        if left < least_left / 10:
            least_left, best = left, trial
        if left < _LEAST_EFFECT / 10:
            break
    with np.errstate(divide="ignore"):
        distance = np.tile(span, 2) / np.expm1(np.where(best > _LEAST_EFFECT, best, 0))
    bounds = np.c_[low - distance[:n_columns], high + distance[n_columns:]]
    # The error of the fit must not hide a bound at zero or one.
    with np.errstate(invalid="ignore"):
        whole = np.abs(bounds - np.round(bounds)) < 1e-7 * distance.reshape(2, -1).T
    return np.where(whole, np.round(bounds), bounds), present


def _fit_rises(position: Array, rise: Array, excess: Array, extras: Array) -> tuple[Array, Array]:
    """Minimise the variance of what the rises, kept positive, and the `extras` leave."""
    weights, stalled, least = np.zeros(extras.shape[1]), 0, np.inf
    for _ in range(_MAX_STEPS):
        inner = 1 + position * np.expm1(rise)
        left = excess - np.log(inner).sum(axis=1) - extras @ weights
        left -= left.mean()
        stalled = stalled + 1 if left.std() > 0.9 * least else 0
        least = min(least, left.std())
        if stalled == 4 or least < 1e-12:
            break
        slopes = np.c_[position * np.exp(rise) / inner, extras]
        slopes -= slopes.mean(axis=0)
        step = _solve(slopes, left)
        # A rise that would turn negative shrinks instead, and the others make up for it.
        blocked = np.r_[step[: len(rise)] < -0.9 * rise, np.zeros(len(weights), dtype=bool)]
        if blocked.any():
            step[blocked] = -0.9 * rise[blocked[: len(rise)]]
            step[~blocked] = _solve(slopes[:, ~blocked], left - slopes[:, blocked] @ step[blocked])
        rise = np.minimum(rise + np.clip(step[: len(rise)], -0.9 * rise, 3), 600)
        weights = weights + step[len(rise) :]
    return rise, weights


def _solve(matrix: Array, target: Array) -> Array:
    if matrix.shape[1] == 0:
        return np.zeros(0)
    return linalg.lstsq(matrix, target, cond=1e-12, lapack_driver="gelsy", check_finite=False)[0]
