"""Predict something of the latent variables from the hyperparameters theta."""

from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.ndarrays import Array


@dataclass(frozen=True)
class Regression:
    """A ridge regression of many columns on theta, quadratic if that is short."""

    centre: Array
    spread: Array
    coefficients: Array

    @classmethod
    def fit(cls, theta: Array, x: Array) -> "Regression":
        """Fit to (n, m) and (n, d) draws."""
        spread = theta.std(axis=0)
        blank = cls(theta.mean(axis=0), np.where(spread > 0, spread, 1.0), np.zeros(0))
        design = blank._features(theta)
        penalty = np.diag(np.r_[0, np.ones(design.shape[1] - 1)])
        return replace(
            blank, coefficients=np.linalg.solve(design.T @ design + penalty, design.T @ x)
        )

    def __call__(self, theta: Array) -> Array:
        """Predict."""
        return self._features(theta) @ self.coefficients

    def _features(self, theta: Array, quadratic_up_to: int = 8) -> Array:
        u = np.clip((theta - self.centre) / self.spread, -8, 8)
        n_crossed = u.shape[1] if u.shape[1] <= quadratic_up_to else 0
        first, second = np.triu_indices(n_crossed)
        inner = np.clip(u, -4, 4)
        return np.c_[np.ones(len(u)), u, inner[:, first] * inner[:, second]]
