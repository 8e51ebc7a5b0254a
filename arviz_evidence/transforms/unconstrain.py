"""Carry a Sample, with its densities, from the user's coordinates to free ones.

The estimators need a density that is positive on the whole of its space. So, in turn:

1. Columns that are constant or follow from others are dropped, and simplexes and zero sums get
   coordinates of their own (`redundancy`).
2. The interval of each remaining column is found, from the stated bounds, the density and the
   draws (`support`).
3. Each interval is mapped to the real line (`bijector_choice`, `coordinates`).

Every step adds its log Jacobian to the densities, so that the integral stays the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, Mask, PointFunction, thinned
from arviz_evidence.density import FunctionDensity
from arviz_evidence.errors import DensityError
from arviz_evidence.findings import Findings, correction, note, note_if, problem_if
from arviz_evidence.sample import Sample
from arviz_evidence.transforms.bijector_choice import choose_bijectors
from arviz_evidence.transforms.box_prior import BoxPrior
from arviz_evidence.transforms.constraints import Constraint, Simplex
from arviz_evidence.transforms.coordinates import UnconstrainingTransform, fit_transform
from arviz_evidence.transforms.redundancy import Reduction, find_reduction
from arviz_evidence.transforms.support import Support, find_supports, stated_supports


@dataclass(frozen=True)
class FreeDensity:
    """A log density over the user's columns, as one over free coordinates."""

    log_density: PointFunction
    bounds: Array
    reduction: Reduction
    transform: UnconstrainingTransform

    def __call__(self, free: Array) -> Array:
        """Evaluate at (n, parameter) points. The user's density is asked only within bounds."""
        lower, upper = self.bounds.T
        with np.errstate(all="ignore"):
            reduced, total = self.transform.constrain(np.asarray(free))
            points, log_jacobian = self.reduction.constrain(reduced)
            inside = (np.isfinite(points) & (points >= lower) & (points <= upper)).all(axis=1)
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
    fitted_rows: int = 4000,
) -> Sample:
    """Drop dependent columns, undo constraints and open up bounds, adding the Jacobians.

    A sample with a density and a finite box also gets that box as its `prior`.

    Parameters
    ----------
    sample
        In the user's coordinates, with C-contiguous draws. Draws that are writeable belong
        to the package and are overwritten; others are copied once, if anything changes.
    bounds
        Shape (parameter, 2): the ends that are known, infinite where none is.
    constant
        Shape (parameter,): the columns that never vary.
    constraints
        Those known from the variables' shapes. Others are found among the columns.
    cuts_unlikely
        Whether the sampler would have shown any edge of the support besides `bounds`.
    fitted_rows
        The number of draws on which the maps are chosen.
    """
    reduction, findings = find_reduction(sample, constant, constraints)
    findings += _vanishing_weights(sample, reduction)
    labels = tuple(sample.labels[index] for index in reduction.kept)
    density = _reduced_density(sample, bounds, reduction)
    if density is None and sample.density is not None:
        findings += note("log_density_fn was not used: it reads columns derived from others.")
    points, of_reduction = reduction.unconstrain(sample.points)

    known = _reduced_bounds(bounds, reduction)
    subset = np.asfortranarray(points[thinned(len(points), fitted_rows)])
    supports, options = find_supports(points, subset, known, density, cuts_unlikely=cuts_unlikely)
    is_boxed = density is not None and bool(np.isfinite(known).all())
    if density is not None and is_boxed and _goes_on_beyond(supports, known, density):
        supports, options = stated_supports(points, subset, known)

    cut = [any(support.binding) for support in supports]
    transform = fit_transform(subset, choose_bijectors(subset, options), cut)
    points, of_transform = transform.unconstrain(points)
    log_posterior = of_reduction + of_transform + sample.log_posterior.ravel()
    free_density = None
    if density is not None:
        free_density = FunctionDensity(replace(density, transform=transform), labels)
    return replace(
        sample,
        draws=points.reshape(*sample.log_posterior.shape, -1),
        log_posterior=log_posterior.reshape(sample.log_posterior.shape),
        labels=labels,
        density=free_density,
        prior=BoxPrior(known, labels, transform) if is_boxed else None,
    ).with_findings(findings + _review_supports(labels, supports))


def _reduced_density(sample: Sample, bounds: Array, reduction: Reduction) -> FreeDensity | None:
    """Return the density over the kept columns; None if it needs a column that is not restored."""
    if sample.density is None:
        return None
    density = FreeDensity(sample.density, bounds, reduction, UnconstrainingTransform({}, {}))
    originals = sample.points[thinned(sample.n_draws, 8)]
    reduced, log_jacobian = reduction.unconstrain(originals.copy())
    expected = sample.density(originals) + log_jacobian
    return density if np.allclose(density(reduced), expected, rtol=1e-6, atol=0.01) else None


def _reduced_bounds(bounds: Array, reduction: Reduction) -> Array:
    """Return the (kept column, 2) ends. A constraint's own coordinates have none."""
    known = bounds.copy()
    for constraint in reduction.constraints:
        known[constraint.slots] = -np.inf, np.inf
    return known[reduction.kept]


def _goes_on_beyond(
    supports: Sequence[Support], box: Array, density: PointFunction, n_probes: int = 500
) -> bool:
    """Tell whether the density is positive in a part of the box that the edges found leave out.

    The draws then cover one island of the support, and its shore must not hide the others.
    """
    lower, upper = np.transpose([support.limits for support in supports])
    probes = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (n_probes, len(box)))
    beyond = probes[((probes < lower) | (probes > upper)).any(axis=1)]
    try:
        return len(beyond) > 0 and bool(np.isfinite(density(beyond)).any())
    except DensityError:
        # The bridge meets the same error, and reports it.
        return False


def _vanishing_weights(sample: Sample, reduction: Reduction) -> Findings:
    zero = [
        sample.labels[column]
        for constraint in reduction.constraints
        if isinstance(constraint, Simplex)
        for column in constraint.columns.ravel()
        if sample.points[:, column].min() <= 0
    ]
    return problem_if(
        zero,
        f"The weights {name_some(zero)} were rounded to zero in some draws, where the density is "
        "unknown. Use a Dirichlet prior with a larger concentration, or store unconstrained draws.",
        flag="rounded_draws",
    )


def _review_supports(labels: Sequence[str], supports: Sequence[Support]) -> Findings:
    """Report the edges that were found, the draws piled on them, and the error that they add."""
    named = dict(zip(labels, supports, strict=True))
    piled = [label for label, support in named.items() if support.has_atom]
    edges = [
        f"{label} {relation} {limit:z.5g}"
        for label, support in named.items()
        for relation, limit, found in zip("><", support.limits, support.found, strict=True)
        if found
    ]
    findings = note_if(edges, f"Bounds found and allowed for: {name_some(edges)}.")
    findings += problem_if(
        piled,
        f"Many draws of {name_some(piled)} lie exactly on a bound, so they were rounded or clipped "
        "and the stored density does not describe them. Sample the parameter on a log or logit "
        "scale, or use a prior with less mass at the bound.",
        flag="rounded_draws",
    )
    if unsure := [label for label, support in named.items() if support.variance]:
        findings += correction(
            f"allows for bounds of {name_some(unsure)} that the draws leave uncertain",
            sum(support.lost_mass for support in supports),
            float(np.sqrt(sum(support.variance for support in supports))),
        )
    return findings
