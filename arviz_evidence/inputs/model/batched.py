"""Evaluate a graph written for one point at many points."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import cloudpickle
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import FunctionGraph, clone_replace, rewrite_graph, vectorize_graph
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import ancestors

from arviz_evidence.inputs.model.interpreter import Interpreter

# The values of several variables, each with one leading axis that runs over points.
Points = dict[str, Any]

# Arrays of this many elements stay in the processor's cache.
_CACHED_ELEMENTS = 2**16
# With fewer points at a time, Python's overhead or the reading of a design matrix dominates.
_MIN_ROWS = 16
_MAX_ELEMENTS = 2**23
# What NumPy, SciPy and PyTensor raise at a point outside an operation's domain.
_DOMAIN_ERRORS = (ArithmeticError, AssertionError, IndexError, ValueError)


@contextmanager
def building_graphs() -> Iterator[None]:
    """Keep PyTensor from compiling C to fold constants, and from warning about our graphs."""
    with pytensor.config.change_flags(cxx="", on_opt_error="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def take(points: Points, rows: Any) -> Points:
    """Select the same points of every variable."""
    return {name: values[rows] for name, values in points.items()}


def count(points: Points) -> int:
    """Count the points."""
    return len(next(iter(points.values())))


@node_rewriter([OpFromGraph])
def _inline(fgraph: FunctionGraph, node: Any) -> Any:
    inputs = dict(zip(node.op.inner_inputs, node.inputs, strict=True))
    return clone_replace(node.op.inner_outputs, inputs)


def prepare(inputs: Sequence[Any], outputs: Sequence[Any], *, stabilise: bool) -> list[Any]:
    """Copy graphs with their data frozen, and with -inf in place of a failed parameter check.

    `stabilise` applies PyTensor's numerical rewrites, as its samplers do, at some cost in time.
    """
    frozen = {
        variable: variable.type.make_constant(variable.get_value())
        for variable in ancestors(outputs)
        if isinstance(variable, SharedVariable)
    }
    graph = FunctionGraph(list(inputs), clone_replace(list(outputs), frozen), clone=False)
    rewrite_graph(graph, include=("lower_xtensor",))
    in2out(_inline, local_check_parameter_to_ninf_switch, ignore_newtrees=False).rewrite(graph)
    if stabilise:
        rewrite_graph(graph, include=("canonicalize", "stabilize"))
    return list(graph.outputs)


class BatchedFunction:
    """A function from named values at n points to a list of arrays with n rows.

    The graph is vectorised and run with NumPy. If it holds a loop, or its vectorised form
    does not reproduce it at `example`, PyTensor compiles it and it is called point by point.
    A point at which the graph raises a domain error gets NaN.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        outputs: Sequence[Any],
        example: Points,
        *,
        stabilise: bool = False,
    ) -> None:
        self._names = list(inputs)
        self._dtypes = [variable.dtype for variable in inputs.values()]
        arguments = self._arguments(take(example, [0, count(example) // 2, -1]))
        with building_graphs():
            roots = list(inputs.values())
            self._graph = FunctionGraph(roots, prepare(roots, outputs, stabilise=stabilise))
            vectorised = _vectorise(self._graph, arguments)
        self._is_vectorised = vectorised is not None
        self._graph = self._graph if vectorised is None else vectorised
        self._link()
        self._shapes = [result.shape[1:] for result in self._evaluate(arguments)]
        self._rows = _MIN_ROWS
        if self._is_vectorised:
            size = self._function.largest_array(*arguments) // len(arguments[0]) + 1
            self._rows = max(_CACHED_ELEMENTS // size, min(_MIN_ROWS, _MAX_ELEMENTS // size), 1)

    def __call__(self, points: Points) -> list[Any]:
        arguments = self._arguments(points)
        n_points = count(points)
        results = [np.empty((n_points, *shape)) for shape in self._shapes]
        pending = [(i, min(i + self._rows, n_points)) for i in range(0, n_points, self._rows)]
        while pending:
            start, stop = pending.pop()
            try:
                values = self._evaluate([argument[start:stop] for argument in arguments])
            except _DOMAIN_ERRORS:
                if stop - start > 1:
                    middle = (start + stop) // 2
                    pending += [(start, middle), (middle, stop)]
                    continue
                values = [np.nan] * len(results)
            for result, value in zip(results, values, strict=True):
                result[start:stop] = value
        return results

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps({k: v for k, v in vars(self).items() if k != "_function"})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))
        self._link()

    def _link(self) -> None:
        self._function: Any
        if self._is_vectorised:
            self._function = Interpreter(self._graph)
            return
        with warnings.catch_warnings(action="ignore"):
            graph = self._graph.clone()
            self._function = pytensor.function(
                graph.inputs, graph.outputs, on_unused_input="ignore", allow_input_downcast=True
            )

    def _arguments(self, points: Points) -> list[Any]:
        return [
            np.asarray(points[name], "float64" if dtype.startswith("float") else dtype)
            for name, dtype in zip(self._names, self._dtypes, strict=True)
        ]

    def _evaluate(self, arguments: Sequence[Any]) -> list[Any]:
        with warnings.catch_warnings(action="ignore"):
            if self._is_vectorised:
                return self._function(*arguments)
            return _point_by_point(self._function, arguments)


def _point_by_point(function: Any, arguments: Sequence[Any]) -> list[Any]:
    rows = [function(*map(np.asarray, point)) for point in zip(*arguments, strict=True)]
    return [np.stack(column) for column in zip(*rows, strict=True)]


def _vectorise(graph: FunctionGraph, arguments: Sequence[Any]) -> FunctionGraph | None:
    """Give every input and output a leading axis; None if that cannot be done faithfully."""
    if any(isinstance(node.op, HasInnerGraph) for node in graph.apply_nodes):
        return None
    stacks = [pt.tensor(dtype=v.type.dtype, shape=(None, *v.type.shape)) for v in graph.inputs]
    try:
        single = graph.clone()
        outputs = vectorize_graph(single.outputs, dict(zip(single.inputs, stacks, strict=True)))
        # An output that does not depend on the inputs comes back without the new axis.
        outputs = [
            pt.expand_dims(new, 0) if new.ndim == old.ndim else new
            for new, old in zip(outputs, single.outputs, strict=True)
        ]
        vectorised = FunctionGraph(stacks, outputs)
        rewrite_graph(vectorised, include=("canonicalize", "specialize"))
        expected = _point_by_point(Interpreter(graph), arguments)
        pairs = zip(Interpreter(vectorised)(*arguments), expected, strict=True)
        agree = all(np.allclose(*pair, rtol=1e-6, equal_nan=True) for pair in pairs)
    except Exception:  # Any operation may lack a rule, and each fails in its own way.
        return None
    return vectorised if agree else None
