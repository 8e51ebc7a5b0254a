"""Gaussian mixtures that share the draws among flows: at valleys, or by fitting them."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2

from arviz_evidence.common.ndarrays import Array, Indices, Mask, log_sums
from arviz_evidence.reference.flow.layer import Columns, log_normal
from arviz_evidence.reference.flow.whitening import correlation, whitener


@dataclass(frozen=True)
class GaussianMixture:
    """Normal components whose responsibilities sum to one at every point."""

    means: Array
    whiteners: Array
    log_scales: Array

    def log_shares(self, x: Columns) -> Array:
        """Return each component's log responsibility for the (d, n) points."""
        log_densities = self.log_scales[:, None] + [
            log_normal(matrix @ (x - mean[:, None]))
            for mean, matrix in zip(self.means, self.whiteners, strict=True)
        ]
        return log_densities - log_sums(log_densities, 0)


def smallest_component(d: int) -> int:
    """Return the fewest draws to which a component is fitted."""
    return 30 + 3 * d


def fit_gaussians(x: Columns, shares: Array) -> GaussianMixture:
    """Fit a normal to the (d, n) points for each row of `shares`."""
    totals = shares.sum(axis=1)
    means = shares @ x.T / totals[:, None]
    whiteners = []
    for mean, share, total in zip(means, shares, totals, strict=True):
        centred = x - mean[:, None]
        covariance = (centred * share) @ centred.T / total
        whiteners.append(whitener(covariance + 1e-8 * np.diag(np.diag(covariance))))
    log_volumes = [np.log(np.diag(matrix)).sum() for matrix in whiteners]
    return GaussianMixture(means, np.array(whiteners), np.log(totals) + log_volumes)


def fit_gaussian_mixture(
    x: Columns, size: int, rng: np.random.Generator, most_steps: int = 40, settled: float = 0.01
) -> GaussianMixture:
    """Fit up to `size` normals to (d, n) points by expectation-maximisation, from k-means.

    The steps end once the components exchange about the share `settled` of the points.
    """
    standard = ((x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)).T
    starts = standard[rng.choice(len(standard), size, replace=False)]
    _, labels = kmeans2(standard, starts, minit="matrix", missing="raise", check_finite=False)
    shares = np.eye(size)[:, labels]
    for _ in range(most_steps):
        clusters = fit_gaussians(x, shares[shares.sum(axis=1) >= smallest_component(len(x))])
        previous = shares
        shares = np.exp(clusters.log_shares(x))
        if shares.shape == previous.shape and np.abs(shares - previous).mean() < settled / size:
            break
    return clusters


def separated_modes(x: Columns, chain: Indices, most_modes: int = 32) -> GaussianMixture | None:
    """Split the (d, n) points at valleys, again and again; None for one mode or too many."""
    pending = [np.arange(x.shape[1])]
    modes = []
    while pending:
        members = pending.pop()
        side = _split(x[:, members], chain[members])
        if side is None:
            modes.append(members)
        else:
            pending += [members[side], members[~side]]
        if len(pending) + len(modes) > most_modes:
            return None
    if len(modes) == 1:
        return None
    shares = np.zeros((len(modes), x.shape[1]))
    for share, members in zip(shares, modes, strict=True):
        share[members] = 1
    return fit_gaussians(x, shares)


def _split(x: Columns, chain: Indices, least_depth: float = 15.0) -> Mask | None:
    """Cut at the deepest valley along any promising direction.

    A valley is `least_depth` times sparser than the peak on either side, as between two equal
    normals five standard deviations apart.
    """
    # Repeated draws would pass for peaks.
    moved = np.append(True, (x[:, 1:] != x[:, :-1]).all(axis=0))
    n = int(moved.sum())
    margin = smallest_component(len(x))
    window = max(n // 100, 12)
    if n <= 2 * margin + window:
        return None
    projections = _projections(x, chain)
    ordered = np.sort(projections[:, moved], axis=1)
    spans = ordered[:, window:] - ordered[:, :-window]
    left = np.minimum.accumulate(spans, axis=1)
    right = np.minimum.accumulate(spans[:, ::-1], axis=1)[:, ::-1]
    depth = (spans / (np.maximum(left, right) + 1e-300))[:, margin:-margin]
    row, start = np.unravel_index(depth.argmax(), depth.shape)
    if depth[row, start] < least_depth:
        return None
    valley = ordered[row, start + margin : start + margin + window + 1]
    return projections[row] <= valley[np.diff(valley).argmax()]


def _projections(x: Columns, chain: Indices, n_each: int = 4) -> Array:
    """Project on the axes, and where variance, chain means, skewness or kurtosis stand out."""
    u = (x - x.mean(axis=1, keepdims=True)) / (x.std(axis=1, keepdims=True) + 1e-300)
    covariance = correlation(u)
    w = whitener(covariance) @ u
    radius = np.einsum("ij,ij->j", w, w)
    chain_means = np.array([w[:, chain == label].mean(axis=1) for label in np.unique(chain)])
    directions = np.vstack(
        [
            np.linalg.svd(chain_means, full_matrices=False)[2][:n_each],
            np.linalg.eigh((w * radius) @ w.T)[1].T[:n_each],
            w @ radius,
        ]
    )
    return np.vstack([u, np.linalg.eigh(covariance)[1].T[-n_each:] @ u, directions @ w])
