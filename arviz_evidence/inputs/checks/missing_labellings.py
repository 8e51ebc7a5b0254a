"""Recognise a mixture whose chains did not visit every labelling of its components.

Equal priors on the elements of a vector prove nothing: regressions and hierarchies have them
too. There must also be signs of a mixture: weights, or a likelihood with several peaks.
"""

from itertools import combinations

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.checks.mixture_signs import has_several_peaks, scalar_weights
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.prior_families import fall_in_log_prior
from arviz_evidence.inputs.subsample import Subsample, Variable
from arviz_evidence.transforms.constraints import Simplex

Components = tuple[Array, Array | None]

_MAX_COMPONENTS = 50
# A relabelling that lowers the log prior by more than this holds no mass to speak of.
_NEGLIGIBLE = 7.0
# Components have changed places if each comes first in at least this share of the draws.
_SWITCHED = 0.3


def check_labellings(fit: Fit, subsample: Subsample) -> Findings:
    """Check for missing modes that differ only by their labels."""
    log_likelihood, observed = fit.group("log_likelihood"), fit.group("observed_data")
    simplexes = {
        v.name: v.constraint.columns.shape
        for v in subsample.variables
        if isinstance(v.constraint, Simplex)
    }
    weights = scalar_weights(subsample, fit.posterior, log_likelihood, observed)
    others = [v for v in subsample.variables if v.constraint is None and v.name not in weights]
    has_peaks = has_several_peaks(log_likelihood, observed)
    sizes = {shape[-1] for shape in simplexes.values()} | ({2} if weights else set())
    if has_peaks:
        sizes |= {size for v in others for size in v.columns.shape}

    names: list[str] = []
    for size in sorted(sizes & set(range(2, _MAX_COMPONENTS + 1))):
        members = [v for v in others if size in v.columns.shape]
        # Latent classes have a simplex each, beside the simplex of their weights.
        if sum(size in shape for shape in simplexes.values()) > 1:
            members += [v for v in subsample.variables if size in simplexes.get(v.name, ())[:-1]]
        if members and _lacks_labellings([_by_component(v, size) for v in members]):
            names += [v.name for v in members]
    if not names and (has_peaks or weights) and not any(2 in v.columns.shape for v in others):
        scalars = [v for v in others if v.columns.size == 1]
        for pair in combinations(scalars[:_MAX_COMPONENTS], 2):
            if _lacks_labellings([_side_by_side(pair)]):
                names += [v.name for v in pair]
    return problem_if(
        names,
        f"{name_some(dict.fromkeys(names))} may belong to exchangeable components of a mixture, "
        "and the chains do not switch labels. The estimate then covers only the labellings "
        "visited, and log Z is too low by up to log K! for K components. Pass model=.",
    )


def _by_component(variable: Variable, size: int) -> Components:
    """Return values and elementwise log priors as (row, anything else, component)."""
    axis = variable.columns.shape.index(size) + 1

    def arrange(array: Array) -> Array:
        return np.moveaxis(array, axis, -1).reshape(len(array), -1, size)

    terms = variable.elementwise_prior
    return arrange(variable.values), None if terms is None else arrange(terms)


def _side_by_side(pair: tuple[Variable, Variable]) -> Components:
    def arrange(first: Array, second: Array) -> Array:
        return np.c_[first.ravel(), second.ravel()][:, None]

    first, second = (variable.log_prior for variable in pair)
    terms = None if first is None or second is None else arrange(first, second)
    return arrange(pair[0].values, pair[1].values), terms


def _lacks_labellings(members: list[Components]) -> bool:
    """Tell whether two components keep their places although the prior lets them swap."""
    rows = thinned(len(members[0][0]), 400)
    for first, second in combinations(range(members[0][0].shape[-1]), 2):
        shares = np.concatenate([(x[..., first] < x[..., second]).mean(axis=0) for x, _ in members])
        if np.abs(shares - 0.5).max() < 0.5 - _SWITCHED:
            continue
        cost = sum(
            fall_in_log_prior(x[rows, at, own], terms[rows, at, own], x[rows, at, other])
            for x, terms in members
            if terms is not None
            for at in range(x.shape[1])
            for own, other in ((first, second), (second, first))
        )
        if cost < _NEGLIGIBLE:
            return True
    return False
