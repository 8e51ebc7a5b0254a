"""Turn an estimate, or a failure, into a Row, and set rows against each other."""

import numpy as np

from arviz_evidence.common.autocorrelation import batch_means
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.diagnostics.error_budget import ErrorBudget
from arviz_evidence.errors import DensityError
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.findings import Findings, problem, problem_if
from arviz_evidence.results.rows import Row

# What the draws or the user's function can cause. Any other error is a bug, and is not caught.
FAILURES = (np.linalg.LinAlgError, DensityError)


def make_row(
    estimate: Estimate, budget: ErrorBudget, n_chains: int, resamples: Array, n_steps: int = 50
) -> Row:
    """Keep what the result needs of an estimate.

    `resamples` are offsets from it. Each chain's running estimate is kept at `n_steps` places.
    """
    if not np.isfinite(estimate.log_evidence):
        return failed_row(
            "The method gave no finite value. Check the draws and their log densities."
        )
    curves = estimate.curves | {"resamples": resamples}
    if estimate.influence is not None:
        batches = batch_means(estimate.influence.reshape(n_chains, -1), n_steps)
        running = np.cumsum(batches, axis=1) / np.arange(1, batches.shape[1] + 1)
        if estimate.weights is not None:
            running = -np.log(np.maximum(1 - running, 1e-12))
        curves["running"] = running
    return Row(estimate.log_evidence, budget, Findings(statistics=estimate.statistics), curves)


def failed_row(cause: str | Exception, flag: str = "no_value") -> Row:
    """Return the row of a method that gave no value."""
    text = str(cause)
    if isinstance(cause, DensityError):
        flag = "density_error"
    elif isinstance(cause, np.linalg.LinAlgError):
        flag = "no_reference"
        text = (
            f"No density could be fitted to the draws ({text.rstrip('.').lower()}). Check that "
            "every parameter moves, that none is a function of others or lies far out in a heavy "
            "tail, and that var_names= names only the free variables."
        )
    return Row(np.nan, ErrorBudget(draws=np.nan), problem(text, flag=flag))


def compared(row: Row, other: Row, name: str, remedy: str, limit: float = 3.5) -> Row:
    """Add the check that an estimate agrees with `other`, within `limit` combined errors.

    By chance it fails once in 2,000 runs.
    """
    gap = abs(row.log_evidence - other.log_evidence)
    failed = gap > limit * np.hypot(row.budget.own, other.budget.own)
    text = f"It differs from {name} by {gap:.2g}, beyond their errors. {remedy}"
    return row.checked(problem_if(failed, text, flag="methods_disagree"))
