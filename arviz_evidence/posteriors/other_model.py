"""The posterior of another model of the same data, from the fit in hand.

1. Carry each draw over: a variable that both models have keeps its value, where the other model
   allows that, and any other is drawn from its prior.
2. If the two models have the same variables, and reweighting the draws loses little, resample them.
3. Otherwise run our own chains from those points, until they have stopped drifting.

The draws then go the way of any fit, with its search for modes, its checks and its annealing.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
from scipy import special

from arviz_evidence.common.layout import Points, count, take
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.common.weights import effective_share, systematic_resample
from arviz_evidence.ensemble_hmc import sample_by_hmc
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.sampler_stats import check_sampler, count_divergences
from arviz_evidence.models import UserModel
from arviz_evidence.models.adapter import Adapter, Axes
from arviz_evidence.models.libraries import adapter_for
from arviz_evidence.models.model import COUNTER, Model
from arviz_evidence.options import Options
from arviz_evidence.posteriors.marginal import Marginal, build_marginal
from arviz_evidence.posteriors.model_draws import bind_draws, check_var_names, repair_rounded_draws
from arviz_evidence.posteriors.posterior import (
    Posterior,
    constants_of,
    count_evaluations,
    fingerprint_of,
    sample_at_draws,
    signature_of,
    with_copies_merged,
)
from arviz_evidence.posteriors.stationarity import find_drift
from arviz_evidence.priors.drawing import ModelPrior
from arviz_evidence.priors.potentials import place_factors
from arviz_evidence.sample import check_size


def read_other_posterior(
    fitted: UserModel,
    given: Fit,
    other: UserModel,
    options: Options,
    var_names: Sequence[str] | None = None,
    prior_potentials: Sequence[str] | None = None,
    allow_improper: bool = False,
) -> Posterior:
    """Return the posterior of `other`, given a fit of the model `fitted`."""
    rng = options.rng("input")
    of_fitted = adapter_for(fitted, given)
    fit, source = bind_draws(given, of_fitted)
    repair_rounded_draws(fit, source)

    adapter = _adapter_without_a_fit(other, of_fitted)
    check_var_names(var_names, adapter)
    check_size(prod(fit.grid), adapter.n_coordinates, has_model=True)
    unfitted = adapter.bind(adapter.examples(4) or {COUNTER: np.zeros(1)})
    _refuse_other_data(source, unfitted)
    place_factors(unfitted, prior_potentials)

    model = unfitted.at_draws(_carried_over(source, unfitted, rng))
    marginal, _ = build_marginal(model, [], fit.grid, rng)
    signature = signature_of(marginal, unfitted.draws)
    is_sound = not count_divergences(given) and not check_sampler(given).problems
    draws = _reweighted(source, marginal, fit.grid, options, rng) if is_sound else None
    n_evaluations = 0
    if draws is None:
        draws, n_evaluations = own_draws(marginal, options, rng)

    marginal, findings = marginal_at(marginal, draws, rng)
    findings += adapter.findings + place_factors(marginal.model, prior_potentials)
    findings += constants_of(marginal.model, allow_improper, options, rng)
    how = "by chains of our own" if n_evaluations else "by reweighting"
    text = f"The draws of this model were made from those of the fitted one, {how}."
    findings += note_if(draws.size, text)

    sample = replace(
        sample_at_draws(marginal, draws.shape[:2], findings, rng),
        sampling_cost=count_evaluations(given),
        spent=n_evaluations,
        data_fingerprint=given.data_fingerprint or fingerprint_of(model),
    )
    posterior = with_copies_merged(sample, draws.shape[:2], options, rng)
    return replace(posterior, signature=signature)


def own_draws(
    marginal: Marginal, options: Options, rng: np.random.Generator, n_starts: int = 1000
) -> tuple[Array, int]:
    """Sample a density from its model's draws; return (chain, draw, column) and the evaluations."""
    model = marginal.model
    if not marginal.layout.size and marginal.dequantisation is None:
        return np.zeros((1, 1, 0)), 0
    starts = _rows_of(marginal, take(model.draws, thinned(count(model.draws), n_starts)), rng)
    if not np.isfinite(marginal(starts)).any():
        starts = ModelPrior(model, marginal.layout, starts.shape[1]).draw(n_starts, rng)
    sample = sample_by_hmc(
        marginal,
        starts[np.isfinite(marginal(starts))],
        rng,
        most_further_windows=30,
        most_evaluations=options.evaluations_left / 2,
    )
    if sample is None:
        raise EvidenceError(
            "The model has no density at any of the fit's draws, nor at draws of its own prior. "
            "Check it against the data, or sample it and pass that fit without fitted=."
        )
    return sample.draws, sample.spent


