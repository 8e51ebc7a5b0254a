"""Run the checks on a fit's stored groups.

Three questions are asked in turn. Do the groups hold every term of the model? Has any variable a
shape, such as an order or a symmetry, that changes the constant? Does each prior integrate to one?
What the groups can neither confirm nor refute is listed in one note.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.findings import Findings, note_if, problem, problem_if
from arviz_evidence.inputs.checks.extent import Extents
from arviz_evidence.inputs.checks.hidden_jacobian import cancelled_jacobians
from arviz_evidence.inputs.checks.mirror_modes import check_mirror_modes
from arviz_evidence.inputs.checks.missing_labellings import check_labellings
from arviz_evidence.inputs.checks.normalisation import PriorReport, examine_priors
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
from arviz_evidence.inputs.remedies import wording_for
from arviz_evidence.inputs.sampler_stats import is_tempered
from arviz_evidence.inputs.subsample import Subsample
from arviz_evidence.sample import Sample


@dataclass(frozen=True)
class Review:
    """Findings, and the faults that could not be ruled out, each as a phrase."""

    findings: Findings
    unseen: tuple[str, ...] = ()

    def __add__(self, other: "Review") -> "Review":
        """Join two reviews."""
        return Review(self.findings + other.findings, self.unseen + other.unseen)


def review_groups(
    sample: Sample,
    fit: Fit,
    subsample: Subsample,
    bounds: Array,
    stated: Mask,
    *,
    from_function: bool,
    names_are_given: bool,
    allow_improper: bool,
) -> tuple[SamplerTransforms, Findings]:
    """Check the groups, and say in one note what they cannot show.

    `bounds` are the user's, for the `stated` columns. `from_function` says that the sample's
    densities are not the stored ones, and `names_are_given` vouches for the free variables.
    """
    sampled = SamplerTransforms()
    terms = Review(Findings())
    if not from_function:
        sampled, terms = _review_completeness(sample, fit, subsample, names_are_given)
    unbounded = np.tile([-np.inf, np.inf], (len(bounds), 1))
    found = unbounded if sampled.bounds is None else sampled.bounds
    # A sampler that transforms some bounded parameters transforms them all.
    transforms = fit.library in TRANSFORMING_LIBRARIES or fit.is_stan or np.isfinite(found).any()
    are_all = bool(transforms) and sampled.bounds is not None
    extents = Extents(subsample.points, stated, bounds, found, are_all, fit.group("observed_data"))

    review = _review_structure(fit, subsample, sampled, terms)
    lacks_term = bool(terms.findings.problems)
    review += _review_priors(sample, fit, subsample, extents, allow_improper, lacks_term)
    remedy = " Pass model= to check it." if fit.is_pymc else ""
    return sampled, review.findings + note_if(
        review.unseen and not review.findings.problems,
        f"The groups cannot be checked in full, so this may go unseen: {'; '.join(review.unseen)}."
        + remedy,
    )


def _review_completeness(
    sample: Sample, fit: Fit, subsample: Subsample, names_are_given: bool
) -> tuple[SamplerTransforms, Review]:
    """Look for terms that the groups lack."""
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
    if sampled.complete or findings.problems or sample.density:
        return sampled, Review(findings)
    wording = wording_for(fit)
    names = [] if names_are_given else free_looking(fit.posterior, unlisted, subsample)
    findings = problem_if(
        names,
        f"{name_some(names)} has no term in log_prior, yet does not look like a function of "
        f"the variables that have. If it is free, add its term {wording.log_prior}; if not, "
        "confirm the free variables with var_names=.",
        flag="missing_term",
    )
    unseen = (
        f"{wording.added_term} that the groups lack, since sample_stats holds no log density to "
        "check them against"
    )
    return sampled, Review(findings, (unseen,))


def _review_structure(
    fit: Fit, subsample: Subsample, sampled: SamplerTransforms, terms: Review
) -> Review:
    """Put before the missing `terms` what the variables' shapes give as likelier causes."""
    wording = wording_for(fit)
    # SMC starts from draws of the prior as written, and fails if the transform must order them.
    may_be_ordered = (fit.is_pymc and not is_tempered(fit)) or bool(terms.findings.problems)
    findings, apart = check_structure(
        subsample, sampled, fit.group("observed_data"), may_be_ordered, wording
    )
    # What the draws show of a symmetry is surer than the signs of a mixture.
    mirrors = check_mirror_modes(subsample, wording)
    findings += mirrors if mirrors.problems else check_labellings(fit, subsample) + mirrors
    if fit.attributes.get("modeling_interface") == "bambi" and not sampled.complete:
        terms = Review(
            problem(
                "Bambi changes its variables after sampling, so the stored groups may not "
                "describe them. Pass the Bambi model as model=.",
                flag="wrong_density",
            )
        )
    order = f"an order imposed on {name_some(apart)}, whose draws all increase"
    return Review(findings) + terms + Review(Findings(), (order,) if apart else ())


