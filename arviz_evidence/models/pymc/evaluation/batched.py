"""Functions of many points, made from graphs written for one."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import cloudpickle
import numpy as np
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Apply, Constant, FunctionGraph, clone_replace, rewrite_graph
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import CAReduce
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.rewriting.basic import topo_constant_folding

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.common.process_state import quietly
from arviz_evidence.errors import DensityError
from arviz_evidence.models.pymc.evaluation.effort import Effort
from arviz_evidence.models.pymc.evaluation.elementwise import wide_dtype
from arviz_evidence.models.pymc.evaluation.interpreter import (
    DOMAIN_ERRORS,
    Interpreter,
    building_graphs,
    pytensor_function,
)
from arviz_evidence.models.pymc.evaluation.scan import is_plain_scan


@node_rewriter([OpFromGraph])
def _inline(fgraph: FunctionGraph, node: Apply) -> Any:
    inputs = dict(zip(node.op.inner_inputs, node.inputs, strict=True))
    if hasattr(node.op.fgraph, "bind"):  # PyTensor 3 freezes inner graphs.
        return node.op.fgraph.bind(inputs)
    return clone_replace(node.op.inner_outputs, inputs)


@node_rewriter([CAReduce])
def _skip_reduction_of_scalar(fgraph: FunctionGraph, node: Any) -> Any:
    """PyMC 5's CAR sums a scalar along an axis, which NumPy refuses."""
    return [node.inputs[0].astype(node.outputs[0].dtype)] if node.inputs[0].type.ndim == 0 else None


def frozen_graph(inputs: Sequence[Any], outputs: Sequence[Any]) -> FunctionGraph:
    """Copy a graph with its data as constants, and -inf in place of a failed parameter check."""
    data: dict[Any, Any] = {
        variable: variable.type.make_constant(variable.get_value())
        for variable in ancestors(outputs)
        if isinstance(variable, SharedVariable) and not isinstance(variable.type, RandomType)
    }
    graph = FunctionGraph(list(inputs), clone_replace(list(outputs), data))
    # In PyTensor 2, asking for this rewrite before its module is loaded breaks loading it later.
    if "pytensor.xtensor" in sys.modules:
        rewrite_graph(graph, include=("lower_xtensor",))
    in2out(local_check_parameter_to_ninf_switch, _skip_reduction_of_scalar).rewrite(graph)
    return graph


def stabilised(
    inputs: Mapping[str, Any], outputs: Sequence[Any], *, differentiable: bool = False
) -> tuple[dict[str, Any], list[Any]]:
    """Copy a graph with the rewrites that keep PyMC's samplers accurate far out in the tails."""
    with building_graphs():
        graph = frozen_graph(list(inputs.values()), outputs)
        last = () if differentiable else ("specialize",)
        rewrite_graph(graph, include=("ShapeOpt", "canonicalize", "stabilize", *last))
    return dict(zip(inputs, graph.inputs, strict=True)), list(graph.outputs)


def plain_graph(inputs: Sequence[Any], outputs: Sequence[Any]) -> FunctionGraph:
    """Copy a graph as `frozen_graph` does, with inner graphs inlined and constants folded."""
    graph = frozen_graph(inputs, outputs)
    in2out(_inline, local_check_parameter_to_ninf_switch, ignore_newtrees=False).rewrite(graph)
    MergeOptimizer().rewrite(graph)
    topo_constant_folding.rewrite(graph)
    return graph


class BatchedFunction:
    """A function from named values at n points to a list of arrays with n rows.

    Each node's rule is checked against PyTensor at some of `example`. A point at which the graph
    raises a domain error gets NaN.

    Attributes
    ----------
    cost
        The work for one point, as `Effort` counts it.
    """

    def __init__(self, inputs: Mapping[str, Any], outputs: Sequence[Any], example: Points) -> None:
        self._dtypes = {name: wide_dtype(variable) for name, variable in inputs.items()}
        self._example = take(example, thinned(count(example), 2))
        with building_graphs():
            self._graph = plain_graph(list(inputs.values()), outputs)
        self._start()

    @property
    def looped(self) -> list[Apply]:
        """The nodes that have been left to PyTensor."""
        return self._interpreter.looped

    def __call__(self, points: Points, shared: Points | None = None) -> list[Array]:
        """Evaluate at `points`. The variables in `shared` have one value for all of them."""
        n_points = count(points) if points else 1
        results = [np.empty((n_points, *shape)) for shape in self._shapes]
        pending = [(i, min(i + self._rows, n_points)) for i in range(0, n_points, self._rows)]
        while pending:
            start, stop = pending.pop()
            try:
                values = self._evaluate(take(points, slice(start, stop)), shared or {})
            except DensityError:
                raise
            except DOMAIN_ERRORS:
                if stop - start > 1:
                    middle = (start + stop) // 2
                    pending += [(start, middle), (middle, stop)]
                    continue
                values = [np.array(np.nan)] * len(results)
            for result, value in zip(results, values, strict=True):
                result[start:stop] = value
        return results

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps((self._dtypes, self._example, self._graph))

    def __setstate__(self, state: bytes) -> None:
        self._dtypes, self._example, self._graph = cloudpickle.loads(state)
        self._start()

    def _start(self) -> None:
        self._interpreter = Interpreter(self._graph)
        effort = Effort()
        with quietly():
            self._shapes = [x.shape[1:] for x in self._evaluate(self._example, {}, effort)]
        self.cost = effort.work / count(self._example)
        self._rows = _rows_at_once(self._graph, self.cost, effort.largest)

    def _evaluate(
        self, points: Points, shared: Points, effort: Effort | None = None
    ) -> list[Array]:
        given = points | shared
        arguments = [np.asarray(given[name], dtype) for name, dtype in self._dtypes.items()]
        stacked = [name not in shared for name in self._dtypes]
        with np.errstate(all="ignore"):
            return self._interpreter(arguments, stacked, effort)


def _rows_at_once(
    graph: FunctionGraph,
    cost: float,
    largest: int,
    cached_elements: int = 2**16,
    most_elements: int = 2**22,
    work_per_node: float = 4e4,
    for_a_matrix: int = 16,
    for_a_scan: int = 512,
) -> int:
    """Count the points in one stack, given the work and the largest array for one point.

    Parameters
    ----------
    cached_elements, most_elements
        The size of an array that stays in the processor's cache, and of the largest allowed.
    work_per_node
        What makes a node worth its call of Python.
    for_a_matrix, for_a_scan
        With fewer points, reading a design matrix or stepping through a scan dominates.
    """
    wanted = work_per_node * len(graph.apply_nodes) / (cost + 1)
    constants = (variable.data for variable in graph.variables if isinstance(variable, Constant))
    if any(np.size(data) > 4 * largest for data in constants):
        wanted = max(wanted, for_a_matrix)
    if any(map(is_plain_scan, graph.apply_nodes)):
        wanted = max(wanted, for_a_scan)
    return int(max(cached_elements / largest, min(wanted, most_elements / largest), 1))


def by_pytensor(inputs: Mapping[str, Any], outputs: Sequence[Any], points: Points) -> list[Array]:
    """Evaluate at a few points as PyTensor itself does, without our rules or rewrites."""
    with building_graphs():
        graph = frozen_graph(list(inputs.values()), outputs)
    function = pytensor_function(graph.inputs, graph.outputs, in_python=True)
    with np.errstate(all="ignore"), building_graphs():
        rows = [function(*(points[name][row] for name in inputs)) for row in range(count(points))]
    return [np.array(column) for column in zip(*rows, strict=True)]
