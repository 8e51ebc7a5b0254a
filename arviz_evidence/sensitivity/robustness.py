"""The evidence, or a Bayes factor, along a curve of priors."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from arviz_evidence.errors import EvidenceError, EvidenceWarning
from arviz_evidence.hypotheses.study import Study
from arviz_evidence.inputs.fit import Container
from arviz_evidence.integration.measured import Measured
from arviz_evidence.models import UserModel
from arviz_evidence.opening import OpenFit, open_fit
from arviz_evidence.options import checked_ci_prob, name_list
from arviz_evidence.posteriors.posterior import Posterior
from arviz_evidence.results.reading import as_result, half_width
from arviz_evidence.sensitivity.power_scaling import stop_at_power
from arviz_evidence.sensitivity.scaled_priors import priors_to_scale
from arviz_evidence.sensitivity.stops import Origin, Stop
from arviz_evidence.sensitivity.stored_stretching import StoredStretcher
from arviz_evidence.sensitivity.stretch_rule import choose_names, obstacle_to
from arviz_evidence.sensitivity.stretching import Stretcher
from arviz_evidence.sensitivity.tested_curve import TestedCurve


def prior_sensitivity(
    data: Container,
    *,
    model: UserModel | None = None,
    result: xr.Dataset | None = None,
    var_names: str | Sequence[str] | None = None,
    alpha: ArrayLike | None = None,
    scale: ArrayLike | None = None,
    hypothesis: str | None = None,
    ci_prob: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """Trace the evidence, or the Bayes factor of a hypothesis, as priors are widened and narrowed.

    With `scale` or `hypothesis`, priors are stretched: a variable x becomes c + scale (x - c). The
    anchor c is the bound of a variable with one bound, and otherwise the centre of its prior.

    Without either, priors are raised to the powers `alpha` and renormalised, by reweighting the
    draws. Priors that depend on other parameters then stay as they are.

    Parameters
    ----------
    data : DataTree or InferenceData
        The fit. Without a model, `log_prior` must hold a term for each variable, only priors of the
        common families can be changed, and only as far as the draws reach.
    model : pymc.Model, bambi.Model or callable, optional
        As for `compute`.
    result : xarray.Dataset, optional
        This fit's result, so that it is not computed again.
    var_names : str or list of str, optional
        The variables whose priors change. By default they are those that `hypothesis` tests, or
        else all whose priors can change and depend on no other parameter.
    alpha : array_like, optional
        The powers; by default nine from 1/4 to 4. Below 1 is wider: a normal prior's standard
        deviation is multiplied by ``alpha ** -0.5``.
    scale : array_like, optional
        The factors by which to stretch; with `hypothesis`, by default nine from 1/4 to 4.
    hypothesis : str, optional
        As for `hypothesis`.
    ci_prob : float, optional
        As for `compute`.
    **options
        Passed to `compute`.

    Returns
    -------
    xarray.Dataset
        On the dimension `scale`, or else `alpha` with the coordinate `width` = ``alpha ** -0.5``:
        the model's `log_evidence`, `mcse`, `ci_lower` and `ci_upper`; `log_bf` and `log_bf_mcse`,
        of the hypothesis over the model if there is one, and else of this prior over the one
        written; `pareto_k` and `ess` where draws were reweighted; `reliable`, `flags` and
        `diagnosis`. The attributes `scaled` and `unscaled` name the variables.

    Examples
    --------
    >>> import pymc as pm
    >>> import arviz_evidence as az_evidence
    >>> with pm.Model() as model:
    ...     _ = pm.Normal("y", pm.Normal("mu"), 1, observed=[0.0, 0.0, 0.0])
    ...     idata = pm.sample(cores=1, progressbar=False)
    >>> curve = az_evidence.prior_sensitivity(idata, model=model, hypothesis="mu = 0", scale=[1, 4])
    >>> curve.log_bf.values.round(1)  # log(1 + 3 scale^2) / 2
    array([0.7, 1.9])
    """
    if as_result(data) is not None:
        raise EvidenceError(
            "prior_sensitivity needs the fit, since a result holds no draws: "
            "prior_sensitivity(idata, result=result)."
        )
    is_stretched = scale is not None or hypothesis is not None
    if is_stretched and alpha is not None:
        raise EvidenceError("alpha= does not go with scale= or hypothesis=. Pass scale= alone.")
    if not isinstance(hypothesis, str | None):
        raise EvidenceError(f"hypothesis takes one text, such as 'beta = 0', not {hypothesis!r}.")
    dim = "scale" if is_stretched else "alpha"
    places = _checked_places(dim, scale if is_stretched else alpha)
    ci_prob = checked_ci_prob(ci_prob)
    names = name_list("var_names", var_names)

    with open_fit(data, model=model, **options) as opened, np.errstate(all="ignore"):
        if not is_stretched:
            curve = _by_power(opened, result, names, places)
        else:
            curve = _by_scale(opened, result, names, places, hypothesis)
    if result is None and curve.origin.findings.problems:
        causes = " ".join(curve.origin.findings.problems)
        warnings.warn(f"The evidence of the fit is not reliable. {causes}", EvidenceWarning, 2)
    dataset = _laid_out(curve, dim, places, ci_prob)
    return dataset if hypothesis is None else dataset.assign_attrs(hypothesis=hypothesis)


@dataclass(frozen=True)
class _Curve:
    """The stops, and at each the log Bayes factor of a hypothesis, if there is one."""

    origin: Origin
    scaled: Sequence[str]
    free: Sequence[str]
    stops: Sequence[Stop]
    factors: Sequence[Measured] = ()


def _by_power(
    opened: OpenFit, result: xr.Dataset | None, names: list[str] | None, powers: list[float]
) -> _Curve:
    priors, unscaled = priors_to_scale(opened, names)
    origin = Origin.of(opened.result(result))
    stops = [stop_at_power(priors, power, origin) for power in powers]
    return _Curve(origin, [prior.name for prior in priors], unscaled, stops)


def _by_scale(
    opened: OpenFit,
    result: xr.Dataset | None,
    names: list[str] | None,
    scales: list[float],
    hypothesis: str | None,
) -> _Curve:
    tested = None
    if hypothesis is not None:
        tested = TestedCurve(Study(opened, [hypothesis], result), hypothesis)
    if opened.posterior is None:
        return _from_stored_groups(opened, result, names, scales, tested)
    return _from_the_model(opened, opened.posterior, result, names, scales, tested)


def _from_the_model(
    opened: OpenFit,
    posterior: Posterior,
    result: xr.Dataset | None,
    names: list[str] | None,
    scales: list[float],
    tested: TestedCurve | None,
) -> _Curve:
    model = posterior.model
    default = tested.tested if tested else [n for n in model.free if not model.terms[n].parents]
    tried = default if names is None else names
    obstacles = {name: obstacle_to(model, name) if name in tried else "" for name in model.free}
    names = choose_names(obstacles, names, default)

    origin = Origin.of(opened.result(result))
    stretcher = Stretcher(posterior, origin, names, opened.options)
    visits = stretcher.visits(scales)
    factors = []
    for scale, visit in visits.items() if tested else ():
        assert tested is not None
        if scale == 1 or np.isnan(visit.stop.log_shift) or tested.is_unmoved_by(names):
            factors.append(tested.beside(visit.stop))
        else:
            is_searched = visit.has_modes or scale in (scales[0], scales[-1])
            factors.append(tested.by_model(stretcher, visit, is_searched))
    return _Curve(origin, names, model.free, [visit.stop for visit in visits.values()], factors)


def _from_stored_groups(
    opened: OpenFit,
    result: xr.Dataset | None,
    names: list[str] | None,
    scales: list[float],
    tested: TestedCurve | None,
) -> _Curve:
    stretcher = StoredStretcher(opened.fit, opened.reading.bounds)
    obstacles = stretcher.obstacles(names or (tested.tested if tested else None))
    default = [name for name in obstacles if tested is None or name in tested.tested]
    names = choose_names(obstacles, names, default)

    origin = Origin.of(opened.result(result))
    stops = [stretcher.stop_at(names, scale, origin) for scale in scales]
    factors = []
    for scale, stop in zip(scales, stops, strict=True) if tested else ():
        assert tested is not None
        if scale == 1 or np.isnan(stop.log_shift) or tested.is_unmoved_by(names):
            factors.append(tested.beside(stop))
        else:
            factors.append(tested.by_draws(stretcher, names, scale))
    return _Curve(origin, names, list(obstacles), stops, factors)


def _laid_out(curve: _Curve, dim: str, places: list[float], ci_prob: float) -> xr.Dataset:
    origin = curve.origin
    stops = curve.stops
    factors = curve.factors or [Measured(stop.log_shift, stop.shift_error) for stop in stops]
    findings = [
        stop.findings + factor.findings + origin.findings
        for stop, factor in zip(stops, factors, strict=True)
    ]
    value = origin.log_evidence + np.array([stop.log_shift for stop in stops])
    mcse = np.hypot([stop.own_error for stop in stops], origin.constants_error)
    reach = half_width(ci_prob, mcse)
    columns = {
        "log_evidence": value,
        "mcse": mcse,
        "ci_lower": value - reach,
        "ci_upper": value + reach,
        "log_bf": np.array([factor.log_value for factor in factors]),
        "log_bf_mcse": np.array([factor.error for factor in factors]),
        "pareto_k": np.array([stop.findings.statistics.get("pareto_k", np.nan) for stop in stops]),
        "ess": np.array([stop.findings.statistics.get("ess", np.nan) for stop in stops]),
        "reliable": np.array([not each.problems for each in findings]),
        "flags": np.array([" ".join(each.flags) for each in findings], dtype=object),
        "diagnosis": np.array([each.diagnosis for each in findings], dtype=object),
    }
    widths = {"width": (dim, np.array(places) ** -0.5)} if dim == "alpha" else {}
    return xr.Dataset(
        {name: (dim, column) for name, column in columns.items()},
        coords={dim: places} | widths,
        attrs={
            "scaled": ", ".join(curve.scaled),
            "unscaled": ", ".join(name for name in curve.free if name not in curve.scaled),
            "method": origin.method,
            "ci_prob": ci_prob,
        },
    )


def _checked_places(name: str, given: ArrayLike | None) -> list[float]:
    """Return powers or scales in order, without repeats; by default nine from 1/4 to 4."""
    try:
        places = np.unique(np.array(2 ** np.linspace(-2, 2, 9) if given is None else given, float))
    except (TypeError, ValueError):
        places = np.empty(0)
    if not (places.size and places[0] > 0 and np.isfinite(places[-1])):
        raise EvidenceError(f"{name} takes one or more positive numbers, not {given!r}.")
    return places.tolist()
