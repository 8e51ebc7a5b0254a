"""Build a Sample from the posterior, log_likelihood and log_prior groups."""

from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.coordinates.free import to_free_coordinates
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.align import common_draws
from arviz_evidence.inputs.bounds import Bounds, check_within, read_bounds
from arviz_evidence.inputs.checks.review import (
    review_completeness,
    review_priors,
    review_structure,
)
from arviz_evidence.inputs.checks.sampler_density import SamplerCheck
from arviz_evidence.inputs.containers import get_posterior, stored_group
from arviz_evidence.inputs.density import adopt_density, attach_density, evaluate_on_draws
from arviz_evidence.inputs.excerpt import take_excerpt
from arviz_evidence.inputs.fingerprint import data_fingerprint
from arviz_evidence.inputs.flatten import column_labels, column_layout, flatten, own_shape
from arviz_evidence.inputs.reduce import sum_pointwise
from arviz_evidence.inputs.sampler_stats import count_divergences, never_diverged, sampler_concerns
from arviz_evidence.inputs.selection import (
    check_likelihood_coverage,
    check_prior_coverage,
    missing_groups_error,
    select_parameters,
)
from arviz_evidence.inputs.validate import check_draws, check_finite
from arviz_evidence.sample import Array, Sample, check_size


def sample_from_groups(
    data: Any,
    *,
    var_names: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    log_density_fn: Callable[[Any], Any] | None = None,
    allow_improper: bool = False,
) -> Sample:
    """Check a fit's stored draws and log densities, and take them to free coordinates.

    With `log_density_fn` the two density groups are optional. It takes the variables flattened
    in the order of `var_names`, or else of the posterior, or it takes a dict of them.
    """
    posterior, groups, notes = _read_groups(data, has_function=log_density_fn is not None)
    log_prior = groups.get("log_prior")
    variables = _parameters(posterior, log_prior, var_names)
    labels = tuple(label for variable in variables for label in column_labels(variable))
    layout = column_layout(variables)
    known = read_bounds(bounds, labels, layout)

    draws = flatten(variables)
    points = draws.reshape(-1, len(labels))
    totals = {name: _total(group, posterior, name) for name, group in groups.items()}
    constant, concerns = check_draws(draws, labels)
    check_within(points, known, labels)
    density = None if log_density_fn is None else adopt_density(log_density_fn, points, layout)
    from_function = density is not None and len(groups) < 2
    if density is not None and from_function:
        log_posterior = check_finite(evaluate_on_draws(density, draws), "log_density_fn")
    else:
        log_posterior = totals["log_prior"] + totals.get("log_likelihood", 0.0)
    sample = Sample(
        draws,
        log_posterior,
        labels,
        totals.get("log_likelihood"),
        divergences=count_divergences(data),
        concerns=(*sampler_concerns(data), *concerns),
        notes=notes,
        data_fingerprint=data_fingerprint(data),
    )
    if density is not None:
        sample = attach_density(sample, density)

    excerpt = take_excerpt(points, layout, posterior, log_prior)
    check = SamplerCheck()
    if not from_function:
        sample, check = review_completeness(
            sample, data, posterior, excerpt, names_are_given=bool(var_names)
        )
    if check.bounds is not None:
        known = np.where(np.isfinite(known), known, check.bounds)
    sample = review_structure(sample, data, posterior, excerpt, check)
    sample = review_priors(
        sample, data, excerpt, check, bounds=known, constant=constant, allow_improper=allow_improper
    )
    constraints = [variable.constraint for variable in excerpt.variables if variable.constraint]
    # A Hamiltonian trajectory that meets an edge diverges.
    smooth = check.bounds is not None and never_diverged(data)
    return to_free_coordinates(sample, known, constant, constraints, cuts_unlikely=smooth)


def _read_groups(
    data: Any, *, has_function: bool
) -> tuple[xr.Dataset, dict[str, xr.Dataset], tuple[str, ...]]:
    """Return the posterior at the draws that all density groups hold, those groups, and notes."""
    posterior = get_posterior(data)
    check_size(posterior.sizes["chain"] * posterior.sizes["draw"], 0)
    stored = {name: stored_group(data, name) for name in ("log_likelihood", "log_prior")}
    groups = {name: group for name, group in stored.items() if group is not None}
    missing = [name for name in stored if name not in groups]
    # A model without data has no likelihood, which the sampler's own density must then confirm.
    has_no_data = missing == ["log_likelihood"] and stored_group(data, "observed_data") is None
    if missing and not (has_function or has_no_data):
        raise missing_groups_error(data, missing)
    if "log_prior" in groups:
        check_prior_coverage(posterior, groups["log_prior"])
    if "log_likelihood" in groups:
        check_likelihood_coverage(data, groups["log_likelihood"])

    common = common_draws(posterior, groups)
    kept, held = (group.sizes["chain"] * group.sizes["draw"] for group in (common, posterior))
    note = f"Used the {kept} of {held} posterior draws for which log densities are stored."
    return common, groups, (note,) * (kept < held)


def _parameters(
    posterior: xr.Dataset, log_prior: xr.Dataset | None, var_names: Sequence[str] | None
) -> list[xr.DataArray]:
    """Return the free variables that have elements, having checked their size unread."""
    variables = [posterior[name] for name in select_parameters(posterior, log_prior, var_names)]
    n_draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    check_size(n_draws, sum(prod(own_shape(variable)) for variable in variables))
    if not any(variable.size for variable in variables):
        raise EvidenceError("The posterior holds no parameters: its variables are all empty.")
    return [variable for variable in variables if variable.size]


def _total(group: xr.Dataset, posterior: xr.Dataset, name: str) -> Array:
    """Sum a group, naming the variable at fault if the sum is not finite."""
    total = sum_pointwise(group, posterior)
    if not np.isfinite(total).all():
        for variable in group.data_vars:
            check_finite(sum_pointwise(group[[variable]], posterior), f"The {name} of {variable}")
    return check_finite(total, name)
