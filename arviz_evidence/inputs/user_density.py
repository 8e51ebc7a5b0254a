"""Call a user's `log_density_fn`, whichever way it was written, and check it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, relative_rounding, thinned
from arviz_evidence.common.parallel import track
from arviz_evidence.common.repeats import distinct_rows
from arviz_evidence.density import FunctionDensity
from arviz_evidence.errors import DensityError, EvidenceError
from arviz_evidence.findings import problem
from arviz_evidence.sample import Sample

_BATCH_ROWS = 2048
_COMPARED_DRAWS = 50
# Two log densities agree within this, plus their rounding.
_TOLERANCE = 1e-3  # Arbitrary.
# What functions such as math.log and cholesky raise outside the support.
_DOMAIN_ERRORS = (ValueError, ArithmeticError)


@dataclass(frozen=True)
class UserDensity:
    """A user's function as one from (n, parameter) to (n,), with -inf where it is not finite.

    Attributes
    ----------
    batched
        Whether the function takes many points at once.
    variables
        The columns of each variable, if the function takes a dict of them.
    """

    function: Callable[[Any], Any]
    batched: bool
    variables: Mapping[str, Indices] | None

    def __call__(self, points: Array) -> Array:
        """Evaluate at `points`."""
        values = np.empty(len(points))
        for start in range(0, len(points), _BATCH_ROWS):
            rows = slice(start, start + _BATCH_ROWS)
            values[rows] = self._guarded(points[rows])
        return np.where(np.isfinite(values), values, -np.inf)

    def evaluate(self, points: Array) -> Array:
        """Evaluate at `points`, with a DensityError if the function fails."""
        with np.errstate(all="ignore"):
            return self._call(points) if self.batched else np.array(list(map(self._call, points)))

    def _guarded(self, points: Array) -> Array:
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
    function: Callable[[Any], Any], points: Array, variables: Mapping[str, Indices]
) -> UserDensity:
    """Find how `function` wants to be called, by trying it on a few draws."""
    if not callable(function):
        raise EvidenceError(f"log_density_fn must be a function, not {type(function).__name__}.")
    # As many rows as columns would let a function of one point pass for one of a batch.
    rows = distinct_rows(points, 5 if points.shape[1] != 5 else 7)
    failures: list[BaseException] = []
    for layout in (None, variables):
        for batched in (True, False):
            density = UserDensity(function, batched, layout)
            try:
                values = density.evaluate(rows)
                singly = [density.evaluate(row[None])[0] for row in rows] if batched else values
            except DensityError as error:
                failures.append(error.__cause__ or error)
                continue
            if np.allclose(values, singly, rtol=1e-6, atol=1e-6, equal_nan=True):
                return density
            failures.append(ValueError("its value at a point depends on the rest of the batch"))
    raise EvidenceError(
        f"log_density_fn must give one number for a vector of {points.shape[1]} parameters, for "
        "a dict of variables, or for each row of a batch of either. On a vector it failed with "
        f"{failures[1]!r}, and on a dict with {failures[3]!r}."
    ) from failures[1]


def evaluate_on_draws(density: UserDensity, draws: Array) -> Array:
    """Return the log density of (chain, draw, parameter) draws as (chain, draw)."""
    points = draws.reshape(-1, draws.shape[-1])
    starts = range(0, len(points), _BATCH_ROWS // 8)
    values = [
        density(points[start : start + starts.step])
        for start in track(starts, "Evaluating log_density_fn")
    ]
    return np.concatenate(values).reshape(draws.shape[:2])


def attach_density(sample: Sample, density: UserDensity) -> Sample:
    """Give `sample` the density if it matches the stored values, and else a problem."""
    rows = thinned(sample.n_draws, _COMPARED_DRAWS)
    points, stored = sample.points[rows], sample.log_posterior.ravel()[rows]
    fresh = density(points)
    rounding = max(relative_rounding(stored[:, None])[0], relative_rounding(fresh[:, None])[0])
    tolerance = _TOLERANCE + 8 * rounding * np.abs(stored).max()
    # Draws stored with few digits are not quite where the stored density was evaluated.
    moved = relative_rounding(points) * np.abs(points).mean(axis=0)
    tolerance += 4 * np.sum(moved / np.maximum(points.std(axis=0), 100 * moved + 1e-300))

    def agree(first: Array, second: Array) -> bool:
        return bool(np.mean(np.abs(first - second) <= tolerance) >= 0.95)

    if agree(fresh, stored):
        return replace(sample, density=FunctionDensity(density, sample.labels))
    if not np.isfinite(fresh).all():
        how = "it is not finite at some draws"
    elif agree(fresh - (offset := np.median(fresh - stored)), stored):
        how = f"it is {abs(offset):.4g} {'higher' if offset > 0 else 'lower'} at every draw"
    elif agree(-fresh, stored):
        how = "it has the opposite sign"
    else:
        how = f"they differ by up to {np.abs(fresh - stored).max():.3g}"
    return sample.with_findings(
        problem(
            f"log_density_fn disagrees with the stored log densities ({how}), so it was not used. "
            "Both must be log(prior x likelihood) with every constant, for the same data, and the "
            "function must take the parameters in the order of the draws.",
            flag="wrong_density",
        )
    )
