"""Hamiltonian Monte Carlo (Neal 2011) on many short chains at once, from starts that are close.

The chains share a metric, taken from the starts and then from the chains themselves, as in
Hoffman, Radul and Sountsov (2021). Nothing adapts once draws are kept.
"""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.ndarrays import Array, PointFunction, spread_of
from arviz_evidence.common.parallel import track

_WINDOWS = (12, 16, 12)
_ACCEPTANCE, _MOST_LEAPS = 0.8, 24
# A quarter turn makes a normal variable independent of its start.
_DURATION = np.pi / 2
_MOST_DENSE = 400


@dataclass(frozen=True)
class _Metric:
    """A square root of the covariance: spreads, times a root of the correlations if any."""

    scale: Array
    root: Array | None

    @classmethod
    def fit(cls, points: Array, scale: Array) -> "_Metric":
        n, d = points.shape
        if not 1 < d <= min(_MOST_DENSE, n / 4):
            return cls(scale, None)
        scores = np.clip((points - np.median(points, axis=0)) / spread_of(points), -5, 5)
        correlation = np.nan_to_num(np.corrcoef(scores.T))
        return cls(scale, np.linalg.cholesky(correlation + 1e-6 * np.eye(d)))

    def colour(self, z: Array) -> Array:
        return self.scale * (z if self.root is None else z @ self.root.T)

    def pull(self, slopes: Array) -> Array:
        slopes = self.scale * np.nan_to_num(slopes, posinf=0, neginf=0)
        return slopes if self.root is None else slopes @ self.root


def run_chains(
    log_density: PointFunction,
    gradient: PointFunction,
    starts: Array,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> tuple[Array, Array] | None:
    """Return draws and log densities of a (chain, draw) shape; None if no start has a density."""
    (n_chains, n_draws), d = shape, starts.shape[1]
    x = starts[rng.permutation(len(starts))[: 4 * n_chains]]
    values = log_density(x)
    if not np.isfinite(values).any():
        return None
    rows = np.resize(np.flatnonzero(np.isfinite(values)), n_chains)
    x, values = x[rows], values[rows]
    slopes, metric = gradient(x), _Metric.fit(starts, spread_of(starts))
    steps = np.full(n_chains, 0.5 * d**-0.25)
    windows = [*((window, False) for window in _WINDOWS), (n_draws, True)]
    for window, is_last in track(windows, "Sampling the hypothesis"):
        history = []
        for _ in range(window):
            leaps = np.clip(_DURATION * rng.uniform(0.7, 1.5) / np.median(steps), 1, _MOST_LEAPS)
            step = (steps * rng.uniform(0.6, 1.2, n_chains))[:, None]
            trial, found, momentum = x, slopes, rng.standard_normal(x.shape)
            energy = (momentum**2).sum(axis=1) / 2 - values
            for _ in range(int(np.ceil(leaps))):
                momentum = momentum + step / 2 * metric.pull(found)
                trial = trial + step * metric.colour(momentum)
                found = gradient(trial)
                momentum += step / 2 * metric.pull(found)
            heights = log_density(trial)
            gain = np.nan_to_num(energy + heights - (momentum**2).sum(axis=1) / 2, nan=-np.inf)
            taken = gain > -rng.exponential(size=n_chains)
            x, slopes = (np.where(taken[:, None], *pair) for pair in ((trial, x), (found, slopes)))
            values = np.where(taken, heights, values)
            history.append((x, values))
            if not is_last:
                steps *= np.exp(0.6 * (np.exp(np.minimum(gain, 0)) - _ACCEPTANCE))
        if not is_last:
            recent = np.concatenate([points for points, _ in history[window // 2 :]])
            metric, steps = _refitted(metric, recent), np.full(n_chains, np.median(steps))
    draws, heights = (np.stack(part, axis=1) for part in zip(*history, strict=True))
    return draws, heights


def _refitted(metric: _Metric, recent: Array) -> _Metric:
    """Keep the starts' correlations unless the chains have draws enough to show their own."""
    spread = spread_of(recent)
    if len(recent) > 20 * recent.shape[1]:
        return _Metric.fit(recent, spread)
    # Noise in the spreads would spoil strong correlations, so only clear changes count.
    return _Metric(np.clip(metric.scale, spread / 1.3, spread * 1.3), metric.root)
