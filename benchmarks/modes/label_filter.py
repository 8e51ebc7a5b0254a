"""Mixtures of unit normals with too many components, by a filter over the labels."""

from collections.abc import Callable

import numpy as np
import pymc as pm
from scipy import special

from benchmarks.modes.cases import Case
from benchmarks.quadrature import Value, log_normal


def filtered(y: np.ndarray, size: int, alpha: float, rng: np.random.Generator) -> float:
    """Return the log evidence, with weights and means integrated out, from 100,000 particles."""
    n = 100_000
    counts = np.zeros((n, size))
    sums = np.zeros((n, size))
    total = 0.0
    for seen, value in enumerate(rng.permutation(y)):
        variance = 1 / (counts + 0.01)
        terms = np.log((counts + alpha) / (seen + size * alpha))
        terms += log_normal(value, sums * variance, np.sqrt(1 + variance))
        total += special.logsumexp(terms) - np.log(n)
        # One offset for all marks would give every copy of a particle the same label.
        marks = (np.arange(n) + rng.random(n)) / n
        chosen = np.searchsorted(np.cumsum(special.softmax(terms))[:-1], marks)
        particle, label = np.divmod(chosen, size)
        counts = counts[particle] + np.eye(size)[label]
        sums = sums[particle] + value * np.eye(size)[label]
    return total


def mixture(name: str, y: np.ndarray, size: int, alpha: float, start: dict | None = None) -> Case:
    """Return a mixture whose means are N(0, 10) and whose weights are Dirichlet(alpha)."""
    with pm.Model() as model:
        weights = pm.Dirichlet("w", np.full(size, alpha))
        pm.NormalMixture("y", weights, pm.Normal("mu", 0, 10, shape=size), 1, observed=y)

    def integrate() -> Value:
        values = [filtered(y, size, alpha, rng) for rng in np.random.default_rng(0).spawn(4)]
        return float(np.mean(values)), float(np.std(values, ddof=1) / 2)

    return Case(name, model, integrate, start=start)


def spare_components() -> Case:
    """Five components for two clusters."""
    y = np.random.default_rng(0).normal(np.repeat([-3, 3], 30))
    return mixture("spare_components", y, 5, 0.1)


MIXTURES: dict[str, Callable[[], Case]] = {"spare_components": spare_components}
