"""Effective sample sizes and standard errors of (chain, draw) series."""

import numpy as np
from arviz_stats.base import array_stats

from arviz_evidence.common.ndarrays import Array, Indices


def batch_means(series: Array, n_batches: int) -> Array:
    """Average each chain in up to `n_batches` consecutive batches of nearly equal length."""
    length = series.shape[1]
    if length <= n_batches:
        return series
    starts = np.arange(n_batches) * length // n_batches
    sizes = np.diff(starts, append=length).reshape(-1, *[1] * (series.ndim - 2))
    return np.add.reduceat(series, starts, axis=1, dtype=float) / sizes


def variance_of_mean(series: Array, most_batches: int = 1024, shortest_chain: int = 20) -> float:
    """Return the squared Monte Carlo error of the mean; never less than for independent draws.

    Chains of the (chain, draw) `series` that are longer than `most_batches` are averaged in so many
    batches first, which keeps that error. Those under `shortest_chain` are laid end to end.
    """
    independent = float(series.var()) / series.size
    if series.shape[1] < shortest_chain:
        series = series.reshape(1, -1)
    batches = batch_means(series, most_batches)
    spread = float(batches.std())
    if not spread > 0:
        return independent
    size = float(array_stats.ess((batches - batches.mean()) / spread, method="mean"))
    return max(spread**2 / size, independent)


def efficiency(series: Array) -> float:
    """Return the effective sample size per draw."""
    variance = variance_of_mean(series)
    return float(series.var()) / series.size / variance if variance > 0 else 1.0


def draw_efficiency(
    draws: Array, mode: Indices | None = None, most_columns: int = 12, most_draws: int = 20_000
) -> float:
    """Return the typical effective sample size per draw of the first two moments.

    It is measured on up to `most_columns` and `most_draws` of the (chain, draw, column) `draws`.
    With `mode`, a (chain, draw) label, draws are measured within their own mode.
    """
    n_chains, _, d = draws.shape
    span = max(most_draws // n_chains, 1000)
    columns = np.unique(np.linspace(0, d - 1, most_columns).astype(int))
    probed = standardise(draws[:, :span, columns], None if mode is None else mode[:, :span])
    probed = np.clip(probed, -3, 3).transpose(2, 0, 1)
    times = [1 / min(efficiency(column), efficiency(column**2)) for column in probed]
    return float(1 / np.mean(times))


def standardise(draws: Array, mode: Indices | None) -> Array:
    """Give each column of (chain, draw, column) zero mean and unit variance in each mode."""
    if mode is None:
        centred = draws - draws.mean(axis=(0, 1))
        centred /= (
            np.sqrt(np.einsum("ijk,ijk->k", centred, centred) / centred[..., 0].size) + 1e-300
        )
        return centred
    standard = np.empty(draws.shape)
    for label in np.unique(mode):
        inside = draws[mode == label]
        standard[mode == label] = (inside - inside.mean(axis=0)) / (inside.std(axis=0) + 1e-300)
    return standard
