"""Make coupled discrete variables continuous, so that the reference and the annealing take them.

A value k becomes a standard normal u, cut to the interval whose mass is a guess p(k) of its
posterior probability. The density q(k) N(u) / p(k) has the same integral as q has sum. This is
dequantisation (Ho et al. 2019), with the latent normals of a probit model.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.layout import Layout, Points, count
from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.posteriors.discrete.supports import FEW_VALUES


@dataclass(frozen=True)
class Dequantisation:
    """For each element of the variables in `layout`: its values, and the guess of their masses."""

    layout: Layout
    supports: list[Indices]
    masses: list[Array]

    def values(self, u: Array) -> tuple[Points, Array]:
        """Return the variables' values at (n, element) normals, and log N(u) / p(k)."""
        values, log_factor = np.empty(u.shape, np.intp), -(u**2 + np.log(2 * np.pi)).sum(axis=1) / 2
        ranks = special.ndtr(u.T)
        for element, (support, mass) in enumerate(zip(self.supports, self.masses, strict=True)):
            at = np.searchsorted(np.cumsum(mass[:-1]), ranks[element])
            values[:, element] = support[at]
            log_factor -= np.log(mass[at])
        return self.layout.split(values), log_factor

    def normals(self, values: Points, rng: np.random.Generator) -> Array:
        """Draw the normals given the variables' values."""
        ranks = rng.uniform(1e-9, 1 - 1e-9, (count(values), self.layout.size))
        for element, column in enumerate(self.layout.join(values).T):
            at, mass = np.searchsorted(self.supports[element], column), self.masses[element]
            ranks[:, element] = np.cumsum(mass)[at] - ranks[:, element] * mass[at]
        return special.ndtri(ranks)


def fit_dequantisation(
    layout: Layout, supports: list[Indices], draws: Points, least_spread: float = 0.04
) -> Dequantisation:
    """Guess the masses from draws that no estimate will use.

    At least the share `least_spread` of each goes to values that the draws may have missed.
    """
    masses = []
    for support, column in zip(supports, layout.join(draws).T, strict=True):
        seen = np.bincount(np.searchsorted(support, column), minlength=len(support)) / len(column)
        spread = np.ones(len(support))
        if len(support) > FEW_VALUES:
            spread /= 1 + ((support - np.median(column)) / (column.std() + 1)) ** 2
        # Good and Turing's estimate of the unseen mass is the share of values seen once.
        share = min(least_spread + np.count_nonzero(seen) / len(column), 1)
        masses.append((1 - share) * seen + share * spread / spread.sum())
    return Dequantisation(layout, supports, masses)
