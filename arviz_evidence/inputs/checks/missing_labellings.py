"""Recognise a mixture whose chains did not visit every labelling of its components.

Equal priors on the elements of a vector prove nothing: regressions and hierarchies have them
too. There must also be signs of a mixture: weights, or a likelihood with several peaks.
"""

from itertools import combinations
from math import prod

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.align import locate_draws, read_draws, sample_dimensions
from arviz_evidence.inputs.families.curve_fitting import fit_curve
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.remedies import wording_for
from arviz_evidence.inputs.subsample import Subsample, Variable
from arviz_evidence.transforms.constraints import Simplex

Components = tuple[Array, Array | None]
_FEWEST_OBSERVATIONS = 10


def check_labellings(fit: Fit, subsample: Subsample, most_components: int = 50) -> Findings:
    """Check for missing modes that differ only by the labels of up to `most_components`."""
    log_likelihood = fit.group("log_likelihood")
    observed = fit.group("observed_data")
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
    for size in sorted(sizes & set(range(2, most_components + 1))):
        members = [v for v in others if size in v.columns.shape]
        # Latent classes have a simplex each, beside the simplex of their weights.
        if sum(size in shape for shape in simplexes.values()) > 1:
            members += [v for v in subsample.variables if size in simplexes.get(v.name, ())[:-1]]
        if members and _lacks_labellings([_by_component(v, size) for v in members]):
            names += [v.name for v in members]
    if not names and (has_peaks or weights) and not any(2 in v.columns.shape for v in others):
        scalars = [v for v in others if v.columns.size == 1]
        for pair in combinations(scalars[:most_components], 2):
            if _lacks_labellings([_side_by_side(pair)]):
                names += [v.name for v in pair]
    return problem_if(
        names,
        f"{name_some(dict.fromkeys(names))} may belong to exchangeable components of a mixture, "
        "and the chains do not switch labels. The estimate then covers only the labellings "
        "visited, and log Z is too low by up to log K! for K components. "
        + wording_for(fit).settle,
        flag="missed_copies",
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


def _lacks_labellings(
    members: list[Components], switched: float = 0.3, negligible: float = 7.0
) -> bool:
    """Tell whether two components keep their places although the prior lets them swap.

    They have changed places if each comes first in a share `switched` of the draws. A swap that
    lowers the log prior by over `negligible` holds no mass to speak of: at 7, under 0.1%.
    """
    rows = thinned(len(members[0][0]), 400)
    for first, second in combinations(range(members[0][0].shape[-1]), 2):
        shares = np.concatenate([(x[..., first] < x[..., second]).mean(axis=0) for x, _ in members])
        if np.abs(shares - 0.5).max() < 0.5 - switched:
            continue
        cost = sum(
            _fall_in_log_prior(x[rows, at, own], terms[rows, at, own], x[rows, at, other])
            for x, terms in members
            if terms is not None
            for at in range(x.shape[1])
            for own, other in ((first, second), (second, first))
        )
        if cost < negligible:
            return True
    return False


def _fall_in_log_prior(x: Array, y: Array, destination: Array) -> float:
    """Extrapolate the fall in a log prior `y` from `x` to `destination`; 0 if it is unknown."""
    curve = fit_curve(x, y, try_student=False)
    if curve is None:
        return 0.0
    lower, upper = curve.domain
    if destination.min() <= lower or destination.max() >= upper:
        return 0.0
    return float(np.median(y - curve.log_density(destination)))


def has_several_peaks(
    log_likelihood: xr.Dataset | None, observed: xr.Dataset | None, draws_tried: int = 5
) -> bool:
    """Tell whether all observations of some variable share one density with several peaks."""
    if log_likelihood is None:
        return False
    n_draws = prod(log_likelihood.sizes[dim] for dim in sample_dimensions(log_likelihood))
    for terms, outcomes in _pointwise(log_likelihood, observed):
        rows = read_draws(terms, log_likelihood, thinned(n_draws, draws_tried)).astype(float)
        counts = [_count_peaks(outcomes, row) for row in rows]
        if min(counts) > 0 and np.median(counts) > 1:
            return True
    return False


def scalar_weights(
    subsample: Subsample,
    posterior: xr.Dataset,
    log_likelihood: xr.Dataset | None,
    observed: xr.Dataset | None,
    most_draws: int = 400,
    most_observations: int = 200,
) -> set[str]:
    """Name the scalars that weigh two components, whatever covariates those depend on.

    With a likelihood w f + (1 - w) g, the first component's responsibility for an observation
    is w + w (1 - w) times the slope of its log in w. That lies in [0, 1], often at an end, and
    the log is concave in w.
    """
    fractions = [
        v
        for v in subsample.variables
        if v.columns.size == 1 and v.values.min() > 0 and v.values.max() < 1
    ]
    # Other chains may have other labels.
    n_rows = int(np.sum(subsample.rows < posterior.sizes["draw"]))
    rows = thinned(n_rows, most_draws)
    if log_likelihood is None or not fractions or len(rows) < 3 * subsample.points.shape[1]:
        return set()
    positions = locate_draws(log_likelihood, posterior).ravel()[subsample.rows[rows]]
    columns = [variable.columns.item() for variable in fractions]
    weights = subsample.points[rows][:, columns].mean(axis=0)
    points = subsample.points[rows] - subsample.points[rows].mean(axis=0)
    features = np.c_[points, points[:, columns] ** 2, np.ones(len(rows))]
    scale = np.where(features.any(axis=0), np.abs(features).max(axis=0), 1.0)
    names = set()
    for terms, outcomes in _pointwise(log_likelihood, observed):
        # A point mass at zero is no component that could change places with another.
        kept = np.flatnonzero(outcomes)
        if len(kept) < _FEWEST_OBSERVATIONS:
            continue
        few = terms[..., kept[thinned(len(kept), most_observations)]]
        values = read_draws(few, log_likelihood, positions).astype(float)
        fitted = np.linalg.lstsq(features / scale, values)[0] / scale[:, None]
        slopes = fitted[columns]
        bends = fitted[points.shape[1] : -1]
        for variable, w, slope, bend in zip(fractions, weights, slopes, bends, strict=True):
            if _are_responsibilities(w + w * (1 - w) * slope, bend):
                names.add(variable.name)
    return names


def _pointwise(
    log_likelihood: xr.Dataset, observed: xr.Dataset | None, most_observations: int = 100_000
) -> list[tuple[xr.DataArray, Array]]:
    """Pair each observed vector's terms, which run along their last axis, with its values."""
    dims = sample_dimensions(log_likelihood)
    pairs = []
    for name, outcomes in ({} if observed is None or not dims else observed.data_vars).items():
        if name not in log_likelihood or outcomes.dtype.kind not in "fiu" or outcomes.ndim != 1:
            continue
        terms = log_likelihood[name]
        own = [dim for dim in terms.dims if dim not in dims]
        is_pointwise = [terms.sizes[dim] for dim in own] == [outcomes.size]
        if is_pointwise and _FEWEST_OBSERVATIONS <= outcomes.size <= most_observations:
            pairs.append((terms.transpose(..., *own), outcomes.values.astype(float)))
    return pairs


def _are_responsibilities(
    shares: Array,
    bends: Array,
    margin: float = 0.12,
    settled_share: float = 0.3,
    stray_share: float = 0.03,
) -> bool:
    """Tell whether (observation,) shares look like those of a mixture's first component.

    A `settled_share` of them must lie within a `margin` of 0 or 1. The regression's noise may put a
    `stray_share` beyond that margin, outside [0, 1].
    """
    low = np.abs(shares) < margin
    high = np.abs(shares - 1) < margin
    return bool(
        (low | high).mean() > settled_share
        and np.mean(np.abs(shares - 0.5) > 0.5 + margin) < stray_share
        and all(end.any() and np.median(bends[end]) < 0 for end in (low, high))
    )


def _count_peaks(
    outcomes: Array, terms: Array, least_valley: float = 0.2, most_mass: float = 1.4
) -> int:
    """Count the peaks of `terms` as a curve over `outcomes`; 0 if they are not one density.

    Peaks are separate if the log likelihood falls by `least_valley` between them. One density has
    mass 1, give or take the error of a sum over the observations, and two have 2; `most_mass` parts
    them.
    """
    distinct, order, inverse = np.unique(outcomes, return_index=True, return_inverse=True)
    if len(distinct) < 7 or not np.allclose(terms[order][inverse], terms, atol=1e-4):
        return 0
    are_counts = len(distinct) < len(outcomes) and (distinct % 1 == 0).all()
    # Zero inflation and censoring put a spike at an end, which is no component.
    distinct = distinct[1:-1]
    curve = terms[order][1:-1]
    rises = np.diff(curve)[np.abs(np.diff(curve)) > 1e-5] > 0
    peaks = int(np.sum(np.r_[True, rises] & ~np.r_[rises, False]))
    gaps = np.diff(distinct)
    # The nearer neighbour of a random point is, on average, half a spacing away.
    cells = 2 * np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
    mass = np.sum(np.exp(np.minimum(curve, 100)) * (1 if are_counts else cells))
    # Covariates make the curve jagged, and separate groups give it a unit of mass each.
    if peaks > max(len(distinct) // 8, 2 * are_counts, 1) or mass > most_mass:
        return 0
    rim = np.minimum(np.maximum.accumulate(curve), np.maximum.accumulate(curve[::-1])[::-1])
    return peaks if (rim - curve).max() > least_valley else 1
