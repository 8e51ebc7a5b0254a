"""Take log densities and weights from variables that a fit stores under names of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.remedies import NUMPYRO, OTHER, PYMC, STAN, Wording, wording_for
from arviz_evidence.inputs.sampler_stats import is_hamiltonian, is_recorded_density
from arviz_evidence.options import name_list

_SEARCHED = ("posterior", "sample_stats", "log_likelihood", "log_prior", "posterior_predictive")
_JACOBIANS = "holds the Jacobians of the sampler's transforms"
# What each library's own density is, and what to do instead.
_FAULTS = {
    STAN: (
        f"{_JACOBIANS}, and lacks the constants that ~ drops",
        "Store lprior and log_lik in generated quantities, from _lpdf and _lpmf calls, and pass "
        "log_prior='lprior' and log_likelihood='log_lik'.",
    ),
    NUMPYRO: (_JACOBIANS, "Pass model= instead, or store log_likelihood and log_prior groups."),
    PYMC: (_JACOBIANS, "Pass model= instead, or store log_likelihood and log_prior groups."),
    OTHER: (
        "holds the sampler's momentum",
        "Store log(prior x likelihood) at each draw, with every constant.",
    ),
}
_KNOWN = {"lp__": STAN, "potential_energy": NUMPYRO, "energy__": OTHER}
# These record the user's own function, at the draws as they are stored.
_PLAIN_SAMPLERS = ("emcee", "blackjax")


def with_named_groups(fit: Fit, names: Mapping[str, Any]) -> tuple[Fit, Findings]:
    """Make a group of the variables that each option names, and take them out of the posterior.

    The groups have the options' names.
    """
    groups = dict(fit.groups)
    taken = []
    findings = Findings()
    for option, value in names.items():
        if value is None:
            continue
        if option == "weights" and not isinstance(value, str):
            continue
        found = [_find(fit, option, name) for name in _names(option, value)]
        sources = {group for group, _ in found}
        if len(sources) > 1:
            raise EvidenceError(f"The variables that {option} names must be in one group.")
        (source,) = sources
        variables = [name for _, name in found]
        groups[option] = fit.groups[source][variables]
        taken += variables if source == "posterior" else []
        if option in ("log_posterior", "weights"):
            _check_single(fit, option, groups[option])
        if option != "weights":
            for name in variables:
                findings += _check_meaning(fit, option, source, name)
    if len(set(taken)) < len(taken):
        raise EvidenceError(f"{name_some(n for n in names if names[n])} name the same variable.")
    return replace(fit, groups=groups, posterior=fit.posterior.drop_vars(taken)), findings


def refuse_sampler_density(option: str, name: str, wording: Wording | None = None) -> None:
    """Refuse a density that its name, or the library that recorded it, shows to be unfit."""
    if (wording := _KNOWN.get(name, wording)) in _FAULTS:
        fault, remedy = _FAULTS[wording]
        raise EvidenceError(f"{option}={name!r} cannot give an evidence: it {fault}. {remedy}")


def _names(option: str, value: Any) -> list[str]:
    if not isinstance(value, str) and not (
        isinstance(value, list | tuple) and value and all(isinstance(x, str) for x in value)
    ):
        raise EvidenceError(
            f"{option} takes the name of a stored variable, not {type(value).__name__}. For "
            "values use compute_from_arrays."
        )
    return list(dict.fromkeys(name_list(option, value) or ()))


def _find(fit: Fit, option: str, name: str) -> tuple[str, str]:
    """Return the group and the name of a variable, which may be written ``group/name``."""
    for group in _SEARCHED:
        if name in fit.groups.get(group, xr.Dataset()).data_vars:
            return group, name
    group, _, rest = name.partition("/")
    if rest in fit.groups.get(group, xr.Dataset()).data_vars:
        return group, rest
    refuse_sampler_density(option, name)
    held = "; ".join(
        f"{group} has {name_some(stored.data_vars)}"
        for group in _SEARCHED
        if (stored := fit.group(group)) is not None
    )
    raise EvidenceError(f"{option} names {name!r}, which the fit lacks ({held}).")


def _check_single(fit: Fit, option: str, group: xr.Dataset) -> None:
    """Refuse several values a draw, which only a likelihood or a prior may have."""
    own: Sequence[int] = [
        size for dim, size in group.sizes.items() if dim not in ("chain", "draw", "sample")
    ]
    if len(group.data_vars) > 1 or any(size > 1 for size in own):
        raise EvidenceError(
            f"{option} must name one number for each draw, and {name_some(group.data_vars)} holds "
            "more. Pointwise terms go to log_likelihood= or log_prior=."
        )


def _check_meaning(fit: Fit, option: str, source: str, name: str) -> Findings:
    is_statistic = source == "sample_stats"
    refuse_sampler_density(option, name, OTHER if is_statistic and name == "energy" else None)
    if not is_statistic or not is_recorded_density(name):
        return Findings()
    wording = wording_for(fit)
    refuse_sampler_density(option, name, None if wording is OTHER else wording)
    return problem_if(
        is_hamiltonian(fit) and fit.library not in _PLAIN_SAMPLERS,
        f"{name} is a Hamiltonian sampler's own density, which often holds Jacobians or lacks "
        "constants. If it is log(prior x likelihood) at the stored draws, pass its values to "
        "compute_from_arrays.",
        flag="wrong_density",
    )
