"""Recognise a mixture whose chains did not visit every labelling of its components.

Equal priors on the elements of a vector prove nothing: regressions and hierarchies have them
too. There must also be weights, or a likelihood with several peaks.
"""

from itertools import combinations
from math import prod

import numpy as np
import xarray as xr

from arviz_evidence.autocorrelation import thinned
from arviz_evidence.coordinates.constraints import Simplex
from arviz_evidence.coordinates.wording import name_some
from arviz_evidence.inputs.align import read_draws, sample_dimensions
from arviz_evidence.inputs.excerpt import Excerpt, Variable
from arviz_evidence.sample import Array

Components = tuple[Array, Array | None]

_MAX_COMPONENTS = 50
_MAX_OBSERVATIONS = 100_000
# A relabelling that lowers the log prior by more than this holds no mass to speak of.
_NEGLIGIBLE = 7.0
# Components have changed places if each comes first in at least this share of the draws.
_SWITCHED = 0.3
_DRAWS_TRIED = 5
# Peaks count as separate if the log likelihood falls this far between them.
_LEAST_VALLEY = 0.2
# One density has mass 1, give or take the error of a sum over the observations; two have 2.
_MOST_MASS = 1.4


def mixture_concerns(
    excerpt: Excerpt, log_likelihood: xr.Dataset | None, observed: xr.Dataset | None
) -> list[str]:
    """Return a concern if modes that differ only by their labels seem to be missing."""
    weights = [v.constraint for v in excerpt.variables if isinstance(v.constraint, Simplex)]
    sizes = {simplex.columns.shape[-1] for simplex in weights}
    others = [v for v in excerpt.variables if v.constraint is None]
    peaks = _likelihood_peaks(log_likelihood, observed)
    scalars = [v for v in others if v.columns.size == 1]
    if peaks and any(v.values.min() > 0 and v.values.max() < 1 for v in scalars):
        sizes.add(2)
    if peaks > 1:
        sizes |= {size for v in others for size in v.columns.shape}

    names: list[str] = []
    for size in sorted(sizes & set(range(2, _MAX_COMPONENTS + 1))):
        members = [v for v in others if size in v.columns.shape]
        if members and _lacks_labellings([_by_component(v, size) for v in members]):
            names += [v.name for v in members]
    if peaks > 1 and not sizes - {2} and not any(2 in v.columns.shape for v in others):
        for pair in combinations(scalars[:_MAX_COMPONENTS], 2):
            if _lacks_labellings([_side_by_side(pair)]):
                names += [v.name for v in pair]
    if not names:
        return []
    return [
        f"{name_some(dict.fromkeys(names))} may belong to exchangeable components of a mixture, "
        "and the chains do not switch labels. The estimate then covers only the labellings "
        "visited, and log Z is too low by up to log K! for K components. Pass model=."
    ]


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
            _moving_cost(x[rows, at, own], terms[rows, at, own], x[rows, at, other])
            for x, terms in members
            if terms is not None
            for at in range(x.shape[1])
            for own, other in ((first, second), (second, first))
        )
        if cost < _NEGLIGIBLE:
            return True
    return False


def _moving_cost(values: Array, terms: Array, destination: Array) -> float:
    """Extrapolate the fall in a log prior from `values` to `destination`; 0 if it is unknown."""
    both = np.r_[values, destination]
    standard = (both - values.mean()) / (values.std() or 1.0)
    powers = [np.ones(len(both)), standard, standard**2]
    # Normal priors are exact in the first set, gamma and log-normal ones in the second.
    families = [powers]
    if both.min() > 0:
        families.append([*powers[:2], np.log(both), np.log(both) ** 2])
    for family in families:
        here, there = np.split(np.transpose(family), 2)
        fitted = np.linalg.lstsq(here, terms)[0]
        if np.abs(here @ fitted - terms).max() < 1e-6 * (np.ptp(terms) + 1e-6):
            return float(np.median(terms - there @ fitted))
    return 0.0


def _likelihood_peaks(log_likelihood: xr.Dataset | None, observed: xr.Dataset | None) -> int:
    """Count the peaks of a density that all observations of a variable share; 0 if none does."""
    if log_likelihood is None or observed is None or not sample_dimensions(log_likelihood):
        return 0
    n_draws = prod(log_likelihood.sizes[dim] for dim in sample_dimensions(log_likelihood))
    most, positions = 0, thinned(n_draws, _DRAWS_TRIED)
    for name, outcome in observed.data_vars.items():
        usable = outcome.dtype.kind in "fiu" and 10 <= outcome.size <= _MAX_OBSERVATIONS
        if usable and outcome.ndim == 1 and name in log_likelihood:
            terms = read_draws(log_likelihood[name], log_likelihood, positions).astype(float)
            if terms.shape[1:] == outcome.shape:
                counts = sorted(_count_peaks(outcome.values.astype(float), row) for row in terms)
                most = max(most, counts[len(counts) // 2] if counts[0] else 0)
    return most


def _count_peaks(outcomes: Array, terms: Array) -> int:
    """Count the peaks of `terms` as a curve over `outcomes`; 0 if they are not one density."""
    distinct, order, inverse = np.unique(outcomes, return_index=True, return_inverse=True)
    curve = terms[order]
    if len(distinct) < 5 or not np.allclose(curve[inverse], terms, atol=1e-4):
        return 0
    rises = np.diff(curve)[np.abs(np.diff(curve)) > 1e-5] > 0
    peaks = int(np.sum(np.r_[True, rises] & ~np.r_[rises, False]))
    gaps = np.diff(distinct)
    # The nearer neighbour of a random point is, on average, half a spacing away.
    cells = 2 * np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
    are_counts = len(distinct) < len(outcomes) and (distinct % 1 == 0).all()
    mass = np.sum(np.exp(np.minimum(curve, 100)) * (1 if are_counts else cells))
    # Covariates make the curve jagged, and separate groups give it a unit of mass each.
    if peaks > max(len(distinct) // 8, 2 * are_counts, 1) or mass > _MOST_MASS:
        return 0
    rim = np.minimum(np.maximum.accumulate(curve), np.maximum.accumulate(curve[::-1])[::-1])
    return peaks if (rim - curve).max() > _LEAST_VALLEY else 1
