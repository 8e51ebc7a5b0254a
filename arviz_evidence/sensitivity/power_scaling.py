"""Power-scaling (Kallioinen et al. 2024): the evidence under a wider or narrower prior.

The prior p becomes p^alpha / c(alpha), so Z(alpha) = Z E[p^(alpha - 1)] c(1) / c(alpha), with the
mean over the posterior draws.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from arviz_evidence.common.autocorrelation import efficiency, variance_of_mean
from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.comparison.entries import warn_of_doubts
from arviz_evidence.comparison.estimates import Entry, read_entry
from arviz_evidence.diagnostics.weights import check_reweighting
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if, problem, without_verdict
from arviz_evidence.inputs.fit import Container
from arviz_evidence.models import UserModel
from arviz_evidence.opening import open_fit
from arviz_evidence.options import ANNEALED, checked_ci_prob
from arviz_evidence.results.reading import as_result, faults_of_draws, half_width
from arviz_evidence.sensitivity.scaled_priors import PowerScaledPrior, priors_to_scale

# A normal prior then runs from twice to half its width.
_DEFAULT_ALPHA = 2.0 ** np.linspace(-2, 2, 9)
_EXTREME = 0.99  # Arbitrary.


def prior_sensitivity(
    data: Container,
    *,
    model: UserModel | None = None,
    result: xr.Dataset | None = None,
    var_names: str | Sequence[str] | None = None,
    alpha: ArrayLike | None = None,
    ci_prob: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """Trace the log evidence as priors are raised to a power and renormalised.

    The draws are reweighted; nothing is sampled again. Priors that depend on other parameters,
    such as the lower levels of a hierarchy, stay as they are. If the draws are faulty, every power
    but 1 is flagged, even where annealing repaired the evidence itself.

    Parameters
    ----------
    data : DataTree or InferenceData
        The fit. Without a model, `log_prior` must hold a term for each variable, and only
        priors of the common families can be scaled.
    model : pymc.Model, bambi.Model or callable, optional
        As for `compute`.
    result : xarray.Dataset, optional
        This fit's result, so that it is not computed again.
    var_names : str or list of str, optional
        The variables whose priors are scaled; by default all that can be.
    alpha : array_like, optional
        The powers; by default nine from 1/4 to 4. Below 1 is wider: a normal prior's standard
        deviation is multiplied by ``alpha ** -0.5``.
    ci_prob : float, optional
        As for `compute`.
    **options
        Passed to `compute`.

    Returns
    -------
    xarray.Dataset
        On the dimension `alpha`, with the coordinate `width` = ``alpha ** -0.5``: `log_evidence`,
        `mcse`, `ci_lower`, `ci_upper`, `log_bf` (against the prior as written), `log_bf_mcse`,
        `pareto_k`, `ess`, `reliable` and `diagnosis`. The attributes `scaled` and `unscaled`
        name the variables.

    Examples
    --------
    >>> az_evidence.prior_sensitivity(idata, var_names="slope")  # doctest: +SKIP
    """
    if as_result(data) is not None:
        raise EvidenceError(
            "prior_sensitivity reweights the draws, so it needs the fit: "
            "prior_sensitivity(idata, result=result)."
        )
    powers, ci_prob = _checked_powers(alpha), checked_ci_prob(ci_prob)
    with open_fit(data, model=model, **options) as opened:
        priors, unscaled = priors_to_scale(opened, var_names)
        base = opened.result(result)
    entry = read_entry("the fit", base)
    if result is None:
        warn_of_doubts({"the fit": entry}, [])
    missed = _missed_mass(base)
    shifts, errors, checks = zip(*(_reweight(priors, p, missed) for p in powers), strict=True)
    checks = tuple(_inherited(entry, p) + check for p, check in zip(powers, checks, strict=True))
    value, mcse = entry.log_evidence + np.array(shifts), np.hypot(entry.mcse, errors)
    reach = half_width(ci_prob, mcse)
    diagnoses = [check.diagnosis for check in checks]
    columns = {
        "log_evidence": value,
        "mcse": mcse,
        "ci_lower": value - reach,
        "ci_upper": value + reach,
        "log_bf": np.array(shifts),
        "log_bf_mcse": np.array(errors),
        "pareto_k": np.array([check.statistics.get("pareto_k", np.nan) for check in checks]),
        "ess": np.array([check.statistics.get("ess", np.nan) for check in checks]),
        "reliable": np.array([not check.problems for check in checks]),
        "diagnosis": np.array(diagnoses, dtype=object),
    }
    return xr.Dataset(
        {name: ("alpha", column) for name, column in columns.items()},
        coords={"alpha": powers, "width": ("alpha", powers**-0.5)},
        attrs={
            "scaled": ", ".join(prior.name for prior in priors),
            "unscaled": ", ".join(unscaled),
            "method": entry.method,
            "ci_prob": ci_prob,
        },
    )


def _inherited(entry: Entry, power: float) -> Findings:
    """Return what the evidence's diagnosis means for a power of the prior."""
    remarks = without_verdict(entry.diagnosis)
    if not entry.reliable:
        return problem(remarks or "The evidence under the prior as written is not reliable.")
    if power != 1 and (faults := faults_of_draws(remarks)) is not None:
        return problem(
            "Another prior is reached by reweighting your posterior draws, and those are faulty, "
            "though the evidence as written was repaired. Sample the model with that prior and "
            f"call compute, or mend the draws. {faults}"
        )
    return note_if(remarks, remarks)


def _missed_mass(result: xr.Dataset) -> float:
    """Return the posterior mass that the draws may lack, behind divergences or in a funnel."""
    allowances = result.bias_allowance.values
    # Of a method that rests on the draws, the smallest allowance is the one that all share.
    shared = allowances[(result.method.values != ANNEALED) & np.isfinite(allowances)]
    return float(shared.min()) if shared.size else result.n_divergences / result.n_draws


def _reweight(
    priors: list[PowerScaledPrior], power: float, missed: float
) -> tuple[float, float, Findings]:
    """Return the change in log evidence, its error and the checks on it."""
    log_masses = {prior.name: prior.log_mass(power) - prior.log_mass(1.0) for prior in priors}
    if improper := [name for name, value in log_masses.items() if not np.isfinite(value)]:
        return (
            np.nan,
            np.nan,
            problem(
                f"At this power the prior of {name_some(improper)} cannot be normalised. Keep "
                "alpha nearer to 1, or leave that variable out of var_names."
            ),
        )
    log_weights = (power - 1) * np.sum([prior.log_density for prior in priors], axis=0)
    log_mean = float(special.logsumexp(log_weights) - np.log(log_weights.size))
    weights = np.exp(log_weights - log_mean)
    mcse = float(np.sqrt(variance_of_mean(weights)))
    check = check_reweighting(weights, efficiency(log_weights), mcse)
    # Mass that the draws lack lies beyond them, so its weight is taken to be among the extremes.
    allowance = missed * np.quantile(np.abs(weights - 1), _EXTREME)
    return log_mean - sum(log_masses.values()), float(np.hypot(mcse, allowance)), check


def _checked_powers(alpha: ArrayLike | None) -> Array:
    try:
        powers = np.unique(np.array(_DEFAULT_ALPHA if alpha is None else alpha, dtype=float))
    except (TypeError, ValueError):
        powers = np.empty(0)
    if not (powers.size and powers[0] > 0 and np.isfinite(powers[-1])):
        raise EvidenceError(f"alpha takes one or more positive numbers, not {alpha!r}.")
    return powers
