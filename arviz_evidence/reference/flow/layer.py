"""The interface of a flow's layers."""

from typing import Protocol

import numpy as np

from arviz_evidence.common.ndarrays import Array

# Points as (d, n), so that a coordinate is contiguous. Outside the flow, points are (n, d).
Columns = Array


class Layer(Protocol):
    """An invertible map, whose forward direction is toward the standard normal."""

    def forward(self, x: Columns, /) -> tuple[Columns, Array]:
        """Return y, and log |det dy/dx| with shape (n,)."""

    def inverse(self, y: Columns, /) -> Columns:
        """Return x."""


def log_normal(z: Columns) -> Array:
    """Return the standard normal log density."""
    return -(np.einsum("ij,ij->j", z, z) + len(z) * np.log(2 * np.pi)) / 2
