"""Run the checks on a fit's groups, and add what they find to its Sample."""

from dataclasses import replace
from typing import Any

import xarray as xr

from arviz_evidence.coordinates.wording import name_some
from arviz_evidence.inputs.checks.mixtures import mixture_concerns
from arviz_evidence.inputs.checks.normalisation import normalisation_concerns
from arviz_evidence.inputs.checks.priors import (
    classify_flat_priors,
    fixed_terms,
    free_looking,
    improper_prior_error,
)
from arviz_evidence.inputs.checks.sampler_density import (
    TRANSFORMING_LIBRARIES,
    SamplerCheck,
    check_against_sampler,
)
from arviz_evidence.inputs.checks.structure import structure_concerns
from arviz_evidence.inputs.containers import stored_group
from arviz_evidence.inputs.excerpt import Excerpt
from arviz_evidence.inputs.sampler_stats import inference_library
from arviz_evidence.inputs.selection import missing_groups_error
from arviz_evidence.sample import Array, Mask, Sample


def review_completeness(
    sample: Sample, data: Any, posterior: xr.Dataset, excerpt: Excerpt, *, names_are_given: bool
) -> tuple[Sample, SamplerCheck]:
    """Look for terms that the groups lack. `names_are_given` vouches for the free variables."""
    unlisted = _unlisted_variables(posterior, excerpt)
    stored = sample.log_posterior.ravel()[excerpt.rows]
    check = check_against_sampler(data, posterior, excerpt, stored, unlisted)
    if sample.log_likelihood is None and not check.complete:
        raise missing_groups_error(data, ["log_likelihood"])
    if not (check.complete or check.concerns or sample.log_density):
        sample = _review_unchecked(sample, posterior, excerpt, [] if names_are_given else unlisted)
    return sample, check


def _unlisted_variables(posterior: xr.Dataset, excerpt: Excerpt) -> list[str]:
    """Name the posterior variables that were taken for Deterministics."""
    free = {variable.name for variable in excerpt.variables}
    return [
        str(name)
        for name, variable in posterior.data_vars.items()
        if name not in free
        and not str(name).endswith("__")
        and variable.dtype.kind in "fiub"
        and variable.size > 0
        and {"chain", "draw"} <= set(variable.dims)
    ]


def review_priors(
    sample: Sample,
    data: Any,
    excerpt: Excerpt,
    check: SamplerCheck,
    *,
    bounds: Array,
    constant: Mask,
    allow_improper: bool,
) -> Sample:
    """Refuse or record improper priors, and remove the terms of variables that never vary."""
    concerns, notes = list(sample.concerns), list(sample.notes)
    transformed = inference_library(data) in TRANSFORMING_LIBRARIES
    concerns += normalisation_concerns(excerpt, check.bounds if transformed else None)
    improper, doubtful = classify_flat_priors(
        excerpt, bounds, transformed and check.bounds is not None
    )
    if improper and not allow_improper:
        raise improper_prior_error(improper)
    if doubtful and allow_improper:
        improper += doubtful
    elif doubtful:
        # These libraries write zeros for an improper prior; elsewhere they were put on purpose.
        (concerns if transformed else notes).append(
            f"The log prior of {name_some(doubtful)} is zero and was taken for Uniform(0, 1), "
            "but Flat and HalfFlat, which give no evidence, look the same. Confirm it with "
            f"bounds={{{doubtful[0]!r}: (0, 1)}}, or pass model=."
        )

    fixed, term = fixed_terms(excerpt.variables, constant)
    if fixed:
        concerns.append(
            f"{name_some(fixed)} has a prior density but never varies, and was taken to be fixed. "
            "If the sampler is stuck, sample again; if it is fixed, remove it from log_prior."
        )
    return replace(
        sample,
        log_posterior=sample.log_posterior - term if term else sample.log_posterior,
        concerns=tuple(concerns),
        notes=tuple(notes),
        improper_priors=tuple(improper),
    )


def review_structure(
    sample: Sample, data: Any, posterior: xr.Dataset, excerpt: Excerpt, check: SamplerCheck
) -> Sample:
    """Add what the sampler's density and the variables' shapes give reason to doubt."""
    observed, log_likelihood = (stored_group(data, g) for g in ("observed_data", "log_likelihood"))
    is_pymc = inference_library(data) in ("pymc", "nutpie")
    concerns, notes = structure_concerns(excerpt, check, observed, is_pymc)
    concerns += mixture_concerns(excerpt, posterior, log_likelihood, observed)
    if posterior.attrs.get("modeling_interface") == "bambi" and not check.complete:
        concerns.append(
            "Bambi changes its variables after sampling, so the stored groups may not describe "
            "them. Pass the Bambi model as model=."
        )
    else:
        concerns += check.concerns
    return replace(
        sample,
        concerns=(*sample.concerns, *concerns),
        notes=(*sample.notes, *notes),
    )


def _review_unchecked(
    sample: Sample, posterior: xr.Dataset, excerpt: Excerpt, suspects: list[str]
) -> Sample:
    """Do what can be done for completeness where the sampler recorded no log density."""
    concerns = []
    if names := free_looking(posterior, suspects, excerpt):
        concerns.append(
            f"{name_some(names)} has no term in log_prior, yet does not look like a function of "
            "the variables that have. If it is free, compute log_prior for all variables or pass "
            "model=; if not, confirm the free variables with var_names=."
        )
    note = (
        "sample_stats holds no log density to check the groups against, so a Potential or "
        "another missing term may go unseen."
    )
    return replace(sample, concerns=(*sample.concerns, *concerns), notes=(*sample.notes, note))
