"""Take a fit and its model through each step to a Sample."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from arviz_evidence.coordinates.wording import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.containers import get_posterior
from arviz_evidence.inputs.fingerprint import data_fingerprint
from arviz_evidence.inputs.model.agreement import disagreement
from arviz_evidence.inputs.model.bambi_fits import as_sampled
from arviz_evidence.inputs.model.density import Density
from arviz_evidence.inputs.model.discrete import (
    Marginal,
    enumerate_states,
    idle_variables,
    possible_values,
    without_negligible_states,
)
from arviz_evidence.inputs.model.draws import (
    check_var_names,
    coordinate_labels,
    free_variables,
    variable_shapes,
)
from arviz_evidence.inputs.model.edges import impossible_draws_error, repair_rounded_draws
from arviz_evidence.inputs.model.evaluation.batched import take
from arviz_evidence.inputs.model.findings import Findings
from arviz_evidence.inputs.model.graph import ModelGraph
from arviz_evidence.inputs.model.priors.normalise import normalise
from arviz_evidence.inputs.model.symmetry.copies import fold_copies
from arviz_evidence.inputs.sampler_stats import count_divergences, sampler_concerns
from arviz_evidence.inputs.validate import check_draws
from arviz_evidence.sample import Array, Sample, check_size


def sample_from_model(
    data: Any,
    model: Any,
    *,
    var_names: Sequence[str] | None,
    prior_potentials: Sequence[str],
    allow_improper: bool,
    rng: np.random.Generator,
) -> Sample:
    """Express a fit in unconstrained coordinates, with the model's density over them."""
    findings = Findings(concerns=list(sampler_concerns(data)))
    graph, posterior, variables = read_graph(data, model, var_names, findings)
    prior_potentials = _checked_potentials(graph.model, prior_potentials, findings)
    normalise(graph, prior_potentials, allow_improper, rng, findings)
    findings.concerns += disagreement(data, posterior, graph, trust_log_prior=graph.model is model)

    layout = graph.layout(graph.continuous)
    matrix = layout.join(graph.coordinate_draws)
    grid = posterior.sizes["chain"], posterior.sizes["draw"]
    draws, labels = matrix.reshape(*grid, layout.size), coordinate_labels(variables, layout.shapes)
    if layout.size:
        _check_movement(draws, labels, findings)

    prior = _prior_terms(graph, prior_potentials)
    marginal = _marginal(graph, prior or [], matrix, findings)
    folded = None
    if matrix.size:
        folded = fold_copies(graph, marginal, prior, draws, rng, findings)
    if folded is None and matrix.size and len(marginal.states) > 1:
        marginal = without_negligible_states(marginal, _visited(graph, marginal), matrix)
    log_density: Callable[[Array], Array]
    draws, log_density = folded or (draws, marginal)
    matrix = draws.reshape(matrix.shape)
    total, log_prior = marginal.with_prior(matrix if matrix.size else matrix[:1])
    if not np.isfinite(total).all():
        raise impossible_draws_error(graph, np.resize(~np.isfinite(total), len(matrix)))
    return Sample(
        draws=draws,
        log_posterior=np.resize(total if folded is None else log_density(matrix), grid),
        labels=labels,
        log_likelihood=None if prior is None else np.resize(total - log_prior, grid),
        log_density=log_density,
        gradient=marginal.gradient if folded is None else None,
        divergences=count_divergences(data),
        corrections=tuple(findings.corrections),
        concerns=tuple(findings.concerns),
        notes=tuple(findings.notes),
        improper_priors=tuple(findings.improper_priors),
        data_fingerprint=data_fingerprint(data),
    )


def read_graph(
    data: Any, model: Any, var_names: Sequence[str] | None, findings: Findings
) -> tuple[ModelGraph, xr.Dataset, dict[str, xr.DataArray]]:
    """Return the model's graph at the draws, the posterior as sampled, and its free variables."""
    posterior = get_posterior(data)
    if not isinstance(model, pm.Model):
        model, posterior = as_sampled(model, posterior)
    check_var_names(var_names, model)
    variables = _read_draws(posterior, model)
    graph = ModelGraph(model, {name: _rows(variable) for name, variable in variables.items()})
    repair_rounded_draws(data, posterior, graph, findings)
    return graph, posterior, variables


def _checked_potentials(model: Any, chosen: Sequence[str], findings: Findings) -> list[str]:
    known = [potential.name for potential in model.potentials]
    if unknown := [name for name in chosen if name not in known]:
        raise EvidenceError(
            f"prior_potentials names {', '.join(map(str, unknown))}, but the model's Potentials "
            f"are: {', '.join(known) or 'none'}."
        )
    if rest := [name for name in known if name not in chosen]:
        findings.notes.append(
            f"Potentials counted as likelihood: {', '.join(rest)}. Name any that belong to the "
            "prior in prior_potentials."
        )
    return [name for name in known if name in chosen]


def _check_movement(draws: Array, labels: Sequence[str], findings: Findings) -> None:
    constant, concerns = check_draws(draws, labels)
    if constant.any():
        raise EvidenceError(
            f"{name_some(np.array(labels)[constant])} never moved, though it is free in the model: "
            "the sampler is stuck. Sample again with more tuning, or reparameterise."
        )
    findings.concerns += concerns


def _prior_terms(graph: ModelGraph, prior_potentials: Sequence[str]) -> list[str] | None:
    """Name the prior's terms; None if a discrete parent mixes them with the likelihood."""
    names = [*graph.continuous, *prior_potentials]
    return None if any(graph.inputs_of(name) & set(graph.discrete) for name in names) else names


def _read_draws(posterior: xr.Dataset, model: Any) -> dict[str, xr.DataArray]:
    if not model.free_RVs:
        raise EvidenceError(
            "The model has no free variables, so its log evidence is its log likelihood: "
            "model.compile_logp()({})."
        )
    shapes = variable_shapes(model)
    sizes = [np.prod(shapes[value.name], dtype=int) for value in model.continuous_value_vars]
    check_size(posterior.sizes["chain"] * posterior.sizes["draw"], int(sum(sizes)))
    return free_variables(posterior, model, shapes)


def _rows(variable: xr.DataArray) -> Array:
    n_chains, n_draws, *shape = variable.shape
    return variable.values.astype(float).reshape(n_chains * n_draws, *shape)


def _visited(graph: ModelGraph, marginal: Marginal) -> Any:
    return marginal.layout.join(graph.draws).astype(int)


def _marginal(graph: ModelGraph, prior: list[str], matrix: Array, findings: Findings) -> Marginal:
    """Build the density of the continuous coordinates."""
    idle = idle_variables(graph)
    summed = [name for name in graph.discrete if name not in idle]
    supports = possible_values(graph, summed)
    rest = [name for name in graph.terms if name not in prior and name not in idle]
    density = Density(graph, prior, rest, graph.coordinate_draws)
    idle_values = take({name: graph.draws[name] for name in idle}, 0)
    marginal = Marginal(density, graph.layout(summed), np.empty((1, 0), np.intp), idle_values)
    if not summed:
        return marginal
    marginal, is_complete = enumerate_states(marginal, supports, _visited(graph, marginal), matrix)
    extent = "all their" if is_complete else "the draws' range and its surroundings,"
    findings.notes.append(
        f"Discrete variables ({', '.join(summed)}) are summed over {extent} "
        f"{len(marginal.states)} states."
    )
    return marginal
