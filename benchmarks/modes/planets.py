"""The EPRV3 evidence challenge (Nelson et al. 2020), with our own value for up to one planet."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import ndimage, special

from benchmarks.modes.cases import Case, midpoints
from benchmarks.problems import SHARED_DATA

# log10 of the challenge's long importance-sampling entry for two planets in set 1, by whether the
# prior is broad, and the scatter of all entries. The broad value counts both labellings.
_TWO_PLANETS = {False: (-169.71, 0.9), True: (-173.2, 0.8)}


def read(number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return days, velocities, the noise's eigenvalues and eigenvectors, and the narrow periods."""
    folder = SHARED_DATA / "eprv3"
    t, v, sd = np.loadtxt(folder / f"rvs_{number:04}.txt").T
    gaps = t[:, None] - t
    covariance = 3 * np.exp(-(np.sin(np.pi * gaps / 20) ** 2 / 0.25 + gaps**2 / 2500) / 2)
    values, vectors = np.linalg.eigh(covariance + np.diag(sd**2))
    bounds = pd.read_csv(folder / f"prior_bounds_{number:04}.txt", header=None)
    return t, v, values, vectors, bounds[[2, 3]].to_numpy()


def true_anomaly(mean: Any, e: Any, xp: Any) -> tuple[Any, Any]:
    """Return its cosine and sine, by two of Halley's steps on Kepler's equation."""
    eccentric = mean + e * xp.sin(mean) / xp.sqrt(1 - 2 * e * xp.cos(mean) + e**2)
    for _ in range(2):
        sine = e * xp.sin(eccentric)
        slope = 1 - e * xp.cos(eccentric)
        gap = eccentric - sine - mean
        eccentric = eccentric - gap / (slope - gap * sine / slope / 2)
    cosine = xp.cos(eccentric)
    distance = 1 - e * cosine
    return (cosine - e) / distance, xp.sqrt(1 - e**2) * xp.sin(eccentric) / distance


def planets(number: int, n_planets: int, broad: bool) -> Case:
    """Return a data set's model with so many planets."""
    t, v, values, vectors, narrow = read(number)
    limits = np.log(np.tile([1.25, 1e4], (n_planets, 1)) if broad else narrow[:n_planets])
    with pm.Model() as model:
        mean = pm.Uniform("offset", -1000, 1000)
        jitter = pt.expm1(pm.Uniform("log_jitter", 0, np.log(100)))
        if n_planets:
            shape = {"shape": n_planets}
            period = pt.exp(pm.Uniform("log_period", *limits.T, **shape))[:, None]
            speed = pt.expm1(pm.Uniform("log_speed", 0, np.log(1000), **shape))[:, None]
            rayleigh = pm.Weibull.dist(2, 0.2 * np.sqrt(2))
            e = pm.Truncated("e", rayleigh, lower=0, upper=1, **shape)[:, None]
            omega = pm.Uniform("omega", 0, 2 * np.pi, **shape)[:, None]
            phase = pm.Uniform("phase", 0, 2 * np.pi, **shape)[:, None]
            cosine, sine = true_anomaly(2 * np.pi * t / period + phase, e, pt)
            mean += (speed * ((cosine + e) * pt.cos(omega) - sine * pt.sin(omega))).sum(axis=0)
        mean = pt.broadcast_to(mean, t.shape)
        pm.Normal("obs", mean @ vectors, pt.sqrt(values + jitter**2), observed=v @ vectors)

    def integrate() -> tuple[float, float]:
        if n_planets == 2:
            return tuple(np.log(10) * np.array(_TWO_PLANETS[broad]))
        return one_planet(number, limits[0]) if n_planets else no_planet(number)

    name = f"planets{n_planets}_{'broad' if broad else 'narrow'}_set{number}"
    return Case(name, model, integrate)


