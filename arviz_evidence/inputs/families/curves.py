"""The usual families of priors, each as any multiple of its density.

A stored log prior may lack its constant, or may have been cut and renormalised, so a curve need
not integrate to one. Every family here holds the powers of its members, and can be integrated
between any limits in closed form.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array

LINE = (-np.inf, np.inf)
POSITIVE = (0.0, np.inf)
UNIT = (0.0, 1.0)
# A fitted shape parameter is rounded, which must not make a curve at the limit look proper.
_LEAST_SHAPE = 1e-6


@dataclass(frozen=True, kw_only=True)
class Curve(ABC):
    """A multiple of a known density.

    Attributes
    ----------
    domain
        Where the family lives when nothing cuts it.
    miss
        Its largest distance from the log densities that it was fitted to.
    exact
        Whether no other family could fit so well, so that its integral can be taken as it is.
    """

    domain: ClassVar[tuple[float, float]] = LINE
    miss: float = 0.0
    exact: bool = False

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """Evaluate it at points of its domain."""

    @abstractmethod
    def powered(self, power: float) -> "Curve":
        """Raise it to a positive power."""

    @abstractmethod
    def standard(self, lower: float, upper: float) -> Any:
        """Return a frozen SciPy distribution that is proportional to it between two limits."""

    @abstractmethod
    def _log_mass(self, ends: Array) -> float: ...

    def log_mass(self, lower: float = -np.inf, upper: float = np.inf) -> float:
        """Integrate it over the part of an interval that lies in its domain; inf if improper."""
        with np.errstate(all="ignore"):
            return float(self._log_mass(np.clip([lower, upper], *self.domain)))


@dataclass(frozen=True)
class Flat(Curve):
    """The constant exp(level)."""

    level: float

    def log_density(self, x: Array) -> Array:
        return np.full(np.shape(x), self.level)

    def powered(self, power: float) -> "Flat":
        return Flat(power * self.level)

    def standard(self, lower: float, upper: float) -> Any:
        return _stats().uniform(lower, upper - lower)

    def _log_mass(self, ends: Array) -> float:
        return self.level + np.log(np.ptp(ends))


@dataclass(frozen=True)
class Laplace(Curve):
    """exp(level - rate |x|), of which an exponential distribution is one half."""

    level: float
    rate: float

    def log_density(self, x: Array) -> Array:
        return self.level - self.rate * np.abs(x)

    def powered(self, power: float) -> "Laplace":
        return Laplace(power * self.level, power * self.rate)

    def standard(self, lower: float, upper: float) -> Any:
        return _stats().laplace(0, 1 / self.rate)

    def _log_mass(self, ends: Array) -> float:
        if self.rate <= 0:
            return np.inf
        from_zero = np.sign(ends) * np.expm1(-self.rate * np.abs(ends))
        return self.level + np.log(np.ptp(from_zero) / self.rate)


@dataclass(frozen=True)
class Bell(Curve):
    """exp(log_peak) times a Student t's shape in (x - centre) / scale; normal if nu is infinite."""

    nu: float
    log_peak: float
    centre: float
    scale: float

    @property
    def is_normal(self) -> bool:
        """Whether its log is a parabola."""
        return bool(np.isinf(self.nu))

    def log_density(self, x: Array) -> Array:
        square = ((x - self.centre) / self.scale) ** 2
        if self.is_normal:
            return self.log_peak - square / 2
        return self.log_peak - (self.nu + 1) / 2 * np.log1p(square / self.nu)

    def powered(self, power: float) -> "Bell":
        nu = power * (self.nu + 1) - 1
        narrowing = power if self.is_normal else max(nu, _LEAST_SHAPE) / self.nu
        return Bell(nu, power * self.log_peak, self.centre, self.scale / np.sqrt(narrowing))

    def standard(self, lower: float, upper: float) -> Any:
        if self.is_normal:
            return _stats().norm(self.centre, self.scale)
        return _stats().t(self.nu, self.centre, self.scale)

    def _log_mass(self, ends: Array) -> float:
        if not (self.nu > _LEAST_SHAPE and self.scale > 0):
            return np.inf
        z = (ends - self.centre) / self.scale
        if z[0] > 0:
            z = -z  # The lower tail keeps its digits.
        share = np.ptp(special.stdtr(self.nu, z))
        if self.is_normal:
            log_width = np.log(2 * np.pi) / 2
        else:
            log_width = np.log(self.nu) / 2 + special.betaln(0.5, self.nu / 2)
        return self.log_peak + log_width + np.log(self.scale * share)


@dataclass(frozen=True)
class LogNormal(Curve):
    """The density of x, where that of log x is the normal curve `of_log`."""

    domain = POSITIVE
    of_log: Bell

    def log_density(self, x: Array) -> Array:
        return self.of_log.log_density(np.log(x)) - np.log(x)

    def powered(self, power: float) -> "LogNormal":
        # The power leaves a factor exp(tilt log x) beside the bell, which moves its centre.
        bell = self.of_log.powered(power)
        tilt = 1 - power
        shift = tilt * bell.scale**2
        log_peak = bell.log_peak + tilt * (bell.centre + shift / 2)
        return LogNormal(replace(bell, centre=bell.centre + shift, log_peak=log_peak))

    def standard(self, lower: float, upper: float) -> Any:
        return _stats().lognorm(self.of_log.scale, scale=np.exp(self.of_log.centre))

    def _log_mass(self, ends: Array) -> float:
        return self.of_log.log_mass(*np.log(ends))


@dataclass(frozen=True)
class Beta(Curve):
    """exp(level) x^first (1 - x)^second."""

    domain = UNIT
    level: float
    first: float
    second: float

    def log_density(self, x: Array) -> Array:
        return self.level + special.xlogy(self.first, x) + special.xlog1py(self.second, -x)

    def powered(self, power: float) -> "Beta":
        return Beta(power * self.level, power * self.first, power * self.second)

    def standard(self, lower: float, upper: float) -> Any:
        return _stats().beta(self.first + 1, self.second + 1)

    def _log_mass(self, ends: Array) -> float:
        counts = (self.first + 1, self.second + 1)
        if min(counts) < _LEAST_SHAPE:
            return np.inf
        share = np.ptp(special.betainc(*counts, ends))
        return self.level + special.betaln(*counts) + np.log(share)


@dataclass(frozen=True)
class Gamma(Curve):
    """exp(level) x^exponent exp(-rate x^sign): a gamma for sign 1, an inverse gamma for -1."""

    domain = POSITIVE
    level: float
    exponent: float
    rate: float
    sign: float

    @property
    def shape(self) -> float:
        """The shape parameter of the distribution."""
        return self.sign * (self.exponent + 1)

    def log_density(self, x: Array) -> Array:
        return self.level + special.xlogy(self.exponent, x) - self.rate * x**self.sign

    def powered(self, power: float) -> "Gamma":
        return Gamma(power * self.level, power * self.exponent, power * self.rate, self.sign)

    def standard(self, lower: float, upper: float) -> Any:
        if self.sign > 0:
            return _stats().gamma(self.shape, scale=1 / self.rate)
        return _stats().invgamma(self.shape, scale=self.rate)

    def _log_mass(self, ends: Array) -> float:
        if self.shape < _LEAST_SHAPE or self.rate <= 0:
            return np.inf
        share = np.ptp(special.gammainc(self.shape, self.rate * ends**self.sign))
        log_whole = special.gammaln(self.shape) - self.shape * np.log(self.rate)
        return self.level + log_whole + np.log(share)


def _stats() -> Any:
    """Import SciPy's distributions only when one is needed, since that takes long."""
    from scipy import stats

    return stats
