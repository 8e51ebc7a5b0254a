"""Take a fit and its model through each step to a Sample."""

import numpy as np

from arviz_evidence.inputs.containers import get_group
from arviz_evidence.inputs.fingerprint import data_fingerprint
from arviz_evidence.inputs.model.batched import building_graphs, take
from arviz_evidence.inputs.model.density import Density
from arviz_evidence.inputs.model.draws import check_var_names, free_variables
from arviz_evidence.inputs.model.graph import ModelGraph
from arviz_evidence.inputs.sampler_stats import count_divergences, sampler_concerns
from arviz_evidence.sample import Sample, check_size


def assemble(data, model, var_names, prior_potentials, allow_improper, rng):
    check_var_names(var_names, model)
    posterior = get_group(data, "posterior")
    with building_graphs():
        shapes = {k: tuple(map(int, v)) for k, v in model.eval_rv_shapes().items()}
    variables = free_variables(posterior, model, shapes)
    grid = posterior.sizes["chain"], posterior.sizes["draw"]
    graph = ModelGraph(model, {k: v.values.reshape(-1, *shapes[k]) for k, v in variables.items()})
    coordinates = graph.to_coordinates(graph.draws)
    density = Density(graph, graph.continuous, take(coordinates, [0, 1, -1]))
    matrix = density.layout.join(coordinates)
    check_size(*matrix.shape)
    prior, likelihood = density.parts(matrix)
    labels = [f"{k}[{i}]" for k, s in density.layout.shapes.items() for i in range(int(np.prod(s)))]
    return Sample(
        draws=matrix.reshape(*grid, -1),
        log_posterior=(prior + likelihood).reshape(grid),
        labels=tuple(labels),
        log_likelihood=likelihood.reshape(grid),
        log_density=density,
        gradient=density.gradient,
        divergences=count_divergences(data),
        concerns=sampler_concerns(data),
        data_fingerprint=data_fingerprint(data),
    )
