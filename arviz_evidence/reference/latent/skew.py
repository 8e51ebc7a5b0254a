"""Correct each latent variable's mean, scale, skew and tails, as Cornish and Fisher (1938) do.

The map is cubic within three standard deviations and straight beyond them. It is fitted to the
model's gradient at the reference's own draws, whose noise vanishes as the fit becomes exact.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from arviz_evidence.common.ndarrays import Array

# The map is straight beyond this many standard deviations.
_REACH = 3.0
# The most that one round adds to the Hermite coefficients of the map.
_LARGEST_STEP = np.array([[3.0], [0.4], [0.15], [0.04]])


@dataclass(frozen=True)
class Skew:
    """The map h with h(0) = shift and h'(z) = scale + bend t + tails t^2, for t = clip(z)."""

    shift: Array
    scale: Array
    bend: Array
    tails: Array

    @classmethod
    def identity(cls, d: int) -> "Skew":
        """Return the map that changes nothing."""
        return cls(np.zeros(d), np.ones(d), np.zeros(d), np.zeros(d))

    def __call__(self, z: Array) -> tuple[Array, Array, Array]:
        """Return h, h' and h'' at (n, d) points."""
        t = np.clip(z, -_REACH, _REACH)
        outer = self.tails * t
        slope = self.scale + t * (self.bend + outer)
        value = self.shift + z * slope - t * t * (self.bend / 2 + outer * (2 / 3))
        return value, slope, (self.bend + 2 * outer) * (t == z)

    def inverse(self, y: Array) -> Array:
        """Solve by Newton's method, whose steps are cut short until it is near."""
        z = (y - self.shift) / self.scale
        for step in range(60):
            value, slope, _ = self(z)
            change = (y - value) / slope
            if not np.abs(change).max() > 1e-10:
                break
            is_straight = np.minimum(z, z + change) > _REACH
            is_straight |= np.maximum(z, z + change) < -_REACH
            limit = np.maximum(np.abs(z) - _REACH, 2 / (1 + step / 4))
            z += np.where(is_straight, change, np.clip(change, -limit, limit))
        return z

    def improved(self, z: Array, residual: Array, least_slope: float = 0.2) -> "Skew":
        """Take a Newton step, given the gradient of log(q/g) at (n, d) `stratified_normals`.

        A term c He_k(z) in that gradient is removed by adding c He_k(z) / (k + 1) to z. The map's
        slope stays above a share `least_slope` of that at the centre, so that it can be undone.
        """
        basis = hermite_e.hermevander(np.sort(z[:, 0]), 3)
        bound = 5 * np.median(np.abs(residual), axis=0) + 3
        residual = np.clip(np.nan_to_num(residual), -bound, bound)
        square = z * z
        powers = (1, z, square - 1, z * (square - 3))
        moments = [(residual * power).sum(axis=0) for power in powers]
        fitted = np.linalg.solve(basis.T @ basis, moments) / [[1], [2], [3], [4]]
        # A posterior much narrower than the reference is stiffer than the step assumes.
        fitted /= np.maximum(1 - 2 * fitted[1], 1) ** 0.75
        mean, linear, second, third = self.scale * np.clip(fitted, -_LARGEST_STEP, _LARGEST_STEP)
        scale = self.scale + linear - 3 * third
        bend = self.bend + 2 * second
        tails = self.tails + 3 * third
        t = np.linspace(-_REACH, _REACH, 25)[:, None]
        lowest = (t * (bend + tails * t)).min(axis=0)
        kept = np.minimum((1 - least_slope) * scale / np.maximum(-lowest, 1e-300), 1)
        return Skew(self.shift + mean - second, scale, kept * bend, kept * tails)


def stratified_normals(n: int, d: int, rng: np.random.Generator) -> Array:
    """Return a Latin hypercube of normals: every column holds the same n quantiles."""
    quantiles = special.ndtri((np.arange(n) + 0.5) / n)
    return rng.permuted(np.tile(quantiles[:, None], (1, d)), axis=0)
