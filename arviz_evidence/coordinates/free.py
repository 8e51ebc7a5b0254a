"""Carry a Sample, with its densities, from the model's coordinates to free ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.autocorrelation import thinned
from arviz_evidence.coordinates.choice import choose_warps
from arviz_evidence.coordinates.constraints import Constraint, Simplex
from arviz_evidence.coordinates.opening import Opening, fit_opening
from arviz_evidence.coordinates.reduction import Reduction, find_reduction
from arviz_evidence.coordinates.support import Support, find_supports
from arviz_evidence.coordinates.wording import name_some
from arviz_evidence.sample import Array, Correction, Mask, Sample

_SUBSET_ROWS = 4000


@dataclass(frozen=True)
class FreeDensity:
    """A log density over the model's columns, as one over free coordinates."""

    log_density: Callable[[Array], Array]
    bounds: Array
    reduction: Reduction
    opening: Opening

    def __call__(self, free: Array) -> Array:
        """Evaluate at (n, parameter) points. The model's density is asked only within bounds."""
        with np.errstate(all="ignore"):
            reduced, total = self.opening.inverse(np.asarray(free))
            points, log_jacobian = self.reduction.inverse(reduced)
            within = np.isfinite(points) & (points >= self.bounds[:, 0])
            inside = (within & (points <= self.bounds[:, 1])).all(axis=1)
            if inside.any():
                total[inside] += log_jacobian[inside] + self.log_density(points[inside])
        return np.where(inside & np.isfinite(total), total, -np.inf)


def to_free_coordinates(
    sample: Sample,
    bounds: Array,
    constant: Mask,
    constraints: Sequence[Constraint] = (),
    *,
    cuts_unlikely: bool = False,
) -> Sample:
    """Drop dependent columns, undo constraints and open up bounds, adding the Jacobians.

    Parameters
    ----------
    sample
        In the model's coordinates, with C-contiguous draws. Draws that are writeable belong
        to the package and are overwritten; others are copied once, if anything changes.
    bounds
        Shape (parameter, 2): the ends that are known, infinite where none is.
    constant
        The columns that never vary.
    constraints
        Those known from the variables' shapes. Others are found among the columns.
    cuts_unlikely
        Whether the sampler would have shown any edge of the support besides `bounds`.
    """
    reduction, sample = find_reduction(sample, constant, constraints)
    concerns = [*sample.concerns, *_vanishing_weights(sample, reduction)]
    notes = list(sample.notes)
    labels = [sample.labels[index] for index in reduction.kept]
    checked = thinned(sample.n_draws, 8)
    originals = sample.points[checked]
    points, log_jacobian = reduction.forward(sample.points)

    density = None
    if sample.log_density is not None:
        density = FreeDensity(sample.log_density, bounds, reduction, Opening({}, {}))
        expected = sample.log_density(originals) + log_jacobian[checked]
        if not np.allclose(density(points[checked]), expected, rtol=1e-6, atol=0.01):
            density = None
            notes.append("log_density_fn was not used: it reads columns derived from others.")

    known = bounds.copy()
    for constraint in reduction.constraints:
        known[constraint.slots] = -np.inf, np.inf
    subset = np.asfortranarray(points[thinned(len(points), _SUBSET_ROWS)])
    supports, options = find_supports(
        points, subset, known[reduction.kept], density, cuts_unlikely=cuts_unlikely
    )
    cut = [any(support.binding) for support in supports]
    opening = fit_opening(subset, choose_warps(subset, options), cut)
    points, log_slopes = opening.forward(points)

    log_jacobian += log_slopes
    log_jacobian += sample.log_posterior.ravel()
    return replace(
        sample,
        draws=points.reshape(*sample.log_posterior.shape, -1),
        log_posterior=log_jacobian.reshape(sample.log_posterior.shape),
        labels=tuple(labels),
        log_density=None if density is None else replace(density, opening=opening),
        corrections=(*sample.corrections, *_edge_uncertainty(labels, supports)),
        concerns=(*concerns, *_atoms(labels, supports)),
        notes=(*notes, *_found_edges(labels, supports)),
    )


def _vanishing_weights(sample: Sample, reduction: Reduction) -> list[str]:
    zero = [
        sample.labels[column]
        for constraint in reduction.constraints
        if isinstance(constraint, Simplex)
        for column in constraint.columns.ravel()
        if sample.points[:, column].min() <= 0
    ]
    if not zero:
        return []
    return [
        f"The weights {name_some(zero)} were rounded to zero in some draws, where the density is "
        "unknown. Use a Dirichlet prior with a larger concentration, or store unconstrained draws."
    ]


def _atoms(labels: Sequence[str], supports: Sequence[Support]) -> list[str]:
    piled = [label for label, support in zip(labels, supports, strict=True) if support.has_atom]
    if not piled:
        return []
    return [
        f"Many draws of {name_some(piled)} lie exactly on a bound, so they were rounded or clipped "
        "and the stored density does not describe them. Sample the parameter on a log or logit "
        "scale, or use a prior with less mass at the bound."
    ]


def _found_edges(labels: Sequence[str], supports: Sequence[Support]) -> list[str]:
    edges = [
        f"{label} {relation} {limit + 0:.5g}"
        for label, support in zip(labels, supports, strict=True)
        for relation, limit, found in zip("><", support.limits, support.found, strict=True)
        if found
    ]
    return [f"Bounds found and allowed for: {name_some(edges)}."] * bool(edges)


def _edge_uncertainty(labels: Sequence[str], supports: Sequence[Support]) -> list[Correction]:
    unsure = [label for label, support in zip(labels, supports, strict=True) if support.variance]
    if not unsure:
        return []
    mcse = float(np.sqrt(sum(support.variance for support in supports)))
    lost = sum(support.lost_mass for support in supports)
    reason = f"allows for bounds of {name_some(unsure)} that the draws leave uncertain"
    return [Correction(reason, lost, mcse)]
