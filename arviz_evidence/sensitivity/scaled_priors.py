"""Priors that can be raised to a power and renormalised."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.coverage import missing_groups_error
from arviz_evidence.inputs.families.recognition import LogMass, recognise_powers
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.groups import free_variables
from arviz_evidence.inputs.labelled import flatten, layout_of
from arviz_evidence.inputs.pointwise import sum_pointwise
from arviz_evidence.inputs.subsample import take_subsample
from arviz_evidence.models.model import Model
from arviz_evidence.opening import OpenFit
from arviz_evidence.posteriors.posterior import Posterior
from arviz_evidence.priors.elementwise_mass import ElementwisePrior


@dataclass(frozen=True)
class PowerScaledPrior:
    """A variable's log prior at each (chain, draw), and the log integral of any power of it."""

    name: str
    log_density: Array
    log_mass: Callable[[float], float]
    n_elements: int

    @property
    def is_flat(self) -> bool:
        """Whether it is the same at every draw."""
        return bool(np.ptp(self.log_density) < 1e-6)

    @property
    def is_normal(self) -> bool:
        """Whether its powers have the integrals of a normal's, whose width goes as their root."""
        bend = self.log_mass(4) - 3 * self.log_mass(2) + 2 * self.log_mass(1)
        return bool(np.isclose(bend, self.n_elements * np.log(2) / 2, atol=1e-3))


def stored_priors(fit: Fit) -> dict[str, PowerScaledPrior | None]:
    """Read each variable's prior from `log_prior`; None where its family is not recognised."""
    if (log_prior := fit.group("log_prior")) is None:
        raise missing_groups_error(fit, ["log_prior"])
    fit = fit.at_draws_of(["log_prior"])
    variables = free_variables(fit, None)
    priors: dict[str, PowerScaledPrior | None] = {}
    for variable in take_subsample(fit, flatten(variables), layout_of(variables)).variables:
        name, priors[variable.name] = variable.name, None
        if variable.log_prior is not None and not variable.is_discrete:
            log_mass = recognise_powers(variable.values, variable.log_prior)
            if log_mass is not None:
                total = sum_pointwise(log_prior[[name]], fit.posterior)
                priors[name] = PowerScaledPrior(name, total, log_mass, variable.values[0].size)
    return priors


def choose_priors(
    priors: dict[str, PowerScaledPrior | None], var_names: Sequence[str] | None, has_model: bool
) -> tuple[list[PowerScaledPrior], list[str]]:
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


def model_priors(posterior: Posterior, n_probes: int = 4000) -> dict[str, PowerScaledPrior | None]:
    """Evaluate each variable's prior; None where its powers cannot be integrated."""
    model = posterior.model
    # The constant of a factor, or of a cut prior, changes with the priors above it.
    coupled = [*model.prior_factors, *(name for name in model.free if model.terms[name].cut)]
    tied = set().union(*(model.with_ancestors(model.terms[name].parents) for name in coupled))
    names = [n for n in model.continuous if n not in tied and not model.terms[n].parents]

    priors: dict[str, PowerScaledPrior | None] = dict.fromkeys(model.free)
    rows = np.arange(np.prod(posterior.grid))
    probes = thinned(len(rows), n_probes)
    for name, terms in zip(names, model.stated_terms(names, rows) if names else (), strict=True):
        log_mass = None
        if not model.terms[name].cut:
            log_mass = recognise_powers(model.value_draws[name][probes], terms[probes])
        if log_mass := log_mass or _by_quadrature(model, name):
            log_density = terms.reshape(*posterior.grid, -1).sum(axis=-1)
            priors[name] = PowerScaledPrior(name, log_density, log_mass, model.draws[name][0].size)
    return priors


def _by_quadrature(model: Model, name: str, largest_error: float = 1e-3) -> LogMass | None:
    prior = ElementwisePrior(model, name)

    @cache
    def log_mass(power: float) -> float:
        mass = prior.mass(power)
        return mass.log_value if mass and mass.error < largest_error else np.inf

    return log_mass if np.isfinite(log_mass(1.0)) else None


def priors_to_scale(
    opened: OpenFit, names: Sequence[str] | None
) -> tuple[list[PowerScaledPrior], list[str]]:
    """Return the priors to raise to a power, and the names of the other free variables."""
    if opened.posterior is None:
        return choose_priors(stored_priors(opened.fit), names, has_model=False)
    return choose_priors(model_priors(opened.posterior), names, has_model=True)
