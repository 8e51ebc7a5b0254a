"""Sums of a model's terms, and their gradients, over its coordinates."""

from collections.abc import Sequence
from functools import cached_property
from threading import Lock
from typing import Any

import cloudpickle
import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.gradient import NullTypeGradError
from pytensor.scalar import Add
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise

from arviz_evidence.common.layout import Layout, Points, count, take
from arviz_evidence.common.ndarrays import Array, log_or_minus_inf, thinned
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.models.model import Sums
from arviz_evidence.models.pymc.evaluation.batched import (
    BatchedFunction,
    by_pytensor,
    stabilised,
)
from arviz_evidence.models.pymc.evaluation.interpreter import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph


class GraphSums(Sums):
    """Graphs over a model's coordinates, evaluated by our interpreter."""

    def __init__(self, graph: ModelGraph, outputs: Sequence[Any]) -> None:
        self._inputs = graph.coordinates
        self._outputs = outputs
        self._example = take(graph.coordinate_draws, [0, -1])
        self._others = take(self._example, 0)
        self._values = BatchedFunction(*stabilised(self._inputs, outputs), self._example)
        self._gradients: dict[tuple[str, ...], BatchedFunction | None] = {}
        self._lock = Lock()
        self.cost = self._values.cost
        self.is_thread_safe = not self._values.looped

    def beside(self, others: Points) -> "GraphSums":
        """Return the same sums, with `others` for the variables that a call leaves out."""
        twin = object.__new__(GraphSums)
        vars(twin).update(vars(self), _others=others)
        return twin

    def __call__(self, points: Points, state: Points) -> list[Array]:
        """Return the arrays, with -inf for NaN."""
        return [
            log_or_minus_inf(values) for values in self._values(points, self._rest(points, state))
        ]

    def gradient(
        self, layout: Layout, points: Points, state: Points, weights: Sequence[Array] = ()
    ) -> Array:
        """Differentiate the sum, weighted if asked, by some variables; NaN if PyTensor cannot."""
        names = tuple(layout.shapes)
        given = {f"weight {index}": weight for index, weight in enumerate(weights)}
        with self._lock:
            if names not in self._gradients:
                self._gradients[names] = self._differentiate(names, given)
        if (function := self._gradients[names]) is None:
            return np.full((count(points), layout.size), np.nan)
        return layout.join(
            dict(zip(names, function(points | given, self._rest(points, state)), strict=True))
        )

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps({k: v for k, v in vars(self).items() if k != "_lock"})

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state), _lock=Lock())

    def _rest(self, points: Points, state: Points) -> Points:
        others = self._others | state
        return {name: value for name, value in others.items() if name not in points}

    @cached_property
    def _differentiable(self) -> tuple[dict[str, Any], list[Any]]:
        return stabilised(self._inputs, self._outputs, differentiable=True)

    def _differentiate(self, names: Sequence[str], weights: Points) -> BatchedFunction | None:
        inputs, outputs = self._differentiable
        factors = {name: pt.TensorType("float64", w.shape[1:])() for name, w in weights.items()}
        example = self._example | {name: np.ones((2, *w.shape[1:])) for name, w in weights.items()}
        with building_graphs():
            pairs = zip(outputs, factors.values() or [1.0] * len(outputs), strict=True)
            total = pt.add(0.0, *((output * factor).sum() for output, factor in pairs))
            try:
                slopes: Any = pt.grad(
                    total, [inputs[n] for n in names], disconnected_inputs="ignore"
                )
            except (NotImplementedError, NullTypeGradError):
                return None
        return BatchedFunction(*stabilised(inputs | factors, slopes), example)


def atoms_of(term: Any) -> list[Any]:
    """Undo the sums at the top of a term, as over the steps of a Markov chain."""
    op = term.owner.op if term.owner else None
    if isinstance(op, DimShuffle) or (isinstance(op, CAReduce) and isinstance(op.scalar_op, Add)):
        return atoms_of(term.owner.inputs[0])
    if isinstance(op, CheckParameterValue):
        value, *conditions = term.owner.inputs
        return [*atoms_of(value), pt.switch(pt.all(conditions), 0.0, -np.inf)]
    if isinstance(op, Elemwise) and isinstance(op.scalar_op, Add):
        parts = term.owner.inputs
        split = [atom for part in parts for atom in atoms_of(part)]
        if split != parts and all(part.broadcastable == term.broadcastable for part in parts):
            return split
    return [term]


def check_against_pytensor(
    graph: ModelGraph,
    terms: Sequence[Sums],
    names: Sequence[str],
    n_draws: int = 2,
    tolerance: float = 1e-3,
) -> Findings:
    """Compare the sum of `terms` at a few draws with PyTensor's own value of the terms `names`.

    They may differ by rounding, and by `tolerance`: a tenth of the smallest errors that matter.
    """
    points = take(graph.coordinate_draws, thinned(count(graph.draws), n_draws))
    with building_graphs():
        total = graph.log_density(names)
    (theirs,) = by_pytensor(graph.coordinates, [total], points)
    ours = sum(x.reshape(len(x), -1).sum(axis=1) for part in terms for x in part(points, {}))
    # Without the rewrites that PyMC's samplers and we use, PyTensor's value may overflow.
    finite = np.isfinite(theirs)
    gaps = np.abs(np.asarray(ours)[finite] - theirs[finite])
    is_single = any(rv.dtype == "float32" for rv in graph.rvs.values())
    allowed = tolerance + (1e-5 if is_single else 1e-7) * np.abs(theirs[finite])
    return problem_if(
        not np.all(gaps <= allowed),
        f"Our value of the model's density differs from PyTensor's by {gaps.max(initial=0):.2g}. "
        "Pass log_density_fn= in place of model=, and please report the model.",
        flag="evaluation_differs",
    )
