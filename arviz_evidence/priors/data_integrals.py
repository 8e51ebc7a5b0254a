"""Integrate a likelihood over each of its observations, at a few posterior draws.

A density that is only ever evaluated at the data need not state its support, nor whether the data
are counts. So it passes if it integrates to 1 over any usual set that holds them: the whole
numbers, the line, the half line, the unit interval or a circle. It fails only if its integral over
an unbounded set is precise and is not 1.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.layout import count
from arviz_evidence.common.ndarrays import Array, log_or_minus_inf, thinned
from arviz_evidence.integration.line_quadrature import roughness, sinh_grid
from arviz_evidence.models.model import Model, Observations
from arviz_evidence.priors.elementwise_mass import separating_masks

# These resolve 4% of the distance from an observation, over 8 orders of magnitude.
_N_NODES = 1001

# From (node, observation) values to the log density of each.
_Pointwise = Callable[[Array], Array]


@dataclass(frozen=True)
class _Rule:
    """Nodes and log weights for each observation. Only an unbounded set can convict."""

    nodes: Array
    log_weights: Array
    is_unbounded: bool
    is_discrete: bool = False
    has_zero: bool = False


def log_mass_over_data(
    model: Model, name: str, n_probes: int = 2, most_cells: int = 20_000_000
) -> float | None:
    """Return 0 if every integral is 1, the log of one that clearly is not, or else None.

    `most_cells` limits the values of the density in one integral, by default to about a second.
    """
    if model.terms[name].twins:
        return None
    observations = model.observations(name)
    data = observations.data.ravel()
    if not 0 < data.size * _N_NODES <= most_cells:
        return None
    results = []
    for row in thinned(count(model.draws), n_probes).tolist():
        with np.errstate(all="ignore"):
            density = _pointwise(observations, row, most_cells)
            result = density and _integrate(density, data, model.terms[name].is_discrete)
        if result:
            return result
        results.append(result)
    return None if None in results else 0.0


def _pointwise(observations: Observations, row: int, most_cells: int) -> _Pointwise | None:
    """Split the density by observation; None if they depend on each other or it costs too much."""
    data = observations.data.ravel()

    def evaluate(nodes: Array) -> Array:
        terms = observations.evaluate(nodes.reshape(-1, *observations.data.shape), row)
        return log_or_minus_inf(terms.reshape(len(nodes), -1))

    other = np.roll(data, 1) if np.ptp(data) else data + 1
    at_data, at_other = evaluate(np.stack([data, other]))
    is_moved = separating_masks(data.size)
    at_mixed = evaluate(np.where(is_moved, other, data))
    if at_data.size == data.size:
        return evaluate if np.all(is_moved | np.isclose(at_mixed, at_data)) else None

    halves = at_mixed.sum(axis=1).reshape(2, -1)
    is_sum = np.allclose(halves.sum(axis=0), at_data.sum() + at_other.sum())
    if not is_sum or not np.isfinite(at_other).all() or data.size**2 * _N_NODES > most_cells:
        return None
    return _Summed(evaluate, data, at_data.sum())


@dataclass(frozen=True)
class _Summed:
    """A density that comes as one sum, so that each term is known only up to a constant.

    Those constants add up to the sum at the data, and each is given an equal share of it.
    """

    evaluate: _Pointwise
    data: Array
    total: float

    def __call__(self, nodes: Array) -> Array:
        moved = np.eye(self.data.size, dtype=bool)
        sums = [self.evaluate(np.where(one, nodes, self.data)).sum(axis=1) for one in moved]
        return np.stack(sums, axis=1) - self.total + self.total / self.data.size


def _rules(data: Array, is_discrete: bool) -> Iterator[_Rule]:
    if np.all(data == np.round(data)):
        nodes = np.add.outer(np.arange(_N_NODES) - _N_NODES // 2, data)
        for lowest, highest in [(0, np.inf), (1, np.inf), (-np.inf, np.inf), (0, 1)]:
            if lowest <= data.min() and data.max() <= highest:
                weights = np.log((nodes >= lowest) & (nodes <= highest))
                yield _Rule(nodes.clip(lowest, highest), weights, highest > 1, is_discrete=True)
    if is_discrete:
        return
    steps, log_widths = sinh_grid(np.zeros(1), np.ones(1), _N_NODES, reach=20, core=1e-3)
    spread = data.std() or np.abs(data).max() or 1.0
    yield _Rule(data + spread * steps, log_widths + np.log(spread), True)
    if data.min() >= 0:
        logs = np.log(np.where(data > 0, data, spread)) + steps.clip(-100, 100)
        yield _Rule(np.exp(logs), log_widths + logs, True, has_zero=data.min() == 0)
    for low, high in [(0, 1), (-np.pi, np.pi), (0, 2 * np.pi)]:
        if low < data.min() and data.max() < high:
            x = special.logit((data - low) / (high - low)) + steps
            slopes = np.log(high - low) + special.log_expit(x) + special.log_expit(-x)
            yield _Rule(low + (high - low) * special.expit(x), log_widths + slopes, False)


def _integrate(
    density: _Pointwise,
    data: Array,
    is_discrete: bool,
    tolerance: float = 1e-3,
    usable_error: float = 0.05,
) -> float | None:
    """Try each rule. A log mass within `tolerance` and four errors of 0 passes."""
    has_passed = np.zeros(data.size, bool)
    is_unsure = np.zeros(data.size, bool)
    measured = np.full(data.size, np.nan)
    for rule in _rules(data, is_discrete):
        values = density(rule.nodes)
        log_masses, errors, has_ends = _sum_lines(values + rule.log_weights, rule, tolerance)
        if isinstance(density, _Summed):
            log_masses[:] = log_masses.mean()
            errors[:] = errors.mean()
            has_ends[:] = has_ends.all()
        gaps = np.abs(log_masses)
        if rule.has_zero:
            with_zero = np.logaddexp(log_masses, density(np.zeros((1, data.size)))[0])
            gaps = np.minimum(gaps, np.abs(with_zero))
        fits = has_ends & (gaps <= tolerance + 4 * errors)
        is_precise = errors < usable_error
        has_passed |= fits & is_precise
        if has_passed.all():
            return 0.0

        if rule.is_discrete:
            is_unsure |= fits | (~has_ends & (log_masses < 0))
        else:
            # A censored observation has a probability, which rises to 1 at an end of its range.
            is_unsure |= fits | (np.abs(values[[0, -1]]) < tolerance).any(axis=0)
        if rule.is_unbounded:
            measured = np.where(has_ends & is_precise & np.isnan(measured), log_masses, measured)
    wrong = measured[~has_passed & ~is_unsure & np.isfinite(measured)]
    return float(wrong[np.abs(wrong).argmax()]) if wrong.size else None


def _sum_lines(log_cells: Array, rule: _Rule, tolerance: float) -> tuple[Array, Array, Array]:
    """Return each observation's log mass, its error, and whether the mass ends within the grid."""
    peak = log_cells.max(axis=0)
    cells = np.exp(log_cells - peak)
    totals = cells.sum(axis=0)
    errors = np.zeros(len(totals)) if rule.is_discrete else roughness(cells) / totals
    has_ends = np.maximum(cells[0], cells[-1]) * len(cells) < tolerance * totals
    return peak + np.log(totals), errors, has_ends