def _review_priors(
    sample: Sample,
    fit: Fit,
    subsample: Subsample,
    extents: Extents,
    allow_improper: bool,
    lacks_term: bool,
) -> Review:
    """Check the priors' constants, and refuse or record improper ones."""
    if sample.log_likelihood is not None and np.ptp(sample.log_likelihood) == 0:
        # Beside a likelihood that never varies, a total is the whole density, and no prior.
        subsample = replace(subsample, total_prior=None)
    report = examine_priors(subsample, extents)
    improper, doubtful = classify_flat_priors(subsample, extents, report.without_term)
    if improper and not allow_improper:
        raise improper_prior_error(_owners(subsample, improper), wording_for(fit))

    review = _review_constants(fit, report, subsample.total_name)
    if fit.is_pymc and extents.sampled_are_all:
        stored = sample.log_posterior.ravel()[subsample.rows]
        hidden, unsure = cancelled_jacobians(stored, extents, report.positive, improper)
        review += _review_jacobians(fit, _owners(subsample, hidden), _owners(subsample, unsure))
    if allow_improper:
        flat = sorted(improper + doubtful)
        allowed = Findings(
            improper_priors=tuple(_owners(subsample, flat)),
            improper_elements=tuple(sample.labels[column] for column in flat),
        )
        review += Review(allowed)
    elif doubtful:
        review += Review(_doubt_of_flat_priors(fit, _owners(subsample, doubtful), lacks_term))
    return review


def _review_constants(fit: Fit, report: PriorReport, total_name: str) -> Review:
    """Put into words what the integrals of the priors showed."""
    remedy = "Store the log prior with every constant, less the log of its mass within the bounds."
    findings = problem_if(
        report.unnormalised,
        f"The prior of {name_some(dict.fromkeys(report.unnormalised))} does not integrate to one "
        "over its support: its constant was dropped, or a bound or transform cuts it. "
        + (wording_for(fit).settle if fit.is_pymc else remedy),
        flag="prior_constant",
    )
    findings += problem_if(
        report.unaccounted,
        f"The log prior is stored as one total, {total_name}, which could not be "
        "integrated, so it is unknown whether it allows for the bounds of "
        f"{name_some(dict.fromkeys(report.unaccounted))}. A normal or Cauchy prior on a positive "
        "parameter must be doubled. Store each variable's term under that variable's name, or "
        "vouch for the total by adding it to the likelihood and naming that as log_posterior=.",
        flag="prior_constant",
    )
    unseen = [f"a constant missing from {name}" for name in report.unrecognised]
    # PyMC's own densities are cut only by a transform, which is rare.
    if report.maybe_cut and not fit.is_pymc:
        names = dict.fromkeys(report.maybe_cut)
        unseen.append(f"a bound at zero that cuts the prior of {name_some(names)}")
    return Review(findings, tuple(unseen))


def _review_jacobians(fit: Fit, hidden: Sequence[str], unsure: Sequence[str]) -> Review:
    """Report the variables whose Jacobian a Potential seems to cancel, or might."""
    findings = problem_if(
        hidden,
        f"{name_some(hidden)} seems to be bounded by zero, yet the sampler's log density holds no "
        "Jacobian for it. A Potential that the groups lack, such as minus its log, may cancel "
        f"that Jacobian. {wording_for(fit).settle}",
        flag="missing_term",
    )
    unseen = (f"a Potential of minus the log of {name_some(unsure)}",) if unsure else ()
    return Review(findings, unseen)


def _doubt_of_flat_priors(fit: Fit, names: Sequence[str], lacks_term: bool) -> Findings:
    wording = wording_for(fit)
    flat = "Flat and HalfFlat" if wording.is_pymc else "improper flat priors"
    if lacks_term:
        # The missing term may well be their real prior, and then no bounds would help.
        return problem(
            f"The log prior of {name_some(names)} is zero, as for {flat}, which give no "
            f"evidence. {wording.settle}",
            flag="improper_prior",
        )
    text = (
        f"The log prior of {name_some(names)} is zero and was taken for Uniform(0, 1), but {flat}, "
        "which give no evidence, look the same. If it is uniform, state its ends with bounds=; if "
        "it is flat, use a proper prior or pass allow_improper=True."
    )
    # These libraries write zeros for an improper prior; elsewhere they were put on purpose.
    is_default = fit.library in TRANSFORMING_LIBRARIES or fit.is_stan
    return problem(text, flag="improper_prior") if is_default else Findings(notes=(text,))


def _owners(subsample: Subsample, columns: Sequence[int]) -> list[str]:
    """Name the variables that hold any of these columns."""
    return [v.name for v in subsample.variables if np.isin(v.columns, columns).any()]
