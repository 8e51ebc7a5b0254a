"""Integrate priors whose elements are independent, one dimension at a time."""

from math import lgamma
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Ordered, log
from pytensor.graph import graph_replace
from scipy.integrate import cumulative_trapezoid

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.models.pymc.evaluation.batched import (
    BatchedFunction,
    building_graphs,
    log_or_minus_inf,
    stabilised,
)
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.prior_constants.mass import DIVERGENT, HUGE, Mass, common_mass
from arviz_evidence.models.pymc.value_transforms import chained, steps_of

# Nodes at sinh(t) resolve 0.3% of the distance from the centre, over 14 orders of magnitude.
_T = np.linspace(-33, 33, 22_001)
_IS_FAR = np.abs(_T) > 30
# The finest resolution, at the centre, relative to the posterior's spread.
_CORE = 0.01
_FAR_SHARE = 1e-4  # Arbitrary: more mass than this at the far nodes means divergence.
_WHOLE_NUMBERS = np.arange(-11_000, 11_001)
_N_PARENT_PROBES = 6
# The most nodes, over all elements, that are held at once: 2,000 elements with a grid each.
_MAX_CELLS = 2000 * len(_T)
_MANY = 100
_NODE = "quadrature node"


def grid(centre: Array, scale: Array) -> tuple[Array, Array]:
    """Return nodes along a new first axis, and the log of the width of each."""
    t = _T.reshape(-1, *[1] * np.ndim(centre))
    core = _CORE * np.where(scale > 0, scale, 1.0)
    return centre + core * np.sinh(t), np.log(core * np.cosh(t) * (_T[1] - _T[0]))


def column_masses(log_cells: Array, values: Array) -> Mass:
    """Sum cells down each column and multiply the sums."""
    peak = log_cells.max(axis=0)
    if not np.isfinite(peak).all():
        return DIVERGENT
    cells = np.exp(log_cells - peak)
    totals = cells.sum(axis=0)
    far = _IS_FAR.reshape(-1, *[1] * (cells.ndim - 1)) | (np.abs(values) > HUGE)
    if np.any(np.sum(cells * far, axis=0) > _FAR_SHARE * totals):
        return DIVERGENT
    return Mass(float(np.sum(peak + np.log(totals))), float(np.sum(roughness(cells) / totals)))


def roughness(cells: Array) -> Array:
    """Bound the error of the sum down each column.

    Sixth differences vanish for a smooth density. At a jump they add up to 32 times its height,
    where the error is at most half that height.
    """
    return np.abs(np.diff(cells, 6, axis=0)).sum(axis=0) / 64


