"""Find the mass of a constrained prior from draws of the unconstrained one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import clone_replace
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import RandomType

from arviz_evidence.common.layout import Points, take
from arviz_evidence.common.parallel import track
from arviz_evidence.models.pymc.evaluation.batched import (
    building_graphs,
    log_or_minus_inf,
    plain_graph,
)
from arviz_evidence.models.pymc.evaluation.interpreter import Interpreter
from arviz_evidence.models.pymc.evaluation.rules import Stream
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.prior_constants.mass import Mass, mean_of_weights
from arviz_evidence.models.pymc.value_transforms import unlabelled

_TARGET_ERROR = 0.001  # Arbitrary.
_MAX_BATCHES = 40
_BATCH_DRAWS = 50_000
_SHARE_DRAWS = 5000
_BATCH_ELEMENTS = 1_000_000


def simulated_mass(
    graph: ModelGraph, names: Sequence[str], potentials: Sequence[str], rng: np.random.Generator
) -> Mass | None:
    """Average the Potentials over prior draws of `names`, counting 0 where a transform forbids.

    `names` includes all their ancestors. The result is None if they cannot be drawn in bulk.
    """
    with building_graphs():
        sampler = _sampler(graph, names)
        if sampler is None:
            return None
        log_weight = graph.function([_log_weight(graph, names, potentials)])
    others = {name: value for name, value in take(graph.draws, 0).items() if name not in names}
    size = sum(graph.draws[name][0].size for name in names)
    stream = Stream(rng, max(min(_BATCH_DRAWS, _BATCH_ELEMENTS // size), 1))
    batches = []
    for _ in track(range(_MAX_BATCHES), "Normalising the prior"):
        draws = _draw(graph, names, sampler, stream)
        if draws is None:
            return None
        batches.append(log_or_minus_inf(log_weight(draws, others)[0]))
        mass = mean_of_weights(np.concatenate(batches))
        if mass.error < _TARGET_ERROR:
            break
    return mass


def simulated_share(
    graph: ModelGraph,
    names: Sequence[str],
    potentials: Sequence[str],
    event: Any,
    rng: np.random.Generator,
) -> float | None:
    """Find how often an event holds among prior draws that no transform or Potential forbids."""
    with building_graphs():
        sampler = _sampler(graph, names)
        if sampler is None:
            return None
        function = graph.function([_log_weight(graph, names, potentials), event])
    size = sum(graph.draws[name][0].size for name in names)
    n_draws = max(min(_SHARE_DRAWS, _BATCH_ELEMENTS // size), 1)
    draws = _draw(graph, names, sampler, Stream(rng, n_draws))
    if draws is None:
        return None
    others = {name: value for name, value in take(graph.draws, 0).items() if name not in names}
    log_weights, holds = function(draws, others)
    allowed = np.isfinite(log_weights)
    return float(np.mean(holds[allowed] == 1)) if allowed.any() else None


def _sampler(graph: ModelGraph, names: Sequence[str]) -> tuple[Interpreter, int] | None:
    """Return the model's own random graph, and the number of generators that it takes."""
    model = graph.model
    rvs = [unlabelled(graph.rvs[name]) for name in names]
    data = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    generators = {
        variable: variable.type()
        for variable in ancestors(rvs)
        if variable.owner is None and isinstance(variable.type, RandomType)
    }
    random_graph = plain_graph(list(generators.values()), clone_replace(rvs, generators | data))
    if any(isinstance(node.op, HasInnerGraph) for node in random_graph.apply_nodes):
        return None
    return Interpreter(random_graph), len(generators)


def _draw(
    graph: ModelGraph, names: Sequence[str], sampler: tuple[Interpreter, int], stream: Stream
) -> Points | None:
    interpreter, n_generators = sampler
    try:
        with np.errstate(all="ignore"):
            values = interpreter([stream] * n_generators, [True] * n_generators)
    except (NotImplementedError, TypeError, ValueError):
        return None
    draws = dict(zip(names, values, strict=True))
    usable = all(
        value.shape == (len(stream), *graph.values[name].type.shape) and np.isfinite(value).all()
        for name, value in draws.items()
    )
    return draws if usable else None


def _log_weight(graph: ModelGraph, names: Sequence[str], potentials: Sequence[str]) -> Any:
    log_weight = pt.add(0.0, 0.0, *(graph.terms[name].sum() for name in potentials))
    for name in set(names) & set(graph.restricted):
        # A transform reaches exactly the values that survive the round trip.
        back = graph.transforms[name].backward(graph.forward(name), *graph.parameters(name))
        reached = pt.all(pt.isclose(back, graph.values[name]))
        log_weight = pt.switch(reached, log_weight, -np.inf)
    return log_weight
