"""Build a Sample from a fit's posterior and its stored log densities."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if
from arviz_evidence.inputs.arrays import DENSITIES, combine_densities
from arviz_evidence.inputs.bounds import Bounds, check_within, read_bounds, stated_columns
from arviz_evidence.inputs.checks.prior_terms import fixed_terms
from arviz_evidence.inputs.checks.review import review_groups
from arviz_evidence.inputs.coverage import (
    check_likelihood_coverage,
    check_prior_coverage,
    missing_groups_error,
    select_parameters,
)
from arviz_evidence.inputs.draw_order import as_equal_chains
from arviz_evidence.inputs.fit import Container, Fit, read_fit
from arviz_evidence.inputs.given_draws import per_draw
from arviz_evidence.inputs.labelled import column_labels, flatten, layout_of
from arviz_evidence.inputs.named import with_named_groups
from arviz_evidence.inputs.pointwise import sum_pointwise
from arviz_evidence.inputs.provenance import provenance_of
from arviz_evidence.inputs.remedies import wording_for
from arviz_evidence.inputs.resampling import checked_weights
from arviz_evidence.inputs.sampler_stats import (
    check_sampler,
    count_divergences,
    is_markov_chain,
    never_diverged,
)
from arviz_evidence.inputs.subsample import take_subsample
from arviz_evidence.inputs.user_density import adopt_density, attach_density, evaluate_on_draws
from arviz_evidence.inputs.validate import check_draws, check_finite
from arviz_evidence.sample import Sample, check_size
from arviz_evidence.transforms.unconstrain import to_free_coordinates

_DENSITY_GROUPS = ("log_likelihood", "log_prior")


def sample_from_groups(
    data: Container,
    *,
    var_names: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    log_density_fn: Callable[[Any], Any] | None = None,
    allow_improper: bool = False,
    **stored: Any,
) -> Sample:
    """Check a fit's stored draws and log densities, and take them to free coordinates.

    `stored` names the variables that hold the log densities and the weights. With `log_posterior`
    among them, or with `log_density_fn`, the two density groups are optional. The function takes
    the variables flattened in the order of `var_names`, or else of the posterior, or as a dict.
    """
    fit = read_fit(data)
    origin = provenance_of(fit)
    stored = origin.with_densities(stored)
    var_names = origin.checked_parameters(var_names)
    fit, findings = with_named_groups(fit, stored)
    is_whole = "log_posterior" in stored
    used = [name for name in DENSITIES if name in stored] if is_whole else _DENSITY_GROUPS
    if not is_whole:
        _check_density_groups(fit, has_function=log_density_fn is not None)
    fit, of_groups = _at_common_draws(fit, [name for name in used if fit.group(name)])
    variables = free_variables(fit, var_names)
    labels = tuple(label for variable in variables for label in column_labels(variable))
    layout = layout_of(variables)
    known, of_files = (read_bounds(x, labels, layout.columns) for x in (bounds, origin.bounds))
    known = np.where(np.isfinite(known), known, of_files)
    stated = stated_columns(bounds, labels, layout.columns)
    stated |= stated_columns(origin.bounds, labels, layout.columns)

    points = flatten(variables)
    draws = points.reshape(*fit.grid, len(labels))
    totals = {name: _total(fit, name) for name in used if fit.group(name)}
    constant, of_draws = check_draws(draws, labels, wording_for(fit))
    check_within(points, known, labels)
    density = None
    if log_density_fn is not None:
        density = adopt_density(log_density_fn, points, layout.columns)
    log_posterior, log_likelihood = combine_densities(*map(totals.get, DENSITIES))
    from_function = density is not None and log_posterior is None
    if density is not None and from_function:
        log_posterior = evaluate_on_draws(density, draws)
    elif log_posterior is None:
        log_posterior = totals["log_prior"]
    sample = Sample(
        draws,
        log_posterior,
        labels,
        log_likelihood,
        divergences=count_divergences(fit),
        n_unused=round(log_posterior.size * (origin.rows_per_draw - 1)),
        findings=origin.findings(allow_improper)
        + findings
        + check_sampler(fit)
        + of_draws
        + of_groups,
        data_fingerprint=fit.data_fingerprint,
    )
    if density is not None:
        sample = attach_density(sample, density)

    # A whole density is taken as it is, so no prior is read.
    judged = replace(fit, groups={}) if is_whole else fit
    subsample = take_subsample(judged, points, layout)
    smooth = False
    if not is_whole:
        sampled, findings = review_groups(
            sample,
            fit,
            subsample,
            known,
            stated,
            from_function=from_function,
            names_are_given=bool(var_names),
            allow_improper=allow_improper,
        )
        if sampled.bounds is not None:
            known = np.where(np.isfinite(known), known, sampled.bounds)
        fixed, term = fixed_terms(subsample.variables, constant)
        sample = replace(sample, log_posterior=log_posterior - term).with_findings(findings + fixed)
        # A Hamiltonian trajectory that meets an edge diverges.
        smooth = sampled.bounds is not None and never_diverged(fit)
    sample = as_equal_chains(
        sample, weights=_weights(fit, stored.get("weights")), is_mcmc=is_markov_chain(fit)
    )
    constraints = [variable.constraint for variable in subsample.variables if variable.constraint]
    return to_free_coordinates(sample, known, constant, constraints, cuts_unlikely=smooth)


def _weights(fit: Fit, weights: Any) -> Array | None:
    if weights is None:
        return None
    if isinstance(weights, str):
        weights = sum_pointwise(fit.groups["weights"], fit.posterior)
    return checked_weights(per_draw(weights, "weights", fit.grid))


def _check_density_groups(fit: Fit, *, has_function: bool) -> None:
    """Refuse density groups that are missing, or that do not cover the model."""
    check_size(prod(fit.grid), 0)
    missing = [name for name in _DENSITY_GROUPS if not fit.group(name)]
    # A model without data has no likelihood, which the sampler's own density must then confirm.
    has_no_data = missing == ["log_likelihood"] and not fit.group("observed_data")
    if missing and not (has_function or has_no_data):
        raise missing_groups_error(fit, missing)
    if log_prior := fit.group("log_prior"):
        check_prior_coverage(fit, log_prior)
    if log_likelihood := fit.group("log_likelihood"):
        check_likelihood_coverage(fit, log_likelihood)


def _at_common_draws(fit: Fit, groups: Sequence[str]) -> tuple[Fit, Findings]:
    """Keep the draws that all these groups hold."""
    common = fit.at_draws_of(groups)
    kept = prod(common.grid)
    held = prod(fit.grid)
    text = f"Used the {kept} of {held} posterior draws for which log densities are stored."
    return common, note_if(kept < held, text)


def free_variables(fit: Fit, var_names: Sequence[str] | None) -> list[xr.DataArray]:
    """Return the free variables that have elements, having checked their size unread."""
    names = select_parameters(fit, var_names)
    variables = [fit.posterior[name] for name in names]
    check_size(prod(fit.grid), layout_of(variables).size)
    if not any(variable.size for variable in variables):
        raise EvidenceError("The posterior holds no parameters: its variables are all empty.")
    return [variable for variable in variables if variable.size]


def _total(fit: Fit, name: str) -> Array:
    """Sum a group, naming the variable at fault if the sum is not finite."""
    group = fit.groups[name]
    posterior = fit.posterior
    total = sum_pointwise(group, posterior)
    if not np.isfinite(total).all():
        for variable in group.data_vars:
            check_finite(sum_pointwise(group[[variable]], posterior), f"The {name} of {variable}")
    return check_finite(total, name)
