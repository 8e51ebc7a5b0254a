"""Carry a Sample, with its densities, from the model's coordinates to free ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, Indices, Mask, PointFunction, row_blocks, thinned
from arviz_evidence.density import FunctionDensity
from arviz_evidence.findings import Findings, correction, note, note_if, problem_if
from arviz_evidence.sample import Sample
from arviz_evidence.transforms.bijector_choice import choose_bijectors
from arviz_evidence.transforms.bijectors import Bijector
from arviz_evidence.transforms.constraints import Constraint, Simplex
from arviz_evidence.transforms.redundancy import Reduction, find_reduction
from arviz_evidence.transforms.support import Support, find_supports

_SUBSET_ROWS = 4000
# Columns are moved along only if that removes this share of their variance across the ridge.
_LEAST_SHARE = 0.02  # Arbitrary.


@dataclass(frozen=True)
class Shear:
    """Take from `targets` what follows a source's value x, and put back a line in its image y."""

    targets: Indices
    weights: Array
    intercept: float
    slope: float

    def shift(self, x: Array, y: Array) -> Array:
        """Return what is added to the targets on the way to free coordinates."""
        return np.outer(self.intercept + self.slope * y - x, self.weights)


@dataclass(frozen=True)
class UnconstrainingTransform:
    """The bijectors of some columns, and the shears that go with some of those, by column."""

    bijectors: dict[int, Bijector]
    shears: dict[int, Shear]

    def unconstrain(self, points: Array) -> tuple[Array, Array]:
        """Return free coordinates and the log Jacobian, reusing `points` if it is writeable."""
        log_jacobian = np.zeros(len(points))
        free = points.copy() if self.bijectors and not points.flags.writeable else points
        for rows in row_blocks(free):
            block = free[rows]
            for index, bijector in self.bijectors.items():
                y, log_slope = bijector.unconstrain(block[:, index])
                if shear := self.shears.get(index):
                    block[:, shear.targets] += shear.shift(block[:, index], y)
                block[:, index] = y
                log_jacobian[rows] += log_slope
        return free, log_jacobian

    def constrain(self, free: Array) -> tuple[Array, Array]:
        """Return the bounded columns and the log Jacobian."""
        points, log_jacobian = np.array(free, dtype=float), np.zeros(len(free))
        for index, bijector in self.bijectors.items():
            points[:, index], log_slope = bijector.constrain(free[:, index])
            if shear := self.shears.get(index):
                points[:, shear.targets] -= shear.shift(points[:, index], free[:, index])
            log_jacobian += log_slope
        return points, log_jacobian


@dataclass(frozen=True)
class FreeDensity:
    """A log density over the model's columns, as one over free coordinates."""

    log_density: PointFunction
    bounds: Array
    reduction: Reduction
    transform: UnconstrainingTransform

    def __call__(self, free: Array) -> Array:
        """Evaluate at (n, parameter) points. The model's density is asked only within bounds."""
        with np.errstate(all="ignore"):
            reduced, total = self.transform.constrain(np.asarray(free))
            points, log_jacobian = self.reduction.constrain(reduced)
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
    reduction, findings = find_reduction(sample, constant, constraints)
    findings += _vanishing_weights(sample, reduction)
    labels = [sample.labels[index] for index in reduction.kept]
    checked = thinned(sample.n_draws, 8)
    originals = sample.points[checked]
    points, log_jacobian = reduction.unconstrain(sample.points)

    density = None
    if sample.density is not None:
        density = FreeDensity(sample.density, bounds, reduction, UnconstrainingTransform({}, {}))
        expected = sample.density(originals) + log_jacobian[checked]
        if not np.allclose(density(points[checked]), expected, rtol=1e-6, atol=0.01):
            density = None
            findings += note("log_density_fn was not used: it reads columns derived from others.")

    known = bounds.copy()
    for constraint in reduction.constraints:
        known[constraint.slots] = -np.inf, np.inf
    subset = np.asfortranarray(points[thinned(len(points), _SUBSET_ROWS)])
    supports, options = find_supports(
        points, subset, known[reduction.kept], density, cuts_unlikely=cuts_unlikely
    )
    cut = [any(support.binding) for support in supports]
    transform = fit_transform(subset, choose_bijectors(subset, options), cut)
    points, log_slopes = transform.unconstrain(points)

    log_jacobian += log_slopes
    log_jacobian += sample.log_posterior.ravel()
    free_density = None
    if density is not None:
        free_density = FunctionDensity(replace(density, transform=transform), labels)
    return replace(
        sample,
        draws=points.reshape(*sample.log_posterior.shape, -1),
        log_posterior=log_jacobian.reshape(sample.log_posterior.shape),
        labels=tuple(labels),
        density=free_density,
    ).with_findings(findings + _review_supports(labels, supports))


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
    )


