"""Increasing maps from an interval to the real line.

`forward` and `inverse` both return the mapped values and log |dx/dy|, for x in the interval.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtr, ndtri

from arviz_evidence.sample import Array

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


@dataclass(frozen=True)
class Log:
    """The log of the distance from the one finite end."""

    lower: float
    upper: float

    def forward(self, x: Array) -> tuple[Array, Array]:
        """Map to the real line."""
        if np.isfinite(self.lower):
            y = np.log(x - self.lower)
            return y, y
        log_distance = np.log(self.upper - x)
        return -log_distance, log_distance

    def inverse(self, y: Array) -> tuple[Array, Array]:
        """Map back to the interval."""
        if np.isfinite(self.lower):
            return self.lower + np.exp(y), y
        return self.upper - np.exp(-y), -y


@dataclass(frozen=True)
class Logit:
    """The log-odds of the position between two ends."""

    lower: float
    upper: float

    def forward(self, x: Array) -> tuple[Array, Array]:
        """Map to the real line."""
        below, above = np.log(x - self.lower), np.log(self.upper - x)
        return below - above, below + above - np.log(self.upper - self.lower)

    def inverse(self, y: Array) -> tuple[Array, Array]:
        """Map back to the interval."""
        width = self.upper - self.lower
        gap = width * expit(-np.abs(y))
        log_slope = np.log(width) - np.logaddexp(0, y) - np.logaddexp(0, -y)
        return np.where(y < 0, self.lower + gap, self.upper - gap), log_slope


@dataclass(frozen=True)
class Probit:
    """The normal quantile of the position between two ends, which suits a flat density."""

    lower: float
    upper: float

    def forward(self, x: Array) -> tuple[Array, Array]:
        """Map to the real line."""
        below, above = x - self.lower, self.upper - x
        y = np.copysign(ndtri(np.minimum(below, above) / (self.upper - self.lower)), below - above)
        return y, self._log_slope(y)

    def inverse(self, y: Array) -> tuple[Array, Array]:
        """Map back to the interval."""
        gap = (self.upper - self.lower) * ndtr(-np.abs(y))
        return np.where(y < 0, self.lower + gap, self.upper - gap), self._log_slope(y)

    def _log_slope(self, y: Array) -> Array:
        return np.log(self.upper - self.lower) - _LOG_ROOT_TWO_PI - 0.5 * y**2


@dataclass(frozen=True)
class Soft:
    """A log within about `scale` of each finite end, and a straight line elsewhere.

    It opens up a cut through the posterior, yet keeps linear relations to other columns.
    """

    lower: float
    upper: float
    scale: float

    def forward(self, x: Array) -> tuple[Array, Array]:
        """Map to the real line."""
        below, above = self._log_openness(x - self.lower), self._log_openness(self.upper - x)
        y = (x - self._origin) / self.scale + below - above
        whole = self._log_openness(self.upper - self.lower)
        return y, np.log(self.scale) + below + above - whole

    def inverse(self, y: Array) -> tuple[Array, Array]:
        """Map back to the interval."""
        past_lower = y - (self.lower - self._origin) / self.scale
        past_upper = y - (self.upper - self._origin) / self.scale
        if np.isfinite(self.lower):
            x = self.lower + self.scale * (
                np.logaddexp(0, past_lower) - np.logaddexp(0, past_upper)
            )
        else:
            x = self.upper - self.scale * np.logaddexp(0, -past_upper)
        whole = self._log_openness(self.upper - self.lower)
        ends = np.logaddexp(0, -past_lower) + np.logaddexp(0, past_upper)
        return x, np.log(self.scale) + whole - ends

    @property
    def _origin(self) -> float:
        return self.lower if np.isfinite(self.lower) else self.upper

    def _log_openness(self, distance: Array | float) -> Array | float:
        if np.isinf(np.ravel(distance)[:1]).all():
            return 0.0
        return np.log(-np.expm1(-distance / self.scale))


Warp = Log | Logit | Probit | Soft
