"""Hamiltonian Monte Carlo (Neal 2011) on many short chains at once, from starts that are close.

The chains share a metric, taken from the starts and then from the chains themselves, as in
Hoffman, Radul and Sountsov (2021). Each window of tuning adapts the step sizes, and then refits
the metric. Nothing adapts once draws are kept.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, spread_of
from arviz_evidence.common.parallel import track
from arviz_evidence.density import Density
from arviz_evidence.sample import Sample


@dataclass(frozen=True)
class _Metric:
    """A square root of the covariance: (d,) spreads, times a root of the correlations if any."""

    scale: Array
    root: Array | None

    @classmethod
    def fit(cls, points: Array, most_dense: int = 400) -> "_Metric":
        n, d = points.shape
        scale = spread_of(points)
        if not 1 < d <= min(most_dense, n / 4):
            return cls(scale, None)
        scores = np.clip((points - np.median(points, axis=0)) / scale, -5, 5)
        correlation = np.nan_to_num(np.corrcoef(scores.T))
        return cls(scale, np.linalg.cholesky(correlation + 1e-6 * np.eye(d)))

    def refitted(self, recent: Array) -> "_Metric":
        """Keep the starts' correlations unless the chains have draws enough to show their own."""
        if len(recent) > 20 * recent.shape[1]:
            return _Metric.fit(recent)
        # Noise in the spreads would spoil strong correlations, so only clear changes count.
        spread = spread_of(recent)
        return _Metric(np.clip(self.scale, spread / 1.3, spread * 1.3), self.root)

    def colour(self, z: Array) -> Array:
        return self.scale * (z if self.root is None else z @ self.root.T)

    def pull(self, slopes: Array) -> Array:
        slopes = self.scale * np.nan_to_num(slopes, posinf=0, neginf=0)
        return slopes if self.root is None else slopes @ self.root


