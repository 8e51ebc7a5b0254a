"""Roots R of sparse precision matrices Q = R R', one for each point or one for all.

The columns are first put in an order that keeps R sparse: Cuthill and McKee's for a narrow band, or
else minimum degree. A band is factored by LAPACK, and any other pattern by SuperLU.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from arviz_evidence.common.ndarrays import Array, Indices

# The most rows of a matrix that is held dense.
MOST_DENSE = 5000
# Multiples of the draws' own precision that are added, in turn, to a matrix that is not positive.
_DAMPING = (0.0, 0.25, 1.0, 4.0, 64.0)
# Rough measurements, in elements: of a call of SuperLU, and of a factor's entry. LAPACK's speed.
_SPARSE_CALL = 800_000
_SPARSE_WORK = 120
_BAND_WORK = 10
_FLOPS_PER_ELEMENT = 60


class Root(Protocol):
    """Every method maps (n, d) arrays, row by row."""

    @property
    def log_determinant(self) -> Array:
        """log det R."""

    def colour(self, z: Array) -> Array:
        """Return R'^-1 z, which has precision Q."""

    def whiten(self, x: Array) -> Array:
        """Return R' x."""

    def whiten_gradient(self, gradient: Array) -> Array:
        """Return R^-1 gradient."""

    def updated(self, rows: Indices, other: Self, taken: Indices | slice) -> Self:
        """Replace some rows' roots by those `taken` of another's."""


