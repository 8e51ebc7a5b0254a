"""Decide which variables of a fit are its parameters, and that the groups cover the model."""

from collections.abc import Sequence

import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.labelled import own_dimensions, own_shape
from arviz_evidence.inputs.remedies import wording_for


def missing_groups_error(fit: Fit, names: Sequence[str]) -> EvidenceError:
    """Say how to add the groups that a fit lacks."""
    return EvidenceError(
        f"The fit has no {' and no '.join(names)} group (it has {', '.join(fit.groups)}). "
        + wording_for(fit).add_groups(names)
    )


def select_parameters(fit: Fit, var_names: Sequence[str] | None) -> list[str]:
    """Name the free variables: `var_names`, else those of `log_prior`, else all."""
    posterior = fit.posterior
    log_prior = fit.group("log_prior")
    available = [str(name) for name in posterior.data_vars]
    with_prior = [] if log_prior is None else [name for name in available if name in log_prior]
    if log_prior is not None and with_prior:
        lost = [name for name in log_prior.data_vars if name not in available]
        if lost:
            raise EvidenceError(
                f"log_prior holds {name_some(lost)}, which the posterior lacks. The evidence "
                "integrates over every free variable, so keep the draws of them all."
            )
    if var_names is None:
        # PyMC ends the names of unconstrained copies with two underscores.
        names = with_prior or [name for name in available if not name.endswith("__")] or available
    else:
        names = list(dict.fromkeys(var_names))
        _check_names(fit, names, available, with_prior)
    for name in names:
        variable = posterior[name]
        if variable.dtype.kind not in "fiub" or not {"chain", "draw"} <= set(variable.dims):
            raise EvidenceError(
                f"The posterior variable {name} does not hold real numbers for each chain and "
                "draw. Name the parameters with var_names=."
            )
    return names


def _check_names(fit: Fit, names: list[str], available: list[str], with_prior: list[str]) -> None:
    unknown = [name for name in names if name not in available]
    if unknown or not names:
        raise EvidenceError(
            f"var_names must name variables of the posterior ({name_some(available)}); "
            f"got {name_some(unknown) or 'none'}."
        )
    omitted = [name for name in with_prior if name not in names]
    if omitted:
        raise EvidenceError(
            f"var_names leaves out {name_some(omitted)}, which log_prior lists as free. The "
            "evidence integrates over every free variable; name them all, or omit var_names."
        )
    extra = [name for name in names if name not in with_prior]
    if with_prior and extra:
        raise EvidenceError(
            f"var_names includes {name_some(extra)}, for which log_prior has no term. Leave out "
            f"derived quantities; for a free variable, add its prior {wording_for(fit).log_prior}."
        )


def check_prior_coverage(fit: Fit, log_prior: xr.Dataset) -> None:
    """Refuse a log_prior that was selected otherwise than the variables it belongs to."""
    for name in log_prior.data_vars:
        if name in fit.posterior:
            _check_same_elements(
                fit, log_prior[name], fit.posterior[name], "log_prior", "posterior"
            )


def check_likelihood_coverage(fit: Fit, log_likelihood: xr.Dataset) -> None:
    """Refuse a log_likelihood that lacks some of the observed data."""
    observed = fit.group("observed_data")
    # Stan and emcee name their terms freely, and then nothing can be compared.
    if observed is None or not any(name in observed for name in log_likelihood.data_vars):
        return
    lacking = [
        name
        for name, variable in observed.data_vars.items()
        if variable.size and name not in log_likelihood and f"{name}_observed" not in log_likelihood
    ]
    if lacking:
        raise EvidenceError(
            f"log_likelihood has no term for the observed {name_some(lacking)}. Add it for "
            f"all variables {wording_for(fit).log_likelihood}. If that is a "
            "predictor and not an outcome, move it from observed_data to constant_data."
        )
    for name in log_likelihood.data_vars:
        if name in observed:
            terms = log_likelihood[name]
            _check_same_elements(fit, terms, observed[name], "log_likelihood", "observed_data")


def _check_same_elements(
    fit: Fit, terms: xr.DataArray, variable: xr.DataArray, group: str, other_group: str
) -> None:
    for dim in {*own_dimensions(variable), *own_dimensions(terms)}:
        # A selection of one element leaves a scalar coordinate behind.
        if not all(dim in array.coords or dim in array.dims for array in (terms, variable)):
            continue
        size = terms[dim].size
        # The structure checks recognise this shape, which is that of a CAR prior.
        if group == "log_prior" and own_shape(terms) == (1,):
            continue
        if size != variable[dim].size:
            raise EvidenceError(
                f"{terms.name} has {size} elements along {dim} in {group} but "
                f"{variable[dim].size} in {other_group}. The evidence needs them all: do not "
                f"select along {dim}, or add {group} again {wording_for(fit).how_to_store(group)}."
            )
