"""A normalising flow: a density defined by an invertible map to a standard normal.

Papamakarios et al. (2021), Normalizing flows for probabilistic modeling and inference.
"""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.reference.flow.autoregressive import Autoregressive
from arviz_evidence.reference.flow.layer import Columns, Layer, log_normal
from arviz_evidence.reference.flow.marginal_splines import MarginalSplines
from arviz_evidence.reference.flow.preconditioner import Preconditioner


@dataclass(frozen=True)
class Flow:
    """A preconditioner, an autoregressive layer and marginal splines; itself a `Layer`."""

    preconditioner: Preconditioner
    autoregressive: Autoregressive
    marginals: MarginalSplines

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The layers, from the parameters to the normal scores."""
        return self.preconditioner, self.autoregressive, self.marginals

    def forward(self, x: Columns) -> tuple[Columns, Array]:
        """Return the normal scores and the log Jacobian."""
        log_jacobian = np.zeros(x.shape[1])
        for layer in self.layers:
            x, term = layer.forward(x)
            log_jacobian += term
        return x, log_jacobian

    def inverse(self, y: Columns) -> Columns:
        """Return the points with these normal scores."""
        for layer in reversed(self.layers):
            y = layer.inverse(y)
        return y

    def locate(self, x: Columns) -> tuple[Columns, Array]:
        """Return the normal scores and the normalised log density."""
        z, log_jacobian = self.forward(x)
        return z, log_normal(z) + log_jacobian
