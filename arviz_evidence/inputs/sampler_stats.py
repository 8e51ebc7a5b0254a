"""What the sampler's own records say about the draws."""

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.inputs.align import sample_dimensions
from arviz_evidence.inputs.fit import Fit

# Beside these PyMC ran further steps, so NUTS recorded its density between two draws.
_OTHER_STEPS = {"accept", "accepted", "p_jump", "nstep_in", "nstep_out"}
# Groups and statistics that pymc-extras and Stan write only for an approximation.
_APPROXIMATION_GROUPS = {"pathfinder", "fit", "optimizer_result"}
_APPROXIMATION_STATS = {"log_g", "log_g__", "lp_approx", "lp_approx__"}
_APPROXIMATION_WORDS = ("advi", "variational", "pathfinder", "laplace", "svi")


def count_divergences(fit: Fit) -> int:
    """Count the divergent transitions."""
    stats = fit.group("sample_stats")
    if stats is None or "diverging" not in stats:
        return 0
    return int(np.count_nonzero(np.nan_to_num(stats["diverging"].values.astype(float))))


def never_diverged(fit: Fit) -> bool:
    """Tell whether a sampler that reports divergences reported none."""
    stats = fit.group("sample_stats")
    return stats is not None and "diverging" in stats and count_divergences(fit) == 0


def recorded_density(fit: Fit, rows: Indices) -> Array | None:
    """Return the sampler's own log density at some rows of the posterior, if it kept one.

    It includes the Jacobians of the sampler's transforms, and may be negated: PyMC's NumPyro
    route and ArviZ's NumPyro converter store the potential energy.
    """
    stats = fit.group("sample_stats")
    if stats is None or _OTHER_STEPS & set(stats.data_vars):
        return None
    name = next((name for name in ("lp", "logp", "potential_energy") if name in stats), None)
    dims = set(sample_dimensions(stats))
    if name is None or not dims or set(stats[name].dims) != dims:
        return None
    recorded = fit.read("sample_stats", stats[name], rows)
    return recorded if recorded is not None and np.isfinite(recorded).all() else None


def check_sampler(fit: Fit) -> Findings:
    """Check that the draws come from a sampler of the posterior itself."""
    return problem_if(
        _is_approximation(fit),
        "The draws look like those of a variational or other approximation: the fit holds no "
        "record of an MCMC run. The estimators need draws of the posterior itself; sample the "
        "model with pm.sample or another MCMC sampler.",
    )


def _is_approximation(fit: Fit) -> bool:
    stats, attributes = fit.group("sample_stats"), fit.attributes
    method = " ".join(
        str(attributes.get(key, "")) for key in ("inference_library", "inference_method", "method")
    )
    if any(word in method.lower() for word in _APPROXIMATION_WORDS):
        return True
    if stats is not None:
        return bool(_APPROXIMATION_STATS & set(stats.data_vars))
    if "sampling_time" in attributes:
        return False
    if _APPROXIMATION_GROUPS & set(fit.groups):
        return True
    # Approximation.sample returns one chain; pm.sample records its time and SMC its stages.
    return fit.library == "pymc" and fit.grid[0] == 1
