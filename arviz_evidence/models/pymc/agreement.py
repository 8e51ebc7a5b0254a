"""Check that the model is the one that made the fit."""

from collections.abc import Iterator

import numpy as np
from pytensor.graph.traversal import ancestors

from arviz_evidence.common.layout import count, take
from arviz_evidence.common.ndarrays import Array, PointFunction, thinned
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.align import read_draws
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.sampler_stats import recorded_density
from arviz_evidence.models.pymc.evaluation.batched import building_graphs
from arviz_evidence.models.pymc.graph import ModelGraph
from arviz_evidence.models.pymc.model_draws import in_model_order
from arviz_evidence.models.pymc.value_transforms import unlabelled

_N_PROBES = 40
# Log densities agree if they differ by less than this, plus single-precision rounding.
_TOLERANCE, _ROUNDING = 0.01, 2e-6  # Arbitrary.
_REMEDY = (
    "The draws are then not this model's posterior. Pass the model as it was when sampled "
    "(undo any pm.set_data), or sample it again."
)


def check_agreement(
    fit: Fit, graph: ModelGraph, log_density: PointFunction, *, trust_log_prior: bool
) -> Findings:
    """Check whether anything stored with the draws contradicts the model."""
    with building_graphs():
        differences = list(_data_differences(fit, graph))
    groups = {"log_likelihood": graph.observed}
    if trust_log_prior:
        groups["log_prior"] = list(graph.rvs)
    for group, names in groups.items():
        differences += _term_differences(fit, group, names, graph)
    differences += _sampler_differences(fit, graph, log_density)
    text = f"The model disagrees with the fit: {'; '.join(differences)}. {_REMEDY}"
    return problem_if(differences, text)


def _data_differences(fit: Fit, graph: ModelGraph) -> Iterator[str]:
    model = graph.model
    used = {variable.name for variable in ancestors(model.basic_RVs + model.potentials)}
    current = {
        "observed_data": {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs},
        "constant_data": {data.name: data for data in model.data_vars if data.name in used},
    }
    for group_name, variables in current.items():
        group = fit.group(group_name)
        names = [name for name in variables if group is not None and name in group]
        if group is None or not names:
            continue
        function = graph.function(graph.over_values([unlabelled(variables[n]) for n in names]))
        for name, values in zip(names, function(take(graph.draws, [0])), strict=True):
            stored = in_model_order(group[name], model).values
            if stored.size != values.size or not np.allclose(
                stored.ravel(), values.ravel(), rtol=1e-6, atol=0, equal_nan=True
            ):
                yield f"its values of {name} are not those in {group_name}"


def _differ(gap: Array, size: Array) -> bool:
    """Tell whether a good part of the draws disagree; a stray one may have hit a bound."""
    return bool(np.mean(~(np.abs(gap) <= _TOLERANCE + _ROUNDING * np.abs(size))) > 0.2)


def _term_differences(
    fit: Fit, group_name: str, names: list[str], graph: ModelGraph
) -> Iterator[str]:
    group = fit.group(group_name)
    names = [name for name in names if group is not None and name in group]
    if group is None or not names:
        return
    positions = fit.positions(group_name)
    held = np.flatnonzero(positions >= 0)
    if not len(held):
        return
    rows = held[thinned(len(held), _N_PROBES)]
    function = graph.function([graph.terms[name].sum() for name in names])
    for name, values in zip(names, function(take(graph.draws, rows)), strict=True):
        stored = read_draws(group[name], group, positions[rows]).reshape(len(rows), -1)
        finite = np.isfinite(values)
        gap = stored[finite].sum(axis=1, dtype=float) - values[finite]
        if finite.any() and _differ(gap, values[finite]):
            yield f"its log density of {name} is not the one in {group_name}"


def _sampler_differences(fit: Fit, graph: ModelGraph, log_density: PointFunction) -> Iterator[str]:
    """Compare with the sampler's log density, up to a sign and a constant."""
    rows = thinned(count(graph.draws), _N_PROBES)
    stored = None if graph.discrete else recorded_density(fit, rows)
    if stored is None:
        return
    points = take(graph.coordinate_draws, rows)
    values = log_density(graph.layout(graph.continuous).join(points))
    if unseen := [graph.jacobians[name] for name in graph.retransformed]:
        values = values - sum(graph.stable_function(unseen)(points))
    gaps = [stored - values, stored + values]
    if all(_differ(gap - np.median(gap), values) for gap in gaps):
        yield "its log density is not the one that the sampler recorded in sample_stats"
