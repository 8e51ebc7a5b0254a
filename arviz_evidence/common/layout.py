"""Where each variable lies in a row of a matrix."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import prod

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices

# The values of several variables, each with one leading axis that runs over points.
Points = dict[str, Array]


def take(points: Points, rows: int | slice | list[int] | Indices) -> Points:
    """Select the same points of every variable."""
    return {name: values[rows] for name, values in points.items()}


def count(points: Points) -> int:
    """Count the points."""
    return len(next(iter(points.values())))


@dataclass(frozen=True)
class Layout:
    """Variables side by side, each in C order."""

    shapes: dict[str, tuple[int, ...]]

    @property
    def size(self) -> int:
        """The length of a row."""
        return sum(prod(shape) for shape in self.shapes.values())

    @property
    def columns(self) -> dict[str, Indices]:
        """The columns of each variable, in the variable's shape."""
        places = self.split(np.arange(self.size)[None])
        return {name: place[0, ...] for name, place in places.items()}

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each column, by its index."""
        return tuple(
            f"{name}[{', '.join(map(str, index))}]" if index else name
            for name, shape in self.shapes.items()
            for index in np.ndindex(shape)
        )

    def columns_of(self, names: Iterable[str]) -> Indices:
        """Return the columns of some variables, in a row."""
        columns = self.columns
        return np.concatenate([np.zeros(0, np.intp), *(columns[name].ravel() for name in names)])

    def split(self, matrix: Array) -> Points:
        """Cut a matrix into variables."""
        points = {}
        start = 0
        for name, shape in self.shapes.items():
            points[name] = matrix[:, start : start + prod(shape)].reshape(len(matrix), *shape)
            start += prod(shape)
        return points

    def join(self, points: Points) -> Array:
        """Lay variables side by side, in float64."""
        n_points = count(points)
        blocks = [points[name].reshape(n_points, prod(s)) for name, s in self.shapes.items()]
        matrix = np.empty((n_points, self.size))
        return np.concatenate(blocks, axis=1, out=matrix) if blocks else matrix
