"""Pass between rows of coordinates and rows of values, where symmetries are simple."""

import numpy as np
import pytensor.tensor as pt

from arviz_evidence.inputs.model.evaluation.batched import (
    BatchedFunction,
    Points,
    building_graphs,
    log_or_minus_inf,
)
from arviz_evidence.inputs.model.graph import Layout, ModelGraph
from arviz_evidence.sample import Array


class Space:
    """The model's transforms of its continuous variables, at one state of the discrete ones."""

    def __init__(self, graph: ModelGraph, state: Points) -> None:
        names = graph.continuous
        self.values = Layout({name: graph.values[name].type.shape for name in names})
        self.coordinates = graph.layout(names)
        self.state = state
        with building_graphs():
            values = graph.over_coordinates([graph.values[name] for name in names])
            jacobian = pt.add(0.0, 0.0, *graph.jacobians.values())
            self._forward = graph.function([graph.forward(name) for name in names])
        self._backward = BatchedFunction(
            graph.coordinates, [jacobian, *values], graph.coordinate_draws
        )

    def to_values(self, matrix: Array) -> tuple[Array, Array]:
        """Return the values at some coordinates, and the log Jacobian there."""
        jacobian, *values = self._backward(self.coordinates.split(matrix), self.state)
        return self.values.join(dict(zip(self.values.shapes, values, strict=True))), jacobian

    def to_coordinates(self, values: Array) -> tuple[Array, Array]:
        """Return the coordinates of some values, and minus the log Jacobian there.

        That term is -inf for values that the transforms cannot reach.
        """
        blocks = self._forward(self.values.split(values), self.state)
        matrix = self.coordinates.join(dict(zip(self.values.shapes, blocks, strict=True)))
        back, jacobian = self.to_values(matrix)
        reached = np.isclose(back, values, rtol=1e-5).all(axis=1)
        return matrix, np.where(reached, log_or_minus_inf(-jacobian), -np.inf)
