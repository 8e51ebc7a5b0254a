"""Sum discrete variables out of the density, state by state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from math import prod

import numpy as np
from scipy.special import softmax

from arviz_evidence.common.layout import Layout, Points, count, take
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.parallel import track
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.log_density import Density
from arviz_evidence.models.pymc.prior_constants.kinds import Kind, kind_of

# Each state costs as much as a whole model without discrete variables.
MAX_STATES = 4096
# A variable with no more values than this is never narrowed: they may be labels.
_FEW_VALUES = 16
_NEGLIGIBLE_SHARE = 1e-6  # Arbitrary.
_N_PROBES = 200
_N_PARENT_PROBES = 4


@dataclass(frozen=True)
class Marginal:
    """The density of the continuous coordinates, summed over `states`.

    `states` has a row for each joint value of the variables in `layout`. `idle` gives any
    value to the discrete variables that no term uses.
    """

    density: Density
    layout: Layout
    states: Indices
    idle: Points

    def __call__(self, matrix: Array) -> Array:
        return self.with_prior(matrix)[0]

    def state(self, row: int) -> Points:
        """Return one state, as the values of all the discrete variables."""
        return self.idle | take(self.layout.split(self.states[[row]]), 0)

    def with_prior(self, matrix: Array) -> tuple[Array, Array]:
        """Return the log density, and the part of the log prior that is free of the states."""
        total = np.full(len(matrix), -np.inf)
        prior = total
        for row in track(range(len(self.states)), "Summing discrete states"):
            first, rest = self.density.parts(matrix, self.state(row))
            total, prior = np.logaddexp(total, first + rest), np.maximum(prior, first)
        return total, prior

    def gradient(self, matrix: Array) -> Array:
        """Average each state's gradient with its conditional probability."""
        if len(self.states) == 1:
            return self.density.gradient(matrix, self.state(0))
        total, slopes = self(matrix), np.zeros(matrix.shape)
        for row in track(range(len(self.states)), "Summing discrete states"):
            share = np.exp(np.add(*self.density.parts(matrix, self.state(row))) - total)
            used = share > 0
            slopes[used] += share[used, None] * self.density.gradient(matrix[used], self.state(row))
        return slopes

    def shares(self, draws: Array) -> Array:
        """Estimate each state's posterior probability, from some of the draws."""
        probes = draws[thinned(len(draws), _N_PROBES if draws.size else 1)]
        rows = track(range(len(self.states)), "Weighing discrete states")
        table = np.array([np.add(*self.density.parts(probes, self.state(row))) for row in rows])
        possible = np.isfinite(table).any(axis=0)
        return softmax(table[:, possible], axis=0).sum(axis=1) / max(possible.sum(), 1)


def idle_variables(graph: ModelGraph) -> list[str]:
    """Name the discrete variables that sum to 1 unaided, such as imputed counts."""
    if not graph.discrete:
        return []
    inputs = {name: graph.inputs_of(name) for name in graph.terms}
    idle: list[str] = []
    for name in reversed(graph.discrete):
        is_used = any(name in used for user, used in inputs.items() if user not in idle)
        if not is_used and kind_of(graph.rvs[name], graph.model) is Kind.NORMALISED:
            idle.append(name)
    return idle


def possible_values(graph: ModelGraph, names: Sequence[str]) -> list[Indices]:
    """List, for each element, the values within MAX_STATES of its draws that its prior allows."""
    layout = graph.layout(names)
    visited = layout.join(graph.draws).astype(int)
    # Every element that moves has two values at least.
    if 2 ** int(np.count_nonzero(np.ptp(visited, axis=0))) > MAX_STATES:
        raise _too_many(names)
    supports: list[Indices] = []
    probes = [take(graph.draws, row) for row in thinned(count(graph.draws), _N_PARENT_PROBES)]
    for name in names:
        own = _support(graph, name, probes if graph.inputs_of(name) else probes[:1])
        supports += own
        # The extremes of a parent give a child its widest range.
        for end in (0, -1):
            extreme = np.reshape([values[end] for values in own], layout.shapes[name])
            probes.append(probes[0] | {name: extreme})
    if prod(min(len(values), _FEW_VALUES) for values in supports) > MAX_STATES:
        raise _too_many(names)
    return supports


