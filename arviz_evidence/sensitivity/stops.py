"""One point of a curve: the evidence under another prior, beside that under the fitted one."""

import json
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from arviz_evidence.common.autocorrelation import efficiency, variance_of_mean
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.common.weights import log_mean
from arviz_evidence.diagnostics.weight_checks import check_reweighting
from arviz_evidence.findings import Findings, note_if, problem, without_verdict
from arviz_evidence.options import ANNEALED
from arviz_evidence.results.reading import best, faults_of_draws


@dataclass(frozen=True)
class Stop:
    """The evidence under one prior.

    Attributes
    ----------
    log_shift, shift_error
        The log of its ratio to the evidence under the fitted prior, and the error of that.
    own_error
        The error of the evidence itself, without that of the constants, which all stops share.
    """

    log_shift: float
    shift_error: float
    own_error: float
    findings: Findings = field(default_factory=Findings)

    def reweighted(self, log_weights: Array, missed: float = 0.0, extreme: float = 0.99) -> "Stop":
        """Go on to another prior, given its ratio to this one at (chain, draw) draws of this stop.

        The share `missed` of the mass lies beyond the draws, so its weight is taken to be as far
        from the mean as the quantile `extreme` of theirs.
        """
        shift = log_mean(log_weights)
        if shift == -np.inf:
            return no_stop("None of the draws lies within this prior. Pass model=.", "reweighting")
        weights = np.exp(log_weights - shift)
        mcse = float(np.sqrt(variance_of_mean(weights)))
        checks = check_reweighting(weights, efficiency(np.maximum(log_weights, shift - 30)), mcse)
        error = np.hypot(mcse, missed * np.quantile(np.abs(weights - 1), extreme))
        return Stop(
            self.log_shift + shift,
            float(np.hypot(self.shift_error, error)),
            float(np.hypot(self.own_error, error)),
            self.findings + checks,
        )


def no_stop(text: str, flag: str) -> Stop:
    """Report why a prior has no evidence."""
    return Stop(np.nan, np.nan, np.nan, problem(text, flag=flag))


@dataclass(frozen=True)
class Origin:
    """What a result says of the evidence under its own prior.

    Attributes
    ----------
    own_error, constants_error
        The two independent parts of its error: the integral's, and that of the constants.
    findings
        Its verdict, which every stop inherits.
    of_draws
        A problem if its draws cannot be reweighted, though its own value may have been repaired.
    missed
        The posterior mass that the draws may lack, behind divergences or in a funnel.
    """

    method: str
    log_evidence: float
    own_error: float
    constants_error: float
    findings: Findings
    of_draws: Findings
    missed: float
    has_modes: bool

    @classmethod
    def of(cls, result: xr.Dataset) -> "Origin":
        """Read a result."""
        row = best(result)
        remarks = without_verdict(row.diagnosis.item())
        findings = note_if(remarks, remarks)
        if not row.reliable:
            text = remarks or "The evidence under the prior as written is not reliable."
            findings = problem(text, flag="unreliable_evidence")
        corrections = json.loads(result.attrs["corrections"])
        of_constants = sum(correction["mcse"] ** 2 for correction in corrections)
        return cls(
            str(row.method.item()),
            float(row.log_evidence),
            float(np.sqrt(max(float(row.mcse) ** 2 - of_constants, 0))),
            float(np.sqrt(of_constants)),
            findings,
            _check_draws(result, remarks),
            _missed_mass(result),
            "mode_weights" in result.attrs,
        )

    @property
    def stop(self) -> Stop:
        """The stop at the prior as written."""
        return Stop(0.0, 0.0, self.own_error)

    def reweighted(self, log_weights: Array) -> Stop:
        """Reach another prior from the fit's own (chain, draw) draws."""
        start = Stop(0.0, 0.0, self.own_error, self.of_draws)
        return start.reweighted(log_weights, self.missed)


def _check_draws(result: xr.Dataset, remarks: str) -> Findings:
    faults = faults_of_draws(remarks)
    if json.loads(result.attrs.get("search", "{}")).get("own_draws"):
        faults = "They do not cover every mode."
    if faults is None:
        return Findings()
    return problem(
        "Another prior is reached by reweighting your posterior draws, and those are faulty, "
        "though the evidence as written was repaired. Pass scale= with the model, or mend the "
        f"draws. {faults}",
        flag="faulty_draws",
    )


def _missed_mass(result: xr.Dataset) -> float:
    allowances = result.bias_allowance.values
    # Of a method that rests on the draws, the smallest allowance is the one that all share.
    shared = allowances[(result.method.values != ANNEALED) & np.isfinite(allowances)]
    return float(shared.min()) if shared.size else result.n_divergences / result.n_draws