def marginal_at(
    marginal: Marginal, draws: Array, rng: np.random.Generator
) -> tuple[Marginal, Findings]:
    """Build a density again, with (chain, draw, column) for its model's draws."""
    rows = draws.reshape(prod(draws.shape[:2]), -1 if draws.size else 0)
    model = marginal.model
    points = take(model.draws, np.arange(len(rows)) % count(model.draws))
    points |= marginal.points_at(rows, rng)
    return build_marginal(model.at_draws(points), [], (len(draws), draws.shape[1]), rng)


def _adapter_without_a_fit(model: UserModel, fitted: Adapter) -> Adapter:
    """Adapt a model with the data that it has now. It borrows the fit's labels if it has none."""
    adapter = adapter_for(model, Fit.without_draws())
    if not adapter.axes.dims:
        alike = [name for name, shape in adapter.shapes.items() if fitted.shapes.get(name) == shape]
        dims = {name: dims for name, dims in fitted.axes.dims.items() if name in alike}
        adapter.axes = Axes(dims, fitted.axes.coords)
    return adapter


def _shape_in(model: Model, name: str) -> tuple[int, ...]:
    return tuple(map(len, model.ticks_of(name)))


def _refuse_other_data(fitted: Model, other: Model) -> None:
    fingerprints = {fingerprint_of(fitted), fingerprint_of(other)}
    # A likelihood that is written as a factor does not show its data.
    if len(fingerprints) > 1 and "" not in fingerprints:
        raise EvidenceError(
            "model= and fitted= have different observations, and evidences of different data "
            "cannot be compared. Give both models the same data; if you changed them to predict, "
            "set them back."
        )


def _carried_over(source: Model, model: Model, rng: np.random.Generator) -> Points:
    """Return coordinates of the model's variables, one point for each draw of the source."""
    n = count(source.draws)
    points = take(model.draws, np.arange(n) % count(model.draws))
    prior = ModelPrior(model, model.layout(model.free), model.layout(model.free).size)
    for name in model.free:
        carried = np.full(points[name].shape, np.nan)
        is_shared = name in source.named and _shape_in(source, name) == _shape_in(model, name)
        if is_shared and (name in source.discrete or not model.terms[name].is_discrete):
            carried = model.coordinates(name, source.value(name, source.draws), points)
        if model.terms[name].is_discrete and np.isfinite(carried).all():
            is_possible = np.isfinite(model.log_term(name, points | {name: carried}))
            carried = carried if is_possible.all() else carried * np.nan
        if not np.isfinite(carried).all():
            carried = np.where(np.isfinite(carried), carried, prior.drawn(name, points, rng))
        points[name] = carried
    return points


def _reweighted(
    source: Model,
    marginal: Marginal,
    grid: tuple[int, int],
    options: Options,
    rng: np.random.Generator,
    least_share: float = 0.7,
) -> Array | None:
    """Resample the carried draws as (chain, draw, column); None unless that is good enough.

    Their weights must be worth `least_share` of their number, and the result must pass for the
    density's own draws, as it does not if the density reaches where the fitted one did not.
    """
    model = marginal.model
    is_same_space = source.layout(source.free) == model.layout(model.free)
    if not is_same_space or model.discrete or not model.free:
        return None
    for name in model.free:
        if not np.allclose(source.draws[name], model.draws[name], rtol=1e-6, atol=1e-9):
            return None
    rows = marginal.layout.join(model.draws)
    (fitted_heights,) = source.sums([list(source.terms)])(source.draws, {})
    log_weights = marginal(rows) - fitted_heights
    if not np.isfinite(log_weights).all() or effective_share(log_weights) < least_share:
        return None
    kept = systematic_resample(special.softmax(log_weights), len(rows), rng.random())
    draws = rows[kept].reshape(*grid, -1)
    drift = find_drift(marginal, draws, rng, options.evaluations_left / 8)
    return draws if drift.column is None else None


def _rows_of(marginal: Marginal, points: Points, rng: np.random.Generator) -> Array:
    rows = marginal.layout.join(points)
    if marginal.dequantisation is None:
        return rows
    return np.hstack([rows, marginal.dequantisation.normals(points, rng)])
