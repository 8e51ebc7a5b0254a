"""Columns in which an exchange of labels or a change of sign is a signed permutation.

A model's unconstrained coordinates nearly serve as they are. Negating a real variable, taking a
probability p to 1 - p, and exchanging two variables with one transform only move coordinates and
change their signs. The exceptions are a simplex and a vector that sums to zero, whose K values have
K - 1 coordinates. The chart gives each of those a column for every value.
"""

from dataclasses import dataclass

import cloudpickle
import numpy as np
from scipy.special import softmax

from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.density import Transforms


@dataclass(frozen=True)
class Move:
    """The map x -> sign * x[source], which preserves volume.

    Attributes
    ----------
    source, sign
        Shape (column,).
    """

    source: Indices
    sign: Array

    @classmethod
    def identity(cls, size: int) -> "Move":
        """Return the move that changes nothing."""
        return cls(np.arange(size), np.ones(size))

    @classmethod
    def exchange(cls, size: int, first: Indices | int, second: Indices | int) -> "Move":
        """Return the move that exchanges two columns, or two blocks of one shape."""
        move = cls.identity(size)
        move.source[first] = second
        move.source[second] = first
        return move

    @classmethod
    def negation(cls, size: int, columns: Indices | int) -> "Move":
        """Return the move that changes the sign of some columns."""
        move = cls.identity(size)
        move.sign[columns] = -1.0
        return move

    def __call__(self, rows: Array) -> Array:
        """Move (..., column) rows."""
        return self.sign * rows[..., self.source]

    def then(self, other: "Move") -> "Move":
        """Return the move that makes this one first, and then the other."""
        return Move(self.source[other.source], other(self.sign))

    def inverse(self) -> "Move":
        """Return the move that undoes this one."""
        back = np.argsort(self.source)
        return Move(back, self.sign[back])

    @property
    def moved(self) -> Mask:
        """Which columns change."""
        return (self.source != np.arange(len(self.source))) | (self.sign < 0)


class Chart:
    """The coordinates, with a simplex as the logs of its values and a zero sum as its values.

    Parameters
    ----------
    coordinates
        The layout of the density's rows.
    transforms
        The model's. Without them the chart is the coordinates themselves.
    rows
        Shape (n, column): a few draws, at which the constraints are recognised.

    Attributes
    ----------
    layout
        The chart's own columns.
    simplexes, zero_sums
        The variables that have more columns here than coordinates.
    """

    def __init__(self, coordinates: Layout, transforms: Transforms | None, rows: Array) -> None:
        self.coordinates = coordinates
        self.simplexes: list[str] = []
        self.zero_sums: list[str] = []
        shapes = dict(coordinates.shapes)
        points = coordinates.split(rows)
        for name, shape in coordinates.shapes.items():
            # Exchanging two values only changes the sign of their one coordinate.
            if transforms is None or np.prod(shape) < 2:
                continue
            values = transforms.value(name, points)
            if values.ndim != len(shape) + 1 or values.shape[-1] != shape[-1] + 1:
                continue
            if (values >= 0).all() and np.allclose(values.sum(axis=-1), 1):
                self.simplexes.append(name)
            elif np.allclose(values.sum(axis=-1), 0, atol=1e-6 * np.abs(values).max()):
                self.zero_sums.append(name)
            else:
                continue
            shapes[name] = values.shape[1:]
        self.layout = Layout(shapes)
        self._transforms = transforms if self.lifted else None

    def __getstate__(self) -> bytes:
        # A model's transforms hold functions that the standard pickle refuses.
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    @property
    def lifted(self) -> list[str]:
        """The variables whose columns are not their coordinates."""
        return self.simplexes + self.zero_sums

    def lift(self, rows: Array) -> Array:
        """Take (n, coordinate) rows to (n, column) points of the chart."""
        if not self.lifted:
            return rows
        assert self._transforms is not None
        points = self.coordinates.split(rows)
        values = {name: self._transforms.value(name, points) for name in self.lifted}
        for name in self.simplexes:
            values[name] = np.log(np.maximum(values[name], np.finfo(float).tiny))
        return self.layout.join(points | values)

    def lower(self, charted: Array) -> Array:
        """Undo `lift`, after projecting the points onto the constraints."""
        if not self.lifted:
            return charted
        assert self._transforms is not None
        given = self.layout.split(charted)
        shapes = self.coordinates.shapes
        points = given | {name: np.zeros((len(charted), *shapes[name])) for name in self.lifted}
        for name in self.simplexes:
            points[name] = self._transforms.coordinates(name, softmax(given[name], -1), points)
        for name in self.zero_sums:
            values = given[name]
            for axis, length in enumerate(shapes[name], start=1):
                if values.shape[axis] > length:
                    values = values - values.mean(axis=axis, keepdims=True)
            points[name] = self._transforms.coordinates(name, values, points)
        return self.coordinates.join(points)

    def shared_columns(self) -> tuple[Indices, Indices]:
        """Return the columns that are coordinates as they stand: here, and in the density."""
        names = [name for name in self.layout.shapes if name not in self.lifted]
        return self.layout.columns_of(names), self.coordinates.columns_of(names)

    def names_of(self, moved: Mask) -> tuple[str, ...]:
        """Name the variables that hold any of the (column,) flags."""
        return tuple(name for name, own in self.layout.columns.items() if moved[own].any())