class _Noise:
    """The likelihood's parts on a grid of jitters, with the offset integrated out."""

    def __init__(self, number: int, log_jitters: np.ndarray) -> None:
        self.t, v, values, self.vectors, _ = read(number)
        self.precision = 1 / (values + np.expm1(log_jitters)[:, None] ** 2)
        self.ones = self.vectors.sum(axis=0)
        self.total = self.precision @ self.ones**2
        self.data = v @ self.vectors
        cell = (log_jitters[1] - log_jitters[0]) / np.log(100)
        constants = np.log(self.precision / 2 / np.pi).sum(axis=1) + np.log(2 * np.pi / self.total)
        self.log_terms = (constants - self.inner(self.data, self.data)) / 2 + np.log(cell / 2000)

    def inner(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the (..., jitter) inner products of rotated (..., day) series."""
        levels = [(each * self.ones) @ self.precision.T for each in (first, second)]
        return (first * second) @ self.precision.T - levels[0] * levels[1] / self.total


def no_planet(number: int) -> tuple[float, float]:
    """Integrate over the jitter."""
    return float(special.logsumexp(_Noise(number, midpoints(0, np.log(100), 4000)).log_terms)), 0.0


def one_planet(number: int, log_periods: np.ndarray, repeats: int = 4) -> tuple[float, float]:
    """Integrate on randomly shifted grids; the error is from their scatter.

    A coarse pass over every period picks the cells that hold any mass, and a fine one sums those.
    The jitter and the speed stop where the likelihood has long vanished.
    """
    rng = np.random.default_rng(0)
    edges = np.arange(np.exp(-log_periods[1]), np.exp(-log_periods[0]), 1.5e-4)
    edges = np.append(edges, np.exp(-log_periods[0]))
    # Long periods have much prior mass in little frequency.
    edges = np.union1d(-np.log(edges), np.arange(*log_periods, 0.05))
    widths = np.diff(edges)
    noise = _Noise(number, midpoints(0, 1.6, 16))
    coarse = _by_period(noise, edges[:-1] + widths / 2, (2, 3, 6), 12, rng) + np.log(widths)
    shares = special.softmax(ndimage.maximum_filter1d(coarse, 5))
    # The jitter's grid is not shifted, so its cells must be no wider than the posterior's sd.
    noise = _Noise(number, midpoints(0, 1.6, 32))
    totals = []
    for _ in range(repeats):
        # Cells are sampled in proportion to the root of their share, which is never zero.
        chances = np.sqrt(shares) / np.sqrt(shares).sum()
        cells = np.searchsorted(np.cumsum(chances), (np.arange(400) + rng.random()) / 400)
        rank = np.arange(400) - np.searchsorted(cells, cells)
        inside = (rank + rng.random()) / np.bincount(cells)[cells]
        fine = _by_period(noise, edges[cells] + inside * widths[cells], (10, 16, 24), 40, rng)
        totals.append(special.logsumexp(fine + np.log(widths / chances)[cells]) - np.log(400))
    value = special.logsumexp(totals) - np.log(repeats) - np.log(np.ptp(log_periods))
    return float(value), float(np.std(totals, ddof=1) / np.sqrt(repeats))


def _by_period(
    noise: _Noise, log_periods: np.ndarray, sizes: tuple, n_speeds: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the log evidence given each period; `sizes` are the grids of e and the two angles."""
    found = []
    for log_period in log_periods:
        u, phase, omega, s = ((np.arange(n) + rng.random()) / n for n in (*sizes, n_speeds))
        # The eccentricity is spread more widely than its prior, and weighed back.
        e = 0.8 * u
        log_prior_e = np.log(0.8 * e / 0.04) - e**2 / 0.08
        mean = 2 * np.pi * (noise.t / np.exp(log_period) + phase[:, None])
        cosine, sine = true_anomaly(mean, e[:, None, None], np)
        first = (cosine + e[:, None, None]) @ noise.vectors
        second = -sine @ noise.vectors
        c = np.cos(2 * np.pi * omega)[:, None, None, None]
        d = np.sin(2 * np.pi * omega)[:, None, None, None]
        pull = c * noise.inner(first, noise.data) + d * noise.inner(second, noise.data)
        bend = c**2 * noise.inner(first, first) + d**2 * noise.inner(second, second)
        bend += 2 * c * d * noise.inner(first, second)
        speed = np.expm1(2.4 * s)[:, None, None, None, None].astype(np.float32)
        base = noise.log_terms - noise.log_terms.max() + log_prior_e[:, None, None]
        terms = speed * (pull.astype(np.float32) - speed * (bend / 2).astype(np.float32))
        terms += base.astype(np.float32)
        top = float(terms.max())
        total = top + np.log(np.exp(terms - top).sum(dtype=float)) + noise.log_terms.max()
        found.append(total + np.log(2.4 / np.log(1000) / n_speeds / np.prod(sizes)))
    return np.array(found)
