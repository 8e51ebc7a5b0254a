"""The model's log density and its gradient over the continuous coordinates."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import FunctionGraph

from arviz_evidence.inputs.model.batched import BatchedFunction, Points, building_graphs, prepare
from arviz_evidence.inputs.model.graph import ModelGraph
from arviz_evidence.sample import Array


class Density:
    """The log of prior x likelihood as a function of a matrix of coordinates."""

    def __init__(self, graph: ModelGraph, prior: list[str], example: Points) -> None:
        self.layout = graph.layout(graph.continuous)
        rest = [name for name in graph.terms if name not in prior]
        with building_graphs():
            roots = list(graph.coordinates.values())
            parts = [graph.log_density(prior), graph.log_density(rest)]
            parts = prepare(roots, parts, stabilise=True)
        self._parts = BatchedFunction(graph.coordinates, parts, example)
        self._graph = FunctionGraph(roots, [pt.add(*parts)])
        self._example = example
        self._gradient: Any = None

    def __call__(self, matrix: Array) -> Array:
        return sum(self.parts(matrix))

    def parts(self, matrix: Array):
        return [np.where(np.isfinite(p), p, -np.inf) for p in self._parts(self.layout.split(matrix))]

    def gradient(self, matrix: Array) -> Array:
        if self._gradient is None:
            with building_graphs():
                g = self._graph.clone()
                slopes = pt.grad(g.outputs[0], g.inputs, disconnected_inputs="ignore")
            self._gradient = BatchedFunction(dict(zip(self.layout.shapes, g.inputs)), slopes, self._example)
        return self.layout.join(dict(zip(self.layout.shapes, self._gradient(self.layout.split(matrix)))))
