"""Some of the problems as nested samplers take them: a likelihood over the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from benchmarks.modes.factors import SCALE, SHAPE, rates
from benchmarks.modes.kinds import times, waves
from benchmarks.modes.planets import read, true_anomaly
from benchmarks.quadrature import log_normal


@dataclass
class InTheCube:
    """A log likelihood of (n, d) points of the unit cube, which counts them."""

    d: int
    function: Callable[[np.ndarray], np.ndarray]
    count: int = 0

    def __call__(self, u: np.ndarray) -> np.ndarray:
        """Evaluate."""
        self.count += len(u)
        return self.function(u)


def sinusoid(y: np.ndarray) -> InTheCube:
    """Return the frequency and the two amplitudes."""
    t = times(40)

    def function(u: np.ndarray) -> np.ndarray:
        mean = (waves(u[:, 0], t) * special.ndtri(u[:, None, 1:])).sum(axis=-1)
        return log_normal(y, mean, 0.7).sum(axis=1)

    return InTheCube(3, function)


def egg_box() -> InTheCube:
    """Return the egg-box."""
    return InTheCube(2, lambda u: (2 + np.cos(5 * np.pi * u).prod(axis=1)) ** 5)


def shells(d: int) -> InTheCube:
    """Return the shells in d dimensions."""
    centre = 3.5 * np.eye(d)[0]

    def function(u: np.ndarray) -> np.ndarray:
        radii = [np.linalg.norm(12 * u - 6 - side * centre, axis=1) for side in (1, -1)]
        return np.logaddexp(*(log_normal(radius, 2, 0.1) for radius in radii))

    return InTheCube(d, function)


def exchange_rates(n_factors: int) -> InTheCube:
    """Return the loadings below the diagonal, those on it, and the noise's variances."""
    y = rates()
    n, m = y.shape
    below = np.tril_indices(m, -1, n_factors)
    diagonal = np.diag_indices(n_factors)
    ends = np.cumsum([len(below[0]), n_factors, m])

    def function(u: np.ndarray) -> np.ndarray:
        of_below, of_diagonal, of_variances = np.split(u, ends[:2], axis=1)
        loadings = np.zeros((len(u), m, n_factors))
        loadings[:, *below] = special.ndtri(of_below)
        loadings[:, *diagonal] = special.ndtri((1 + of_diagonal) / 2)
        variances = SCALE / special.gammainccinv(SHAPE, of_variances)
        covariance = loadings @ loadings.swapaxes(1, 2) + variances[:, None] * np.eye(m)
        squares = (np.linalg.inv(covariance) * (y.T @ y)).sum(axis=(1, 2))
        return -(squares + n * np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2

    return InTheCube(ends[-1], function)


def one_planet() -> InTheCube:
    """Return the first data set with one planet, under the broad prior."""
    t, v, values, vectors, _ = read(1)

    def function(u: np.ndarray) -> np.ndarray:
        offset, jitter, period, speed, e, omega, phase = u.T[..., None]
        e = 0.2 * np.sqrt(-2 * np.log1p(e * np.expm1(-12.5)))
        mean = 2 * np.pi * (t / (1.25 * 8000**period) + phase)
        cosine, sine = true_anomaly(mean, e, np)
        shape = (cosine + e) * np.cos(2 * np.pi * omega) - sine * np.sin(2 * np.pi * omega)
        residuals = v - (2000 * offset - 1000) - (1000**speed - 1) * shape
        sd = np.sqrt(values + (100**jitter - 1) ** 2)
        return log_normal(residuals @ vectors, 0, sd).sum(axis=1)

    return InTheCube(7, function)


CUBES: dict[str, Callable[..., InTheCube]] = {
    "sinusoid": sinusoid,
    "egg_box": egg_box,
    "shells10": partial(shells, 10),
    "shells30": partial(shells, 30),
    "exchange2": partial(exchange_rates, 2),
    "planets1_broad": one_planet,
}
