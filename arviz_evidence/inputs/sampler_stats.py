"""What the sampler's own records say about the draws."""

from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.inputs.align import locate_draws, read_draws, sample_dimensions
from arviz_evidence.inputs.containers import group_names, stored_group
from arviz_evidence.sample import Array, Indices

# Beside these PyMC ran further steps, so NUTS recorded its density between two draws.
_OTHER_STEPS = {"accept", "accepted", "p_jump", "nstep_in", "nstep_out"}
# Groups and statistics that pymc-extras and Stan write only for an approximation.
_APPROXIMATION_GROUPS = {"pathfinder", "fit", "optimizer_result"}
_APPROXIMATION_STATS = {"log_g", "log_g__", "lp_approx", "lp_approx__"}
_APPROXIMATION_WORDS = ("advi", "variational", "pathfinder", "laplace", "svi")


def count_divergences(data: Any) -> int:
    """Count the divergent transitions."""
    stats = stored_group(data, "sample_stats")
    if stats is None or "diverging" not in stats:
        return 0
    return int(np.count_nonzero(np.nan_to_num(stats["diverging"].values.astype(float))))


def never_diverged(data: Any) -> bool:
    """Tell whether a sampler that reports divergences reported none."""
    stats = stored_group(data, "sample_stats")
    return stats is not None and "diverging" in stats and count_divergences(data) == 0


def recorded_density(data: Any, posterior: xr.Dataset, rows: Indices) -> Array | None:
    """Return the sampler's own log density at some rows of the posterior, if it kept one.

    It includes the Jacobians of the sampler's transforms, and may be negated: PyMC's NumPyro
    route and ArviZ's NumPyro converter store the potential energy.
    """
    stats = stored_group(data, "sample_stats")
    if stats is None or _OTHER_STEPS & set(stats.data_vars):
        return None
    name = next((name for name in ("lp", "logp", "potential_energy") if name in stats), None)
    dims = set(sample_dimensions(stats))
    if name is None or not dims or set(stats[name].dims) != dims:
        return None
    positions = locate_draws(stats, posterior).ravel()[rows]
    if (positions < 0).any():
        return None
    recorded = read_draws(stats[name], stats, positions).astype(float)
    return recorded if np.isfinite(recorded).all() else None


def inference_library(data: Any) -> str:
    """Name the library that made the draws, in lower case; "" if the fit does not say."""
    return str(_attributes(data).get("inference_library", "")).lower()


def sampler_concerns(data: Any) -> tuple[str, ...]:
    """Give the reasons, if any, to doubt that the draws follow the posterior."""
    if not _is_approximation(data):
        return ()
    return (
        "The draws look like those of a variational or other approximation: the fit holds no "
        "record of an MCMC run. The estimators need draws of the posterior itself; sample the "
        "model with pm.sample or another MCMC sampler.",
    )


def _attributes(data: Any) -> dict[str, Any]:
    """Gather the attributes from wherever samplers put them; nutpie uses `sample_stats`."""
    attributes = dict(data.attrs)
    for name in ("sample_stats", "posterior"):
        if name in group_names(data):
            attributes |= data[name].attrs
    return attributes


def _is_approximation(data: Any) -> bool:
    stats, posterior = stored_group(data, "sample_stats"), stored_group(data, "posterior")
    attributes = _attributes(data)
    method = " ".join(
        str(attributes.get(key, "")) for key in ("inference_library", "inference_method", "method")
    )
    if any(word in method.lower() for word in _APPROXIMATION_WORDS):
        return True
    if stats is not None:
        return bool(_APPROXIMATION_STATS & set(stats.data_vars))
    if "sampling_time" in attributes or posterior is None:
        return False
    if _APPROXIMATION_GROUPS & set(group_names(data)):
        return True
    # Approximation.sample returns one chain; pm.sample records its time and SMC its stages.
    return inference_library(data) == "pymc" and posterior.sizes.get("chain") == 1
