"""The values that each discrete element can take."""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Indices, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models.pymc.evaluation.batched import BatchedFunction
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.prior_constants.kinds import Kind, kind_of

# A variable with no more values than this is never narrowed to a window: they may be labels.
FEW_VALUES = 16
# Values further than this from the draws are taken to have no mass.
_REACH = 4096
_N_PARENT_PROBES = 4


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


def possible_values(graph: ModelGraph, names: Sequence[str]) -> dict[str, list[Indices]]:
    """List, for each element of each variable, the values near its draws that its prior allows."""
    supports = {}
    probes = [take(graph.draws, row) for row in thinned(count(graph.draws), _N_PARENT_PROBES)]
    for name in names:
        supports[name] = own = _support(graph, name, probes)
        # The extremes of a parent give a child its widest range.
        for end in (0, -1):
            extreme = np.reshape([values[end] for values in own], graph.draws[name].shape[1:])
            probes = [
                *probes[:_N_PARENT_PROBES],
                *probes[_N_PARENT_PROBES:][-15:],
                probes[0] | {name: extreme},
            ]
    return supports


def _support(graph: ModelGraph, name: str, probes: list[Points]) -> list[Indices]:
    draws = graph.draws[name].astype(int)
    function = graph.function([graph.terms[name]])
    if function(take(graph.draws, [0]))[0].shape[1:] != draws.shape[1:]:
        return [_common_support(name, function, probes, draws)] * draws[0].size
    for reach in (2 * FEW_VALUES, _REACH):
        trials = np.add.outer(np.arange(-reach, reach + 1), draws[0])
        allowed = np.zeros(trials.shape, bool)
        for probe in probes if graph.inputs_of(name) else probes[:1]:
            others = {other: value for other, value in probe.items() if other != name}
            allowed |= np.isfinite(function({name: trials}, others)[0])
        if not allowed[[0, -1]].any():
            break
    columns = (array.reshape(len(array), -1).T for array in (trials, allowed, draws))
    return [np.union1d(tried[kept], seen) for tried, kept, seen in zip(*columns, strict=True)]


def _common_support(
    name: str, function: BatchedFunction, probes: list[Points], draws: Indices
) -> Indices:
    """Find the labels 0, 1, ... of a variable with one joint term, such as a Markov chain."""
    labels = np.arange(draws.max() + 2 * FEW_VALUES)
    found = []
    for probe in probes:
        others = {other: value for other, value in probe.items() if other != name}
        for element in (0, -1):
            trials = np.tile(probe[name].ravel(), (len(labels), 1))
            trials[:, element] = labels
            terms = function({name: trials.reshape(-1, *draws.shape[1:])}, others)[0]
            found.append(labels[np.isfinite(terms).reshape(len(labels), -1).all(axis=1)])
    highest = np.concatenate(found).max(initial=draws.max())
    if draws.min() < 0 or highest == labels[-1] or max(map(len, found)) < 2:
        raise EvidenceError(
            f"{name} is discrete and its elements constrain one another, so its states cannot be "
            "listed. Sum it out of the model, or build it from scalar variables."
        )
    return labels[: highest + 1]
