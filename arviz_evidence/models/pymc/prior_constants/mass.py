"""The integral of a density that should have been one."""

from dataclasses import dataclass

import numpy as np

# A prior with a share of its mass at such values has no finite integral worth the name.
HUGE = 1e50  # Arbitrary.
# Differences in a log mass below this are rounding, also in single precision.
NEGLIGIBLE = 1e-4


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