def _review_supports(labels: Sequence[str], supports: Sequence[Support]) -> Findings:
    named = dict(zip(labels, supports, strict=True))
    piled = [label for label, support in named.items() if support.has_atom]
    edges = [
        f"{label} {relation} {limit + 0:.5g}"
        for label, support in named.items()
        for relation, limit, found in zip("><", support.limits, support.found, strict=True)
        if found
    ]
    findings = note_if(edges, f"Bounds found and allowed for: {name_some(edges)}.") + problem_if(
        piled,
        f"Many draws of {name_some(piled)} lie exactly on a bound, so they were rounded or clipped "
        "and the stored density does not describe them. Sample the parameter on a log or logit "
        "scale, or use a prior with less mass at the bound.",
    )
    if unsure := [label for label, support in named.items() if support.variance]:
        findings += correction(
            f"allows for bounds of {name_some(unsure)} that the draws leave uncertain",
            sum(support.lost_mass for support in supports),
            float(np.sqrt(sum(support.variance for support in supports))),
        )
    return findings


def fit_transform(
    subset: Array, choices: Sequence[Bijector | None], cut: Sequence[bool]
) -> UnconstrainingTransform:
    """Add to the chosen bijectors a shear for each `cut` column that lies on a straight ridge."""
    bijectors = {index: bijector for index, bijector in enumerate(choices) if bijector is not None}
    targets = np.flatnonzero([bijector is None for bijector in choices])
    sources = [index for index in bijectors if cut[index]]
    if not sources or len(targets) == 0:
        return UnconstrainingTransform(bijectors, {})

    raw = subset[:, sources]
    mapped = np.transpose([bijectors[index].unconstrain(subset[:, index])[0] for index in sources])
    x, x_scale = _standardise(raw)
    y, y_scale = _standardise(mapped)
    others, others_scale = _standardise(subset[:, targets])
    weights = np.linalg.lstsq(x, others)[0]
    correlations = (x * y).mean(axis=0)
    bends = x - correlations * y

    # A shear takes bend x weights from the residuals; see what that does to their spread.
    residuals = others - y @ np.linalg.lstsq(y, others)[0]
    covariance = residuals.T @ residuals / len(subset) + 1e-12 * np.eye(len(targets))
    whitened = np.linalg.solve(covariance, weights.T).T
    crossed = bends.T @ residuals / len(subset)
    shares = ((2 * crossed - bends.var(axis=0)[:, None] * weights) * whitened).sum(axis=1)

    slopes = correlations * x_scale / y_scale
    intercepts = raw.mean(axis=0) - slopes * mapped.mean(axis=0)
    shears = {
        index: Shear(targets, weights[at] * others_scale / x_scale[at], intercepts[at], slopes[at])
        for at, index in enumerate(sources)
        if shares[at] > _LEAST_SHARE + len(targets) / len(subset)
    }
    return UnconstrainingTransform(bijectors, shears)


def _standardise(columns: Array) -> tuple[Array, Array]:
    centred = columns - columns.mean(axis=0)
    size = np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
    scale = size * np.maximum((centred / size).std(axis=0), np.finfo(float).eps)
    return centred / scale, scale
