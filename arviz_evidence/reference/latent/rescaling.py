"""Let one dense Hessian serve every theta, by rescaling it along its principal axes.

As theta varies, a Hessian often keeps its axes and changes only its curvature along each, as in
Flury's (1984) common principal components. That is exact for a non-centred normal model with one
scale, and nearly so for any stationary process.

1. Take the axes of the mean Hessian.
2. At each draw, move along all of them at once, with random signs. The change of the gradient gives
   every curvature, with noise that averages out (Bekas, Kokiopoulou and Saad 2007).
3. Regress the log curvatures on theta.
"""

from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, PointFunction
from arviz_evidence.reference.latent.cholesky import Dense
from arviz_evidence.reference.latent.curvature import STEP
from arviz_evidence.reference.latent.regression import Regression


@dataclass(frozen=True)
class Rescaled:
    """A `Root` for each of n points.

    Attributes
    ----------
    along_axes
        The mean Hessian's root whose scores lie along its axes.
    turn
        Shape (d, d): from those scores to the Cholesky root's, in each of which one variable leads.
        The correction for skew acts on these.
    factors
        Shape (n, d): the root of each curvature over the mean Hessian's.
    """

    along_axes: Dense
    turn: Array
    factors: Array

    @property
    def log_determinant(self) -> Array:
        return self.along_axes.log_determinant + np.log(self.factors).sum(axis=1)

    def colour(self, z: Array) -> Array:
        return self.along_axes.colour(z @ self.turn.T / self.factors)

    def whiten(self, x: Array) -> Array:
        return (self.along_axes.whiten(x) * self.factors) @ self.turn

    def whiten_gradient(self, gradient: Array) -> Array:
        return (self.along_axes.whiten_gradient(gradient) / self.factors) @ self.turn

    def updated(self, rows: Indices, other: "Rescaled", taken: Indices | slice) -> "Rescaled":
        factors = self.factors.copy()
        factors[rows] = other.factors[taken]
        return replace(self, factors=factors)


@dataclass(frozen=True)
class Rescaling:
    """The parts of a `Rescaled` that all points share, and the regression of its log curvatures."""

    along_axes: Dense
    turn: Array
    log_curvatures: Regression

    def root_at(self, theta: Array) -> Rescaled:
        """Return the roots at (n, m) hyperparameters."""
        return Rescaled(self.along_axes, self.turn, np.exp(self.log_curvatures(theta) / 2))


def fit_rescaling(
    root: Dense,
    gradient: PointFunction,
    draws: Array,
    slopes: Array,
    latent: Indices,
    hyper: Indices,
    rng: np.random.Generator,
    widest_ratio: float = 20.0,
) -> Rescaling:
    """Fit to (n, column) draws, at which the `gradient` by the `latent` columns is `slopes`.

    A curvature is taken to be within `widest_ratio` times the mean Hessian's, since noise can even
    make it negative.
    """
    axes, sizes, turn = np.linalg.svd(root.matrix)
    along_axes = Dense(axes * sizes, (axes / sizes).T, root.log_determinant)

    signs = rng.choice([-1.0, 1.0], slopes.shape)
    moved = draws.copy()
    moved[:, latent] += STEP * along_axes.colour(signs)
    curvatures = signs * along_axes.whiten_gradient(slopes - gradient(moved)) / STEP
    curvatures = np.clip(np.nan_to_num(curvatures, nan=1.0), 1 / widest_ratio, widest_ratio)
    return Rescaling(along_axes, turn, Regression.fit(draws[:, hyper], np.log(curvatures)))
