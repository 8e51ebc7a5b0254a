"""The draws that one reference density is fitted to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.reference.flow.features import hermite
from arviz_evidence.reference.flow.layer import Columns
from arviz_evidence.reference.flow.whitening import correlation

USUAL_NEGLIGIBLE = 2e-3  # Over 4,000 draws, an error of 0.0007.
# The variance of the log of a squared normal, with the floor used below.
_LOG_SQUARE_FLOOR = 0.02
_LOG_SQUARE_VARIANCE = 2.6


@dataclass(frozen=True)
class Training:
    """Draws as (d, n), in time order within a chain, with what is known at each.

    `efficiency` is the effective sample size per draw, and `negligible` a variance of log(q/g)
    that is not worth any more work. The `gradient` may be NaN at some draws.
    """

    points: Columns
    log_density: Array
    chain: Indices
    efficiency: float
    gradient: Array | None = None
    negligible: float = USUAL_NEGLIGIBLE

    @property
    def n_effective(self) -> float:
        """The effective sample size."""
        return max(self.efficiency * len(self.log_density), 4.0)

    @cached_property
    def standardised(self) -> tuple[Array, Array, Array]:
        """Each coordinate's mean and standard deviation, and the draws in those units."""
        centre = self.points.mean(axis=1, keepdims=True)
        spread = self.points.std(axis=1, keepdims=True)
        if not spread.all():
            raise np.linalg.LinAlgError("a parameter never moves")
        return centre, spread, (self.points - centre) / spread

    @cached_property
    def ranking(self) -> tuple[Indices, Indices, Indices]:
        """The hubs and the two orders of `rank_coordinates`."""
        return rank_coordinates(self.standardised[2], self.n_effective)

    def subset(self, chosen: Mask) -> "Training":
        """Keep the chosen draws."""
        return Training(
            self.points.compress(chosen, axis=1),
            self.log_density[chosen],
            self.chain[chosen],
            self.efficiency,
            None if self.gradient is None else self.gradient.compress(chosen, axis=1),
            self.negligible,
        )


def rank_coordinates(
    u: Columns, n_effective: float, hub_ratio: float = 3.0
) -> tuple[Indices, Indices, Indices]:
    """Order the standardised (d, n) coordinates.

    A hub has `hub_ratio` times the influence of the typical coordinate. Three things are returned:
    the hubs, on which many others' means or scales depend non-linearly; an order that moves only
    those and the linear hubs forward, which keeps neighbours in a series together; and an order by
    influence alone.
    """
    d, n = u.shape
    precision = np.linalg.inv(correlation(u))
    spread = np.sqrt(np.diag(precision))
    residual = precision / spread[:, None] @ u
    influence = _nonlinear_gains(u, residual).sum(axis=1)
    noise = np.sqrt(2 * d) / n_effective
    excess = influence - (np.median(influence) if d > 2 else influence.min())
    by_influence = np.argsort(-influence, kind="stable")
    is_hub = excess > np.maximum(4 * noise, (hub_ratio - 1) * (influence - excess - 2 * d / n))
    hubs = by_influence[is_hub[by_influence]]

    links = ((precision / np.outer(spread, spread)) ** 2).sum(axis=1) - 1
    is_linear_hub = links > hub_ratio * np.median(links)
    rest = np.argsort(-np.where(is_linear_hub, links, 0), kind="stable")
    return hubs, np.concatenate([hubs, rest[~is_hub[rest]]]), by_influence


def _nonlinear_gains(u: Columns, residual: Columns) -> Array:
    """Estimate the log likelihood that each residual (column) gains from each parent (row)."""
    n = u.shape[1]
    linear = np.clip(u, -4, 4).astype(np.float32)
    residual = residual.astype(np.float32)
    basis: list[Array] = []
    for term in (linear, hermite(linear, 2), hermite(linear, 3)):
        term = term - term.mean(axis=1, keepdims=True)
        for earlier in basis:
            term -= earlier * (earlier * term).mean(axis=1, keepdims=True)
        basis.append(term / (term.std(axis=1, keepdims=True) + 1e-12))

    log_square = np.log(residual**2 + _LOG_SQUARE_FLOOR)
    explained = sum((term @ residual.T / n) ** 2 for term in basis[1:])
    log_variance = sum((term @ log_square.T / n) ** 2 for term in basis[:2])
    gains = -np.log1p(-np.minimum(explained, 1 - 1e-6)) / 2 + log_variance / _LOG_SQUARE_VARIANCE
    np.fill_diagonal(gains, 0)
    return gains
