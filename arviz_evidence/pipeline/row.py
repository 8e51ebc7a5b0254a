"""One method's line in the result."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from arviz_evidence.autocorrelation import batch_means
from arviz_evidence.diagnostics.check import Check, problem_if
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.sample import Array

_RUNNING_STEPS = 50
# Two estimates disagree beyond this many of their combined errors.
_DISAGREEMENT = 3.5


@dataclass(frozen=True)
class Row:
    """A log integral, its error, the checks on it, and arrays for the plots."""

    log_evidence: float
    mcse: float
    check: Check
    curves: dict[str, Array] = field(default_factory=dict)

    @property
    def reliable(self) -> bool:
        """Whether it has a value and an error, and passed every check."""
        return bool(np.isfinite(self.log_evidence + self.mcse)) and not self.check.problems

    def checked(self, check: Check) -> "Row":
        """Add a check."""
        return replace(self, check=self.check + check)

    def preceded(self, check: Check) -> "Row":
        """Add a check whose problems may be the cause of those found so far."""
        return replace(self, check=check + self.check)

    def compared(self, other: "Row", name: str, remedy: str) -> "Row":
        """Add the check that this estimate agrees with `other`."""
        gap = abs(self.log_evidence - other.log_evidence)
        failed = gap > _DISAGREEMENT * np.hypot(self.mcse, other.mcse)
        return self.checked(
            problem_if(
                failed, f"It differs from {name} by {gap:.2g}, beyond their errors. {remedy}"
            )
        )


def make_row(estimate: Estimate, mcse: float, n_chains: int, resamples: Array) -> Row:
    """Keep what the result needs of an estimate; `resamples` are offsets from it."""
    curves = estimate.curves | {"resamples": resamples}
    if estimate.influence is not None:
        batches = batch_means(estimate.influence.reshape(n_chains, -1), _RUNNING_STEPS)
        running = np.cumsum(batches, axis=1) / np.arange(1, batches.shape[1] + 1)
        if estimate.weights is not None:
            running = -np.log(np.maximum(1 - running, 1e-12))
        curves["running"] = running
    return Row(estimate.log_evidence, mcse, Check(estimate.figures), curves)


def failed_row(problem: str) -> Row:
    """Return the row of a method that gave no value."""
    return Row(np.nan, np.nan, Check(problems=(problem,)))


def guarded(run: Callable[[], Row]) -> Row:
    """Turn one method's failure into its row, so that the others still run."""
    try:
        row = run()
    except Exception as error:
        return failed_row(explain(error))
    if np.isfinite(row.log_evidence) or (np.isnan(row.log_evidence) and row.check.problems):
        return row
    return failed_row("The method gave no finite value. Check the draws and their log densities.")


def explain(error: Exception) -> str:
    """Word a method's failure for the user."""
    if isinstance(error, np.linalg.LinAlgError):
        return (
            "The draws do not fill every dimension: a parameter is stuck, or is a function of "
            "others. Check the sampler, and name only the free variables in var_names=."
        )
    return f"The method failed with {type(error).__name__}: {error}"
