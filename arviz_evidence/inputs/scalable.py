"""Priors that can be raised to a power and renormalised."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from arviz_evidence.coordinates.wording import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.align import common_draws
from arviz_evidence.inputs.containers import get_group, stored_group
from arviz_evidence.inputs.excerpt import take_excerpt
from arviz_evidence.inputs.families import recognise
from arviz_evidence.inputs.flatten import column_layout, flatten
from arviz_evidence.inputs.reduce import sum_pointwise
from arviz_evidence.inputs.selection import missing_groups_error, select_parameters
from arviz_evidence.sample import Array


@dataclass(frozen=True)
class ScalablePrior:
    """A variable's log prior at each (chain, draw), and the log integral of any power of it."""

    name: str
    log_density: Array
    log_mass: Callable[[float], float]


def stored_priors(data: Any) -> dict[str, ScalablePrior | None]:
    """Read each variable's prior from `log_prior`; None where its family is not recognised."""
    posterior, log_prior = get_group(data, "posterior"), stored_group(data, "log_prior")
    if posterior is None or log_prior is None:
        raise missing_groups_error(data, ["log_prior"])
    posterior = common_draws(posterior, {"log_prior": log_prior})
    variables = [posterior[name] for name in select_parameters(posterior, log_prior, None)]
    draws = flatten(variables)
    points = draws.reshape(-1, draws.shape[-1])
    priors: dict[str, ScalablePrior | None] = {}
    for variable in take_excerpt(points, column_layout(variables), posterior, log_prior).variables:
        name, priors[variable.name] = variable.name, None
        if variable.log_prior is not None and not variable.is_discrete:
            log_mass = recognise(variable.values, variable.log_prior)
            if log_mass is not None:
                total = sum_pointwise(log_prior[[name]], posterior)
                priors[name] = ScalablePrior(name, total, log_mass)
    return priors


def choose_priors(
    priors: dict[str, ScalablePrior | None], var_names: Sequence[str] | None, has_model: bool
) -> tuple[list[ScalablePrior], list[str]]:
    """Return the priors to scale, and the names of the rest."""
    if unknown := [name for name in var_names or () if name not in priors]:
        raise EvidenceError(
            f"var_names has {name_some(unknown)}, but the free variables are {name_some(priors)}."
        )
    wanted = list(priors if var_names is None else dict.fromkeys(var_names))
    chosen = [prior for name in wanted if (prior := priors[name]) is not None]
    if not chosen or (var_names is not None and len(chosen) < len(wanted)):
        raise EvidenceError(
            f"The prior of {name_some(n for n in wanted if priors[n] is None) or 'no variable'} "
            "cannot be scaled: it depends on other parameters, or is discrete or improper, or its "
            "powers have no known integral. Name top-level variables in var_names"
            + ("." if has_model else ", or pass model=, with which more families can be scaled.")
        )
    if bad := [prior.name for prior in chosen if not np.isfinite(prior.log_density).all()]:
        raise EvidenceError(f"The log prior of {name_some(bad)} is not finite at every draw.")
    return chosen, [name for name in priors if name not in {prior.name for prior in chosen}]
