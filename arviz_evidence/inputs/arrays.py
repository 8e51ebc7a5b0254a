"""Build a Sample from plain arrays."""

from typing import Any

import numpy as np

from arviz_evidence.sample import Sample, check_size


def sample_from_arrays(
    draws: Any,
    *,
    log_posterior: Any = None,
    log_likelihood: Any = None,
    log_prior: Any = None,
    log_density_fn: Any = None,
    var_names: Any = None,
    bounds: Any = None,
) -> Sample:
    """Read arrays."""
    draws = np.array(draws, dtype=float, ndmin=3)
    shape = draws.shape[:2]
    check_size(shape[0] * shape[1], draws.shape[2])
    if log_posterior is None:
        log_posterior = log_likelihood + log_prior
    low = draws.min(axis=(0, 1))
    logged = (low > 0) & (low < 3 * draws.std(axis=(0, 1))) & (log_density_fn is None)
    draws[..., logged] = np.log(draws[..., logged])
    return Sample(
        draws,
        np.reshape(log_posterior, shape) + draws[..., logged].sum(axis=-1),
        tuple(var_names or (f"x[{i}]" for i in range(draws.shape[2]))),
        None if log_likelihood is None else np.reshape(log_likelihood, shape),
        log_density_fn,
    )
