"""Check that the stored log density is one function from the first row to the last.

A run that is resumed after its likelihood was edited holds two densities, and gives the evidence
of neither. The stored values are regressed on a quadratic in the parameters, which takes away most
of their noise. What is left is averaged over stretches of the run, and searched for a step.
"""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.findings import Findings, problem_if


def check_one_density(
    points: Array,
    log_density: Array,
    lengths: Sequence[int],
    *,
    n_stretches: int = 40,
    errors: float = 7.0,
    harmless: float = 0.01,
    most_rows: int = 10_000,
) -> Findings:
    """Look for a step in the log density that the parameters do not explain.

    Parameters
    ----------
    points, log_density, lengths
        Shapes (row, parameter) and (row,), for chains of these lengths that lie end to end.
    n_stretches
        Each chain is cut into this many, and the chains are pooled stretch by stretch.
    errors
        A step counts from this many standard errors. The largest of 40 steps in noise is about 3,
        and the rest allows for their errors being estimated.
    harmless
        A smaller step than this does not count.
    most_rows
        The number of rows that are examined.
    """
    if min(lengths) < 2 * n_stretches:
        return Findings()
    progress = np.concatenate([np.arange(length) / length for length in lengths])
    rows = thinned(len(points), most_rows)
    stretch = (progress[rows] * n_stretches).astype(int)
    counts = np.bincount(stretch, minlength=n_stretches)
    if not counts.all():
        return Findings()
    means = np.bincount(stretch, _unexplained(points[rows], log_density[rows])) / counts
    at, step, error = _largest_step(means)
    return problem_if(
        abs(step) > max(errors * error, harmless),
        f"The log density changes by about {step:.2g}, for the same parameters, after "
        f"{at / n_stretches:.0%} of the rows that were kept. The run seems to have been resumed "
        "with another model or constant. Drop its first part with burn_in=, or sample afresh.",
        flag="wrong_density",
    )


def _unexplained(points: Array, values: Array, most_crossed: int = 20) -> Array:
    """Return the residuals of a quadratic; in many dimensions, of one along the principal axes."""
    varying = points[:, np.ptp(points, axis=0) > 0]
    standard = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    axes = np.linalg.svd(standard, full_matrices=False)[0] * np.sqrt(len(points))
    if axes.shape[1] <= most_crossed:
        first, second = np.triu_indices(axes.shape[1])
        products = axes[:, first] * axes[:, second]
    else:
        products = axes**2
    design = np.c_[np.ones(len(points)), axes, products]
    return values - design @ np.linalg.lstsq(design, values)[0]


def _largest_step(series: Array) -> tuple[int, float, float]:
    """Fit two levels; return where the second starts, its rise, and the error of that."""

    def residuals(at: int) -> Array:
        return np.r_[series[:at] - series[:at].mean(), series[at:] - series[at:].mean()]

    at = min(range(2, len(series) - 1), key=lambda at: np.sum(residuals(at) ** 2))
    left = residuals(at)
    # Slow chains make neighbouring stretches alike.
    memory = np.clip(left[1:] @ left[:-1] / max(left @ left, 1e-300), 0, 0.9)
    variance = left.var() * (1 + memory) / (1 - memory) * (1 / at + 1 / (len(series) - at))
    return at, float(series[at:].mean() - series[:at].mean()), float(np.sqrt(variance))
