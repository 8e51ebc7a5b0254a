"""Run a PyTensor graph, node by node, on a stack of points.

Compiling would cost more than all our evaluations. For a hierarchical logistic model at 20,000
points, this builds in 0.5 s and runs in 1.2 s; `vectorize_graph` takes 35 s + 0.7 s with Numba and
26 s + 1.2 s with C, from a cold cache.

A node without a rule is left to PyTensor, point by point. So is one whose rule fails to match
PyTensor on its first use.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cached_property, partial
from threading import Lock, RLock
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.compile.ops import FromFunctionOp
from pytensor.graph import Apply, Constant, FunctionGraph
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.utils import MethodNotDefined
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i
from scipy import sparse

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.common.process_state import quietly
from arviz_evidence.errors import DensityError
from arviz_evidence.models.pymc.evaluation.effort import Effort
from arviz_evidence.models.pymc.evaluation.elementwise import elementwise, wide_dtype
from arviz_evidence.models.pymc.evaluation.indexing import perform
from arviz_evidence.models.pymc.evaluation.rules import Stream, rule_for
from arviz_evidence.models.pymc.evaluation.scan import is_plain_scan, run_scan

# What NumPy, SciPy and PyTensor raise at a point outside an operation's domain.
DOMAIN_ERRORS = (ArithmeticError, AssertionError, IndexError, ValueError)
_flags_lock = RLock()


class Interpreter:
    """A graph as a list of NumPy calls."""

    def __init__(self, graph: FunctionGraph) -> None:
        nodes = graph.toposort()
        made = [variable for node in nodes for variable in node.outputs]
        used = [*(variable for node in nodes for variable in node.inputs), *graph.outputs]
        slots = {v: slot for slot, v in enumerate(dict.fromkeys([*graph.inputs, *made, *used]))}
        self._constants = [_widened(v) if isinstance(v, Constant) else None for v in slots]
        self._outputs = [slots[variable] for variable in graph.outputs]
        last_use = {variable: node for node in nodes for variable in node.inputs}
        self._program = [
            (
                _Step(node),
                [slots[variable] for variable in node.inputs],
                [slots[variable] for variable in node.outputs],
                {slots[v] for v in node.inputs if last_use[v] is node} - set(self._outputs),
            )
            for node in nodes
        ]

    @property
    def looped(self) -> list[Apply]:
        """The nodes that have been run point by point."""
        return [step.node for step, *_ in self._program if step.has_looped]

    def __call__(
        self, arguments: Sequence[Any], stacked: Sequence[bool], effort: Effort | None = None
    ) -> list[Any]:
        """Run the graph, and add its work to any `effort`.

        An output that depends on no stacked input has a leading axis of 1.
        """
        values = [*arguments, *self._constants[len(arguments) :]]
        flags = [*stacked, *[False] * (len(values) - len(stacked))]
        for step, sources, targets, spent in self._program:
            inputs = [values[i] for i in sources]
            results, are_stacked = step(inputs, [flags[i] for i in sources])
            for target, result in zip(targets, results, strict=True):
                values[target] = result
                flags[target] = are_stacked
            if effort is not None and are_stacked:
                effort.add(step.node, inputs, results, step.has_looped, step.is_foreign)
            for slot in spent:
                values[slot] = None
        return [values[i] if flags[i] else np.asarray(values[i])[None] for i in self._outputs]


class _Ragged(np.ndarray):
    """A stack of objects, for values that differ in shape from point to point, or are sparse."""


class _Step:
    """One node, with the fastest way to run it on one point and on a stack."""

    def __init__(self, node: Apply) -> None:
        self.node = node
        self.has_looped = False
        op: Any = node.op
        self._broadcasting = elementwise(op.scalar_op, node) if isinstance(op, Elemwise) else None
        self._rule = rule_for(node)
        self._is_a_shape = isinstance(op, Shape | Shape_i)
        if is_plain_scan(node):
            self._rule = partial(run_scan, Interpreter(op.fgraph))
        elif isinstance(op, OpFromGraph):
            inner: Any = op.fgraph  # PyTensor 3 has a frozen class for it.
            body = Interpreter(inner)
            self._rule = lambda _, inputs, stacked: _filled(body(inputs, stacked), inputs, stacked)
        core = getattr(op, "core_op", op)
        is_own = type(core).__module__.startswith("pytensor.")
        self.is_foreign = isinstance(core, FromFunctionOp) or not is_own
        self._has_python = not isinstance(op, HasInnerGraph)
        # A random draw cannot be repeated.
        self._is_checked = any(isinstance(v.type, RandomType) for v in node.inputs)
        self._shapes: list[tuple[int, ...]] | None = None

    def __call__(self, inputs: list[Any], stacked: list[bool]) -> tuple[list[Any], bool]:
        is_stacked = True in stacked
        if _Ragged in map(type, inputs):
            return self._loop(inputs, stacked), True
        if self._broadcasting is not None:
            inputs = list(map(np.asarray, inputs))
            if self._is_checked or self._elements_agree(inputs):
                self._is_checked = True
                return self._broadcasting(*inputs), is_stacked
            self._broadcasting = None
        if not is_stacked:
            return self._single(inputs), False
        if self._is_a_shape:
            return self._single([inputs[0][0, ...]]), False
        return self._by_rule(inputs, stacked) or self._loop(inputs, stacked), True

    def _by_rule(self, inputs: list[Any], stacked: list[bool]) -> list[Any] | None:
        if self._rule is None:
            return None
        try:
            results = self._rule(self.node, inputs, stacked)
            if results is None or self._is_checked:
                return results
            expected = self._single(_at(-1, inputs, stacked))
        except DOMAIN_ERRORS:
            return None
        if not _agree([result[-1] for result in results], expected):
            self._rule = None
            return None
        self._is_checked = True
        return results

    def _elements_agree(self, inputs: list[Any], n_checked: int = 8) -> bool:
        assert self._broadcasting is not None
        arrays = np.broadcast_arrays(*inputs)
        if not arrays[0].size:
            return True
        few = [x.flat[thinned(x.size, n_checked)] for x in arrays]
        op = self.node.op.scalar_op
        scalar = op.make_node(
            *(pytensor.scalar.get_scalar_type(v.type.dtype)() for v in self.node.inputs)
        )
        try:
            expected = [perform(scalar, point) for point in zip(*few, strict=True)]
        except (*DOMAIN_ERRORS, NotImplementedError, MethodNotDefined):
            return True
        return _agree(self._broadcasting(*few), [np.array(x) for x in zip(*expected, strict=True)])

    def _loop(self, inputs: list[Any], stacked: list[bool]) -> list[Any]:
        self.has_looped = True
        rows = []
        for row in range(len(inputs[stacked.index(True)])):
            try:
                rows.append(self._single(_at(row, inputs, stacked)))
                self._shapes = [np.shape(x) for x in rows[-1]]
            except DOMAIN_ERRORS as error:
                # The value may lie in a branch that is not taken.
                is_real = all(
                    getattr(v, "dtype", "").startswith("float") for v in self.node.outputs
                )
                if self._shapes is None or not is_real or isinstance(error, DensityError):
                    raise
                rows.append([np.full(shape, np.nan) for shape in self._shapes])
        return [_stack(column) for column in zip(*rows, strict=True)]

    def _single(self, inputs: Sequence[Any]) -> list[Any]:
        op = getattr(self.node.op, "core_op", self.node.op)
        if type(op).__name__ == "IfElse":
            count = len(self.node.outputs)
            return list(inputs[1 : 1 + count] if inputs[0] else inputs[1 + count :])
        try:
            if self._has_python:
                with suppress(NotImplementedError, MethodNotDefined):
                    return perform(self.node, inputs)
                self._has_python = False
            return self._compiled(inputs)
        except DOMAIN_ERRORS:
            raise
        except Exception as error:  # The user's own operation may fail in any way.
            if self.is_foreign:
                raise DensityError(f"The model's operation {op} failed with {error!r}.") from error
            raise

    @cached_property
    def _compiled(self) -> Callable[[Sequence[Any]], list[Any]]:
        """Have PyTensor run a node that has no Python code, or that holds a graph of its own."""
        roots = [variable.type() for variable in self.node.inputs]
        outputs = self.node.op.make_node(*roots).outputs
        # Where a rule does the work, this serves only to check it, and is not worth compiling.
        function = pytensor_function(roots, outputs, in_python=self._rule is not None)
        lock = Lock()

        def run(inputs: Sequence[Any]) -> list[Any]:
            with lock:
                return function(*inputs)

        return run


def building_graphs() -> AbstractContextManager[None]:
    """Keep PyTensor from compiling C to fold constants, from tracing nodes, and from warning."""
    return _with_flags(cxx="", traceback__limit=0)


@contextmanager
def _with_flags(**flags: str | int) -> Iterator[None]:
    """Change PyTensor's flags, which are the whole process's, on one thread at a time.

    Two threads that changed them side by side would each restore what the other had set.
    """
    with _flags_lock, pytensor.config.change_flags(**flags), quietly():
        yield


def pytensor_function(inputs: Sequence[Any], outputs: Sequence[Any], *, in_python: bool) -> Any:
    """Make PyTensor's own function of one point."""
    flags = {"mode": "FAST_COMPILE", "cxx": ""} if in_python else {}
    with _with_flags(**flags):
        return pytensor.function(
            list(inputs),
            list(outputs),
            mode=Mode(linker="py", optimizer="None") if in_python else None,
            on_unused_input="ignore",
            allow_input_downcast=True,
        )