def _support(graph: ModelGraph, name: str, probes: list[Points]) -> list[Indices]:
    draws = graph.draws[name].astype(int)
    function = graph.function([graph.terms[name]])
    if function(take(graph.draws, [0]))[0].shape[1:] != draws.shape[1:]:
        raise EvidenceError(
            f"{name} is discrete and its elements are not independent under the prior, so its "
            "states cannot be listed. Sum it out of the model, or build it from scalar variables."
        )
    for reach in (2 * _FEW_VALUES, MAX_STATES):
        trials = np.add.outer(np.arange(-reach, reach + 1), draws[0])
        allowed = np.zeros(trials.shape, bool)
        for probe in probes:
            others = {other: value for other, value in probe.items() if other != name}
            allowed |= np.isfinite(function({name: trials}, others)[0])
        if not allowed[[0, -1]].any():
            break
    columns = (array.reshape(len(array), -1).T for array in (trials, allowed, draws))
    return [np.union1d(tried[kept], seen) for tried, kept, seen in zip(*columns, strict=True)]


def enumerate_states(
    marginal: Marginal, supports: list[Indices], visited: Indices, draws: Array
) -> tuple[Marginal, bool]:
    """List all the states, or failing that a window round the draws; tell which it was."""
    if prod(map(len, supports)) <= MAX_STATES:
        return replace(marginal, states=_all_combinations(supports)), True
    low, high = visited.min(axis=0), visited.max(axis=0)
    margins = np.maximum((high - low) // 4, 2)
    while True:
        windows = [
            values if len(values) <= _FEW_VALUES else values[(values >= a) & (values <= b)]
            for values, a, b in zip(supports, low - margins, high + margins, strict=True)
        ]
        if prod(map(len, windows)) > MAX_STATES:
            raise _too_many(list(marginal.layout.shapes))
        marginal = replace(marginal, states=_all_combinations(windows))
        shares = marginal.shares(draws)
        # An edge holding this little leaves less than 1e-4 beyond it, unless the tail is heavy.
        leaking = [
            len(window) * shares[np.isin(column, _cut_ends(window, values))].sum()
            > 100 * _NEGLIGIBLE_SHARE
            for window, values, column in zip(windows, supports, marginal.states.T, strict=True)
        ]
        if not any(leaking):
            return marginal, False
        margins = np.where(leaking, 2 * margins, margins)


def without_negligible_states(marginal: Marginal, visited: Indices, draws: Array) -> Marginal:
    """Drop the states that no chain visited and that hold next to no posterior mass."""
    shares = marginal.shares(draws)
    order = np.argsort(shares)
    kept = np.empty(len(shares), bool)
    kept[order] = np.cumsum(shares[order]) > _NEGLIGIBLE_SHARE
    seen = set(map(tuple, visited))
    kept |= [tuple(state) in seen for state in marginal.states]
    return replace(marginal, states=marginal.states[kept])


def _cut_ends(window: Indices, support: Indices) -> list[int]:
    return [window[end] for end in (0, -1) if window[end] != support[end]]


def _all_combinations(values: list[Indices]) -> Indices:
    return np.array(list(product(*values)), np.intp)


def _too_many(names: Sequence[str]) -> EvidenceError:
    return EvidenceError(
        f"The discrete variables ({', '.join(names)}) have more than {MAX_STATES} joint states, "
        "the most that can be summed over. Marginalise them and sample again: use pm.Mixture "
        "in place of component indicators, or pymc_extras.marginalize."
    )
