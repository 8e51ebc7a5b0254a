"""A PyMC model's transforms, for the search for symmetries."""

from collections.abc import Sequence
from functools import partial

import pytensor.tensor as pt

from arviz_evidence.common.layout import Layout, take
from arviz_evidence.common.ndarrays import Array, PointFunction
from arviz_evidence.models.pymc.evaluation.batched import BatchedFunction, building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.symmetry.search import Space

_ONE_SIDED = ("log", "logodds", "simplex")


class GraphSpace(Space):
    """The model's transforms of its continuous variables, at one state of the discrete ones."""

    def __init__(self, graph: ModelGraph) -> None:
        names = graph.continuous
        self.values = Layout({name: graph.values[name].type.shape for name in names})
        self.coordinates = graph.layout(names)
        self.draws = self.values.join(graph.draws)
        self.bounded = [name for name in names if graph.transforms[name] is not None]
        self.one_sided = [n for n in self.bounded if graph.transforms[n].name in _ONE_SIDED]
        self.state = take({name: graph.draws[name] for name in graph.discrete}, 0)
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

    def forward(self, values: Array) -> Array:
        """Return the coordinates of some values, unchecked."""
        blocks = self._forward(self.values.split(values), self.state)
        return self.coordinates.join(dict(zip(self.values.shapes, blocks, strict=True)))

    def sum_of(self, graph: ModelGraph, terms: Sequence[str]) -> PointFunction:
        """Build the sum of some terms as a function of the coordinates."""
        with building_graphs():
            return partial(self._evaluate, graph.stable_function([graph.log_density(terms)]))

    def _evaluate(self, function: BatchedFunction, matrix: Array) -> Array:
        return function(self.coordinates.split(matrix), self.state)[0]
