"""Integrate a likelihood over each of its observations, at a few posterior draws.

A density that is only ever evaluated at the data need not state its support, nor whether the data
are counts. So it passes if it integrates to 1 over any usual set that holds them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array, Mask, thinned
from arviz_evidence.models.pymc.evaluation.batched import (
    BatchedFunction,
    building_graphs,
    log_or_minus_inf,
)
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.prior_constants.quadrature import roughness
from arviz_evidence.models.pymc.value_transforms import labelled_like, unlabelled

_N_PROBES = 2
# Nodes at sinh(t) resolve 4% of the distance from an observation, over 8 orders of magnitude.
_T = np.linspace(-20, 20, 1001)
_CORE = 1e-3
_STEPS = np.arange(-500, 501)
# The most values of the density in one integral: a second or so.
_MAX_CELLS = 2 * 10**7
_TOLERANCE = 1e-3  # Arbitrary.
_USABLE_ERROR = 0.05  # Arbitrary.
_DATA = "observed values"

# From nodes, with a first axis before those of the data, to the log density of each.
_Density = Callable[[Array], Array]


@dataclass(frozen=True)
class _Rule:
    """Nodes and log weights for each observation. Only an unbounded set can convict."""

    nodes: Array
    log_weights: Array | float
    is_unbounded: bool
    is_discrete: bool = False
    has_zero: bool = False


def log_mass_over_data(graph: ModelGraph, name: str) -> float | None:
    """Return 0 if every integral is 1, the log of one that clearly is not, or else None."""
    if graph.twins_of(name):
        return None
    rv = graph.model[name]
    first = take(graph.draws, [0])
    with building_graphs():
        observed = graph.over_values([unlabelled(graph.model.rvs_to_values[rv])])
        data = graph.function(observed)(first)[0][0]
        if not 0 < data.size * len(_T) <= _MAX_CELLS:
            return None
        value = pt.TensorType(rv.dtype, data.shape)()
        given = rv.owner.op.make_node(*graph.over_values(rv.owner.inputs)).outputs[rv.index]
        term = unlabelled(pm.logp(given, labelled_like(rv, value), warn_rvs=False))
        inputs = graph.values | {_DATA: value}
        function = BatchedFunction(inputs, [term], first | {_DATA: data[None]})
    results = []
    for row in thinned(count(graph.draws), _N_PROBES):
        density = _pointwise(function, take(graph.draws, row), data)
        with np.errstate(all="ignore"):
            result = density and _integrate(density, data.ravel(), rv.dtype.startswith("float"))
        if result:
            return result
        results.append(result)
    return None if None in results else 0.0


def _pointwise(function: BatchedFunction, parameters: Points, data: Array) -> _Density | None:
    """Split the density by observation; None if they depend on each other or it costs too much."""
    flat = data.ravel()

    def evaluate(nodes: Array) -> Array:
        (terms,) = function({_DATA: nodes.reshape(-1, *data.shape)}, parameters)
        return log_or_minus_inf(terms.reshape(len(nodes), -1))

    # Any two observations differ in some bit of their index.
    bits = np.array(
        [np.arange(flat.size) >> bit & 1 for bit in range(flat.size.bit_length())], bool
    )
    other = np.roll(flat, 1) if np.ptp(flat) else flat + 1
    (whole, swapped), ones, zeros = (
        evaluate(nodes)
        for nodes in (
            np.stack([flat, other]),
            np.where(bits, other, flat),
            np.where(bits, flat, other),
        )
    )
    if whole.size == flat.size:
        kept = np.where(bits, zeros, ones)
        return evaluate if np.allclose(kept, whole) else None
    is_sum = np.allclose(ones.sum(axis=1) + zeros.sum(axis=1), whole.sum() + swapped.sum())
    if not is_sum or not np.isfinite(swapped).all() or flat.size**2 * len(_T) > _MAX_CELLS:
        return None
    return _Summed(evaluate, flat, whole.sum())


@dataclass(frozen=True)
class _Summed:
    """A density that comes as one sum, so that each term is known only up to a constant.

    Those constants add up to the sum at the data, and each is given an equal share of it.
    """

    evaluate: _Density
    data: Array
    total: float

    def __call__(self, nodes: Array) -> Array:
        moved = np.eye(self.data.size, dtype=bool)
        sums = [self.evaluate(np.where(one, nodes, self.data)).sum(axis=1) for one in moved]
        return np.stack(sums, axis=1) - self.total + self.total / self.data.size


def _rules(data: Array, is_float: bool) -> Iterator[_Rule]:
    if np.all(data == np.round(data)):
        nodes = np.add.outer(_STEPS, data)
        for lowest, highest in [(0, np.inf), (1, np.inf), (-np.inf, np.inf), (0, 1)]:
            if lowest <= data.min() and data.max() <= highest:
                weights = np.log((nodes >= lowest) & (nodes <= highest))
                yield _Rule(nodes.clip(lowest, highest), weights, highest > 1, is_discrete=True)
    if not is_float:
        return
    steps = _CORE * np.sinh(_T)[:, None]
    log_widths = np.log(_CORE * np.cosh(_T) * (_T[1] - _T[0]))[:, None]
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


def _integrate(density: _Density, data: Array, is_float: bool) -> float | None:
    passed: Mask = np.zeros(data.size, bool)
    unsure: Mask = np.zeros(data.size, bool)
    measured = np.full(data.size, np.nan)
    for rule in _rules(data, is_float):
        values = density(rule.nodes)
        log_cells = values + rule.log_weights
        peak = log_cells.max(axis=0)
        cells = np.exp(log_cells - peak)
        totals = cells.sum(axis=0)
        log_masses = peak + np.log(totals)
        errors = np.zeros(data.size) if rule.is_discrete else roughness(cells) / totals
        is_bounded = np.maximum(cells[0], cells[-1]) * len(cells) < _TOLERANCE * totals
        if isinstance(density, _Summed):
            log_masses[:], errors[:] = log_masses.mean(), errors.mean()
            is_bounded[:] = is_bounded.all()
        options = [log_masses]
        if rule.has_zero:
            options.append(np.logaddexp(log_masses, density(np.zeros((1, data.size)))[0]))
        fits = np.abs(options).min(axis=0) <= _TOLERANCE + 4 * errors
        is_precise = errors < _USABLE_ERROR
        passed |= fits & is_bounded & is_precise
        if passed.all():
            return 0.0
        # A censored observation has a probability, which rises to 1 at an end of its range.
        is_censored = (np.abs(values[[0, -1]]) < _TOLERANCE).any(axis=0) & (not rule.is_discrete)
        unsure |= (
            (fits & is_bounded) | is_censored | (rule.is_discrete & ~is_bounded & (log_masses < 0))
        )
        if rule.is_unbounded:
            measured = np.where(is_bounded & is_precise & np.isnan(measured), log_masses, measured)
    wrong = measured[~passed & ~unsure & np.isfinite(measured)]
    return float(wrong[np.abs(wrong).argmax()]) if wrong.size else None
