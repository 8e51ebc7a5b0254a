"""Take a fit and its model through each step to a Sample."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.layout import take
from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note
from arviz_evidence.inputs.fit import Container, Fit, read_fit
from arviz_evidence.inputs.labelled import by_row
from arviz_evidence.inputs.sampler_stats import check_sampler, count_divergences
from arviz_evidence.inputs.validate import check_draws
from arviz_evidence.models import Model
from arviz_evidence.models.pymc.agreement import check_agreement
from arviz_evidence.models.pymc.bambi_fits import as_sampled
from arviz_evidence.models.pymc.discrete import (
    Marginal,
    enumerate_states,
    idle_variables,
    possible_values,
    without_negligible_states,
)
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.log_density import Density
from arviz_evidence.models.pymc.model_draws import (
    check_var_names,
    coordinate_labels,
    impossible_draws_error,
    model_variables,
    repair_rounded_draws,
    variable_shapes,
)
from arviz_evidence.models.pymc.prior_constants.normalise import normalise
from arviz_evidence.models.pymc.prior_constants.potentials import check_potentials
from arviz_evidence.models.pymc.symmetry.relabelling import undo_label_switching
from arviz_evidence.sample import Sample, check_size


def sample_from_model(
    data: Container,
    model: Model,
    *,
    var_names: Sequence[str] | None,
    prior_potentials: Sequence[str] | None,
    allow_improper: bool,
    rng: np.random.Generator,
) -> Sample:
    """Express a fit in unconstrained coordinates, with the model's density over them."""
    fit = read_fit(data)
    graph, labels, findings = read_graph(fit, model, var_names)
    findings = check_sampler(fit) + findings + check_potentials(graph, prior_potentials)
    prior_potentials = [name for name in graph.potentials if name in (prior_potentials or ())]
    findings += normalise(graph, prior_potentials, allow_improper, rng)
    findings += check_agreement(fit, graph, trust_log_prior=graph.model is model)

    matrix = graph.layout(graph.continuous).join(graph.coordinate_draws)
    draws = matrix.reshape(*fit.grid, len(labels))
    prior = _prior_terms(graph, prior_potentials)
    moving = _check_movement(draws, labels) if labels else Findings()
    marginal, of_states = _marginal(graph, prior or [], matrix)
    findings += moving + of_states
    relabelled = None
    if labels:
        draws, relabelled, of_labels = undo_label_switching(graph, marginal, prior, draws, rng)
        findings += of_labels
    if relabelled is None and labels and len(marginal.states) > 1:
        marginal = without_negligible_states(marginal, _visited(graph, marginal), matrix)
    matrix = draws.reshape(matrix.shape)
    total, log_prior = marginal.with_prior(matrix if labels else matrix[:1])
    if not np.isfinite(total).all():
        raise impossible_draws_error(graph, np.resize(~np.isfinite(total), len(matrix)))
    return Sample(
        draws=draws,
        log_posterior=np.resize(total if relabelled is None else relabelled(matrix), fit.grid),
        labels=labels,
        log_likelihood=None if prior is None else np.resize(total - log_prior, fit.grid),
        log_density=relabelled or marginal,
        gradient=marginal.gradient if relabelled is None else None,
        divergences=count_divergences(fit),
        findings=findings,
        data_fingerprint=fit.data_fingerprint,
    )


def read_graph(
    fit: Fit, model: Model, var_names: Sequence[str] | None
) -> tuple[ModelGraph, tuple[str, ...], Findings]:
    """Return the model's graph at the draws, and the labels of its continuous coordinates."""
    posterior = fit.posterior
    if not isinstance(model, pm.Model):
        model, posterior = as_sampled(model, posterior)
    check_var_names(var_names, model)
    variables = _read_draws(posterior, model)
    graph = ModelGraph(model, {name: by_row(v).astype(float) for name, v in variables.items()})
    labels = coordinate_labels(variables, graph.layout(graph.continuous).shapes)
    return graph, labels, repair_rounded_draws(fit, graph)


def _check_movement(draws: Array, labels: Sequence[str]) -> Findings:
    constant, findings = check_draws(draws, labels)
    if constant.any():
        raise EvidenceError(
            f"{name_some(np.array(labels)[constant])} never moved, though it is free in the model: "
            "the sampler is stuck. Sample again with more tuning, or reparameterise."
        )
    return findings


def _prior_terms(graph: ModelGraph, prior_potentials: Sequence[str]) -> list[str] | None:
    """Name the prior's terms; None if a discrete parent mixes them with the likelihood."""
    names = [*graph.continuous, *prior_potentials]
    return None if any(graph.inputs_of(name) & set(graph.discrete) for name in names) else names


def _read_draws(posterior: xr.Dataset, model: pm.Model) -> dict[str, xr.DataArray]:
    if not model.free_RVs:
        raise EvidenceError(
            "The model has no free variables, so its log evidence is its log likelihood: "
            "model.compile_logp()({})."
        )
    shapes = variable_shapes(model)
    sizes = [np.prod(shapes[value.name], dtype=int) for value in model.continuous_value_vars]
    check_size(posterior.sizes["chain"] * posterior.sizes["draw"], int(sum(sizes)))
    return model_variables(posterior, model, shapes)


def _visited(graph: ModelGraph, marginal: Marginal) -> Indices:
    return marginal.layout.join(graph.draws).astype(int)


def _marginal(graph: ModelGraph, prior: list[str], matrix: Array) -> tuple[Marginal, Findings]:
    """Build the density of the continuous coordinates."""
    idle = idle_variables(graph)
    summed = [name for name in graph.discrete if name not in idle]
    supports = possible_values(graph, summed)
    rest = [name for name in graph.terms if name not in prior and name not in idle]
    density = Density(graph, prior, rest, graph.coordinate_draws)
    idle_values = take({name: graph.draws[name] for name in idle}, 0)
    marginal = Marginal(density, graph.layout(summed), np.empty((1, 0), np.intp), idle_values)
    if not summed:
        return marginal, Findings()
    marginal, is_complete = enumerate_states(marginal, supports, _visited(graph, marginal), matrix)
    extent = "all their" if is_complete else "the draws' range and its surroundings,"
    return marginal, note(
        f"Discrete variables ({', '.join(summed)}) are summed over {extent} "
        f"{len(marginal.states)} states."
    )
