"""Integrate a prior whose elements are independent, one line at a time.

The mass is found at several draws of the prior's parents, and counts only if it is the same at all.
Elements that are held in order are integrated before the ordering: if they are exchangeable, one of
their K! orders is kept, and otherwise the ordered integral is built up from the first to the last.
"""

from math import lgamma

import numpy as np
from scipy.integrate import cumulative_trapezoid

from arviz_evidence.common.ndarrays import Array, Indices, log_or_minus_inf, thinned
from arviz_evidence.integration.line_quadrature import N_NODES, product_of_lines, sinh_grid
from arviz_evidence.integration.measured import DIVERGENT, Measured, common_value
from arviz_evidence.models.model import Model


def parent_probes(model: Model, name: str, n_probes: int = 6) -> list[int]:
    """Choose rows of the draws at which a term's parents differ widely; one if it has none."""
    parents = model.terms[name].parents
    if not parents:
        return [0]
    rows = set(thinned(len(model.draws[min(parents)]), n_probes).tolist())
    # Evenly spaced draws may all have a discrete parent in its likeliest state.
    for parent in parents.intersection(model.discrete):
        totals = model.draws[parent].reshape(len(model.draws[parent]), -1).sum(axis=1)
        rows |= {int(totals.argmin()), int(totals.argmax())}
    return sorted(rows)


