"""Put the copies of a draw side by side.

Resampling, shuffling a random walk, or running chains from one seed scatters copies through a
sample. Side by side they share a fold and show as autocorrelation, as a random walk's repeats do.
"""

from dataclasses import replace

import numpy as np

from arviz_evidence.sample import Array, Sample

_NEGLIGIBLE_SHARE = 0.01


def gather_repeats(sample: Sample) -> Sample:
    """Move each scattered copy to just after the first."""
    if sample.n_parameters == 0:
        return sample
    # The irrational weights keep values that were stored with few digits from colliding.
    points, values = sample.points, sample.log_posterior.ravel()
    key = points[:, 0] + np.pi * points[:, -1] + np.e * (values - values[0])
    scattered = _count_runs(key) - _count_runs(np.sort(key))
    if scattered < _NEGLIGIBLE_SHARE * len(key):
        return sample
    _, first, inverse = np.unique(key, return_index=True, return_inverse=True)
    order = np.argsort(first[inverse], kind="stable")

    def gathered(values: Array) -> Array:
        return values.reshape(len(order), -1)[order].reshape(values.shape)

    note = f"{scattered} draws are copies of others elsewhere. The error allows for them."
    return replace(
        sample,
        draws=gathered(sample.draws),
        log_posterior=gathered(sample.log_posterior),
        log_likelihood=None if sample.log_likelihood is None else gathered(sample.log_likelihood),
        notes=(*sample.notes, note),
    )


def _count_runs(values: Array) -> int:
    return 1 + int(np.count_nonzero(values[1:] != values[:-1]))
