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

from arviz_evidence.api import compute
from arviz_evidence.common.autocorrelation import efficiency, variance_of_mean
from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.comparison.estimates import read_entry
from arviz_evidence.diagnostics.weights import check_reweighting
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, problem, problem_if
from arviz_evidence.inputs.fit import Container, read_fit
from arviz_evidence.models import Model, model_in_context
from arviz_evidence.options import checked_ci_prob
from arviz_evidence.results.reading import as_result, half_width
from arviz_evidence.sensitivity.scaled_priors import PowerScaledPrior, priors_to_scale

# A normal prior then runs from twice to half its width.
_DEFAULT_ALPHA = 2.0 ** np.linspace(-2, 2, 9)


def prior_sensitivity(
    data: Container,
    *,
    model: Model | None = None,
    result: xr.Dataset | None = None,
    var_names: str | Sequence[str] | None = None,
    alpha: ArrayLike | None = None,
    ci_prob: float | None = None,
    **options: Any,
) -> xr.Dataset:
    """Trace the log evidence as priors are raised to a power and renormalised.

    The draws are reweighted; nothing is sampled again. Priors that depend on other parameters,
    such as the lower levels of a hierarchy, stay as they are.

    Parameters
    ----------
    data : DataTree or InferenceData
        The fit. Without a model, `log_prior` must hold a term for each variable, and only
        priors of the common families can be scaled.
    model : pymc.Model or bambi.Model, optional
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
    model = model_in_context() if model is None else model
    fit = read_fit(data)
    priors, unscaled = priors_to_scale(fit, model, var_names, options.get("prior_potentials"))
    base = as_result(compute(data, model=model, **options) if result is None else result)
    if base is None or base.attrs.get("data_fingerprint", "") not in ("", fit.data_fingerprint):
        raise EvidenceError("result= takes the result of compute for this same fit.")
    entry = read_entry("the fit", base)
    inherited = problem_if(not entry.reliable, entry.diagnosis)
    shifts, errors, checks = zip(*(_reweight(priors, power) for power in powers), strict=True)
    checks = tuple(inherited + check for check in checks)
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


def _reweight(priors: list[PowerScaledPrior], power: float) -> tuple[float, float, Findings]:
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
    return log_mean - sum(log_masses.values()), mcse, check


def _checked_powers(alpha: ArrayLike | None) -> Array:
    try:
        powers = np.unique(np.array(_DEFAULT_ALPHA if alpha is None else alpha, dtype=float))
    except (TypeError, ValueError):
        powers = np.empty(0)
    if not (powers.size and powers[0] > 0 and np.isfinite(powers[-1])):
        raise EvidenceError(f"alpha takes one or more positive numbers, not {alpha!r}.")
    return powers
