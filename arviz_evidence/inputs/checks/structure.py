"""Recognise variables whose prior's constant cannot be checked without the model."""

from math import isqrt

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.findings import Findings, gather, problem_if
from arviz_evidence.inputs.checks.sampler_density import SamplerTransforms, is_ascending
from arviz_evidence.inputs.families.recognition import fit_quadratic_form
from arviz_evidence.inputs.remedies import Wording
from arviz_evidence.inputs.subsample import Subsample, Variable


def check_structure(
    subsample: Subsample,
    sampled: SamplerTransforms,
    observed: xr.Dataset | None,
    may_be_ordered: bool,
    wording: Wording,
) -> tuple[Findings, list[str]]:
    """Check for ordered, matrix and constrained variables.

    Also name the variables that are in increasing order, and were taken to be so by chance.
    """
    variables = subsample.variables
    ascending = [v for v in variables if v.constraint is None and is_ascending(v.values)]
    # Where the sampler's density is accounted for, it has settled which variables are ordered.
    # Failing that, any variable of PyMC's may have had its `ordered` transform.
    unsettled = [] if sampled.complete else ascending
    ordered = [v.name for v in ascending if v.name in sampled.ordered or _touches(v)]
    ordered += [
        v.name
        for v in unsettled
        if v.name not in ordered
        and ((may_be_ordered and not _moves_singly(v)) or _are_cutpoints(v, observed))
    ]
    signs = [
        (
            ordered,
            f"is in increasing order in every draw. If {wording.order} made it so, the "
            "prior is not normalised and log Z is too low (by log K! for K equal priors)",
        ),
        (
            [v.name for v in variables if _is_matrix(v) or _is_packed_matrix(v, sampled)],
            "looks like a covariance or correlation matrix or its Cholesky factor. The measure "
            "and the constant of such a prior cannot be checked from draws",
        ),
        (
            [v.name for v in variables if v.constraint and v.elementwise_prior is not None],
            "has a fixed sum, yet each element has its own prior term, so the prior is not "
            "normalised on that surface",
        ),
        (
            [v.name for v in variables if _is_softly_centred(v)],
            "sums to nearly zero, as under an ICAR prior, which has no normalising constant",
        ),
        (
            [v.name for v in variables if _has_lone_term(v)],
            "has several elements but a log prior of length one. Either log_prior was selected, "
            "or the prior is a joint one that may lack its constant, as a CAR prior does",
        ),
    ]
    found = gather(
        problem_if(names, f"{name_some(names)} {text}. {wording.settle}", flag="prior_constant")
        for names, text in signs
    )
    return found, [v.name for v in unsettled if v.name not in ordered]


def _moves_singly(variable: Variable, by_rounding: float = 0.01) -> bool:
    """Tell whether the first element often moves while the next stays, as under Metropolis.

    The ordered transform builds each element on the one before, so that cannot happen under it.
    Rounding alone may hide a share `by_rounding` of the moves.
    """
    moved = np.diff(variable.values[..., :2], axis=0) != 0
    return bool(np.mean(moved[..., 0] & ~moved[..., 1]) > by_rounding)


def _touches(variable: Variable, spreads: float = 2.7) -> bool:
    """Tell whether some neighbours come so close that only a constraint can keep their order.

    A normal gap that lies 2.7 `spreads` from zero would cross it in about 2 of 500 draws.
    """
    values = variable.values
    if len(values) < 500:
        return False
    scales = [values, np.log(values)] if values.min() > 0 else [values]
    gaps = [np.diff(scale) for scale in scales]
    # The lower half of a gap's distribution is what would reach zero.
    middles = [np.median(gap, axis=0) for gap in gaps]
    near = [
        middle < spreads * (middle - np.quantile(gap, 0.16, axis=0))
        for gap, middle in zip(gaps, middles, strict=True)
    ]
    return bool(np.all(near, axis=0).any())


def _are_cutpoints(variable: Variable, observed: xr.Dataset | None) -> bool:
    """Tell whether some outcome has one more category than the variable has elements."""
    outcomes = [] if observed is None else [part.values for part in observed.data_vars.values()]
    return any(
        outcome.dtype.kind in "fiu"
        and outcome.size > 0
        and np.array_equal(np.unique(outcome) - outcome.min(), range(variable.values.shape[-1] + 1))
        for outcome in outcomes
    )


def _is_matrix(variable: Variable) -> bool:
    values = variable.values[:20]
    if values.ndim < 3 or not values.shape[-1] == values.shape[-2] > 1 or variable.constraint:
        return False
    triangular = not np.triu(values, 1).any() or not np.tril(values, -1).any()
    return triangular or np.allclose(values, values.swapaxes(-1, -2), rtol=1e-5, atol=0)


def _is_packed_matrix(variable: Variable, sampled: SamplerTransforms) -> bool:
    """Recognise the triangle of LKJCholeskyCov or LKJCorr, laid out as a vector."""
    if not variable.has_joint_prior or variable.constraint or variable.values.ndim < 2:
        return False
    if sampled.bounds is not None and not np.isfinite(sampled.bounds[variable.columns]).any():
        return False
    size = variable.values.shape[-1]
    side = isqrt(2 * size)
    if side * (side + 1) != 2 * size:
        return False
    diagonal = np.cumsum(np.arange(1, side + 1)) - 1
    fits = (variable.values[..., diagonal] > 0).all() or (np.abs(variable.values) < 1).all()
    return bool(fits) and not _is_multivariate_normal(variable)


def _has_lone_term(variable: Variable) -> bool:
    terms = variable.log_prior
    return terms is not None and terms.shape[1:] == (1,) and variable.columns.size > 1


def _is_softly_centred(variable: Variable, zero_sum_stdev: float = 0.001) -> bool:
    """Recognise ICAR, which holds the sum of its n elements near zero.

    The sum's standard deviation is n times `zero_sum_stdev`, whose default is PyMC's.
    """
    if not variable.has_joint_prior or variable.constraint or variable.values.ndim != 2:
        return False
    size = variable.values.shape[1]
    total = np.sqrt(np.mean(variable.values.sum(axis=1) ** 2))
    free_total = np.sqrt(variable.values.var(axis=0).sum())
    return bool(total < 3 * zero_sum_stdev * size and total < 0.5 * free_total)


def _is_multivariate_normal(variable: Variable) -> bool:
    assert variable.log_prior is not None
    values, terms = (a.reshape(len(a), -1) for a in (variable.values, variable.log_prior))
    total = terms.sum(axis=1)
    return bool(fit_quadratic_form(values, total)[0] < 1e-9 * np.ptp(total))
