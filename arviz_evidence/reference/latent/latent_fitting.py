"""Fit the latent variables' reference, in whichever form reaches a given error more cheaply."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.reference.latent.cholesky import MOST_DENSE
from arviz_evidence.reference.latent.conditional import Conditional, Counted, Regression
from arviz_evidence.reference.latent.curvature import find_curvature
from arviz_evidence.reference.latent.interpolation import interpolated
from arviz_evidence.reference.latent.skew import Skew, stratified_normals
from arviz_evidence.reference.latent.split import choose_latent
from arviz_evidence.sample import RESERVED_SHARE, Sample

# The elements that each part of the fitting may compute: about a second's work.
_WORK = 1e9
_SKEW_ROUNDS = 4
# A variance of log(q/g) this small adds little to that of the hyperparameters.
_NEGLIGIBLE_MISFIT = 0.02
# For a squared error e, importance sampling takes about this over e values of theta; and annealing
# away a variance V takes about the second figure times V / e gradients. Both are rough measurements
# from `python -m benchmarks.large_models`.
_THETAS, _GRADIENTS_PER_VARIANCE = 0.25, 8.0
_HESSIANS_PER_THETA, _MOST_COLOURS = 2.5, 800
# Hessians of more colours are interpolated, from at most so many and for so much work.
_FEW_COLOURS, _MOST_HESSIANS, _HESSIAN_WORK = 12, 24, 1e10


def evaluation_cost(sample: Sample) -> float:
    """Return the elements computed for a gradient, with our own work on it."""
    return 2.5 * sample.cost


def fit_conditional(sample: Sample, rng: np.random.Generator) -> Conditional | None:
    """Fit to the reserved draws; None if the model has no vectors or no gradient."""
    density = sample.density
    if density is None or not density.has_gradient:
        return None
    draws = sample.draws[:, : int(RESERVED_SHARE * sample.draws.shape[1])]
    draws = draws.reshape(-1, sample.n_parameters)
    names = choose_latent(density, draws) if len(draws) >= 12 else []
    if not names:
        return None
    columns = np.concatenate([density.layout.columns[name].ravel() for name in names])
    # The flow needs a coordinate to fit.
    kept = np.arange(len(columns) == sample.n_parameters, len(columns))
    by_names = density.gradient_by(names)
    order, curvature = find_curvature(Counted(by_names, kept), columns[kept], draws, rng)
    hyper = np.setdiff1d(np.arange(sample.n_parameters), curvature.columns)
    start = Regression.fit(draws[:, hyper], draws[:, curvature.columns])
    blank = Conditional(Counted(density), hyper, Counted(by_names, kept[order]), curvature, start)

    best = _cheapest_form(blank, draws, evaluation_cost(sample), rng)
    return best if np.isfinite(best.misfit) else None


def _cheapest_form(
    blank: Conditional, draws: Array, cost: float, rng: np.random.Generator
) -> Conditional:
    """Try the ways to get a Hessian, from the cheapest, for as long as one could still win."""
    curvature = blank.curvature
    assert curvature is not None
    colours, m = curvature.n_colours, len(blank.hyper)
    n_hessians = int(min(2 * m + 6, _MOST_HESSIANS, _HESSIAN_WORK / cost / colours))
    factor = curvature.pattern.work / cost
    # Each with the least price that it can have, and the price that it is likely to have.
    forms: list[tuple[float, float, Callable[[], Conditional | None]]] = []
    make: Callable[[], Conditional | None] = partial(_with_one_root, blank, draws, _WORK / cost)
    forms.append((_GRADIENTS_PER_VARIANCE, _GRADIENTS_PER_VARIANCE, make))
    if colours > _FEW_COLOURS and n_hessians > m:
        least = _THETAS * (3 + factor)
        make = partial(_with_interpolation, blank, draws[thinned(len(draws), n_hessians)], rng)
        forms.append((least, _HESSIANS_PER_THETA * least, make))
    if len(draws[0]) * colours < 1000 * MOST_DENSE and colours < _MOST_COLOURS:
        least = _THETAS * (colours + 2 + factor)
        forms.append((least, _HESSIANS_PER_THETA * least, lambda: blank))
    best, lowest = replace(blank, misfit=np.inf), np.inf
    for _, likely, make_form in sorted(forms, key=lambda form: form[0]):
        if likely < lowest and (form := make_form()) is not None:
            form = _corrected(form, draws, cost, rng)
            price = _THETAS * (form.setup + form.factoring / cost)
            if (price := price + _GRADIENTS_PER_VARIANCE * form.misfit) < lowest:
                best, lowest = form, price
    return best


def _with_interpolation(
    blank: Conditional, draws: Array, rng: np.random.Generator
) -> Conditional | None:
    """Interpolate between the Hessians at the starts of some draws."""
    assert blank.curvature is not None
    assert blank.gradient is not None
    assert blank.start is not None
    points = draws.copy()
    points[:, blank.latent] = blank.start(points[:, blank.hyper])
    cheap = interpolated(blank.curvature, blank.gradient, points, rng)
    return None if cheap is None else replace(blank, curvature=cheap)


def _with_one_root(blank: Conditional, draws: Array, allowance: float) -> Conditional:
    """Average the Hessian over some draws, and regress the draws after a Newton step from each."""
    curvature, gradient = blank.curvature, blank.gradient
    assert curvature is not None
    assert gradient is not None
    draws = draws[thinned(len(draws), int(max(allowance, 400)))]
    slopes = np.nan_to_num(gradient(draws), posinf=0, neginf=0)
    rows = thinned(len(draws), int(np.clip(allowance / curvature.n_colours, 4, 64)))
    values = sum(np.nan_to_num(curvature.at(gradient, draws[[i]], slopes[[i]])[0]) for i in rows)
    root = curvature.pattern.root_for_all(np.asarray(values) / len(rows), curvature.scale**-2)
    x = draws[:, curvature.columns]
    stepped = x + root.colour(root.whiten_gradient(slopes))
    # Where the curvature varies widely, the step adds more noise than it takes away.
    x = np.where(stepped.var(axis=0) < x.var(axis=0), stepped, x)
    return replace(blank, shared=root, start=Regression.fit(draws[:, blank.hyper], x))


def _corrected(
    conditional: Conditional, draws: Array, cost: float, rng: np.random.Generator
) -> Conditional:
    """Fit the skew for as long as that helps, and measure the misfit and the cost."""
    curvature, allowance = conditional.curvature, _WORK / cost
    assert curvature is not None
    d, conditional = len(conditional.latent), conditional.counting()
    per_hessian = curvature.n_colours + 1 + curvature.pattern.work / cost
    per_theta = 1 if conditional.shared else 3 * per_hessian
    n_points = int(np.clip(allowance / 8, 96, 512))
    n_thetas = int(np.clip(allowance / per_theta, 4, min(n_points // 2, len(draws))))
    if conditional.shared is None:
        n_thetas = min(n_thetas, conditional.batch)
    given = conditional.given(draws[thinned(len(draws), n_thetas)][:, conditional.hyper])
    best = replace(conditional, setup=conditional.counts[1] / n_thetas, misfit=np.inf)
    shape = n_points // n_thetas, n_thetas, d
    z = stratified_normals(shape[0] * n_thetas, d, rng)
    trial = best
    for round_ in range(_SKEW_ROUNDS + 1):
        given = replace(given, conditional=trial)
        fresh = rng.standard_normal(shape)
        variances = np.array([given.log_ratio(part) for part in fresh]).var(axis=0, ddof=1)
        variances = np.nan_to_num(variances, nan=np.inf, posinf=np.inf)
        # A few values of theta, as deep in a funnel, must not speak for all.
        misfit = float(np.minimum(variances, 20 * np.median(variances)).mean())
        is_better = misfit < 0.8 * best.misfit
        if misfit < best.misfit:
            best = replace(trial, misfit=misfit)
        if (round_ > 1 and not is_better) or misfit < _NEGLIGIBLE_MISFIT or round_ == _SKEW_ROUNDS:
            break
        z = rng.permuted(z, axis=0)
        residual = np.vstack([given.force(part) for part in z.reshape(shape)])
        trial = replace(trial, skew=(trial.skew or Skew.identity(d)).improved(z, residual))
    return best