@dataclass(frozen=True)
class Pattern:
    """The entries on and below the diagonal, column by column, and the cheapest way to factor."""

    rows: Indices
    columns: Indices
    is_banded: bool
    filled: int

    @cached_property
    def diagonal(self) -> Indices:
        """The places of the diagonal's entries."""
        return np.flatnonzero(self.rows == self.columns)

    @property
    def work(self) -> float:
        """About how many elements one factor costs."""
        if not self.is_banded:
            return _SPARSE_CALL + _SPARSE_WORK * self.filled
        return self.filled * (_BAND_WORK + self.filled / len(self.diagonal) / _FLOPS_PER_ELEMENT)

    def roots(self, values: Array, floor: Array) -> Root:
        """Factor (n, entry) values, damping by the diagonal `floor` where that fails."""
        factors = [self._damped_factor(row, floor) for row in values]
        return Banded(np.array(factors)) if self.is_banded else General(tuple(factors))

    def _damped_factor(self, values: Array, floor: Array) -> Any:
        """Add ever more of the floor until the matrix is positive; at last take the floor alone."""
        factorise = self._band if self.is_banded else self._general
        for damping in _DAMPING:
            trial = values.copy()
            trial[self.diagonal] += damping * floor
            if (factor := factorise(trial)) is not None:
                return factor
        trial = np.zeros_like(values)
        trial[self.diagonal] = floor
        return factorise(trial)

    def root_for_all(self, values: Array, floor: Array, dense_share: float = 0.05) -> Root:
        """Factor one matrix, for use at any number of points.

        If a `dense_share` of the root is filled, it is inverted, and then serves by matrix
        products.
        """
        root = self.roots(values[None], floor)
        d = len(floor)
        if d > MOST_DENSE or self.filled < dense_share * d * d:
            return root
        matrix = root.whiten(np.eye(d))
        return Dense(matrix, linalg.inv(matrix), root.log_determinant)

    def _band(self, values: Array) -> Any:
        band = np.zeros((len(self.diagonal), self.filled // len(self.diagonal)))
        band.ravel()[self._band_places] = values
        factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        return None if failed or not np.isfinite(factor[0].sum()) else factor.T

    @cached_property
    def _band_places(self) -> Indices:
        return self.columns * (self.filled // len(self.diagonal)) + self.rows - self.columns

    @cached_property
    def _symmetric(self) -> sparse.csc_array:
        """The whole matrix, with one more than its entries' places as values."""
        lower = sparse.csc_array((np.arange(len(self.rows)) + 1, (self.rows, self.columns)))
        return sparse.csc_array(lower.maximum(lower.T))

    def _general(self, values: Array) -> Any:
        places = self._symmetric
        matrix = sparse.csc_array((values[places.data - 1], places.indices, places.indptr))
        if not np.isfinite(values).all() or values[self.diagonal].min() <= 0:
            return None
        factor = _Sparse(matrix)
        return factor if factor.is_positive else None


def order_pattern(links: sparse.csr_array, band_waste: int = 5) -> tuple[Indices, Pattern]:
    """Order a symmetric pattern for little fill; return the order, and the pattern in it.

    A band is used unless it holds `band_waste` times the entries of a general sparse factor.
    """
    d = links.shape[0]
    order = np.arange(d)
    if links.nnz not in (d, d * d):
        order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True).astype(np.intp)
    place = np.argsort(order)
    first, second = links.nonzero()
    filled = d * (int(np.abs(place[first] - place[second]).max()) + 1)
    is_banded = filled <= band_waste * (links.nnz + d) / 2
    if not is_banded:
        dominant = sparse.csc_array(
            links.astype(float) + sparse.diags_array(links.sum(axis=0) + 1.0)
        )
        factor = _factor(dominant, "MMD_AT_PLUS_A")
        is_banded = filled <= band_waste * factor.L.nnz
        if not is_banded:
            order = np.argsort(factor.perm_c)
            filled = factor.L.nnz
    lower = sparse.tril(links[order][:, order], format="csc")
    lower.sort_indices()
    columns = np.repeat(np.arange(d), np.diff(lower.indptr))
    return order, Pattern(lower.indices.astype(np.intp), columns, is_banded, filled)


@dataclass(frozen=True)
class Banded:
    """(point, column, distance below the diagonal). End to end, the bands are one band."""

    bands: Array

    @cached_property
    def log_determinant(self) -> Array:
        return np.log(self.bands[..., 0]).sum(axis=1)

    def colour(self, z: Array) -> Array:
        return self._solve(z, transposed=True)

    def whiten_gradient(self, gradient: Array) -> Array:
        return self._solve(gradient, transposed=False)

    def whiten(self, x: Array) -> Array:
        z = self.bands[..., 0] * x
        for distance in range(1, self.bands.shape[-1]):
            z[:, :-distance] += self.bands[:, :-distance, distance] * x[:, distance:]
        return z

    def updated(self, rows: Indices, other: "Banded", taken: Indices | slice) -> "Banded":
        bands = self.bands.copy()
        bands[rows] = other.bands[taken]
        return Banded(bands)

    def _solve(self, right: Array, transposed: bool) -> Array:
        width = self.bands.shape[-1]
        if width == 1:
            return right / self.bands[..., 0]
        # Row by row, since a value that is not finite would spread along one long band.
        solution = np.array(right, order="C")
        for index, row in enumerate(solution):
            band = self.bands[index % len(self.bands)].T
            blas.dtbsv(width - 1, band, row, lower=1, trans=transposed, overwrite_x=1)
        return solution


class _Sparse:
    """One root, from SuperLU without pivoting."""

    def __init__(self, matrix: sparse.csc_array) -> None:
        self._matrix = matrix
        try:
            self.factor = _factor(matrix, "NATURAL")
        except RuntimeError:  # SuperLU's word for a singular matrix.
            self.is_positive = False
            return
        pivots = self.factor.U.diagonal()
        self.is_positive = pivots.min() > 0 and np.array_equal(
            self.factor.perm_r, self.factor.perm_c
        )
        if self.is_positive:
            self.root = sparse.csr_array(self.factor.L @ sparse.diags_array(np.sqrt(pivots)))[
                self.factor.perm_r
            ]
            self.log_determinant = np.log(pivots).sum() / 2

    def __reduce__(self) -> tuple[type, tuple[sparse.csc_array]]:
        return _Sparse, (self._matrix,)


@dataclass(frozen=True)
class General:
    """Roots of any pattern."""

    factors: tuple[_Sparse, ...]

    @property
    def log_determinant(self) -> Array:
        return np.array([factor.log_determinant for factor in self.factors])

    def colour(self, z: Array) -> Array:
        return self._each(z, lambda own, x: own.factor.solve(own.root @ x))

    def whiten(self, x: Array) -> Array:
        return self._each(x, lambda own, x: own.root.T @ x)

    def whiten_gradient(self, gradient: Array) -> Array:
        return self._each(gradient, lambda own, x: own.root.T @ own.factor.solve(x))

    def updated(self, rows: Indices, other: "General", taken: Indices | slice) -> "General":
        factors = np.array(self.factors, object)
        factors[rows] = np.array(other.factors, object)[taken]
        return General(tuple(factors))

    def _each(self, rows: Array, function: Callable[[_Sparse, Array], Array]) -> Array:
        if len(self.factors) == 1:
            return np.ascontiguousarray(function(self.factors[0], rows.T).T)
        return np.array([function(*pair) for pair in zip(self.factors, rows, strict=True)])


@dataclass(frozen=True)
class Dense:
    """One root for all points, and its inverse."""

    matrix: Array
    inverse: Array
    log_determinant: Array

    def colour(self, z: Array) -> Array:
        return z @ self.inverse

    def whiten(self, x: Array) -> Array:
        return x @ self.matrix

    def whiten_gradient(self, gradient: Array) -> Array:
        return gradient @ self.inverse.T

    def updated(self, rows: Indices, other: "Dense", taken: Indices | slice) -> "Dense":
        return self


def _factor(matrix: sparse.csc_array, ordering: str) -> Any:
    matrix.indices = matrix.indices.astype(np.intc)
    matrix.indptr = matrix.indptr.astype(np.intc)
    return splu(matrix, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