class Chains:
    """Chains that move side by side.

    Attributes
    ----------
    points, heights
        Where each chain is, as (chain, column), and its log density there.
    n_evaluations
        The gradients and densities that the moves have taken.
    n_divergences
        The moves that ended within the support and yet lost all their energy, as in a funnel.
    """

    def __init__(
        self,
        density: Density,
        points: Array,
        near: Array,
        rng: np.random.Generator,
        evaluations_per_move: float = np.inf,
        most_leaps: int = 24,
    ) -> None:
        """Start at `points`, with the metric of the (n, column) points `near`.

        A chain's move takes up to `most_leaps` gradients, and then the density; fewer gradients if
        that would be over `evaluations_per_move`.
        """
        self._most_leaps = int(np.clip(evaluations_per_move - 1, 1, most_leaps))
        self.points = points
        self.n_evaluations = 0
        self.n_divergences = 0
        self._rng = rng
        self._metric = _Metric.fit(near)
        self._steps = np.full(len(points), 0.5 * points.shape[1] ** -0.25)
        self._density = density
        self._gradient = density.whole_gradient()
        self.heights = density(self.points)
        self._slopes = self._slopes_at(self.points)

    def tune(self, n_moves: int, acceptance: float = 0.8) -> None:
        """Adapt each chain's step toward an acceptance rate; then share them, and a new metric."""
        history = []
        for _ in range(n_moves):
            self._steps *= np.exp(0.6 * (self.move() - acceptance))
            history.append(self.points)
        self._metric = self._metric.refitted(np.concatenate(history[n_moves // 2 :]))
        self._steps[:] = np.median(self._steps)

    def drop_laggards(self, spreads: float = 6.0) -> None:
        """Restart each chain that lies far below the upper half, from one of that half.

        For a normal density of d columns, the log density has a spread of the root of d / 2.
        """
        order = np.argsort(-self.heights)
        leaders = order[: len(order) // 2]
        floor = self.heights[leaders[-1]] - spreads * np.sqrt(self.points.shape[1] / 2 + 4)
        rows = np.where(self.heights < floor, np.resize(leaders, len(order)), np.arange(len(order)))
        self.points = self.points[rows]
        self.heights = self.heights[rows]
        self._slopes = self._slopes[rows]

    def move(self, duration: float = np.pi / 2, divergence: float = 1000) -> Array:
        """Make one transition of every chain, and return each one's acceptance probability.

        A `duration` of a quarter turn makes a normal variable independent of its start. An error
        in energy above `divergence` counts as one, as in NUTS (Hoffman and Gelman 2014).
        """
        rng = self._rng
        metric = self._metric
        wanted = duration * rng.uniform(0.7, 1.5) / np.median(self._steps)
        n_leaps = int(np.clip(np.ceil(wanted), 1, self._most_leaps))
        step = (self._steps * rng.uniform(0.6, 1.2, len(self._steps)))[:, None]
        momentum = rng.standard_normal(self.points.shape)
        energy = (momentum**2).sum(axis=1) / 2 - self.heights

        points = self.points
        slopes = self._slopes
        for _ in range(n_leaps):
            momentum = momentum + step / 2 * metric.pull(slopes)
            points = points + step * metric.colour(momentum)
            slopes = self._slopes_at(points)
            momentum += step / 2 * metric.pull(slopes)

        heights = self._density(points)
        self.n_evaluations += len(points) * (n_leaps + 1)
        gain = np.nan_to_num(energy + heights - (momentum**2).sum(axis=1) / 2, nan=-np.inf)
        self.n_divergences += int(np.sum(np.isfinite(gain) & (gain < -divergence)))
        is_taken = gain > -rng.exponential(size=len(gain))
        self.points = np.where(is_taken[:, None], points, self.points)
        self._slopes = np.where(is_taken[:, None], slopes, self._slopes)
        self.heights = np.where(is_taken, heights, self.heights)
        return np.exp(np.minimum(gain, 0))

    def _slopes_at(self, points: Array) -> Array:
        """Return the gradient. Columns past the named variables are nearly standard normal."""
        return np.hstack([self._gradient(points), -points[:, self._density.layout.size :]])


def sample_by_hmc(
    density: Density,
    starts: Array,
    rng: np.random.Generator,
    windows: tuple[int, ...] = (12, 16, 12),
    n_draws: int = 48,
    held_values: int = 25_000_000,
    most_further_windows: int = 0,
    most_evaluations: float = np.inf,
    leaps_wanted: int = 8,
) -> Sample | None:
    """Sample a density from (n, column) starts; None if none of those has any density.

    The short chains are joined end to end into four.

    Parameters
    ----------
    windows
        The number of moves in each window of tuning.
    n_draws
        The draws kept of each short chain, unless they would exceed `held_values` numbers.
    most_further_windows
        For starts that may be far off: the windows to add while the chains are still drifting.
    most_evaluations
        The budget, which limits the chains and the length of their moves. No further window starts
        past half of it.
    leaps_wanted
        Under a small budget there are fewer chains, so that a move can still be this long.
    """
    d = starts.shape[1]
    # With few columns, more chains cost little more than the calls themselves.
    n_chains = 128 if d <= 20 else 32
    n_moves = sum(windows) + n_draws
    n_chains = 4 * int(np.clip(most_evaluations / n_moves / leaps_wanted / 4, 2, n_chains / 4))
    tried = starts[rng.permutation(len(starts))[: 4 * n_chains]]
    usable = np.flatnonzero(np.isfinite(density(tried)))
    if not len(usable):
        return None

    first = tried[np.resize(usable, n_chains)]
    chains = Chains(density, first, starts, rng, most_evaluations / n_moves / n_chains)
    for window in track(windows, "Tuning our own chains"):
        chains.tune(window)
    for _ in track(range(most_further_windows), "Moving our own chains"):
        if chains.n_evaluations > most_evaluations / 2:
            break
        chains.drop_laggards()
        before = np.c_[chains.heights, chains.points]
        chains.tune(windows[-1])
        if not _has_drifted(before, np.c_[chains.heights, chains.points]):
            break

    points: list[Array] = []
    heights = []
    chains.n_divergences = 0
    n_draws = int(np.clip(held_values // (n_chains * d), 20, n_draws))
    for _ in track(range(n_draws), "Running our own chains"):
        if chains.n_evaluations > most_evaluations and len(points) >= 20:
            break
        chains.move()
        points.append(chains.points)
        heights.append(chains.heights)
    return Sample(
        np.stack(points, axis=1).reshape(4, -1, d),
        np.stack(heights, axis=1).reshape(4, -1),
        tuple(f"column {column}" for column in range(d)),
        density=density,
        divergences=chains.n_divergences,
        spent=chains.n_evaluations,
    )


def _has_drifted(before: Array, after: Array, false_alarm: float = 0.05) -> bool:
    """Tell whether the mean of any (chain, column) has changed, by Student's test on the pairs."""
    n_chains, n_columns = before.shape
    changes = after - before
    errors = changes.std(axis=0, ddof=1) / np.sqrt(n_chains)
    limit = -special.stdtrit(n_chains - 1, false_alarm / (2 * n_columns))
    return bool(np.any(np.abs(changes.mean(axis=0)) > limit * errors))
