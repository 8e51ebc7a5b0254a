"""Decide which discrete variables are summed out, and how."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.models.pymc.discrete.factors import (
    Factors,
    atoms_of,
    chain,
    clusters,
    find_scopes,
    one_factor,
)
from arviz_evidence.models.pymc.discrete.summation import Summation
from arviz_evidence.models.pymc.discrete.supports import FEW_VALUES
from arviz_evidence.models.pymc.evaluation.batched import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.log_density import Terms

# Each state costs an evaluation of the model. Arbitrary: past the first figure annealing is
# quicker. The second is for a sum over one or two elements, most of whose states are then dropped,
# or for a model with nothing else to integrate.
_CHEAP_STATES, _MOST_STATES = 256, 4096
# An edge holding this little leaves less than 1e-4 beyond it, unless the tail is heavy.
_EDGE_SHARE = 1e-4


def plan_summation(
    graph: ModelGraph,
    supports: dict[str, list[Indices]],
    terms: Sequence[str],
    idle: Points,
    rng: np.random.Generator,
) -> tuple[Summation | None, list[str]]:
    """Sum out as many of the variables as is cheap; also name the terms that the sum takes.

    The smallest variables are given up first, since a few shared ones can couple all the rest.
    """
    sizes = {name: len(own) for name, own in supports.items()}
    for smallest in sorted(set(sizes.values())):
        names = [name for name, size in sizes.items() if size >= smallest]
        taken = [term for term in terms if term in names or graph.inputs_of(term) & set(names)]
        summation = _summation(graph, {n: supports[n] for n in names}, taken, idle, rng)
        if summation is not None:
            return summation, taken
    return None, []


def other_draws(graph: ModelGraph, summation: Summation, idle: Points) -> Points:
    """Return the draws of the variables that are neither summed nor idle."""
    gone = {*summation.layout.shapes, *idle}
    others = {name: x for name, x in graph.coordinate_draws.items() if name not in gone}
    # Something must say how many points there are.
    return others or {"": np.zeros(count(graph.draws))}


def visited_positions(graph: ModelGraph, summation: Summation) -> Indices:
    """Return the (draw, element) positions of the draws in the supports."""
    pairs = zip(summation.values, summation.layout.join(graph.draws).T, strict=True)
    return np.transpose([np.searchsorted(values, column) for values, column in pairs])


def _summation(
    graph: ModelGraph,
    by_name: dict[str, list[Indices]],
    taken: Sequence[str],
    idle: Points,
    rng: np.random.Generator,
) -> Summation | None:
    layout, supports = graph.layout(by_name), [each for own in by_name.values() for each in own]
    with building_graphs():
        atoms = graph.over_coordinates([a for name in taken for a in atoms_of(graph.terms[name])])
        terms = Terms(graph, [*atoms, *(graph.jacobians[n] for n in taken if n in graph.jacobians)])
    n_atoms = sum(x.size for x in terms(take(graph.coordinate_draws, [0]), {}))
    seen = layout.join(graph.draws).astype(int)
    low, high = seen.min(axis=0), seen.max(axis=0)
    margins = np.maximum((high - low) // 4, 2)
    is_exact = not graph.continuous and len(by_name) + len(idle) == len(graph.discrete)
    limit = _MOST_STATES if is_exact or len(supports) <= 2 else _CHEAP_STATES

    def within(windows: list[Indices], factors: Factors) -> Summation:
        sizes = np.array([len(window) for window in windows])
        values = np.array([np.pad(w, (0, sizes.max() - len(w)), "edge") for w in windows])
        return Summation(terms, layout, factors, values, sizes)

    is_whole = prod(map(len, supports)) <= limit
    windows = supports if is_whole else _windows(supports, low - margins, high + margins)
    summation = within(windows, one_factor(n_atoms, len(supports)))
    draws = other_draws(graph, summation, idle)
    if len(supports) > 1:
        summation = _factorised(
            summation, draws, visited_positions(graph, summation), idle, limit, rng
        )
    while prod(summation.shape) <= limit:
        leaking = _leaking(summation, supports, draws, idle)
        if not leaking.any():
            return summation
        margins = np.where(leaking, 2 * margins, margins)
        summation = within(_windows(supports, low - margins, high + margins), summation.factors)
    return None


def _windows(supports: list[Indices], low: Indices, high: Indices) -> list[Indices]:
    return [
        values if len(values) <= FEW_VALUES else values[(values >= a) & (values <= b)]
        for values, a, b in zip(supports, low, high, strict=True)
    ]


def _factorised(
    joint: Summation,
    draws: Points,
    visited: Indices,
    idle: Points,
    limit: int,
    rng: np.random.Generator,
) -> Summation:
    """Return the cheapest way to take the sum that proves to be right."""

    def atoms(row: int, positions: Indices) -> Array:
        return joint.atoms(joint.at_positions(positions), idle | take(draws, row))

    scopes = find_scopes(atoms, joint.sizes, count(draws), rng)
    ways = [] if scopes is None else [clusters(scopes), chain(scopes)]
    trials = [replace(joint, factors=factors) for factors in ways if factors is not None]
    for trial in sorted(trials, key=lambda trial: prod(trial.shape)):
        is_cheaper = prod(trial.shape) <= min(limit, prod(joint.shape) - 1)
        if is_cheaper and trial.holds(draws, visited, idle, rng):
            return trial
    return joint


def _leaking(summation: Summation, supports: list[Indices], draws: Points, idle: Points) -> Mask:
    """Mark the elements that have mass at an end of their window where the support goes on."""
    ends = np.array([support[[0, -1]] for support in supports])
    is_cut = summation.values[:, [0, -1]] != ends
    if not is_cut.any():
        return np.zeros(len(supports), bool)
    factors, shares = summation.factors, summation.shares(draws, idle)
    factor_of = np.empty(len(supports) + 1, np.intp)
    factor_of[factors.members] = np.arange(len(factors.members))[:, None]
    position = summation.states[:, factors.colour]
    at_cut = ((position == 0) & is_cut[:, 0]) | ((position == summation.sizes - 1) & is_cut[:, 1])
    at_edge = (shares[:, factor_of[:-1]] * at_cut).sum(axis=0)
    return at_edge * summation.sizes * is_cut.any(axis=1).sum() > _EDGE_SHARE
