"""The evidence of a small model by brute force on a grid, with no sampler and no estimator."""

import warnings
from itertools import product

import numpy as np
import pymc as pm
from pytensor.compile.mode import Mode
from scipy.special import logsumexp

from arviz_evidence.common.ndarrays import log_or_minus_inf
from arviz_evidence.models.pymc.evaluation.batched import BatchedFunction
from arviz_evidence.models.pymc.evaluation.interpreter import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.pymc_model import PyMCModel
from arviz_evidence.options import make_options
from arviz_evidence.priors.constants import normalise
from arviz_evidence.priors.domains import check_domains
from arviz_evidence.priors.likelihoods import check_likelihood
from tests.models.fits import uncompiled

# Nodes along each axis, by the number of axes.
NODES = {1: 8001, 2: 81, 3: 51}


def prior_draws(model, n=20):
    """Draw every free variable, with nothing compiled."""
    with uncompiled(), warnings.catch_warnings(action="ignore"):
        values = pm.draw(model.free_RVs, n, random_seed=0, mode=Mode("py", "minimum_compile"))
    return {rv.name: value for rv, value in zip(model.free_RVs, values, strict=True)}


def around(centre, spread=0.3, n=30):
    """Scatter points near a centre. Constants depend on the draws only for a starting point."""
    centre = np.asarray(centre, float)
    return centre + spread * np.random.default_rng(0).uniform(-1, 1, (n, *centre.shape))


def graph_of(model, **draws):
    draws = draws or prior_draws(model)
    return ModelGraph(model, {name: np.asarray(x, float) for name, x in draws.items()})


def constants(graph, allow_improper=False):
    model, rng = PyMCModel(graph), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        findings = normalise(model, allow_improper, make_options(), rng)
        return findings + check_domains(model, rng) + check_likelihood(model)


def log_evidence(graph, findings):
    """Add the corrections to the trapezoid rule, in asinh coordinates, or to a plain sum."""
    layout = PyMCModel(graph).layout(graph.rvs)
    draws = layout.join(graph.coordinate_draws)
    d = layout.size
    if graph.discrete:
        axis = np.arange(-200, 400) if d == 1 else np.arange(-1, 6)
        nodes, log_widths = np.array(list(product(axis, repeat=d))), 0.0
    else:
        t, step = np.linspace(-1, 1, NODES[d], retstep=True)
        reach = {1: 9, 2: 5, 3: 4}[d]
        t = reach * np.stack(np.meshgrid(*[t] * d), axis=-1).reshape(-1, d)
        low, centre, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=0)
        nodes = centre + (high - low) * np.sinh(t)
        log_widths = np.log((high - low) * np.cosh(t) * reach * step).sum(axis=1)
    with building_graphs():
        density = graph.log_density(graph.terms)
    function = BatchedFunction(graph.coordinates, [density], graph.coordinate_draws)
    total = logsumexp(log_or_minus_inf(function(layout.split(nodes))[0]) + log_widths)
    return total + sum(correction.log_value for correction in findings.corrections)
