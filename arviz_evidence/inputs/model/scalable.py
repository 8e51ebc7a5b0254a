"""A model's priors that can be raised to a power and renormalised."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from arviz_evidence.autocorrelation import thinned
from arviz_evidence.inputs.families import LogMass, recognise
from arviz_evidence.inputs.model.assemble import read_graph
from arviz_evidence.inputs.model.findings import Findings
from arviz_evidence.inputs.model.graph import ModelGraph
from arviz_evidence.inputs.model.priors.quadrature import ElementwisePrior
from arviz_evidence.inputs.scalable import ScalablePrior

_ROWS = 4000
_LARGEST_QUADRATURE_ERROR = 1e-3


def model_priors(
    data: Any, model: Any, prior_potentials: Sequence[str]
) -> dict[str, ScalablePrior | None]:
    """Evaluate each variable's prior; None where its powers cannot be integrated."""
    graph, posterior, _ = read_graph(data, model, None, Findings())
    grid = posterior.sizes["chain"], posterior.sizes["draw"]
    # The constant of a Potential, or of a cut prior, changes with the priors above it.
    coupled = [name for name in graph.terms if name in {*prior_potentials, *graph.restricted}]
    tied = set().union(*map(graph.ancestors_of, coupled))
    priors: dict[str, ScalablePrior | None] = dict.fromkeys(graph.rvs)
    for name in graph.continuous:
        if name in tied or graph.inputs_of(name):
            continue
        terms = graph.function([graph.terms[name]])(graph.draws)[0]
        rows = thinned(len(terms), _ROWS)
        known = (
            None if name in graph.restricted else recognise(graph.draws[name][rows], terms[rows])
        )
        if log_mass := known or _by_quadrature(graph, name):
            priors[name] = ScalablePrior(name, terms.reshape(*grid, -1).sum(axis=-1), log_mass)
    return priors


def _by_quadrature(graph: ModelGraph, name: str) -> LogMass | None:
    prior = ElementwisePrior(graph, name)

    @cache
    def log_mass(power: float) -> float:
        mass = prior.mass(power)
        return mass.log_value if mass and mass.error < _LARGEST_QUADRATURE_ERROR else np.inf

    return log_mass if np.isfinite(log_mass(1.0)) else None
