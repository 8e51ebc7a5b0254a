"""A mixture of normals that follows a moving ensemble, by expectation-maximisation.

Each step shrinks a component toward its former self. So a component with few members stays sound,
and one with none keeps marking the peak on which it was placed.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices, log_sums


def covariance_root(points: Array) -> Array:
    """Return a lower root of the covariance of (n, k) points, even if they are few or repeated."""
    n, k = points.shape
    scale = points.std(axis=0) + 1e-12 * np.abs(points).max(axis=0) + 1e-150
    standard = (points - points.mean(axis=0)) / scale
    shrinkage = 1e-9 if n > 4 * k else k / (n + k)
    correlation = (1 - shrinkage) * standard.T @ standard / n + shrinkage * np.eye(k)
    return scale[:, None] * np.linalg.cholesky(correlation)


def lower_root(root: Array) -> Array:
    """Return the lower triangular L with L L' = root root', without squaring the condition."""
    upper = np.linalg.qr(root.T, mode="r")
    return np.transpose(upper) * np.where(np.diag(upper) < 0, -1, 1)


@dataclass(frozen=True)
class Normals:
    """K normals in k dimensions.

    Attributes
    ----------
    means, roots, log_weights
        Shapes (K, k), (K, k, k) and (K,). The roots of the covariances are lower triangular.
    """

    means: Array
    roots: Array
    log_weights: Array

    @classmethod
    def around(cls, points: Array) -> "Normals":
        """Fit one normal to (n, k) points."""
        return cls(points.mean(axis=0)[None], covariance_root(points)[None], np.zeros(1))

    def __len__(self) -> int:
        return len(self.means)

    @cached_property
    def whiteners(self) -> Array:
        """The inverse of each root."""
        return np.linalg.inv(self.roots)

    def scores(self, points: Array) -> Array:
        """Return the (K, n, k) standard normal scores of (n, k) points in every component."""
        return (points - self.means[:, None]) @ self.whiteners.transpose(0, 2, 1)

    def log_terms(self, points: Array) -> Array:
        """Return the (K, n) logs of weight x density, less the constant that all share."""
        scores = self.scores(points)
        log_volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        squares = np.nan_to_num(np.einsum("Knk,Knk->Kn", scores, scores), nan=1e300, posinf=1e300)
        return (self.log_weights - log_volumes)[:, None] - squares / 2

    def shares(self, points: Array) -> Array:
        """Return each component's (K, n) responsibility for the points."""
        terms = self.log_terms(points)
        return np.exp(terms - log_sums(terms, 0))

    def whiten(self, points: Array, component: Indices) -> Array:
        """Return the scores of (n, k) points, each in its own component."""
        return each_times(self.whiteners, component, points - self.means[component])

    def colour(self, scores: Array, component: Indices) -> Array:
        """Return the points that have these (n, k) scores, each in its own component."""
        return self.means[component] + each_times(self.roots, component, scores)

    def reweighted(self, counts: Array, even_share: float = 0.2) -> "Normals":
        """Weigh by (K,) counts, but spread a share evenly, so that no component is forgotten."""
        weights = (1 - even_share) * counts / counts.sum() + even_share / len(self)
        return replace(self, log_weights=np.log(weights))

    def refitted(self, points: Array, copies: float = 1.0) -> "Normals":
        """Take one step on (n, k) points, of which `copies` are worth one independent draw."""
        k = points.shape[1]
        shares = self.shares(points) / copies
        counts = shares.sum(axis=1)
        inertia = k + 4.0
        means = np.empty(self.means.shape)
        roots = np.empty(self.roots.shape)
        # In a component's own scores its former self is the standard normal.
        for index, scores in enumerate(self.scores(points)):
            members = shares[index] > 1e-6
            share = shares[index, members]
            total = counts[index] + inertia
            shift = share @ scores[members] / total
            centred = scores[members] - shift
            covariance = ((centred.T * share) @ centred + inertia * np.eye(k)) / total
            means[index] = self.means[index] + self.roots[index] @ shift
            roots[index] = self.roots[index] @ np.linalg.cholesky(covariance)
        return Normals(means, roots, self.log_weights).reweighted(counts)

    def split(self, points: Array, least_members: float) -> "Normals":
        """Halve the heaviest component, if each half would have `least_members` of the points.

        The cut crosses the direction in which the members are most skewed, or most two-humped.
        """
        labels = self.log_terms(points).argmax(axis=0)
        index = int(np.bincount(labels).argmax())
        members = points[labels == index]
        if len(members) < 2 * least_members:
            return self
        side = _cut(members)
        halves = (members[side], members[~side])
        if min(map(len, halves)) < least_members / 2:
            return self
        means = np.vstack([self.means, halves[1].mean(axis=0)])
        roots = np.vstack([self.roots, covariance_root(halves[1])[None]])
        means[index] = halves[0].mean(axis=0)
        roots[index] = covariance_root(halves[0])
        log_weights = np.append(self.log_weights, self.log_weights[index] - np.log(2))
        log_weights[index] -= np.log(2)
        return Normals(means, roots, log_weights)

    def reaching(self, points: Array, heights: Array, excess: float = 3.0) -> "Normals":
        """Add a component where the (n,) log density at (n, k) points most exceeds the mixture's.

        Its shape is that of the points nearest to there (Raftery and Bao 2010). Nothing is added
        unless the log ratio is `excess` above its upper decile: by default, where a walker would
        stay twenty times as long.
        """
        terms = self.log_terms(points)
        log_ratios = heights - log_sums(terms, 0)
        worst = int(log_ratios.argmax())
        if log_ratios[worst] - np.quantile(log_ratios, 0.9) < excess:
            return self
        k = points.shape[1]
        offsets = np.unique(points, axis=0) - points[worst]
        distances = np.linalg.norm(offsets @ self.whiteners[terms[:, worst].argmax()].T, axis=1)
        near = offsets[np.argsort(distances)[: 10 + 5 * k]]
        return Normals(
            np.vstack([self.means, points[worst]]),
            np.vstack([self.roots, covariance_root(np.vstack([near, -near]))[None]]),
            special.log_softmax(np.append(self.log_weights, self.log_weights.min())),
        )


def each_times(matrices: Array, index: Indices, vectors: Array) -> Array:
    """Multiply each of (n, k) vectors by its own among (K, k, k) matrices."""
    products = np.empty(vectors.shape)
    for label in np.unique(index):
        products[index == label] = vectors[index == label] @ matrices[label].T
    return products


def _cut(points: Array) -> Array:
    """Say on which side of the mean each of (n, k) points lies, along the least normal axis."""
    standard = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)
    principal = standard @ np.linalg.eigh(standard.T @ standard)[1][:, -2:]
    candidates = np.hstack([standard, principal / (principal.std(axis=0) + 1e-300)])
    # Sarle's coefficient of bimodality.
    bimodality = ((candidates**3).mean(axis=0) ** 2 + 1) / ((candidates**4).mean(axis=0) + 1e-300)
    return candidates[:, bimodality.argmax()] > 0
