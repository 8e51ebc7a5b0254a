"""Count the work of running a graph, in a way that is the same on any machine.

The unit is one element of a plain NumPy call such as a sum of two arrays, which takes about a
nanosecond. The factors for other operations are rounded from timings of NumPy and SciPy.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.graph import Apply
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise

from arviz_evidence.models.pymc.evaluation.scan import is_plain_scan

# The work for one element of a scalar function. Those not listed count as one.
_BY_FUNCTION = {
    **dict.fromkeys(["Exp", "Expm1", "Log", "Log1p", "Sigmoid"], 4),
    **dict.fromkeys(["Softplus", "Log1mexp", "Sin", "Cos", "Tan", "Tanh", "ArcTan2"], 10),
    **dict.fromkeys(["GammaLn", "Psi", "Erf", "Erfc", "Erfcx"], 20),
    **dict.fromkeys(["GammaInc", "GammaIncC", "BetaInc", "Ive", "Kve", "Owens_t"], 100),
}


@dataclass
class Effort:
    """The work on a stack of points.

    Attributes
    ----------
    work, largest
        The work on all the points, and the most elements that any array had for one.
    per_scanned
        The work for an element of a scan's output.
    per_looped, per_foreign
        For a point at which a node is run on its own: by PyTensor, or by other code, such as an
        ODE solver.
    """

    work: float = 0.0
    largest: int = 1
    per_scanned: float = 100
    per_looped: float = 20_000
    per_foreign: float = 1e6

    def add(
        self,
        node: Apply,
        inputs: Sequence[Any],
        results: Sequence[Any],
        is_looped: bool,
        is_foreign: bool,
    ) -> None:
        """Count a node that has made stacks of results."""
        n_points = len(results[0])
        size = max(result.size for result in results)
        self.largest = max(self.largest, size // n_points)
        if is_looped:
            self.work += n_points * (self.per_foreign if is_foreign else self.per_looped)
        if isinstance(node.op, CAReduce):
            self.work += np.size(inputs[0])
        elif isinstance(node.op, Elemwise):
            self.work += size * _BY_FUNCTION.get(type(node.op.scalar_op).__name__, 1)
        elif is_plain_scan(node):
            self.work += size * self.per_scanned
        elif not isinstance(node.op, DimShuffle):
            self.work += size * _per_element_of_algebra(node, inputs)


def _per_element_of_algebra(node: Apply, inputs: Sequence[Any], at_once: float = 16) -> float:
    """An element of a product, factor or solution sums a row of terms, several `at_once`."""
    name = type(getattr(node.op, "core_op", node.op)).__name__
    if name not in ("Dot", "Cholesky", "Solve", "SolveTriangular", "MatrixInverse"):
        return 1.0
    return 1 + np.shape(inputs[0])[-1] / at_once
