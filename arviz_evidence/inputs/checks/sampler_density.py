"""Check the stored densities against the log density that the sampler itself recorded.

The sampler's density holds every term of the model, and the Jacobians of its transforms. So its
excess over the stored groups must be such Jacobians, which also give the parameters' bounds.
Anything else in it is a term that the groups lack, such as a Potential.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, relative_rounding, thinned
from arviz_evidence.findings import Findings, problem
from arviz_evidence.inputs.checks.jacobians import Jacobians, explain_excess
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.remedies import wording_for
from arviz_evidence.inputs.sampler_stats import recorded_density
from arviz_evidence.inputs.subsample import Subsample, Variable
from arviz_evidence.transforms.constraints import Simplex

# Libraries that sample on the real line and keep every constant in their log density.
TRANSFORMING_LIBRARIES = ("pymc", "nutpie", "numpyro", "blackjax")


@dataclass(frozen=True)
class SamplerTransforms:
    """What the sampler's log density shows; the defaults where it recorded none.

    Attributes
    ----------
    complete
        Whether the stored densities are known to lack no term.
    bounds
        The bounds of the sampler's transforms as (parameter, 2), if they are known.
    ordered
        Variables that the sampler kept in increasing order.
    """

    complete: bool = False
    bounds: Array | None = None
    ordered: tuple[str, ...] = ()


def check_against_sampler(
    fit: Fit, subsample: Subsample, stored: Array, unlisted: Sequence[str], harmless: float = 0.005
) -> tuple[SamplerTransforms, Findings]:
    """Compare `stored`, the (row,) log posterior at the subsample, with `sample_stats`.

    `unlisted` are the posterior variables that have no log prior. A missing constant is `harmless`
    below a tenth of the error that remedies aim for.
    """
    recorded = recorded_density(fit, subsample.rows)
    n_columns = subsample.points.shape[1]
    if recorded is None or len(recorded) < 2 * n_columns + 50:
        return SamplerTransforms(), Findings()
    rows = thinned(len(recorded), 4 * n_columns + 300)
    points = subsample.points[rows]
    recorded = recorded[rows]
    stored = stored[rows]
    # Some libraries store the potential energy. The likelier sign is tried first.
    signs = (1.0, -1.0) if np.std(recorded - stored) <= np.std(recorded + stored) else (-1.0, 1.0)

    simplexes = [
        v.constraint.columns for v in subsample.variables if isinstance(v.constraint, Simplex)
    ]
    ascending = [v for v in subsample.variables if v.constraint is None and is_ascending(v.values)]
    with np.errstate(divide="ignore", invalid="ignore"):
        candidates = [_total(np.log(points[:, columns])) for columns in simplexes]
        candidates += [_total(np.log(np.diff(v.values[rows]))) for v in ascending]
    plain = [v.columns.ravel() for v in subsample.variables if v.constraint is None]
    columns = np.concatenate([np.zeros(0, dtype=np.intp), *plain])
    columns = columns[np.ptp(points[:, columns], axis=0) > 0]
    rounding = max(
        relative_rounding(np.c_[recorded, stored]).max(), relative_rounding(points).max()
    )
    tolerance = 8 * rounding * (np.abs(stored).max() + 10 * n_columns)

    for sign in signs:
        found = explain_excess(points, sign * recorded - stored, columns, candidates, tolerance)
        if found is not None:
            break
    if found is None:
        return SamplerTransforms(), _missing_term(fit, "a term that varies", unlisted)
    in_order = found.extras[len(simplexes) :]
    ordered = tuple(v.name for v, present in zip(ascending, in_order, strict=True) if present)
    keeps_constants = fit.library in TRANSFORMING_LIBRARIES
    constant = _unexplained_constant(found, subsample, simplexes) if keeps_constants else 0.0
    if abs(constant) > harmless + tolerance + found.constant_error:
        return SamplerTransforms(ordered=ordered), _missing_term(
            fit, f"a term near {constant:.3g}", unlisted
        )
    return SamplerTransforms(True, found.bounds, ordered), Findings()


def is_ascending(values: Array) -> bool:
    """Tell whether every draw of a variable increases along its last axis."""
    if values.ndim < 2 or values.shape[-1] < 2:
        return False
    return bool((np.diff(values[:8]) >= 0).all() and (np.diff(values) >= 0).all())


def _total(terms: Array) -> Array:
    return terms.reshape(len(terms), -1).sum(axis=1)


def _unexplained_constant(
    found: Jacobians, subsample: Subsample, simplexes: list[np.ndarray]
) -> float:
    """Return the constant that no transform explains, or 0 where that cannot be known."""
    if found.bounds is None:
        return 0.0
    open_ended = np.isinf(found.bounds[:, 0]) | np.isinf(found.bounds[:, 1])
    flat = [v for v in subsample.variables if _is_flat(v) and open_ended[v.columns].any()]
    # A uniform prior's bounds may be too far away to see, yet their Jacobian is a constant.
    if flat:
        return 0.0
    # PyMC's simplex transform adds log K for each simplex, Stan's half that, NumPyro's nothing.
    log_sizes = sum(
        columns.size / columns.shape[-1] * np.log(columns.shape[-1])
        for columns, present in zip(simplexes, found.extras, strict=False)
        if present
    )
    return float(min((found.constant - share * log_sizes for share in (0, 0.5, 1)), key=abs))


def _is_flat(variable: Variable) -> bool:
    terms = variable.elementwise_prior
    return terms is not None and bool((np.ptp(terms, axis=0) == 0).any())


def _missing_term(fit: Fit, term: str, unlisted: Sequence[str]) -> Findings:
    wording = wording_for(fit)
    prior = f", the prior of {name_some(unlisted)} if free" if unlisted else ""
    return problem(
        f"The sampler's log density in sample_stats holds {term}, which log_likelihood and "
        f"log_prior lack. It may be {wording.added_term}{prior}, other data, or an unusual "
        f"transform. {wording.settle}",
        flag="missing_term",
    )