class ElementwisePrior:
    """A prior that is a product over its elements, given its parents.

    It is integrated over the coordinates that precede the ordering, if there is one.
    """

    def __init__(self, graph: ModelGraph, name: str) -> None:
        self._graph, self._name = graph, name
        steps = steps_of(graph.transforms[name])
        self._order = steps.pop() if steps and isinstance(steps[-1], Ordered) else None
        if self._order is not None and self._order.positive:
            steps.append(log)
        with building_graphs():
            self._build(chained(steps))

    def mass(self, power: float = 1.0) -> Mass | None:
        """Integrate a power of it; None if it is no such product or varies with its parents."""
        if self._function is None or not self._is_product():
            return None
        has_parents = bool(self._graph.inputs_of(self._name))
        rows = set(thinned(len(self._nodes), _N_PARENT_PROBES if has_parents else 1))
        # Evenly spaced draws may all have a discrete parent in its likeliest state.
        for parent in self._graph.inputs_of(self._name) & set(self._graph.discrete):
            totals = self._parents[parent].reshape(len(self._nodes), -1).sum(axis=1)
            rows |= {totals.argmin(), totals.argmax()}
        # Elements in order are integrated together only if they have one density.
        is_large = self._nodes[0].size > (_MANY if self._order is None else _MAX_CELLS // len(_T))
        integrate = self._mass_of_many if is_large else self._mass_at
        masses = [integrate(row, power) for row in sorted(rows)]
        return common_mass([mass for mass in masses if mass]) if all(masses) else None

    def _build(self, transform: Any) -> None:
        graph, placeholder = self._graph, self._graph.values[self._name]
        node = value = placeholder.type()
        forward, jacobian = placeholder, pt.zeros(placeholder.type.shape)
        if transform is not None:
            parameters = graph.parameters(self._name)
            forward = transform.forward(placeholder, *parameters)
            value = transform.backward(node, *parameters)
            jacobian = transform.log_jac_det(node, *parameters)
        self._function: Any = None
        if not graph.terms[self._name].ndim == jacobian.ndim == placeholder.ndim:
            return
        self._nodes, term = graph.function([forward, graph.terms[self._name]])(graph.draws)
        if not self._nodes.shape == term.shape == graph.draws[self._name].shape:
            return
        value = pt.specify_shape(value.astype(node.dtype), node.type.shape)
        density = graph_replace(graph.terms[self._name], [(placeholder, value)], strict=False)
        inputs, outputs = stabilised(graph.values | {_NODE: node}, [density, jacobian, value])
        usable = np.flatnonzero(np.isfinite(self._nodes).reshape(len(term), -1).all(axis=1))
        self._nodes, self._parents = self._nodes[usable], take(graph.draws, usable)
        self._function = BatchedFunction(inputs, outputs, self._parents | {_NODE: self._nodes})

    def _evaluate(self, nodes: Array, row: int, power: float = 1.0) -> tuple[Array, Array]:
        parents: Points = take(self._parents, row)
        density, jacobian, values = self._function({_NODE: nodes}, parents)
        with np.errstate(invalid="ignore", over="ignore"):
            return log_or_minus_inf(power * density + jacobian), values

    def _is_product(self) -> bool:
        """Check that moving some elements leaves the densities of the others alone."""
        first, other = self._nodes[0], self._nodes[count(self._parents) // 2]
        index = np.arange(first.size).reshape(first.shape)
        # Any two elements differ in some bit of their index.
        bits = np.array([index >> bit & 1 for bit in range(first.size.bit_length())], bool)
        moved = np.concatenate([bits, ~bits])
        density, _ = self._evaluate(np.concatenate([[first], np.where(moved, other, first)]), 0)
        return bool(np.all(moved | np.isclose(density[1:], density[0])))

    def _mass_at(self, row: int, power: float) -> Mass:
        centre, scale = self._nodes[row], self._nodes.std(axis=0)
        if self._name in self._graph.discrete:
            cells, values = self._evaluate(np.add.outer(_WHOLE_NUMBERS, centre), row, power)
            return Mass(column_masses(cells, values).log_value)
        if self._order is not None and self._is_exchangeable(row):
            # Each of the K! orders of a row is as likely as the others.
            orders = lgamma(centre.shape[-1] + 1) * centre[..., 0].size
        else:
            orders = 0.0
        nodes, log_widths = grid(centre, scale)
        density, values = self._evaluate(nodes, row, power)
        mass = column_masses(density + log_widths, values)
        if self._order is None or orders or not mass.is_finite:
            return Mass(mass.log_value - orders, mass.error)
        if not self._order.ascending:
            nodes, density = nodes[..., ::-1], density[..., ::-1]
        fine, coarse = _log_ordered(nodes, density), _log_ordered(nodes[::2], density[::2])
        return Mass(fine, mass.error + abs(fine - coarse))

    def _mass_of_many(self, row: int, power: float) -> Mass | None:
        """Integrate each distinct density once, with its nodes shared out among its elements."""
        shape, size = self._nodes.shape[1:], self._nodes[0].size
        centres, scales = self._nodes[row].ravel(), self._nodes.std(axis=0).ravel()
        some = self._nodes[thinned(len(self._nodes), _N_PARENT_PROBES)].reshape(-1, size)
        probes = np.append(some[:, thinned(size, 3)], [some.min(), some.max()])
        prints, _ = self._evaluate(np.multiply.outer(probes, np.ones(shape)), row, power)
        _, first, family, counts = np.unique(
            prints.reshape(-1, size).T,
            axis=0,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        n_rows = -(-len(_T) // counts.min())
        orders = 0.0
        if self._order is not None:
            if np.ptp(family.reshape(shape), axis=-1).any():
                return None
            orders = lgamma(shape[-1] + 1) * size / shape[-1]
        if n_rows * size > _MAX_CELLS:
            return None
        is_discrete = self._name in self._graph.discrete
        nodes, log_widths = grid(centres[first], scales[first])
        if is_discrete:
            nodes, log_widths = np.add.outer(_WHOLE_NUMBERS, centres[first]), 0 * log_widths
        members = [np.flatnonzero(family.ravel() == k) for k in range(len(first))]
        shared = np.empty((n_rows, size))
        for own, column in zip(members, nodes.T, strict=True):
            shared[:, own] = np.resize(column, (n_rows, len(own)))
        results = self._evaluate(shared.reshape(n_rows, *shape), row, power)
        log_mass, error = -orders, 0.0
        for own, widths in zip(members, log_widths.T, strict=True):
            density, values = (x.reshape(n_rows, size)[:, own].ravel()[: len(_T)] for x in results)
            mass = column_masses(density + widths, values)
            log_mass += len(own) * mass.log_value
            error += 0.0 if is_discrete else len(own) * mass.error
        return Mass(log_mass, error) if np.isfinite(log_mass) else DIVERGENT

    def _is_exchangeable(self, row: int) -> bool:
        centre = self._nodes[row]
        nodes, _ = grid(centre[..., :1], self._nodes.std(axis=0)[..., :1])
        density, _ = self._evaluate(nodes[::10].repeat(centre.shape[-1], axis=-1), row)
        return bool(np.allclose(density, density[..., :1], rtol=1e-9))


def _log_ordered(nodes: Array, log_density: Array) -> float:
    """Integrate over x[0] < x[1] < ... along the last axis, for every row."""
    total = 0.0
    for row in np.ndindex(nodes.shape[1:-1]):
        previous, below = np.zeros(1), np.ones(1)
        for k in range(nodes.shape[-1]):
            x, log_p = nodes[:, *row, k], log_density[:, *row, k]
            integrand = np.exp(log_p - log_p.max()) * np.interp(x, previous, below)
            previous, below = x, cumulative_trapezoid(integrand, x, initial=0)
            total += log_p.max() + np.log(below[-1])
            below /= below[-1]
    return float(total)
