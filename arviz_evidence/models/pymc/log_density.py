"""The model's log density and its gradient, over its coordinates."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError

from arviz_evidence.common.layout import Points, take
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import DensityError
from arviz_evidence.models.pymc.evaluation.batched import (
    BatchedFunction,
    building_graphs,
    log_or_minus_inf,
    stabilised,
)
from arviz_evidence.models.pymc.graph import ModelGraph


class Density:
    """The sum of some terms, split in two, at rows of continuous coordinates.

    Every method takes a `state`: one value of each discrete variable, for all the rows.
    """

    def __init__(
        self, graph: ModelGraph, prior: Sequence[str], rest: Sequence[str], example: Points
    ) -> None:
        self.layout = graph.layout(graph.continuous)
        with building_graphs():
            sums = [graph.log_density(prior), graph.log_density(rest)]
        inputs, parts = stabilised(graph.coordinates, sums, differentiable=True)
        self._parts = BatchedFunction(*stabilised(inputs, parts), example)
        # What the gradient is made from when it is first needed, in a form that any pickle takes.
        self._source: bytes | None = cloudpickle.dumps((inputs, parts, take(example, [0, -1])))
        self._gradient: BatchedFunction | None = None

    def parts(self, matrix: Array, state: Points) -> tuple[Array, Array]:
        """Return the log prior, with Jacobians, and the rest of the log density."""
        prior, rest = self._parts(self.layout.split(matrix), state)
        return log_or_minus_inf(prior), log_or_minus_inf(rest)

    def gradient(self, matrix: Array, state: Points) -> Array:
        """Return the gradient of the sum of both parts; NaN if PyTensor has none."""
        if self._source is not None:
            # PyTensor raises the first two for an operation that has no derivative.
            with suppress(NotImplementedError, NullTypeGradError, DensityError):
                self._gradient = self._differentiate(*cloudpickle.loads(self._source))
            self._source = None
        if self._gradient is None:
            return np.full(matrix.shape, np.nan)
        slopes = self._gradient(self.layout.split(matrix), state)
        return self.layout.join(dict(zip(self.layout.shapes, slopes, strict=True)))

    def _differentiate(
        self, inputs: dict[str, Any], parts: list[Any], example: Points
    ) -> BatchedFunction:
        with building_graphs():
            continuous = [inputs[name] for name in self.layout.shapes]
            slopes: Any = pt.grad(pt.add(*parts), continuous, disconnected_inputs="ignore")
        return BatchedFunction(*stabilised(inputs, slopes), example)
