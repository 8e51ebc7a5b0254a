"""What the real models share: data, and the evidence of a linear Gaussian model."""

import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.problems import Problem, at_defaults
from benchmarks.quadrature import Value, log_normal


def dataset(name: str) -> pd.DataFrame:
    """Load one of the data sets that statsmodels ships."""
    return importlib.import_module(f"statsmodels.datasets.{name}").load_pandas().data


def standardised(values: Any) -> np.ndarray:
    """Give each column a mean of 0 and a standard deviation of 1."""
    values = np.asarray(values, dtype=float)
    return (values - values.mean(axis=0)) / values.std(axis=0)


def indicators(labels: Any) -> np.ndarray:
    """Return a column of zeros and ones for each label."""
    return pd.get_dummies(labels).to_numpy(float)


def real(model: Any, exact: Value, **options: Any) -> Problem:
    """Return a problem whose fits have the log density groups."""
    return at_defaults(model, exact, log_densities=True, **options)


def linear_evidence(y: np.ndarray, *blocks: np.ndarray) -> Callable[..., np.ndarray]:
    """Integrate out the coefficients of a regression, which have independent zero-mean priors.

    The function returned takes the noise at each point, then each block's prior scale: a number,
    a value for each point, or a row for each point.
    """
    columns = np.column_stack([*blocks, y])
    gram = columns.T @ columns
    widths = [np.size(block) // len(y) for block in blocks] + [1]
    identity = np.diag(np.r_[np.ones(len(gram) - 1), 0])

    def evidence(noise: np.ndarray, *scales: Any) -> np.ndarray:
        rows = [
            np.broadcast_to(np.transpose(scale), (width, len(noise)))
            for scale, width in zip([*scales, 1], widths, strict=True)
        ]
        # The cap keeps the factorisation possible far out in the tails.
        factor = np.minimum(np.vstack(rows) / noise, 1e4).T
        matrices = factor[:, :, None] * gram * factor[:, None] + identity
        # With y as the last column, the last pivot is the root of its quadratic form.
        pivots = np.einsum("nii->ni", np.linalg.cholesky(matrices))
        determinant = np.log(pivots[:, :-1]).sum(axis=1)
        return len(y) * log_normal(0, 0, noise) - determinant - pivots[:, -1] ** 2 / 2

    return evidence


def normal_evidence(y: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Return the log density of `y`, or of each of its rows, under zero-mean normals."""
    factors = np.linalg.cholesky(covariances)
    white = np.linalg.solve(factors, y[..., None])[..., 0]
    return (log_normal(white) - np.log(np.einsum("nii->ni", factors))).sum(axis=1)
