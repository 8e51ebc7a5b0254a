"""A model's priors that can be raised to a power and renormalised."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from arviz_evidence.common.ndarrays import thinned
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.prior_families import LogMass, recognise
from arviz_evidence.models import Model
from arviz_evidence.models.pymc.assemble import read_graph
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.prior_constants.quadrature import ElementwisePrior
from arviz_evidence.sensitivity.scaled_priors import PowerScaledPrior

_ROWS = 4000
_LARGEST_QUADRATURE_ERROR = 1e-3  # Arbitrary.


def model_priors(
    fit: Fit, model: Model, prior_potentials: Sequence[str]
) -> dict[str, PowerScaledPrior | None]:
    """Evaluate each variable's prior; None where its powers cannot be integrated."""
    fit, graph, *_ = read_graph(fit, model, None)
    # The constant of a Potential, or of a cut prior, changes with the priors above it.
    coupled = [name for name in graph.terms if name in {*prior_potentials, *graph.restricted}]
    tied = set().union(*map(graph.ancestors_of, coupled))
    priors: dict[str, PowerScaledPrior | None] = dict.fromkeys(graph.rvs)
    for name in graph.continuous:
        if name in tied or graph.inputs_of(name):
            continue
        terms = graph.function([graph.terms[name]])(graph.draws)[0]
        rows = thinned(len(terms), _ROWS)
        known = (
            None if name in graph.restricted else recognise(graph.draws[name][rows], terms[rows])
        )
        if log_mass := known or _by_quadrature(graph, name):
            priors[name] = PowerScaledPrior(
                name, terms.reshape(*fit.grid, -1).sum(axis=-1), log_mass
            )
    return priors


def _by_quadrature(graph: ModelGraph, name: str) -> LogMass | None:
    prior = ElementwisePrior(graph, name)

    @cache
    def log_mass(power: float) -> float:
        mass = prior.mass(power)
        return mass.log_value if mass and mass.error < _LARGEST_QUADRATURE_ERROR else np.inf

    return log_mass if np.isfinite(log_mass(1.0)) else None
