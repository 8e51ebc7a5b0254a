"""Run the checks on a fit's stored groups."""

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.findings import Findings, note, problem, problem_if
from arviz_evidence.inputs.checks.missing_labellings import check_labellings
from arviz_evidence.inputs.checks.normalisation import check_normalisation
from arviz_evidence.inputs.checks.prior_terms import (
    classify_flat_priors,
    free_looking,
    improper_prior_error,
)
from arviz_evidence.inputs.checks.sampler_density import (
    TRANSFORMING_LIBRARIES,
    SamplerTransforms,
    check_against_sampler,
)
from arviz_evidence.inputs.checks.structure import check_structure
from arviz_evidence.inputs.coverage import missing_groups_error
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.subsample import Subsample
from arviz_evidence.sample import Sample


def review_completeness(
    sample: Sample, fit: Fit, subsample: Subsample, names_are_given: bool
) -> tuple[SamplerTransforms, Findings]:
    """Look for terms that the groups lack. `names_are_given` vouches for the free variables."""
    free = {variable.name for variable in subsample.variables}
    # These were taken for Deterministics.
    unlisted = [
        str(name)
        for name, variable in fit.posterior.data_vars.items()
        if name not in free
        and not str(name).endswith("__")
        and variable.dtype.kind in "fiub"
        and variable.size > 0
        and {"chain", "draw"} <= set(variable.dims)
    ]
    stored = sample.log_posterior.ravel()[subsample.rows]
    sampled, findings = check_against_sampler(fit, subsample, stored, unlisted)
    if sample.log_likelihood is None and not sampled.complete:
        raise missing_groups_error(fit, ["log_likelihood"])
    if sampled.complete or findings.problems or sample.log_density:
        return sampled, findings
    names = [] if names_are_given else free_looking(fit.posterior, unlisted, subsample)
    return sampled, problem_if(
        names,
        f"{name_some(names)} has no term in log_prior, yet does not look like a function of "
        "the variables that have. If it is free, compute log_prior for all variables or pass "
        "model=; if not, confirm the free variables with var_names=.",
    ) + note(
        "sample_stats holds no log density to check the groups against, so a Potential or "
        "another missing term may go unseen."
    )


def review_structure(
    fit: Fit, subsample: Subsample, sampled: SamplerTransforms, missing_terms: Findings
) -> Findings:
    """Put before `missing_terms` what the variables' shapes give as likelier causes."""
    may_be_ordered = fit.library in ("pymc", "nutpie") or bool(missing_terms.problems)
    findings = check_structure(subsample, sampled, fit.group("observed_data"), may_be_ordered)
    findings += check_labellings(fit, subsample)
    if fit.attributes.get("modeling_interface") == "bambi" and not sampled.complete:
        return findings + problem(
            "Bambi changes its variables after sampling, so the stored groups may not describe "
            "them. Pass the Bambi model as model=."
        )
    return findings + missing_terms


def review_priors(
    fit: Fit, subsample: Subsample, sampled: SamplerTransforms, bounds: Array, allow_improper: bool
) -> Findings:
    """Check the priors' constants, and refuse or record improper ones."""
    transformed = fit.library in TRANSFORMING_LIBRARIES
    findings = check_normalisation(subsample, sampled.bounds if transformed else None)
    improper, doubtful = classify_flat_priors(
        subsample, bounds, transformed and sampled.bounds is not None
    )
    if allow_improper:
        return findings + Findings(improper_priors=(*improper, *doubtful))
    if improper:
        raise improper_prior_error(improper)
    if doubtful:
        # These libraries write zeros for an improper prior; elsewhere they were put on purpose.
        findings += (problem if transformed else note)(
            f"The log prior of {name_some(doubtful)} is zero and was taken for Uniform(0, 1), "
            "but Flat and HalfFlat, which give no evidence, look the same. Confirm it with "
            f"bounds={{{doubtful[0]!r}: (0, 1)}}, or pass model=."
        )
    return findings
