"""A flow's trainable layers, evaluated on the training draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arviz_evidence.reference.conditional import Conditional
from arviz_evidence.reference.flow import log_normal
from arviz_evidence.reference.margins import Margins
from arviz_evidence.sample import Array


@dataclass(frozen=True)
class State:
    """The layers on whitened (d, n) draws `w`, whose log density is `target` plus a constant.

    `design` is the conditional layer's features at `w`.
    """

    w: Array
    target: Array
    conditional: Conditional
    margins: Margins
    design: tuple[Array, Array]

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return self.conditional.size + self.margins.size

    @cached_property
    def standardised(self) -> tuple[Array, Array]:
        """The conditional layer's residuals and log scales."""
        return self.conditional.forward(self.w, self.design)

    @cached_property
    def mapped(self) -> tuple[Array, Array]:
        """The normal scores and the flow's log density."""
        y, log_scale = self.standardised
        z, log_slope = self.margins.forward(y)
        return z, log_normal(z) + log_slope - log_scale.sum(axis=0)

    @cached_property
    def residual(self) -> Array:
        """The target less the flow's log density, centred."""
        difference = self.target - self.mapped[1]
        return difference - difference.mean()

    @cached_property
    def sensitivity(self) -> tuple[Array, Array]:
        """The log density's derivative by each coordinate's mean, and by its log scale."""
        y, log_scale = self.standardised
        pull = self.margins.pull_gradient(y)
        pull *= -1
        by_scale = pull * y
        by_scale -= 1
        pull /= np.exp(log_scale)
        return pull, by_scale

    def moved(self, step: Array) -> "State":
        """Add `step` to the parameters: the conditional layer's, then the margins'."""
        first, second = np.split(step, [self.conditional.size])
        conditional, margins = self.conditional.moved(first), self.margins.moved(second)
        return State(self.w, self.target, conditional, margins, self.design)

    def with_layers(self, conditional: Conditional, margins: Margins) -> "State":
        """Swap in other layers."""
        return State(self.w, self.target, conditional, margins, conditional.design(self.w))
