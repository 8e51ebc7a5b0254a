"""Take a fit and its model through each step to a Sample."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, as_float64
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import by_row
from arviz_evidence.inputs.sampler_stats import check_sampler, count_divergences
from arviz_evidence.inputs.validate import check_draws
from arviz_evidence.models import Model, is_pymc_model
from arviz_evidence.models.pymc.agreement import check_agreement
from arviz_evidence.models.pymc.bambi_fits import as_sampled
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.marginal import build_marginal, without_negligible_states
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
from arviz_evidence.models.pymc.symmetry.coupled_labels import check_coupled_labels
from arviz_evidence.models.pymc.symmetry.graph_space import GraphSpace
from arviz_evidence.models.symmetry.relabelling import undo_label_switching
from arviz_evidence.sample import RESERVED_SHARE, Sample, check_size

# The draws of a large model are thinned to about this many numbers, of which we make a few copies.
_HELD_VALUES, _FEWEST_HELD, _THINNED_FROM = 25_000_000, 600, 2000
# Draws that would cost more elements than this, about a second's work, are thinned toward 1,000.
_WORK_AT_DRAWS = 1e9


def read_model(
    given: Fit,
    model: Model,
    var_names: Sequence[str] | None,
    prior_potentials: Sequence[str] | None,
    allow_improper: bool,
    rng: np.random.Generator,
) -> tuple[Sample, ModelGraph, Fit]:
    """Return the Sample, with the graph behind it and the fit as that holds it."""
    fit, graph, labels, findings = read_graph(given.without_stuck_chains(), model, var_names)
    findings = check_sampler(given) + findings + check_potentials(graph, prior_potentials)
    prior_potentials = [name for name in graph.potentials if name in (prior_potentials or ())]
    findings += normalise(graph, prior_potentials, allow_improper, rng)

    draws = (
        graph.layout(graph.continuous)
        .join(graph.coordinate_draws)
        .reshape(*fit.grid, -1 if labels else 0)
    )
    findings += _check_movement(draws, labels)
    prior = _prior_terms(graph, prior_potentials)
    n_reserved = int(RESERVED_SHARE * fit.grid[1])
    rows = np.arange(prod(fit.grid)).reshape(fit.grid)
    marginal, of_states = build_marginal(graph, prior or [], rows[:, :n_reserved].ravel(), rng)
    findings += check_agreement(fit, graph, marginal, trust_log_prior=graph.model is model)
    findings += of_states
    relabelled = None
    if (dequantisation := marginal.dequantisation) is not None:
        findings += check_coupled_labels(graph, marginal, draws)
        normals = dequantisation.normals(graph.draws, rng).reshape(*fit.grid, -1)
        draws, rows = np.dstack([draws, normals])[:, n_reserved:], rows[:, n_reserved:]
        labels += dequantisation.layout.labels
    elif labels:
        space = GraphSpace(graph)
        build = None if prior is None else partial(space.sum_of, graph, prior)
        draws, relabelled, of_labels = undo_label_switching(space, marginal, build, draws, rng)
        findings += of_labels
    if relabelled is None and labels:
        marginal = without_negligible_states(marginal, graph)
    if (step := min(int(rows.size * marginal.cost / _WORK_AT_DRAWS), rows.size // 1000)) > 1:
        draws, rows = np.ascontiguousarray(draws[:, ::step]), rows[:, ::step]
    matrix = draws.reshape(rows.size, len(labels))
    total, log_prior = marginal.with_prior(matrix if labels else matrix[:1])
    if not np.isfinite(total).all():
        impossible = np.zeros(prod(fit.grid), bool)
        impossible[rows.ravel()] = ~np.isfinite(total)
        raise impossible_draws_error(graph, impossible)
    is_split = prior is not None and dequantisation is None
    sample = Sample(
        draws=draws,
        log_posterior=np.resize(total if relabelled is None else relabelled(matrix), rows.shape),
        labels=labels,
        log_likelihood=np.resize(total - log_prior, rows.shape) if is_split else None,
        density=relabelled or marginal,
        divergences=count_divergences(given),
        stuck_chains=fit.stuck_chains,
        n_unused=prod(given.grid) - rows.size,
        sampling_cost=count_evaluations(given),
        findings=findings,
        data_fingerprint=fit.data_fingerprint,
    )
    return sample, graph, fit


def read_graph(
    fit: Fit, model: Model, var_names: Sequence[str] | None
) -> tuple[Fit, ModelGraph, tuple[str, ...], Findings]:
    """Return the fit, thinned if it is large; the graph at its draws; and the labels."""
    posterior = fit.posterior
    if not is_pymc_model(model):
        model, posterior = as_sampled(model, posterior)
    check_var_names(var_names, model)
    shapes = variable_shapes(model)
    size = sum(prod(shapes[value.name]) for value in model.continuous_value_vars)
    check_size(prod(fit.grid), size, has_model=True)
    step = min(-(-prod(fit.grid) * size // _HELD_VALUES), prod(fit.grid) // _FEWEST_HELD)
    if step > 1 and size > _THINNED_FROM:
        kept = {"draw": slice(None, None, step)}
        fit, posterior = replace(fit, posterior=fit.posterior.isel(kept)), posterior.isel(kept)
    variables = model_variables(posterior, model, shapes)
    graph = ModelGraph(model, {name: as_float64(by_row(v)) for name, v in variables.items()})
    labels = coordinate_labels(variables, graph.layout(graph.continuous).shapes)
    return fit, graph, labels, repair_rounded_draws(fit, graph)


def _check_movement(draws: Array, labels: Sequence[str]) -> Findings:
    findings = Findings()
    # With a model, few draws for the number of parameters are no fault; so check a few at a time.
    step = max(prod(draws.shape[:2]) // 16, 1)
    for start in range(0, len(labels), step):
        names = labels[start : start + step]
        constant, found = check_draws(draws[..., start : start + step], names)
        if constant.any():
            raise EvidenceError(
                f"{name_some(np.array(names)[constant])} never moved, though it is free in the "
                "model: the sampler is stuck. Sample again with more tuning, or reparameterise."
            )
        findings = findings if findings.problems else found
    return findings


def _prior_terms(graph: ModelGraph, prior_potentials: Sequence[str]) -> list[str] | None:
    """Name the prior's terms; None if a discrete parent mixes them with the likelihood."""
    names = [*graph.continuous, *prior_potentials]
    return None if any(graph.inputs_of(name) & set(graph.discrete) for name in names) else names


def count_evaluations(fit: Fit) -> int:
    """Count the sampler's leapfrog steps, with as many again for tuning; 0 if unrecorded."""
    stats = fit.group("sample_stats")
    names = [name for name in ("n_steps", "tree_size") if stats is not None and name in stats]
    return 2 * int(stats[names[0]].sum()) if stats is not None and names else 0
