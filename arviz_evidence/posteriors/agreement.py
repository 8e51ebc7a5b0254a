"""Check that the model is the one that made the fit, by whatever the fit stores.

A fit may store its data, each term's log density, and the sampler's own total. Each is compared
with the model's value at a few draws.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.layout import count, take
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.density import Density
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.align import read_draws
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.sampler_stats import recorded_density
from arviz_evidence.models.adapter import Adapter
from arviz_evidence.models.model import Model


@dataclass(frozen=True)
class Agreement:
    """What the comparison found.

    Attributes
    ----------
    is_proven
        Whether the sampler's own total was there to compare. Nothing else shows its density.
    """

    findings: Findings
    is_proven: bool


def check_agreement(
    fit: Fit, adapter: Adapter, model: Model, density: Density, n_probes: int = 40
) -> Agreement:
    """Check whether anything stored with the draws contradicts the model."""
    differences = [*_data_differences(fit, adapter, model)]
    for group in ("log_likelihood", "log_prior"):
        differences += _term_differences(fit, group, model, n_probes)
    is_samplers = _is_the_samplers(fit, model, density, thinned(count(model.draws), n_probes))
    if is_samplers is False:
        differences.append("its log density is not the one that the sampler left in sample_stats")
    findings = problem_if(
        differences,
        f"The model disagrees with the fit: {'; '.join(differences)}. The draws are then not this "
        "model's posterior. Pass the model as it was when sampled, with the same data and "
        "arguments. For the evidence of another model, pass the sampled one as fitted=.",
        flag="wrong_model",
    )
    return Agreement(findings, is_samplers is not None)


def _data_differences(fit: Fit, adapter: Adapter, model: Model) -> Iterator[str]:
    for group, name, values in model.data(lambda group, name: name in fit.groups.get(group, ())):
        if not are_same_data(adapter.axes.ordered(fit.groups[group][name]).values, values):
            yield f"its values of {name} are not those in {group}"


def are_same_data(first: Array, second: Array) -> bool:
    """Compare data of any shape, allowing for single precision."""
    if first.size != second.size:
        return False
    return np.allclose(first.ravel(), second.ravel(), rtol=1e-6, atol=0, equal_nan=True)


def _term_differences(fit: Fit, group_name: str, model: Model, n_probes: int) -> Iterator[str]:
    if (group := fit.group(group_name)) is None:
        return
    names = [name for home, name in model.stored_terms() if home == group_name and name in group]
    positions = fit.positions(group_name)
    held = np.flatnonzero(positions >= 0)
    if not names or not len(held):
        return
    rows = held[thinned(len(held), n_probes)]
    for name, terms in zip(names, model.stated_terms(names, rows), strict=True):
        ours = terms.reshape(len(rows), -1).sum(axis=1)
        stored = read_draws(group[name], group, positions[rows])
        theirs = stored.reshape(len(rows), -1).sum(axis=1, dtype=float)
        is_finite = np.isfinite(ours)
        if is_finite.any() and _differ((theirs - ours)[is_finite], ours[is_finite]):
            yield f"its log density of {name} is not the one in {group_name}"


def _is_the_samplers(fit: Fit, model: Model, density: Density, rows: Indices) -> bool | None:
    """Compare with the sampler's log density, up to a sign and a constant; None if we cannot."""
    if model.discrete or not model.continuous:
        return None
    recorded = recorded_density(fit, rows)
    if recorded is None or (unseen := model.unseen_jacobian(rows)) is None:
        return None
    ours = density(density.layout.join(take(model.draws, rows))) - unseen
    gaps = [recorded - ours, recorded + ours]
    return not all(_differ(gap - np.median(gap), ours) for gap in gaps)


def _differ(
    gaps: Array, sizes: Array, tolerance: float = 0.01, rounding: float = 5e-6, share: float = 0.2
) -> bool:
    """Tell whether over a `share` of the draws disagree; a stray one may have hit a bound.

    They agree within `tolerance`, which is about the smallest error that matters, plus the
    `rounding` of a long sum in single precision.
    """
    return bool(np.mean(~(np.abs(gaps) <= tolerance + rounding * np.abs(sizes))) > share)
