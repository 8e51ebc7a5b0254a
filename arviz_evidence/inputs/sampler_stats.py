"""What the sampler's own records say about the draws."""

import re
from collections import defaultdict

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.align import sample_dimensions
from arviz_evidence.inputs.fit import Fit

# PyMC's ZarrTrace puts each step's number before its statistics, and Stan two underscores after.
_DECORATION = re.compile(r"^sampler_\d+__|__$")
_DENSITIES = (
    "lp",
    "logp",
    "model_logp",
    "log_prob",
    "log_density",
    "logdensity",
    "potential_energy",
)
_DIVERGENCES = ("diverging", "divergent", "is_divergent", "numerical_error")
# Beside these PyMC ran further steps, so NUTS recorded its density between two draws.
_OTHER_STEPS = {"accept", "accepted", "p_jump", "nstep_in", "nstep_out"}
# Groups and statistics that pymc-extras and Stan write only for an approximation.
_APPROXIMATION_GROUPS = {"pathfinder", "fit", "optimizer_result"}
_APPROXIMATION_STATS = {"log_g", "lp_approx"}
_APPROXIMATION_WORDS = ("advi", "variational", "pathfinder", "laplace", "svi")


def count_divergences(fit: Fit) -> int:
    """Count the divergent transitions."""
    flags = _first_of(_statistics(fit), _DIVERGENCES)
    return sum(int(np.count_nonzero(np.nan_to_num(flag.values.astype(float)))) for flag in flags)


def is_hamiltonian(fit: Fit) -> bool:
    """Tell whether the sampler reports divergences."""
    return bool(_first_of(_statistics(fit), _DIVERGENCES))


def is_markov_chain(fit: Fit) -> bool:
    """Tell whether the fit shows that a Markov chain made the draws."""
    has_steps = bool(_OTHER_STEPS & _statistics(fit).keys())
    return is_hamiltonian(fit) or has_steps or fit.library == "emcee"


def is_recorded_density(name: str) -> bool:
    """Tell whether samplers give this name to their own log density."""
    return _DECORATION.sub("", name) in _DENSITIES


def never_diverged(fit: Fit) -> bool:
    """Tell whether a sampler that reports divergences reported none."""
    return is_hamiltonian(fit) and count_divergences(fit) == 0


def is_tempered(fit: Fit) -> bool:
    """Tell whether the draws are those of PyMC's sequential Monte Carlo."""
    return "log_marginal_likelihood" in _statistics(fit)


def recorded_density(fit: Fit, rows: Indices) -> Array | None:
    """Return the sampler's own log density at some rows of the posterior, if it kept one.

    It includes the Jacobians of the sampler's transforms, and may be negated: PyMC's NumPyro
    route and ArviZ's NumPyro converter store the potential energy.
    """
    statistics = _statistics(fit)
    densities = _first_of(statistics, _DENSITIES)
    if len(densities) != 1 or _OTHER_STEPS & statistics.keys():
        return None
    dims = set(sample_dimensions(fit.groups["sample_stats"]))
    if not dims or set(densities[0].dims) != dims:
        return None
    recorded = fit.read("sample_stats", densities[0], rows)
    return recorded if recorded is not None and np.isfinite(recorded).all() else None


def check_sampler(fit: Fit) -> Findings:
    """Check that the draws come from a sampler of the posterior itself."""
    return problem_if(
        _is_approximation(fit),
        "The draws look like those of a variational or other approximation: the fit holds no "
        "record of an MCMC run. The estimators need draws of the posterior itself; sample the "
        "model with MCMC.",
        flag="approximate_draws",
    )


def _statistics(fit: Fit) -> dict[str, list[xr.DataArray]]:
    """Gather the statistics by their plain names, one for each step that recorded it."""
    statistics = defaultdict(list)
    for name, variable in fit.groups.get("sample_stats", xr.Dataset()).data_vars.items():
        statistics[_DECORATION.sub("", str(name))].append(variable)
    return dict(statistics)


def _first_of(
    statistics: dict[str, list[xr.DataArray]], names: tuple[str, ...]
) -> list[xr.DataArray]:
    return next((statistics[name] for name in names if name in statistics), [])


def _is_approximation(fit: Fit) -> bool:
    stats = fit.group("sample_stats")
    attributes = fit.attributes
    method = " ".join(
        str(attributes.get(key, "")) for key in ("inference_library", "inference_method", "method")
    )
    if any(word in method.lower() for word in _APPROXIMATION_WORDS):
        return True
    if stats is not None:
        return bool(_APPROXIMATION_STATS & _statistics(fit).keys())
    if "sampling_time" in attributes:
        return False
    if _APPROXIMATION_GROUPS & set(fit.groups):
        return True
    # Approximation.sample returns one chain; pm.sample records its time and SMC its stages.
    return fit.library == "pymc" and fit.grid[0] == 1
