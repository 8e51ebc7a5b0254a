"""The integral of a density that should have been one."""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.findings import Findings, correction, problem_if

# A prior with a share of its mass at such values has no finite integral worth the name.
HUGE = 1e50  # Arbitrary.
# Differences in a log mass below this are rounding, also in single precision.
NEGLIGIBLE = 1e-4
# Past this error, a few weights make up the estimate and the error itself is in doubt.
_USABLE_ERROR = 0.02  # Arbitrary.


@dataclass(frozen=True)
class Mass:
    """The log of an integral, infinite if it diverges, with the error of that log."""

    log_value: float
    error: float = 0.0

    @property
    def is_finite(self) -> bool:
        """Whether the density can be normalised."""
        return bool(np.isfinite(self.log_value))


DIVERGENT = Mass(np.inf)


def common_mass(masses: list[Mass]) -> Mass | None:
    """Return the mass if it is the same for all the parents' values tried, else None."""
    if not all(mass.is_finite for mass in masses):
        return DIVERGENT
    values = [mass.log_value for mass in masses]
    error = max(mass.error for mass in masses)
    if np.ptp(values) > NEGLIGIBLE + 4 * error:
        return None
    return Mass(float(np.mean(values)), error)


def mean_of_weights(log_weights: np.ndarray) -> Mass:
    """Average independent importance weights."""
    peak = log_weights.max()
    if not np.isfinite(peak):
        return Mass(-np.inf, np.inf)
    weights = np.exp(log_weights - peak)
    error = weights.std() / weights.mean() / np.sqrt(len(weights))
    return Mass(float(peak + np.log(weights.mean())), float(error))


def recorded(mass: Mass, subject: str) -> Findings:
    """Return the correction for a mass, with a problem if it is imprecise."""
    findings = problem_if(
        mass.error > _USABLE_ERROR,
        f"The constant of {subject} could not be found precisely. Write that prior with "
        "PyMC's own distributions, which are normalised; pm.Truncated cuts one.",
    )
    if np.isfinite(mass.error) and abs(mass.log_value) > NEGLIGIBLE:
        findings += correction(f"normalises {subject}", -mass.log_value, mass.error)
    return findings
