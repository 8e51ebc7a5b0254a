"""Increasing maps from an interval to the real line.

`unconstrain` takes x to y and `constrain` takes y to x. Both also return log |dx/dy|.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_ndtr, ndtr, ndtri, ndtri_exp

from arviz_evidence.common.ndarrays import Array

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
# Within this many standard deviations of a cut, a difference of normal masses loses its digits.
_CLOSE = 1e-5


@dataclass(frozen=True)
class Log:
    """The log of the distance from the one finite end."""

    lower: float
    upper: float

    def unconstrain(self, x: Array) -> tuple[Array, Array]:
        """Map to the real line."""
        if np.isfinite(self.lower):
            y = np.log(x - self.lower)
            return y, y
        log_distance = np.log(self.upper - x)
        return -log_distance, log_distance

    def constrain(self, y: Array) -> tuple[Array, Array]:
        """Map back to the interval."""
        if np.isfinite(self.lower):
            return self.lower + np.exp(y), y
        return self.upper - np.exp(-y), -y


@dataclass(frozen=True)
class Logit:
    """The log-odds of the position between two ends."""

    lower: float
    upper: float

    def unconstrain(self, x: Array) -> tuple[Array, Array]:
        """Map to the real line."""
        below = np.log(x - self.lower)
        above = np.log(self.upper - x)
        return below - above, below + above - np.log(self.upper - self.lower)

    def constrain(self, y: Array) -> tuple[Array, Array]:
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

    def unconstrain(self, x: Array) -> tuple[Array, Array]:
        """Map to the real line."""
        below = x - self.lower
        above = self.upper - x
        y = np.copysign(ndtri(np.minimum(below, above) / (self.upper - self.lower)), below - above)
        return y, self._log_slope(y)

    def constrain(self, y: Array) -> tuple[Array, Array]:
        """Map back to the interval."""
        gap = (self.upper - self.lower) * ndtr(-np.abs(y))
        return np.where(y < 0, self.lower + gap, self.upper - gap), self._log_slope(y)

    def _log_slope(self, y: Array) -> Array:
        return np.log(self.upper - self.lower) + _log_normal(y)


@dataclass(frozen=True)
class TruncatedProbit:
    """The map that turns a normal distribution, cut at the ends, into a whole standard one.

    It is a straight line away from the ends, so it keeps linear relations to other columns.
    A wide normal stands in for a uniform or an exponential distribution.
    """

    lower: float
    upper: float
    mean: float
    sd: float

    @classmethod
    def fit(cls, values: Array, lower: float, upper: float) -> "TruncatedProbit":
        """Maximise the likelihood of `values` over a grid, and then over a finer one."""
        centre = values.mean()
        spread = values.std()
        log_widths = np.linspace(0, 2.5, 11)
        tilts = np.linspace(-1.2, 1.2, 25)
        for _ in range(2):
            # In units of `spread` from `centre`, the values have mean 0 and variance 1.
            sd = np.exp(log_widths)[:, None]
            mean = tilts * sd**2
            ends = [((end - centre) / spread - mean) / sd for end in (lower, upper)]
            loss = (1 + mean**2) / (2 * sd**2) + np.log(sd) + _log_mass(*ends)
            row, column = np.unravel_index(np.argmin(loss), loss.shape)
            log_widths = log_widths[row] + np.linspace(-0.25, 0.25, 11)
            tilts = tilts[column] + np.linspace(-0.1, 0.1, 21)
        return cls(lower, upper, centre + spread * mean[row, column], spread * sd[row, 0])

    def unconstrain(self, x: Array) -> tuple[Array, Array]:
        """Map to the real line."""
        y = np.empty(len(x))
        z = (x - self.mean) / self.sd
        # Each half is measured from its own end, which keeps the digits of both tails.
        low = x < self.constrain(np.zeros(1))[0]
        for half, sign, end in ((low, 1, self.lower), (~low, -1, self.upper)):
            start = sign * (end - self.mean) / self.sd
            distance = sign * (x[half] - end) / self.sd
            log_mass = _log_mass(start, sign * z[half])
            close = distance < _CLOSE
            log_mass[close] = np.log(distance[close]) + _log_normal(start + distance[close] / 2)
            y[half] = sign * ndtri_exp(log_mass - self._log_total)
        return y, self._log_slope(y, z)

    def constrain(self, y: Array) -> tuple[Array, Array]:
        """Map back to the interval."""
        x = np.empty(len(y))
        log_masses = log_ndtr(-np.abs(y)) + self._log_total
        for half, sign, end in ((y < 0, 1, self.lower), (~(y < 0), -1, self.upper)):
            start = sign * (end - self.mean) / self.sd
            log_mass = log_masses[half]
            part = self.mean + sign * self.sd * ndtri_exp(np.logaddexp(log_ndtr(start), log_mass))
            close = log_mass - _log_normal(start) < np.log(_CLOSE)
            distance = np.exp(log_mass[close] - _log_normal(start))
            part[close] = end + sign * self.sd * distance * (1 + start * distance / 2)
            x[half] = part
        return x, self._log_slope(y, (x - self.mean) / self.sd)

    @cached_property
    def _log_total(self) -> float:
        return float(_log_mass(*(np.array([self.lower, self.upper]) - self.mean) / self.sd))

    def _log_slope(self, y: Array, z: Array) -> Array:
        return np.log(self.sd) + self._log_total + (z**2 - y**2) / 2


def _log_normal(z: Array | float) -> Array | float:
    return -(z**2) / 2 - _LOG_ROOT_TWO_PI


def _log_mass(start: Array | float, stop: Array | float) -> Array:
    """Return the log of the standard normal's mass between two points."""
    below_stop = log_ndtr(stop)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(below_stop + np.log(-np.expm1(log_ndtr(start) - below_stop)))


Bijector = Log | Logit | Probit | TruncatedProbit
