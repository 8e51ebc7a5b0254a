"""Run a PyTensor graph, node by node, on a stack of points.

Compiling would cost more than all our evaluations. For a hierarchical logistic model at 20,000
points, this builds in 0.5 s and runs in 1.2 s; `vectorize_graph` takes 35 s + 0.7 s with Numba and
26 s + 1.2 s with C, from a cold cache. A node without a rule is run point by point.
"""

from collections.abc import Callable, Sequence
from functools import partial
from threading import Lock
from typing import Any

import numpy as np
import pytensor
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.graph.op import HasInnerGraph
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import Shape, Shape_i

from arviz_evidence.models.pymc.evaluation.elementwise import elementwise
from arviz_evidence.models.pymc.evaluation.rules import perform, rule_for


class Interpreter:
    """A graph as a list of NumPy calls.

    Attributes
    ----------
    largest
        The most elements, per point, of any array made so far.
    """

    def __init__(self, graph: FunctionGraph, *, use_rules: bool = True) -> None:
        self._graph = graph.clone(check_integrity=False)
        nodes = self._graph.toposort()
        last_use = {variable: node for node in nodes for variable in node.inputs}
        self._steps = [_Step(node, use_rules) for node in nodes]
        self._spent = [
            {v for v in node.inputs if last_use[v] is node} - set(self._graph.outputs)
            for node in nodes
        ]
        self._constants = {v: v.data for v in self._graph.variables if isinstance(v, Constant)}
        self.largest = 1

    def __call__(self, arguments: Sequence[Any], stacked: Sequence[bool]) -> list[Any]:
        """Run the graph. An output that depends on no stacked input has a leading axis of 1."""
        values = self._constants | dict(zip(self._graph.inputs, arguments, strict=True))
        stacks = {v for v, flag in zip(self._graph.inputs, stacked, strict=True) if flag}
        for step, spent in zip(self._steps, self._spent, strict=True):
            node = step.node
            results, are_stacked = step(
                [values[variable] for variable in node.inputs],
                [variable in stacks for variable in node.inputs],
            )
            values.update(zip(node.outputs, results, strict=True))
            if are_stacked:
                stacks.update(node.outputs)
                self.largest = max(self.largest, results[-1].size // len(results[-1]))
            for variable in spent:
                del values[variable]
        return [
            values[v] if v in stacks else np.asarray(values[v])[None] for v in self._graph.outputs
        ]


class _Step:
    """One node, with the fastest way to run it on one point and on a stack."""

    def __init__(self, node: Apply, use_rules: bool) -> None:
        self.node = node
        self._broadcasting = elementwise(node) if isinstance(node.op, Elemwise) else None
        self._rule = rule_for(node.op) if use_rules else None
        self._single: Callable[[Sequence[Any]], list[Any]] = partial(perform, node)
        if isinstance(node.op, HasInnerGraph):
            self._single = _compiled(node)

    def __call__(self, inputs: list[Any], stacked: list[bool]) -> tuple[list[Any], bool]:
        if self._broadcasting is not None:
            return self._broadcasting(*map(np.asarray, inputs)), any(stacked)
        if not any(stacked):
            return self._single(inputs), False
        if isinstance(self.node.op, Shape | Shape_i):
            return self._single([inputs[0][0, ...]]), False
        results = None if self._rule is None else self._rule(self.node, inputs, stacked)
        return results or self._loop(inputs, stacked), True

    def _loop(self, inputs: list[Any], stacked: list[bool]) -> list[Any]:
        pairs = list(zip(inputs, stacked, strict=True))
        rows = [
            self._single([x[row, ...] if flag else x for x, flag in pairs])
            for row in range(len(inputs[stacked.index(True)]))
        ]
        return [np.stack(column) for column in zip(*rows, strict=True)]


def _compiled(node: Apply) -> Callable[[Sequence[Any]], list[Any]]:
    """Have PyTensor compile a node that holds a graph of its own, such as a scan."""
    roots = [variable.type() for variable in node.inputs]
    outputs = node.op.make_node(*roots).outputs
    function = pytensor.function(
        roots, outputs, on_unused_input="ignore", allow_input_downcast=True
    )
    lock = Lock()

    def run(inputs: Sequence[Any]) -> list[Any]:
        with lock:
            return function(*inputs)

    return run
