"""Share the space among the components of a mixture, by a mixture of normals."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.cluster.vq import kmeans2

from arviz_evidence.reference.flow import log_normal
from arviz_evidence.reference.whitening import whitener
from arviz_evidence.sample import Array

_EM_STEPS = 40


@dataclass(frozen=True)
class Partition:
    """Normal components whose responsibilities sum to one at every point."""

    means: Array
    whiteners: Array
    log_scales: Array

    def log_shares(self, x: Array) -> Array:
        """Return each component's log responsibility for the (d, n) points."""
        log_densities = self.log_scales[:, None] + [
            log_normal(matrix @ (x - mean[:, None]))
            for mean, matrix in zip(self.means, self.whiteners, strict=True)
        ]
        return log_densities - special.logsumexp(log_densities, axis=0)


def smallest_component(d: int) -> int:
    """Return the fewest draws to which a component is fitted."""
    return 30 + 3 * d


def partition_from(x: Array, shares: Array) -> Partition:
    """Fit a normal to the (d, n) points for each row of `shares`."""
    totals = shares.sum(axis=1)
    means = shares @ x.T / totals[:, None]
    whiteners = []
    for mean, share, total in zip(means, shares, totals, strict=True):
        centred = x - mean[:, None]
        covariance = (centred * share) @ centred.T / total
        whiteners.append(whitener(covariance + 1e-8 * np.diag(np.diag(covariance))))
    log_volumes = [np.log(np.diag(matrix)).sum() for matrix in whiteners]
    return Partition(means, np.array(whiteners), np.log(totals) + log_volumes)


def overlapping_partition(x: Array, size: int, rng: np.random.Generator) -> Partition:
    """Fit up to `size` normals by expectation-maximisation, from k-means."""
    standard = ((x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)).T
    starts = standard[rng.choice(len(standard), size, replace=False)]
    _, labels = kmeans2(standard, starts, minit="matrix", missing="raise", check_finite=False)
    shares = np.eye(size)[:, labels]
    for _ in range(_EM_STEPS):
        partition = partition_from(x, shares[shares.sum(axis=1) >= smallest_component(len(x))])
        shares = np.exp(partition.log_shares(x))
    return partition
