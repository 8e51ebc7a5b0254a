"""A normalised density with an invertible map to a standard normal."""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.reference.conditional import Conditional
from arviz_evidence.reference.frame import Frame
from arviz_evidence.reference.margins import Margins
from arviz_evidence.sample import Array


@dataclass(frozen=True)
class Flow:
    """Frame, then conditional means and scales, then margins. Points are (d, n)."""

    frame: Frame
    conditional: Conditional
    margins: Margins

    def forward(self, x: Array) -> tuple[Array, Array]:
        """Return the normal scores of the points and their log density."""
        w, log_frame = self.frame.forward(x)
        y, log_scale = self.conditional.forward(w)
        z, log_slope = self.margins.forward(y)
        return z, log_normal(z) + log_slope - log_scale.sum(axis=0) + log_frame

    def inverse(self, z: Array) -> Array:
        """Return the points with these normal scores."""
        return self.frame.inverse(self.conditional.inverse(self.margins.inverse(z)))


def log_normal(z: Array) -> Array:
    """Return the standard normal log density of (d, n) points."""
    return -(np.einsum("ij,ij->j", z, z) + len(z) * np.log(2 * np.pi)) / 2
