"""Call a user's `log_density_fn`, whichever way it was written, and check it.

It may take a vector or a dict of variables, and one point or a batch. Each way is tried on a few
draws. An error such as ``math.log`` raises means "outside the support" anywhere but at a posterior
draw, where it shows that the function is faulty.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from arviz_evidence.common.ndarrays import (
    Array,
    Indices,
    log_or_minus_inf,
    relative_rounding,
    thinned,
)
from arviz_evidence.common.parallel import track
from arviz_evidence.common.repeats import distinct_rows
from arviz_evidence.density import FunctionDensity
from arviz_evidence.errors import DensityError, EvidenceError
from arviz_evidence.findings import problem
from arviz_evidence.inputs.validate import check_finite
from arviz_evidence.sample import Sample

# What functions such as math.log and cholesky raise outside the support.
_DOMAIN_ERRORS = (ValueError, ArithmeticError)


@dataclass(frozen=True)
class UserDensity:
    """A user's function as one from (n, parameter) to (n,), with -inf where it is not finite.

    Attributes
    ----------
    batched
        Whether the function takes many points at once, of which it gets up to `batch_rows`.
    variables
        The columns of each variable, if the function takes a dict of them.
    """

    function: Callable[[Any], Any]
    batched: bool
    variables: Mapping[str, Indices] | None
    batch_rows: int = 2048

    def __call__(self, points: Array) -> Array:
        """Evaluate at `points`."""
        values = np.empty(len(points))
        for start in range(0, len(points), self.batch_rows):
            rows = slice(start, start + self.batch_rows)
            values[rows] = self._guarded(points[rows])
        return log_or_minus_inf(values)

    def evaluate(self, points: Array) -> Array:
        """Evaluate at `points`, with a DensityError if the function fails."""
        with np.errstate(all="ignore"):
            if self.batched:
                return self._call(points)
            return np.array([self._call(point) for point in points])

    def error_at(self, points: Array, most_tried: int = 5) -> BaseException | None:
        """Return the first error that the function raises at one of some points, if any."""
        for point in points[:most_tried]:
            try:
                self.evaluate(point[None])
            except DensityError as error:
                return error.__cause__
        return None

    def _guarded(self, points: Array) -> Array:
        """Evaluate, giving -inf to just those points at which the function leaves its domain."""
        if self.batched or len(points) == 1:
            try:
                return self.evaluate(points)
            except DensityError as error:
                if not isinstance(error.__cause__, _DOMAIN_ERRORS):
                    raise
                if len(points) == 1:
                    return np.array([-np.inf])
        return np.concatenate([self._guarded(point[None]) for point in points])

    def _call(self, points: Array) -> Array:
        # The function gets copies, since it may write to its argument.
        argument: Any = points.copy()
        if self.variables is not None:
            argument = {name: argument[..., at][()] for name, at in self.variables.items()}
        try:
            value = self.function(argument)
            # emcee's functions return their blobs after the log density.
            value = value[0] if isinstance(value, tuple) else value
            return np.asarray(value, dtype=float).reshape(points.shape[:-1])
        except Exception as error:  # The user's function may fail in any way.
            raise DensityError(f"log_density_fn failed with {error!r}.") from error


def adopt_density(
    function: Callable[[Any], Any],
    points: Array,
    variables: Mapping[str, Indices],
    attempts: int = 3,
) -> UserDensity:
    """Find how `function` wants to be called, by trying it on a few of the (n, d) draws.

    It gets several `attempts` on other draws, since it may be faulty at only some.
    """
    if not callable(function):
        raise EvidenceError(f"log_density_fn must be a function, not {type(function).__name__}.")
    # As many rows as columns would let a function of one point pass for one of a batch.
    size = 7 if points.shape[1] == 5 else 5
    failures: dict[str, BaseException] = {}
    for stretch in np.array_split(points, attempts):
        rows = distinct_rows(stretch, size)
        for layout, batched in product((None, variables), (True, False)):
            density = UserDensity(function, batched, layout)
            if (failure := _failure_of(density, rows)) is None:
                return density
            failures["vector" if layout is None else "dict"] = failure
    raise EvidenceError(
        f"log_density_fn must give one number for a vector of {points.shape[1]} parameters, for "
        "a dict of variables, or for each row of a batch of either. On a vector it failed with "
        f"{failures['vector']!r}, and on a dict with {failures['dict']!r}."
    ) from failures["vector"]


def _failure_of(density: UserDensity, rows: Array) -> BaseException | None:
    """Return why the function cannot be called in this way; None if it can."""
    try:
        values = density.evaluate(rows)
        if not density.batched:
            return None
        singly = [density.evaluate(row[None])[0] for row in rows]
    except DensityError as error:
        return error.__cause__ or error
    if np.allclose(values, singly, rtol=1e-6, atol=1e-6, equal_nan=True):
        return None
    return ValueError("its value at a point depends on the rest of the batch")


def evaluate_on_draws(density: UserDensity, draws: Array, step: int = 256) -> Array:
    """Return the log density of (chain, draw, parameter) draws as (chain, draw), all finite."""
    points = draws.reshape(-1, draws.shape[-1])
    starts = track(range(0, len(points), step), "Evaluating log_density_fn")
    values = np.concatenate([density(points[start : start + step]) for start in starts])
    failed = ~np.isfinite(values)
    if (error := density.error_at(points[failed])) is not None:
        raise EvidenceError(_fails_at_draws(error, failed)) from error
    return check_finite(values, "log_density_fn").reshape(draws.shape[:2])


def attach_density(sample: Sample, density: UserDensity, n_compared: int = 500) -> Sample:
    """Give `sample` the density if it matches the stored values, and else a problem.

    A function that fails on a share of the posterior lowers the bridge's estimate by that share.
    Among 500 compared draws, a share of 1% shows twice or more in 96% of runs.
    """
    rows = thinned(sample.n_draws, n_compared)
    points = sample.points[rows]
    stored = sample.log_posterior.ravel()[rows]
    fresh = density(points)
    failed = ~np.isfinite(fresh)
    tolerance = _tolerance(points, stored, fresh)

    def agrees(values: Array) -> bool:
        # Where the density is steep, the rounding of a few draws moves it by more.
        return bool(np.mean(np.abs(values - stored) <= tolerance) >= 0.95)

    if (error := density.error_at(points[failed])) is not None:
        text = f"{_fails_at_draws(error, failed)} It was not used."
        return sample.with_findings(problem(text, flag="density_error"))
    # One draw may have been rounded onto a bound.
    if failed.sum() > 1:
        how = "it is not finite at some draws"
    elif agrees(fresh):
        return replace(sample, density=FunctionDensity(density, sample.labels))
    elif agrees(fresh - (offset := np.median(fresh - stored))):
        how = f"it is {abs(offset):.4g} {'higher' if offset > 0 else 'lower'} at every draw"
    elif agrees(-fresh):
        how = "it has the opposite sign"
    else:
        how = f"they differ by up to {np.abs(fresh - stored)[~failed].max():.3g}"
    return sample.with_findings(
        problem(
            f"log_density_fn disagrees with the stored log densities ({how}), so it was not used. "
            "Both must be log(prior x likelihood) with every constant, for the same data, and the "
            "function must take the parameters in the order of the draws.",
            flag="wrong_density",
        )
    )


def _fails_at_draws(error: BaseException, failed: Array) -> str:
    return (
        f"log_density_fn fails at {failed.sum()} of the {len(failed)} posterior draws tried, with "
        f"{error!r}. It must give a number wherever the posterior has mass, so mend it there."
    )


def _tolerance(points: Array, stored: Array, fresh: Array, harmless: float = 1e-3) -> float:
    """Return how far two log densities may differ: a `harmless` amount, plus their rounding."""
    rounding = relative_rounding(np.c_[stored, fresh]).max()
    of_values = 8 * rounding * np.abs(stored).max()
    # Draws stored with few digits are not quite where the stored density was evaluated.
    moved = relative_rounding(points) * np.abs(points).mean(axis=0)
    of_draws = 4 * np.sum(moved / np.maximum(points.std(axis=0), 100 * moved + 1e-300))
    return float(harmless + of_values + of_draws)
