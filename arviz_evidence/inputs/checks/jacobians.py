"""Explain a sampler's own log density by the Jacobians of the usual transforms.

A sampler that works on the real line records log(prior x likelihood) plus a log Jacobian. For
a column between a and b that is log(x - a) + log(b - x) - log(b - a), or one of the first two
terms if an end is open. Fitting the excess recovers the bounds; what cannot be fitted is a term
that the stored densities lack.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from arviz_evidence.common.ndarrays import Array, Indices, Mask, relative_rounding

# Fitted bounds are good enough to use if this is all that they leave unexplained.
_EXACT = 1e-7


@dataclass(frozen=True)
class Jacobians:
    """Transforms that account for the variation of the excess.

    Attributes
    ----------
    bounds
        Shape (parameter, 2), infinite where the sampler had no bound. None if too roughly known.
    extras
        Which of the candidate terms are present.
    constant, constant_error
        What is left of the excess, and how far off that may be.
    """

    bounds: Array | None
    extras: Mask
    constant: float
    constant_error: float


class _Fit(NamedTuple):
    bounds: Array
    present: Mask
    exact: bool = True
    constant_error: float = 0.0


def explain_excess(
    points: Array,
    excess: Array,
    columns: Indices,
    candidates: Sequence[Array],
    rounding: float,
    tolerance: float = 1e-6,
) -> Jacobians | None:
    """Fit `excess` by bounds on `columns` and by any of the `candidates`; None if that fails.

    Parameters
    ----------
    points, excess
        Shapes (n, parameter) and (n,), at distinct draws.
    columns, candidates
        The columns that may have bounds, and (n,) log Jacobians of other transforms.
    rounding, tolerance
        The rounding error of `excess`, and what the fit may miss by beyond it. Two distant bounds
        can imitate a smooth Potential closely, so the fit must be closer still.
    """
    extras = np.reshape(candidates, (len(candidates), len(points))).T
    usable = np.isfinite(extras).all(axis=1)
    points = points[usable]
    excess = excess[usable]
    extras = extras[usable]
    bounds = np.tile([-np.inf, np.inf], (points.shape[1], 1))
    found = None
    least = np.inf
    for method in (_no_bounds, _usual_bounds, _any_bounds):
        fit = method(points[:, columns], excess, extras)
        bounds[columns] = fit.bounds
        left = excess - extras @ fit.present - _log_jacobian(points, bounds)
        constant = float(np.median(left))
        # Draws within rounding of a bound are off by any amount, so a few may miss.
        miss = np.quantile(np.abs(left - constant), 0.98)
        noise = rounding + _rounding_effect(points, bounds)
        if miss <= min(tolerance + noise, least / 10):
            known = bounds.copy() if fit.exact else None
            found = Jacobians(known, fit.present, constant, fit.constant_error)
            least = miss
        if least <= 10 * noise:
            break
    return found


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


def _no_bounds(points: Array, excess: Array, extras: Array) -> _Fit:
    return _Fit(np.tile([-np.inf, np.inf], (points.shape[1], 1)), _present(extras, excess))


def _usual_bounds(points: Array, excess: Array, extras: Array) -> _Fit:
    """Try 0 and 1 as bounds, which takes one linear regression."""
    positive = np.flatnonzero(points.min(axis=0) > 0)
    unit = positive[points[:, positive].max(axis=0) < 1]
    terms = np.c_[np.log(points[:, positive]), np.log1p(-points[:, unit]), extras]
    at_zero, at_one, present = np.split(
        _present(terms, excess), np.cumsum([len(positive), len(unit)])
    )
    bounds = np.tile([-np.inf, np.inf], (points.shape[1], 1))
    bounds[positive[at_zero], 0] = 0.0
    bounds[unit[at_one], 1] = 1.0
    return _Fit(bounds, present)


def _present(terms: Array, excess: Array) -> Mask:
    """Tell which terms enter `excess` with a weight nearer to one than to zero."""
    return _solve(terms - terms.mean(axis=0), excess - excess.mean()) > 0.5


def _any_bounds(points: Array, excess: Array, extras: Array) -> _Fit:
    """Fit any two bounds a column.

    The two log terms of a column are the log of a parabola whose roots are the bounds. Its
    coefficients, unlike the bounds, stay well determined where one or both ends are open.
    """
    low = points.min(axis=0)
    high = points.max(axis=0)
    below = (points - low) / (high - low)
    above = (high - points) / (high - low)
    ends, weights, left = _fit_parabolas(below, above, excess, extras)

    # Over v in (-1, 1) the parabola is 1 + slope v - bend v^2 = (1 + a v)(1 - b v).
    slope = (ends[1] - ends[0]) / 2
    bend = 1 - ends.mean(axis=0)
    noise = 10 * left + 1e-13
    slope = np.where(np.abs(slope) > noise, slope, 0)
    bend = np.where(bend > noise, bend, 0)
    root = np.sqrt(slope**2 + 4 * bend)
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = (high - low) / np.array([root + slope, root - slope])
        bounds = (low + high) / 2 + distances * [[-1], [1]]
        # The error of the fit must not hide a bound at zero or one.
        whole = np.abs(bounds - np.round(bounds)) < min(noise, _EXACT) * distances
    bounds = np.where(whole, np.round(bounds), bounds)
    # A distant bound adds a large constant, which only a clear bend or slope determines.
    signals = np.where(bend > 0, bend, np.abs(slope))
    error = float(np.sum(noise / signals[signals > 0]))
    return _Fit(bounds.T, weights > 0.5, left < _EXACT, error)


def _fit_parabolas(
    below: Array,
    above: Array,
    excess: Array,
    extras: Array,
    most_steps: int = 60,
    most_stalls: int = 5,
) -> tuple[Array, Array, float]:
    """Take Gauss-Newton steps on parabolas that are 1 midway between the extreme draws.

    Return their values at those draws as (2, column), the weights of `extras`, and the spread
    of what is left.
    """
    n_columns = below.shape[1]
    basis = np.array([above * (above - below), below * (below - above)])
    middle = 4 * below * above
    ends = np.ones((2, n_columns))
    weights = np.zeros(extras.shape[1])
    least = np.inf
    stalled = 0
    for _ in range(most_steps):
        parts = basis * ends[:, None]
        parabolas = np.maximum(middle + parts.sum(axis=0), np.finfo(float).tiny)
        left = excess - np.log(parabolas).sum(axis=1) - extras @ weights
        left -= left.mean()
        stalled = stalled + 1 if left.std() > 0.95 * least else 0
        least = min(least, left.std())
        if stalled == most_stalls or (stalled and least < _EXACT):
            break
        slopes = np.hstack([*(parts / parabolas), extras])
        step = _solve(slopes - slopes.mean(axis=0), left)
        # A parabola with a root on each side, or none, is at most 2 at an end.
        ends = np.minimum(ends * np.exp(step[: 2 * n_columns].reshape(2, -1).clip(-30, 30)), 2.1)
        weights = weights + step[2 * n_columns :]
    return ends, weights, float(left.std())


def _solve(matrix: Array, target: Array) -> Array:
    if matrix.shape[1] == 0:
        return np.zeros(0)
    return linalg.lstsq(matrix, target, cond=1e-12, lapack_driver="gelsy", check_finite=False)[0]
