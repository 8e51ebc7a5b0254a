"""Build a Sample from a fit's posterior and its stored log densities.

1. Find the stored densities and the free variables, by the groups or by the user's names.
2. Lay the variables side by side, and sum the densities at each draw.
3. Review the groups for terms and constants that they lack. The sampler's own log density, if it is
   stored, also shows the parameters' bounds.
4. Resample to equal chains, and go to free coordinates.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if
from arviz_evidence.inputs.arrays import DENSITIES, combine_densities
from arviz_evidence.inputs.bounds import Bounds, check_within, read_bounds, stated_columns
from arviz_evidence.inputs.checks.prior_terms import fixed_terms
from arviz_evidence.inputs.checks.review import review_groups
from arviz_evidence.inputs.checks.sampler_density import SamplerTransforms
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
from arviz_evidence.inputs.provenance import Provenance, provenance_of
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


@dataclass(frozen=True)
class _Columns:
    """The free variables side by side.

    Attributes
    ----------
    points
        Shape (chain x draw, column).
    bounds, stated
        The (column, 2) ends that the user or the files give, and the columns that they speak of.
    """

    layout: Layout
    labels: tuple[str, ...]
    points: Array
    bounds: Array
    stated: Mask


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

    Parameters
    ----------
    data, var_names, bounds, allow_improper
        As for `compute`.
    log_density_fn
        It takes the variables as a dict, or flattened in the order of `var_names` or the posterior.
    **stored
        The names of the variables that hold the log densities and the weights. With `log_posterior`
        among them, or with `log_density_fn`, the two density groups are optional.
    """
    fit = read_fit(data)
    origin = provenance_of(fit)
    stored = origin.with_densities(stored)
    var_names = origin.checked_parameters(var_names)
    fit, of_names = with_named_groups(fit, stored)
    # A whole density is taken as it is, so no prior is read or reviewed.
    is_whole = "log_posterior" in stored
    if not is_whole:
        _check_density_groups(fit, has_function=log_density_fn is not None)
    wanted = [name for name in DENSITIES if name in stored] if is_whole else _DENSITY_GROUPS
    groups = [name for name in wanted if fit.group(name)]
    fit, of_groups = _at_common_draws(fit, groups)

    columns = _columns_of(fit, var_names, bounds, origin)
    totals = {name: _total(fit, name) for name in groups}
    draws = columns.points.reshape(*fit.grid, len(columns.labels))
    constant, of_draws = check_draws(draws, columns.labels, wording_for(fit))
    check_within(columns.points, columns.bounds, columns.labels)
    findings = (
        origin.findings(allow_improper) + of_names + check_sampler(fit) + of_draws + of_groups
    )
    sample = _with_densities(fit, columns, totals, log_density_fn, findings)
    sample = replace(sample, n_unused=round(sample.n_draws * (origin.rows_per_draw - 1)))

    subsample = take_subsample(
        replace(fit, groups={}) if is_whole else fit, columns.points, columns.layout
    )
    sampled = SamplerTransforms()
    if not is_whole:
        sampled, of_review = review_groups(
            sample,
            fit,
            subsample,
            columns.bounds,
            columns.stated,
            from_function=log_density_fn is not None and len(totals) < len(_DENSITY_GROUPS),
            names_are_given=bool(var_names),
            allow_improper=allow_improper,
        )
        of_fixed, fixed_term = fixed_terms(subsample.variables, constant)
        sample = replace(sample, log_posterior=sample.log_posterior - fixed_term)
        sample = sample.with_findings(of_review + of_fixed)

    weights = _weights(fit, stored.get("weights"))
    sample = as_equal_chains(sample, weights=weights, is_mcmc=is_markov_chain(fit))
    known = columns.bounds if sampled.bounds is None else _filled_in(columns.bounds, sampled.bounds)
    constraints = [variable.constraint for variable in subsample.variables if variable.constraint]
    # A Hamiltonian trajectory that meets an edge diverges.
    is_smooth = sampled.bounds is not None and never_diverged(fit)
    return to_free_coordinates(sample, known, constant, constraints, cuts_unlikely=is_smooth)


def _columns_of(
    fit: Fit, var_names: Sequence[str] | None, bounds: Bounds | None, origin: Provenance
) -> _Columns:
    variables = free_variables(fit, var_names)
    labels = tuple(label for variable in variables for label in column_labels(variable))
    layout = layout_of(variables)
    of_user = read_bounds(bounds, labels, layout.columns)
    of_files = read_bounds(origin.bounds, labels, layout.columns)
    stated = stated_columns(bounds, labels, layout.columns)
    stated |= stated_columns(origin.bounds, labels, layout.columns)
    return _Columns(layout, labels, flatten(variables), _filled_in(of_user, of_files), stated)


def _filled_in(bounds: Array, others: Array) -> Array:
    """Take from `others` the ends that `bounds` leave open."""
    return np.where(np.isfinite(bounds), bounds, others)


def _with_densities(
    fit: Fit,
    columns: _Columns,
    totals: Mapping[str, Array],
    log_density_fn: Callable[[Any], Any] | None,
    findings: Findings,
) -> Sample:
    """Make the sample, from the (chain, draw) `totals` of the groups or else from the function."""
    draws = columns.points.reshape(*fit.grid, len(columns.labels))
    density = None
    if log_density_fn is not None:
        density = adopt_density(log_density_fn, columns.points, columns.layout.columns)
    log_posterior, log_likelihood = combine_densities(*map(totals.get, DENSITIES))
    if log_posterior is None:
        # With neither a likelihood nor a function, the model has no data.
        log_posterior = (
            totals["log_prior"] if density is None else evaluate_on_draws(density, draws)
        )
    sample = Sample(
        draws,
        log_posterior,
        columns.labels,
        log_likelihood,
        divergences=count_divergences(fit),
        findings=findings,
        data_fingerprint=fit.data_fingerprint,
    )
    return sample if density is None else attach_density(sample, density)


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
