"""What the pipeline hands over: a row a method."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.diagnostics.error_budget import ErrorBudget
from arviz_evidence.findings import Findings
from arviz_evidence.options import METHODS, REFERENCE_METHODS
from arviz_evidence.sample import Sample

SHOWN_DRAWS = 512


@dataclass(frozen=True)
class Row:
    """A log integral, its error, the checks on it, and arrays for the plots."""

    log_evidence: float
    budget: ErrorBudget
    findings: Findings
    curves: dict[str, Array] = field(default_factory=dict)

    @property
    def reliable(self) -> bool:
        """Whether it has a value and an error, and passed every check."""
        valued = np.isfinite(self.log_evidence + self.budget.total)
        return bool(valued) and not self.findings.problems

    @property
    def flags(self) -> str:
        """The codes of its problems, with a space between; "" exactly if it is reliable."""
        if self.reliable:
            return ""
        return " ".join(self.findings.flags) or "no_error"

    def checked(self, findings: Findings) -> "Row":
        """Add findings."""
        return replace(self, findings=self.findings + findings)

    def preceded(self, findings: Findings) -> "Row":
        """Add findings that may be the cause of those so far."""
        return replace(self, findings=findings + self.findings)


@dataclass(frozen=True)
class Outcome:
    """All that the pipeline found.

    Attributes
    ----------
    mode_weights
        Shape (mode,), if there are several.
    reference
        Values of the reference density at `SHOWN_DRAWS` of the draws of `shown`.
    shown
        The draws to plot, if they are not those of the fit.
    searched
        The sample with draws in any modes that the chains missed.
    search, modes
        The record of the search for modes, and an entry for each mode. Both are saved as JSON.
    """

    rows: dict[str, Row]
    mode_weights: Array | None = None
    reference: dict[str, Array] = field(default_factory=dict)
    shown: Sample | None = None
    searched: Sample | None = None
    search: dict[str, Any] = field(default_factory=dict)
    modes: list[dict[str, Any]] = field(default_factory=list)


def best_method(reliable: Mapping[str, bool]) -> str | None:
    """Choose among the methods that have a value, given whether each is reliable.

    That is the first reliable one with a reference density, or else the first. The order is fixed,
    since picking the smallest error would favour errors that came out too small.
    """
    valued = [name for name in METHODS if name in reliable]
    trusted = [name for name in valued if name in REFERENCE_METHODS and reliable[name]]
    return next(iter(trusted or valued), None)


def best_row(rows: Mapping[str, Row]) -> str | None:
    """Apply `best_method` to rows."""
    return best_method(
        {n: row.reliable for n, row in rows.items() if np.isfinite(row.log_evidence)}
    )
