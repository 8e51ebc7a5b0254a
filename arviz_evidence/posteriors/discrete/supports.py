"""The values that each discrete element can take."""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Indices, Mask, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models.model import Kind, Model

# A variable with no more values than this is never narrowed to a window: they may be labels.
FEW_VALUES = 16


def idle_variables(model: Model) -> list[str]:
    """Name the discrete variables that sum to 1 unaided, such as imputed counts."""
    idle: list[str] = []
    for name in reversed(model.discrete):
        users = [user for user, term in model.terms.items() if name in term.parents]
        if set(users) <= set(idle) and model.terms[name].kind is Kind.NORMALISED:
            idle.append(name)
    return idle


def possible_values(
    model: Model, names: Sequence[str], n_probes: int = 4, most_extremes: int = 16
) -> dict[str, list[Indices]]:
    """List, for each element of each variable, the values near its draws that its prior allows.

    Its parents are taken at `n_probes` draws, and at the extremes of the discrete ones, which give
    a child its widest range.
    """
    supports = {}
    probes = [take(model.draws, row) for row in thinned(count(model.draws), n_probes)]
    extremes: list[Points] = []
    for name in names:
        parents = [*probes, *extremes[-most_extremes:]] if model.terms[name].parents else probes[:1]
        if model.terms[name].is_elementwise:
            supports[name] = _own_supports(model, name, parents)
        else:
            supports[name] = [_common_support(model, name, parents)] * model.draws[name][0].size
        for end in (0, -1):
            extreme = [values[end] for values in supports[name]]
            extremes.append(probes[0] | {name: np.reshape(extreme, model.draws[name].shape[1:])})
    return supports


def _is_possible(model: Model, name: str, trials: Indices, probe: Points) -> Mask:
    parents = {other: probe[other] for other in model.terms[name].parents}
    points = {n: np.broadcast_to(x, (len(trials), *np.shape(x))) for n, x in parents.items()}
    return np.isfinite(model.log_term(name, points | {name: trials}))


def _own_supports(
    model: Model, name: str, probes: list[Points], furthest: int = 4096
) -> list[Indices]:
    """Try each element's values. Those past `furthest` from the draws are taken to have no mass."""
    draws = model.draws[name].astype(int)
    for reach in (2 * FEW_VALUES, furthest):
        trials = np.add.outer(np.arange(-reach, reach + 1), draws[0])
        is_allowed = np.any([_is_possible(model, name, trials, probe) for probe in probes], axis=0)
        if not is_allowed[[0, -1]].any():
            break
    columns = (array.reshape(len(array), -1).T for array in (trials, is_allowed, draws))
    return [np.union1d(tried[kept], seen) for tried, kept, seen in zip(*columns, strict=True)]


def _common_support(model: Model, name: str, probes: list[Points]) -> Indices:
    """Find the labels 0, 1, ... of a variable with one joint term, such as a Markov chain."""
    draws = model.draws[name].astype(int)
    labels = np.arange(draws.max() + 2 * FEW_VALUES)
    found = []
    for probe in probes:
        for element in (0, -1):
            trials = np.tile(probe[name].ravel(), (len(labels), 1))
            trials[:, element] = labels
            trials = trials.reshape(-1, *draws.shape[1:])
            found.append(labels[_is_possible(model, name, trials, probe)])
    highest = np.concatenate(found).max(initial=draws.max())
    if draws.min() < 0 or highest == labels[-1] or max(map(len, found)) < 2:
        raise EvidenceError(
            f"{name} is discrete and its elements constrain one another, so its states cannot be "
            "listed. Sum it out of the model, or build it from scalar variables."
        )
    return labels[: highest + 1]
