"""Decide which discrete variables are summed out, and how.

A sum over few joint states is taken whole. Otherwise it is split into factors, and an element with
many values is summed over a window around its draws, which is widened until its ends hold no mass.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.models.model import COUNTER, Model
from arviz_evidence.posteriors.discrete.factors import (
    Factors,
    chain,
    clusters,
    find_scopes,
    one_factor,
)
from arviz_evidence.posteriors.discrete.summation import Summation
from arviz_evidence.posteriors.discrete.supports import FEW_VALUES, idle_variables


def plan_summation(
    model: Model,
    supports: dict[str, list[Indices]],
    terms: Sequence[str],
    rng: np.random.Generator,
) -> tuple[Summation | None, list[str]]:
    """Sum out as many of the variables as is cheap; also name the terms that the sum takes.

    The smallest variables are given up first, since a few shared ones can couple all the rest.
    """
    sizes = {name: len(own) for name, own in supports.items()}
    for smallest in sorted(set(sizes.values())):
        names = [name for name, size in sizes.items() if size >= smallest]
        taken = [term for term in terms if term in names or model.terms[term].parents & set(names)]
        summation = _summation(model, {n: supports[n] for n in names}, taken, rng)
        if summation is not None:
            return summation, taken
    return None, []


def other_draws(model: Model, summation: Summation) -> Points:
    """Return the draws of the variables that are not summed."""
    others = {name: x for name, x in model.draws.items() if name not in summation.layout.shapes}
    return others or {COUNTER: np.zeros(count(model.draws))}


def visited_positions(model: Model, summation: Summation) -> Indices:
    """Return the (draw, element) positions of the draws in the supports."""
    pairs = zip(summation.values, summation.layout.join(model.draws).T, strict=True)
    return np.transpose([np.searchsorted(values, column) for values, column in pairs])


def _summation(
    model: Model,
    by_name: dict[str, list[Indices]],
    taken: Sequence[str],
    rng: np.random.Generator,
    cheap_states: int = 256,
    most_states: int = 4096,
) -> Summation | None:
    """Return the sum over some variables; None if it would take too many states.

    Each state costs an evaluation of the model. Past `cheap_states`, annealing is quicker.
    `most_states` is for one or two elements, or for a model with nothing else to integrate.
    """
    layout = model.layout(by_name)
    supports = [each for own in by_name.values() for each in own]
    terms = model.atoms(taken)
    n_atoms = sum(x.size for x in terms(take(model.draws, [0]), {}))
    seen = layout.join(model.draws).astype(int)
    low = seen.min(axis=0)
    high = seen.max(axis=0)
    margins = np.maximum((high - low) // 4, 2)
    is_exact = not model.continuous and len(by_name) + len(idle_variables(model)) == len(
        model.discrete
    )
    limit = most_states if is_exact or len(supports) <= 2 else cheap_states

    def within(windows: list[Indices], factors: Factors) -> Summation:
        sizes = np.array([len(window) for window in windows])
        values = np.array([np.pad(w, (0, sizes.max() - len(w)), "edge") for w in windows])
        return Summation(terms, layout, factors, values, sizes)

    is_whole = prod(map(len, supports)) <= limit
    windows = supports if is_whole else _windows(supports, low - margins, high + margins)
    summation = within(windows, one_factor(n_atoms, len(supports)))
    draws = other_draws(model, summation)
    if len(supports) > 1:
        summation = _factorised(summation, draws, visited_positions(model, summation), limit, rng)
    while prod(summation.shape) <= limit:
        leaking = _leaking(summation, supports, draws)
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
    limit: int,
    rng: np.random.Generator,
) -> Summation:
    """Return the cheapest way to take the sum that proves to be right."""

    def atoms(row: int, positions: Indices) -> Array:
        return joint.atoms(joint.at_positions(positions), take(draws, row))

    scopes = find_scopes(atoms, joint.sizes, count(draws), rng)
    ways = [] if scopes is None else [clusters(scopes), chain(scopes)]
    trials = [replace(joint, factors=factors) for factors in ways if factors is not None]
    for trial in sorted(trials, key=lambda trial: prod(trial.shape)):
        is_cheaper = prod(trial.shape) <= min(limit, prod(joint.shape) - 1)
        if is_cheaper and trial.holds(draws, visited, rng):
            return trial
    return joint


def _leaking(
    summation: Summation, supports: list[Indices], draws: Points, edge_share: float = 1e-4
) -> Mask:
    """Mark the elements that have mass at an end of their window where the support goes on.

    An edge that holds under `edge_share` leaves less than that beyond it, unless the tail is heavy.
    """
    ends = np.array([support[[0, -1]] for support in supports])
    is_cut = summation.values[:, [0, -1]] != ends
    if not is_cut.any():
        return np.zeros(len(supports), bool)
    factors, shares = summation.factors, summation.shares(draws)
    position = summation.states[:, factors.colour]
    at_cut = ((position == 0) & is_cut[:, 0]) | ((position == summation.sizes - 1) & is_cut[:, 1])
    at_edge = (shares[:, factors.factor_of(np.arange(len(supports)))] * at_cut).sum(axis=0)
    return at_edge * summation.sizes * is_cut.any(axis=1).sum() > edge_share