class ElementwisePrior:
    """A prior that may be a product over its elements, given its parents.

    Parameters
    ----------
    many
        Past this many elements, those that have one density share one grid.
    most_cells
        The most nodes, over all elements, that are held at once.
    """

    def __init__(
        self, model: Model, name: str, many: int = 100, most_cells: int = 2000 * N_NODES
    ) -> None:
        self._rows = parent_probes(model, name)
        self._is_discrete = model.terms[name].is_discrete
        self._many = many
        self._most_cells = most_cells
        self._elements = model.elements(name)
        if self._elements is not None:
            draws = self._elements.draws
            self._draws = draws[np.isfinite(draws).reshape(len(draws), -1).all(axis=1)]
            self._order = self._elements.order

    def mass(self, power: float = 1.0) -> Measured | None:
        """Integrate a power of it; None if it is no such product or varies with its parents."""
        if self._elements is None or not len(self._draws) or not self._is_product():
            return None
        # Elements in order are integrated together only if they have one density.
        many = self._most_cells // N_NODES if self._order else self._many
        mass_at = self._mass_of_many if self._draws[0].size > many else self._mass_of_each
        masses = []
        for row in self._rows:
            if (mass := mass_at(row, power)) is None:
                return None
            masses.append(mass)
        return common_value(masses)

    def _evaluate(self, nodes: Array, row: int, power: float = 1.0) -> tuple[Array, Array]:
        assert self._elements is not None
        density, jacobian, values = self._elements.evaluate(nodes, row)
        with np.errstate(invalid="ignore", over="ignore"):
            return log_or_minus_inf(power * density + jacobian), values

    def _centre(self, row: int) -> Array:
        return self._draws[min(row, len(self._draws) - 1)]

    def _grid(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        if not self._is_discrete:
            return sinh_grid(centre, spread)
        nodes = np.add.outer(np.arange(N_NODES) - N_NODES // 2, centre)
        return nodes, np.zeros(nodes.shape)

    def _summed(self, log_cells: Array, values: Array) -> Measured:
        mass = product_of_lines(log_cells, values)
        return Measured(mass.log_value) if self._is_discrete else mass

    def _is_product(self) -> bool:
        """Check that moving some elements leaves the densities of the others alone."""
        first = self._draws[0]
        other = self._draws[len(self._draws) // 2]
        is_moved = separating_masks(first.size).reshape(-1, *first.shape)
        density, _ = self._evaluate(np.concatenate([[first], np.where(is_moved, other, first)]), 0)
        return bool(np.all(is_moved | np.isclose(density[1:], density[0])))

    def _is_exchangeable(self, row: int) -> bool:
        centre = self._centre(row)
        nodes, _ = sinh_grid(centre[..., :1], self._draws.std(axis=0)[..., :1], N_NODES // 10)
        density, _ = self._evaluate(nodes.repeat(centre.shape[-1], axis=-1), row)
        return bool(np.allclose(density, density[..., :1], rtol=1e-9))

    def _log_orders(self) -> float:
        """Count the orders that the elements could have had."""
        shape = self._draws.shape[1:]
        return lgamma(shape[-1] + 1) * np.prod(shape[:-1]) if self._order else 0.0

    def _mass_of_each(self, row: int, power: float) -> Measured:
        nodes, log_widths = self._grid(self._centre(row), self._draws.std(axis=0))
        density, values = self._evaluate(nodes, row, power)
        mass = self._summed(density + log_widths, values)
        if not self._order or not mass.is_reliable or self._is_exchangeable(row):
            return Measured(mass.log_value - self._log_orders(), mass.error)
        nodes = nodes[..., :: self._order]
        density = density[..., :: self._order]
        fine = _log_ordered(nodes, density)
        coarse = _log_ordered(nodes[::2], density[::2])
        return Measured(fine, mass.error + abs(fine - coarse))

    def _mass_of_many(self, row: int, power: float) -> Measured | None:
        """Integrate each distinct density once, with its nodes shared out among its elements."""
        shape = self._draws.shape[1:]
        size = self._draws[0].size
        family = self._families(row, power)
        members = [np.flatnonzero(family == number) for number in range(family.max() + 1)]
        n_rows = -(-N_NODES // min(map(len, members)))
        is_unlike = self._order and np.ptp(family.reshape(shape), axis=-1).any()
        if is_unlike or n_rows * size > self._most_cells:
            return None

        first = [own[0] for own in members]
        spread = self._draws.std(axis=0).ravel()
        nodes, log_widths = self._grid(self._centre(row).ravel()[first], spread[first])
        shared = np.empty((n_rows, size))
        for own, line in zip(members, nodes.T, strict=True):
            shared[:, own] = np.resize(line, (n_rows, len(own)))
        results = self._evaluate(shared.reshape(n_rows, *shape), row, power)

        log_mass = -self._log_orders()
        error = 0.0
        for own, widths in zip(members, log_widths.T, strict=True):
            density, values = (x.reshape(n_rows, size)[:, own].ravel()[:N_NODES] for x in results)
            mass = self._summed(density + widths, values)
            log_mass += len(own) * mass.log_value
            error += len(own) * mass.error
        return DIVERGENT if log_mass == np.inf else Measured(log_mass, error)

    def _families(self, row: int, power: float) -> Indices:
        """Number the elements so that those with one density at a few probes share a number."""
        size = self._draws[0].size
        some = self._draws[thinned(len(self._draws), 6)].reshape(-1, size)
        probes = np.append(some[:, thinned(size, 3)], [some.min(), some.max()])
        nodes = np.multiply.outer(probes, np.ones(self._draws.shape[1:]))
        prints, _ = self._evaluate(nodes, row, power)
        return np.unique(prints.reshape(-1, size).T, axis=0, return_inverse=True)[1].ravel()


def separating_masks(size: int) -> Array:
    """Return (mask, element) such that any element is moved by one mask that leaves any other.

    Any two elements differ in some bit of their index. The second half complements the first.
    """
    bits = np.array([np.arange(size) >> bit & 1 for bit in range(size.bit_length())], bool)
    return np.concatenate([bits, ~bits])


def _log_ordered(nodes: Array, log_density: Array) -> float:
    """Integrate (node, ..., element) over x[0] < x[1] < ... along the last axis, for every row."""
    total = 0.0
    for row in np.ndindex(nodes.shape[1:-1]):
        previous = np.zeros(1)
        below = np.ones(1)
        for element in range(nodes.shape[-1]):
            x = nodes[:, *row, element]
            log_p = log_density[:, *row, element]
            integrand = np.exp(log_p - log_p.max()) * np.interp(x, previous, below)
            below = cumulative_trapezoid(integrand, x, initial=0)
            total += log_p.max() + np.log(below[-1])
            below /= below[-1]
            previous = x
    return float(total)