def _widened(constant: Constant) -> Any:
    data = constant.data
    return data.astype(wide_dtype(constant)) if isinstance(data, np.ndarray) else data


def _at(row: int, inputs: Sequence[Any], stacked: Sequence[bool]) -> list[Any]:
    return [_row_of(x, row) if flag else x for x, flag in zip(inputs, stacked, strict=True)]


def _row_of(stack: Any, row: int) -> Any:
    if isinstance(stack, Stream):
        return stack.rng
    return stack[row] if isinstance(stack, _Ragged) else stack[row, ...]


def _filled(outputs: list[Array], inputs: Sequence[Array], stacked: Sequence[bool]) -> list[Array]:
    n_points = len(inputs[stacked.index(True)])
    return [np.broadcast_to(x, (n_points, *x.shape[1:]), subok=True) for x in outputs]


def _stack(values: Sequence[Any]) -> Array:
    if not any(map(sparse.issparse, values)) and len({np.shape(x) for x in values}) == 1:
        return np.stack(values)
    held = _Ragged(len(values), object)
    for row, value in enumerate(values):
        held[row] = value
    return held


def _agree(results: Sequence[Array], expected: Sequence[Array]) -> bool:
    """Allow for single precision, and for cancellation against the largest element."""
    for ours, theirs in zip(results, expected, strict=True):
        finite = np.isfinite(theirs)
        if np.shape(ours) != np.shape(theirs):
            return False
        ours, theirs = np.asarray(ours, float)[finite], np.asarray(theirs, float)[finite]
        if not np.allclose(ours, theirs, rtol=1e-4, atol=1e-6 * np.abs(theirs).max(initial=1e-3)):
            return False
    return True
