"""A model's log density over a row of real numbers, with its discrete variables dealt with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import Layout, Points, take
from arviz_evidence.common.ndarrays import Array, Indices, PointFunction
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if
from arviz_evidence.models.pymc.discrete.dequantisation import Dequantisation, fit_dequantisation
from arviz_evidence.models.pymc.discrete.planning import (
    other_draws,
    plan_summation,
    visited_positions,
)
from arviz_evidence.models.pymc.discrete.summation import Summation
from arviz_evidence.models.pymc.discrete.supports import idle_variables, possible_values
from arviz_evidence.models.pymc.evaluation.batched import building_graphs, log_or_minus_inf
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.log_density import Terms, check_against_pytensor
from arviz_evidence.models.symmetry.search import SplitDensity
from arviz_evidence.sample import MAX_PARAMETERS


@dataclass
class Marginal(SplitDensity):
    """The density of the continuous coordinates, followed by any dequantised ones.

    Attributes
    ----------
    terms
        The log prior, and the rest of the terms that no summed variable enters.
    idle
        Any value of the discrete variables that no term uses.
    hierarchical
        The continuous variables whose prior depends on others.
    """

    layout: Layout
    terms: Terms
    summation: Summation | None
    dequantisation: Dequantisation | None
    idle: Points
    hierarchical: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        summed = self.summation
        self.cost = self.terms.cost + (len(summed.states) * summed.terms.cost if summed else 0)
        self.is_thread_safe = self.terms.is_vectorised and (
            summed is None or summed.terms.is_vectorised
        )
        self.has_gradient = True
        self.has_exact_gradient = self.dequantisation is None

    def __call__(self, matrix: Array) -> Array:
        """Return the log density."""
        return self.with_prior(matrix)[0]

    def with_prior(self, matrix: Array) -> tuple[Array, Array]:
        """Return the log density, and the part of the log prior that is free of the states."""
        if not len(matrix):
            return np.zeros(0), np.zeros(0)
        points, total = self._points(matrix)
        prior, rest = self.terms(points, self._unused)
        total = total + prior + rest
        if self.summation is not None:
            total += self.summation(points, self.idle)
        return log_or_minus_inf(total), prior

    def gradient_by(self, names: Sequence[str]) -> PointFunction:
        """Return the gradient by some of the continuous variables."""
        return partial(self._gradient, Layout({n: self.layout.shapes[n] for n in names}))

    @property
    def _unused(self) -> Points:
        if self.summation is None:
            return self.idle
        return self.idle | take(self.summation.layout.split(self.summation.values[None, :, 0]), 0)

    def _points(self, matrix: Array) -> tuple[Points, Array]:
        points = self.layout.split(matrix)
        if self.dequantisation is None:
            # Something must say how many points there are.
            return points or {"": np.zeros(len(matrix))}, np.zeros(len(matrix))
        values, log_factor = self.dequantisation.values(matrix[:, self.layout.size :])
        return points | values, log_factor

    def _gradient(self, layout: Layout, matrix: Array) -> Array:
        points = self._points(matrix)[0]
        slopes = self.terms.gradient(layout, points, self._unused)
        if self.summation is not None:
            slopes += self.summation.gradient(layout, points, self.idle)
        return slopes


def build_marginal(
    graph: ModelGraph, prior: Sequence[str], reserved: Indices, rng: np.random.Generator
) -> tuple[Marginal, Findings]:
    """Build the density. A dequantisation is fitted to the `reserved` rows of the draws."""
    idle = take({name: graph.draws[name] for name in idle_variables(graph)}, 0)
    names = [name for name in graph.terms if name not in idle]
    supports = possible_values(graph, [name for name in graph.discrete if name not in idle])
    summation, taken = plan_summation(graph, supports, names, idle, rng)
    with building_graphs():
        rest = [name for name in names if name not in prior and name not in taken]
        terms = Terms(graph, [graph.log_density(prior), graph.log_density(rest)])
    findings = check_against_pytensor(
        graph, [terms, *([summation.terms] if summation else [])], names
    )
    summed = list(summation.layout.shapes) if summation else []
    findings += note_if(summed, f"Discrete variables are summed out: {name_some(summed)}.")
    dequantisation = None
    if coupled := [name for name in supports if name not in summed]:
        layout = graph.layout(coupled)
        if layout.size > MAX_PARAMETERS:
            raise EvidenceError(
                f"The discrete variables ({name_some(coupled)}) have {layout.size} elements that "
                f"cannot be summed a few at a time, and the limit for those is {MAX_PARAMETERS}. "
                "Give them a continuous prior instead, such as a horseshoe."
            )
        own = [each for name in coupled for each in supports[name]]
        dequantisation = fit_dequantisation(layout, own, take(graph.draws, reserved))
    hierarchical = frozenset(name for name in graph.continuous if graph.inputs_of(name))
    layout = graph.layout(graph.continuous)
    return Marginal(layout, terms, summation, dequantisation, idle, hierarchical), findings


def without_negligible_states(marginal: Marginal, graph: ModelGraph) -> Marginal:
    """Drop the states of a sum that hold next to no mass at any draw."""
    if (summation := marginal.summation) is None:
        return marginal
    draws, visited = (
        other_draws(graph, summation, marginal.idle),
        visited_positions(graph, summation),
    )
    return replace(marginal, summation=summation.pruned(draws, visited, marginal.idle))
