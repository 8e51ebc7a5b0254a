"""The Bayes factor of a point null, by moving the fit's own draws onto the null and weighing them.

Split a draw into the held columns t and the rest r. For any density p(t), and any shift r' = r +
s(t), the posterior mean of q0(r') p(t) / q(t, r) is the null's integral over the model's. This is
Chen's (1994) estimate of a marginal density, with a shift added. Whatever shape the two posteriors
share, such as a hierarchy's funnel, cancels in the weights.

1. Take a normal density for p, and regress r on t.
2. Put the residuals around the regression's value at the null.
3. Move them on until the null's gradients there average to zero.
4. Fit all that to one half of each chain, and weigh the other half; then change over.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from arviz_evidence.common.autocorrelation import variance_of_mean
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.weights import systematic_resample
from arviz_evidence.hypotheses.counting import batch_loadings
from arviz_evidence.hypotheses.restricted import Restricted
from arviz_evidence.integration.measured import Measured, mean_weight
from arviz_evidence.reference.flow.layer import log_normal
from arviz_evidence.sample import Sample


@dataclass(frozen=True)
class Transport:
    """The density p and the shift s.

    Attributes
    ----------
    held, free
        The columns t and r.
    mean
        Shape (column,): that of the draws.
    root
        The Cholesky factor of the covariance of t.
    slopes
        Shape (held, free).
    centre
        Shape (free,): where the residuals are put.
    """

    held: Indices
    free: Indices
    mean: Array
    root: Array
    slopes: Array
    centre: Array

    @classmethod
    def fit(cls, restricted: Restricted, rows: Array) -> "Transport":
        """Fit the regression to (n, column) draws."""
        free = restricted.free
        held = np.setdiff1d(np.arange(rows.shape[1]), free)
        mean = rows.mean(axis=0)
        centred = rows - mean
        slopes = np.linalg.lstsq(centred[:, held], centred[:, free])[0]
        root = np.linalg.cholesky(centred[:, held].T @ centred[:, held] / len(rows))
        # A bound, or a column that no longer matters, gives the regression nothing to aim at.
        null = mean.copy()
        for name, fixed in restricted.fixing.held.items():
            is_aimed_at = fixed.mask & (fixed.side == 0) & (fixed.values is not None)
            columns = restricted.density.layout.columns[name]
            null[columns[is_aimed_at]] = fixed.coordinates[is_aimed_at]
        centre = mean[free] + (null - mean)[held] @ slopes
        return cls(held, free, mean, root, slopes, centre)

    def residuals(self, rows: Array) -> Array:
        """Return the (n, free) residuals of (n, column) draws."""
        centred = rows - self.mean
        return centred[:, self.free] - centred[:, self.held] @ self.slopes

    def log_density(self, rows: Array) -> Array:
        """Return log p(t) at (n, column) draws."""
        scores = linalg.solve_triangular(self.root, (rows - self.mean)[:, self.held].T, lower=True)
        return log_normal(scores) - np.log(self.root.diagonal()).sum()

    def matched(self, restricted: Restricted, rows: Array, n_steps: int = 3) -> "Transport":
        """Take Newton steps toward the centre at which the null's mean gradient is zero.

        The model's gradients at the same (n, column) draws cancel most of the noise in that mean,
        and their covariance is the mean curvature.
        """
        whole = restricted.density.whole
        residuals = self.residuals(rows)
        own = whole.whole_gradient()(rows)[:, self.free]
        gradient = restricted.whole_gradient()
        curvature = np.atleast_2d(np.cov(own.T))
        found = self
        for _ in range(n_steps):
            pull = (gradient(found.centre + residuals) - own).mean(axis=0)
            if not np.isfinite(pull).all():
                break
            found = replace(found, centre=found.centre + np.linalg.solve(curvature, pull))
        return found


def can_reweigh(restricted: Restricted, sample: Sample, draws_per_column: int = 8) -> bool:
    """Tell whether a null holds its columns at constants, and the draws can fit a shift."""
    fixed = [each for each in restricted.fixing.held.values() if each.values is not None]
    return (
        not any(each.is_moving for each in fixed)
        and restricted.layout.size == restricted.size
        and sample.n_draws >= draws_per_column * sample.n_parameters
    )


def reweighed(restricted: Restricted, sample: Sample, n_matched: int = 300) -> Measured:
    """Return the log of the null's integral over the sample's, with draws of the null.

    The gradients are matched at `n_matched` draws of each half, or four for each column.
    """
    n_chains, length, n_columns = sample.draws.shape
    halves = np.array_split(np.arange(length), 2)
    log_weights = np.empty((n_chains, length))
    moved = np.empty((n_chains, length, restricted.size))
    for fitted, weighed in (halves, halves[::-1]):
        rows = sample.draws[:, fitted].reshape(-1, n_columns)
        transport = Transport.fit(restricted, rows)
        transport = transport.matched(
            restricted, rows[thinned(len(rows), max(n_matched, 4 * n_columns))]
        )
        rows = sample.draws[:, weighed].reshape(-1, n_columns)
        points = transport.centre + transport.residuals(rows)
        heights = restricted(points) + transport.log_density(rows)
        log_weights[:, weighed] = heights.reshape(n_chains, -1) - sample.log_posterior[:, weighed]
        moved[:, weighed] = points.reshape(n_chains, len(weighed), -1)

    found = mean_weight(log_weights.ravel(), "")
    if not found.is_reliable:
        return found
    weights = np.exp(log_weights - found.log_value)
    of_dependence = max(variance_of_mean(weights) - weights.var() / weights.size, 0)
    error = float(np.sqrt(found.error**2 + of_dependence + sample.divergent_share**2))
    kept = systematic_resample(special.softmax(log_weights).ravel(), weights.size)
    draws = moved.reshape(weights.size, -1)[kept]
    return replace(found, error=error, loadings=batch_loadings(weights, error), draws=draws)
