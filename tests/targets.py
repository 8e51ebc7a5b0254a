"""Results on the benchmark's targets, from exact draws."""

import warnings

import numpy as np

import arviz_evidence as az_evidence


def quietly(function, *args, **options):
    """Call without the warning for an unreliable result."""
    with warnings.catch_warnings(action="ignore", category=az_evidence.EvidenceWarning):
        return function(*args, **options)


def draws_of(target, seed=0, shape=(4, 1000)):
    return target.draw(np.random.default_rng(seed), *shape)


def result_of(target, seed=0, shape=(4, 1000), density=False, **options):
    """Compute from a target's draws, and from its density too if `density`."""
    draws = draws_of(target, seed, shape)
    return quietly(
        az_evidence.compute_from_arrays,
        draws,
        log_posterior=target.log_density(draws),
        log_density_fn=target.log_density if density else None,
        **options,
    )


def diagnosis_of(result, method=None):
    """Return the diagnosis of a method, which must be flagged."""
    row = result.sel({"method": method}) if method else az_evidence.best(result)
    assert not row.reliable
    return row.diagnosis.item()
