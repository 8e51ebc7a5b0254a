"""The log of an integral, with its error and what is to be said of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.common.weights import log_mean
from arviz_evidence.diagnostics.error_budget import tail_mass
from arviz_evidence.diagnostics.weight_checks import check_effective_size, check_tail
from arviz_evidence.findings import Findings, problem

# Differences in a log integral below this are rounding, also in single precision.
NEGLIGIBLE = 1e-4
# A density with a share of its mass at values this large has no finite integral worth the name.
HUGE = 1e50


@dataclass(frozen=True)
class Measured:
    """A logarithm and its error. It is finite, divergent (inf) or unknown (NaN).

    Attributes
    ----------
    loadings
        The part of the error that comes from the fit's draws, as a term for each batch of them.
    draws
        Rough (n, column) draws of the density that was integrated.
    is_searched
        Whether a search for modes has been made from those draws.
    spent
        The evaluations that the ways before sampling took. Nothing is tried after sampling.
    """

    log_value: float
    error: float = 0.0
    findings: Findings = field(default_factory=Findings)
    loadings: Array | None = None
    draws: Array | None = None
    is_searched: bool = False
    spent: int = 0

    @property
    def is_divergent(self) -> bool:
        """Whether the integral was seen to have no end."""
        return self.log_value == np.inf

    @property
    def is_reliable(self) -> bool:
        """Whether it has a value and passed every check."""
        return bool(np.isfinite(self.log_value + self.error)) and not self.findings.problems

    def over(self, other: "Measured") -> "Measured":
        """Divide by an independent estimate."""
        error = float(np.hypot(self.error, other.error))
        findings = self.findings + other.findings
        return Measured(self.log_value - other.log_value, error, findings, self.loadings)

    def checked(self, findings: Findings) -> "Measured":
        """Add findings."""
        return replace(self, findings=self.findings + findings)


DIVERGENT = Measured(np.inf)


def unmeasured(text: str, flag: str = "unknown_integral") -> Measured:
    """Report why there is no value."""
    return Measured(np.nan, np.nan, problem(text, flag=flag))


def better(*options: Measured) -> Measured:
    """Choose a reliable estimate over the others, and then the smaller error."""
    return min(options, key=lambda m: (not m.is_reliable, np.nan_to_num(m.error, nan=np.inf)))


def common_value(options: Sequence[Measured], errors_apart: float = 4.0) -> Measured | None:
    """Return the value that some estimates share; None if they differ.

    By chance, two estimates of one value lie 4 errors apart about once in 200 runs at worst, and
    far less often where the error is a bound, as that of a quadrature is.
    """
    if any(option.is_divergent for option in options):
        return DIVERGENT
    values = [option.log_value for option in options]
    error = max(option.error for option in options)
    if not np.ptp(values) <= NEGLIGIBLE + errors_apart * error:
        return None
    return Measured(float(np.mean(values)), error)


def mean_weight(log_weights: Array, remedy: str) -> Measured:
    """Average (n,) independent importance weights, and check them."""
    if not np.isfinite(log_weights).any():
        return unmeasured(f"None of our draws has any weight. {remedy}")
    value = log_mean(log_weights)
    weights = np.exp(log_weights - value)
    # A plain count of the draws that satisfy something has no tail.
    is_count = np.ptp(weights[weights > 0]) <= 1e-9
    tail = Findings() if is_count else check_tail(weights, remedy)
    unseen = tail_mass(weights, tail.statistics.get("pareto_k", 0), len(weights))
    error = float(np.sqrt(weights.var() / len(weights) + unseen**2))
    return Measured(value, error, tail + check_effective_size(weights, 1.0, remedy))
