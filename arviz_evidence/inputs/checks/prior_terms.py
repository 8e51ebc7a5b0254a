"""What the pointwise log prior shows: improper priors, point masses and unlisted parameters."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Mask, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.align import read_draws
from arviz_evidence.inputs.checks.extent import Extents
from arviz_evidence.inputs.labelled import own_dimensions
from arviz_evidence.inputs.remedies import Wording
from arviz_evidence.inputs.subsample import Subsample, Variable
from arviz_evidence.transforms.redundancy import explained_share


def classify_flat_priors(
    subsample: Subsample,
    extents: Extents,
    without_term: Sequence[int],
    tolerance: float = 1e-3,
    filled: float = 0.98,
) -> tuple[list[int], list[int]]:
    """Return the columns whose constant prior is improper, and those whose prior may be.

    A log prior of c suits a uniform prior of width exp(-c). Zero is also what Flat and HalfFlat
    give; a column is in doubt if that is all there is to go by and its draws lie in (0, 1).

    Parameters
    ----------
    without_term
        The columns to which a total log prior gives zero.
    tolerance
        Widths that agree within this share are the same.
    filled
        Draws that span this share of a uniform prior's width show both its ends. 400 uniform draws
        miss 0.98 three times in 1,000.
    """
    bounds = extents.known
    bounds_are_all = extents.sampled_are_all
    improper: list[int] = []
    doubtful: list[int] = []
    for variable in subsample.variables:
        terms = variable.elementwise_prior
        if (zeros := np.isin(variable.columns, without_term)).any():
            terms = np.broadcast_to(np.where(zeros, 0.0, np.nan), variable.values.shape)
        if terms is None or variable.constraint is not None:
            continue
        flat = (terms[:8] == terms[0]).all(axis=0)
        if not flat.any():
            continue
        span = np.ptp(variable.values, axis=0)
        flat = flat & (np.ptp(terms, axis=0) == 0) & (span > 0)
        width = np.diff(bounds[variable.columns])[..., 0]
        with np.errstate(over="ignore"):
            implied = np.exp(-terms[0])
        too_wide = span > implied * (1 + tolerance)
        zero = flat & (terms[0] == 0)
        unconfirmed = zero & ~(np.abs(width - 1) < tolerance)
        in_unit = (variable.values.min(axis=0) >= 0) & (variable.values.max(axis=0) <= 1)
        refuted = bounds_are_all | (np.isfinite(width) & (width > 1)) | ~(in_unit | (span > filled))
        is_improper = (flat & too_wide) | (unconfirmed & refuted)
        # The other elements of an improper variable share its prior, wherever their draws lie.
        if is_improper.any():
            improper += variable.columns[is_improper | unconfirmed].tolist()
        elif (unconfirmed & (span < filled)).any():
            doubtful += variable.columns[unconfirmed].tolist()
    return improper, doubtful


def improper_prior_error(names: Sequence[str], wording: Wording) -> EvidenceError:
    """Refuse improper priors."""
    example = ", as with Flat or HalfFlat" if wording.is_pymc else ""
    return EvidenceError(
        f"The prior of {name_some(names)} is flat and does not integrate to one{example}, "
        "so no evidence exists. Use a proper prior; if it is uniform, store its "
        "normalised density and state its bounds=. If the same improper prior is in every model "
        "compared, so that its constant cancels, pass allow_improper=True."
    )


def fixed_terms(variables: Sequence[Variable], constant: Mask) -> tuple[Findings, float]:
    """Find continuous variables that never vary, and the density that log_prior gives them.

    Such a term belongs to no dimension of the integral. A whole number's term is a probability,
    and stays.
    """
    names = []
    total = 0.0
    for variable in variables:
        fixed = constant[variable.columns]
        terms = variable.elementwise_prior
        if terms is None and variable.log_prior is not None and fixed.all():
            terms = variable.log_prior
            fixed = np.ones(variable.log_prior.shape[1:], dtype=bool)
        if terms is None or variable.is_discrete or not terms[:, fixed].any():
            continue
        names.append(variable.name)
        total += terms[:, fixed][:, np.ptp(terms[:, fixed], axis=0) == 0][0].sum()
    return problem_if(
        names,
        f"{name_some(names)} has a prior density but never varies, and was taken to be fixed. "
        "If the sampler is stuck, sample again; if it is fixed, remove it from log_prior.",
        flag="stuck_parameter",
    ), total


def free_looking(
    posterior: xr.Dataset,
    unlisted: Sequence[str],
    subsample: Subsample,
    least_explained: float = 0.5,
    elements_tried: int = 3,
) -> list[str]:
    """Name the variables without a log prior that do not look like functions of the others.

    Simple functions of the free variables predict a share `least_explained` of a Deterministic.
    """
    chosen = thinned(len(subsample.rows), 1500)
    owners = []
    targets = []
    for name in unlisted:
        variable = posterior[name]
        own = own_dimensions(variable)
        few = variable.isel({dim: thinned(variable.sizes[dim], elements_tried) for dim in own[:1]})
        few = few.isel(dict.fromkeys(own[1:], -1))
        values = read_draws(few, posterior, subsample.rows[chosen]).astype(float)
        for column in values.reshape(len(chosen), -1).T:
            # Thresholds and other steps are functions that a regression cannot follow.
            if np.isfinite(column).all() and len(np.unique(column)) > len(column) / 20:
                owners.append(name)
                targets.append(column)
    if not targets:
        return []
    shares = explained_share(subsample.points[chosen], np.transpose(targets))
    unexplained = [
        name for name, share in zip(owners, shares, strict=True) if share < least_explained
    ]
    return list(dict.fromkeys(unexplained))
