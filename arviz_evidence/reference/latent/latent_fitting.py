"""Fit the latent variables' reference, in whichever form reaches a given error more cheaply.

1. Choose the latent variables (`split`), and find the pattern of their Hessian (`curvature`).
2. There are three ways to get that Hessian at each value of the hyperparameters theta: one for all,
   an interpolated one, or the whole. They cost more and fit better in that order.
3. Try them from the cheapest. Each gets a correction for skew, and then a price: the gradients that
   it costs, and those that annealing would spend on its misfit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.reference.latent.cholesky import MOST_DENSE, Dense
from arviz_evidence.reference.latent.conditional import Conditional, Counted
from arviz_evidence.reference.latent.curvature import find_curvature
from arviz_evidence.reference.latent.interpolation import interpolated
from arviz_evidence.reference.latent.regression import Regression
from arviz_evidence.reference.latent.rescaling import fit_rescaling
from arviz_evidence.reference.latent.skew import Skew, stratified_normals
from arviz_evidence.reference.latent.split import choose_latent
from arviz_evidence.sample import RESERVED_SHARE, Sample

# The elements that each part of the fitting may compute: about a second's work.
_WORK = 1e9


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
    kept = np.arange(len(columns))
    if len(columns) == sample.n_parameters:
        # The flow needs a coordinate to fit, so the first column is left to it.
        kept = kept[1:]
    by_names = density.gradient_by(names)
    order, curvature = find_curvature(Counted(by_names, kept), columns[kept], draws, rng)
    hyper = np.setdiff1d(np.arange(sample.n_parameters), curvature.columns)
    start = Regression.fit(draws[:, hyper], draws[:, curvature.columns])
    blank = Conditional(Counted(density), hyper, Counted(by_names, kept[order]), curvature, start)

    best = _cheapest_form(blank, draws, sample.gradient_cost, rng)
    return best if np.isfinite(best.misfit) else None


def _cheapest_form(
    blank: Conditional,
    draws: Array,
    cost: float,
    rng: np.random.Generator,
    thetas: float = 0.25,
    gradients_per_variance: float = 8.0,
    hessians_per_theta: float = 2.5,
    few_colours: int = 12,
    most_colours: int = 800,
    most_hessians: int = 24,
    hessian_work: float = 1e10,
) -> Conditional:
    """Try the ways to get a Hessian, from the cheapest, for as long as one could still win.

    Parameters
    ----------
    blank, draws, cost
        The reference with whole Hessians, the (n, d) reserved draws, and a gradient's elements.
    thetas, gradients_per_variance, hessians_per_theta
        For a squared error e, importance sampling takes about thetas / e values of theta, and
        annealing away a variance V about gradients_per_variance V / e gradients. These are rough
        measurements from ``python -m benchmarks.large_models``.
    few_colours, most_colours
        A Hessian of more colours than the first is interpolated, and of more than the second never
        taken whole.
    most_hessians, hessian_work
        Limits on the Hessians, and on the elements, from which the interpolation is built.
    """
    curvature = blank.curvature
    assert curvature is not None
    colours = curvature.n_colours
    m = len(blank.hyper)
    n_hessians = int(min(2 * m + 6, most_hessians, hessian_work / cost / colours))
    factor = curvature.pattern.work / cost
    # Each with the least price that it can have, and the price that it is likely to have.
    forms: list[tuple[float, float, Callable[[], Conditional | None]]] = []
    make: Callable[[], Conditional | None] = partial(
        _with_one_root, blank, draws, _WORK / cost, rng
    )
    forms.append((gradients_per_variance, gradients_per_variance, make))
    if colours > few_colours and n_hessians > m:
        least = thetas * (3 + factor)
        make = partial(_with_interpolation, blank, draws[thinned(len(draws), n_hessians)], rng)
        forms.append((least, hessians_per_theta * least, make))
    if len(draws[0]) * colours < 1000 * MOST_DENSE and colours < most_colours:
        least = thetas * (colours + 2 + factor)
        forms.append((least, hessians_per_theta * least, lambda: blank))
    best = replace(blank, misfit=np.inf)
    lowest = np.inf
    for _, likely, make_form in sorted(forms, key=lambda form: form[0]):
        if likely < lowest and (form := make_form()) is not None:
            form = _corrected(form, draws, cost, rng)
            price = thetas * (form.setup + form.factoring / cost)
            price += gradients_per_variance * form.misfit
            if price < lowest:
                best = form
                lowest = price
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


def _with_one_root(
    blank: Conditional,
    draws: Array,
    allowance: float,
    rng: np.random.Generator,
    most_rescaled: int = 2000,
) -> Conditional:
    """Average the Hessian over some draws, and regress the draws after a Newton step from each.

    A dense one is also rescaled with theta, up to `most_rescaled` columns, past which finding its
    axes takes longer than all the rest.
    """
    curvature = blank.curvature
    gradient = blank.gradient
    assert curvature is not None
    assert gradient is not None
    draws = draws[thinned(len(draws), int(max(allowance, 400)))]
    slopes = np.nan_to_num(gradient(draws), posinf=0, neginf=0)
    rows = thinned(len(draws), int(np.clip(allowance / curvature.n_colours, 4, 64)))
    values = sum(np.nan_to_num(curvature.at(gradient, draws[[i]], slopes[[i]])[0]) for i in rows)
    root = curvature.pattern.root_for_all(np.asarray(values) / len(rows), curvature.scale**-2)
    x = draws[:, curvature.columns]
    theta = draws[:, blank.hyper]
    rescaling = None
    if isinstance(root, Dense) and len(curvature.columns) <= most_rescaled:
        rescaling = fit_rescaling(root, gradient, draws, slopes, blank.latent, blank.hyper, rng)
    at_draws = root if rescaling is None else rescaling.root_at(theta)
    stepped = x + at_draws.colour(at_draws.whiten_gradient(slopes))
    # Where the curvature varies widely, the step adds more noise than it takes away.
    x = np.where(stepped.var(axis=0) < x.var(axis=0), stepped, x)
    if rescaling is not None:
        x = at_draws.whiten(x)
    return replace(blank, shared=root, rescaling=rescaling, start=Regression.fit(theta, x))


def _corrected(
    conditional: Conditional,
    draws: Array,
    cost: float,
    rng: np.random.Generator,
    rounds: int = 4,
    negligible: float = 0.02,
) -> Conditional:
    """Fit the skew for as long as that helps, and measure the misfit and the cost.

    There are at most so many `rounds`. A `negligible` variance of log(q/g) adds little to that of
    the hyperparameters, and ends them.
    """
    curvature = conditional.curvature
    allowance = _WORK / cost
    assert curvature is not None
    d = len(conditional.latent)
    conditional = conditional.counting()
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
    for round_ in range(rounds + 1):
        given = replace(given, conditional=trial)
        fresh = rng.standard_normal(shape)
        variances = np.array([given.log_ratio(part) for part in fresh]).var(axis=0, ddof=1)
        variances = np.nan_to_num(variances, nan=np.inf, posinf=np.inf)
        # A few values of theta, as deep in a funnel, must not speak for all.
        misfit = float(np.minimum(variances, 20 * np.median(variances)).mean())
        is_better = misfit < 0.8 * best.misfit
        if misfit < best.misfit:
            best = replace(trial, misfit=misfit)
        if (round_ > 1 and not is_better) or misfit < negligible or round_ == rounds:
            break
        z = rng.permuted(z, axis=0)
        residual = np.vstack([given.force(part) for part in z.reshape(shape)])
        trial = replace(trial, skew=(trial.skew or Skew.identity(d)).improved(z, residual))
    return best
