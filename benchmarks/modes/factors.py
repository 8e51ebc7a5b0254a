"""Lopes and West's (2004) factor model of six exchange rates, with the currencies in any order.

The first currencies fix the factors' signs, so each order has modes and ridges of its own.

The known value comes from annealed importance sampling (Neal 2001) from the prior, with Hamiltonian
moves, and shares no code with the package. It lets the diagonal loadings take either sign. That
leaves the evidence as it is, and joins the modes that differ by a sign.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from benchmarks.modes.cases import Case
from benchmarks.problems import SHARED_DATA

# The noise's variances are InverseGamma(SHAPE, SCALE).
SHAPE, SCALE = 1.1, 0.05


def rates() -> np.ndarray:
    """Return the standardised monthly changes, as (month, currency)."""
    return pd.read_csv(SHARED_DATA / "sampling" / "ier.csv").to_numpy()


def factor_model(y: np.ndarray, n_factors: int) -> pm.Model:
    """Return the model, with lower triangular loadings whose diagonal is positive."""
    n, m = y.shape
    below = np.tril_indices(m, -1, n_factors)
    with pm.Model() as model:
        loadings = pt.zeros((m, n_factors))[below].set(pm.Normal("below", shape=len(below[0])))
        diagonal = pm.HalfNormal("diagonal", shape=n_factors)
        loadings = loadings[np.diag_indices(n_factors)].set(diagonal)
        variances = pm.InverseGamma("variances", SHAPE, SCALE, shape=m)
        covariance = loadings @ loadings.T + pt.diag(variances)
        pm.MvNormal("obs", np.zeros(m), covariance, observed=pm.Data("y", y), shape=(n, m))
    return model


def in_own_order(n_factors: int) -> Case:
    """Keep the published order. One and two factors have published values that count every mode."""
    y = rates()
    published = {1: (-1014.273, 0.005), 2: (-903.21, 0.02)}
    return Case(
        f"exchange{n_factors}",
        factor_model(y, n_factors),
        lambda: published.get(n_factors) or annealed_evidence(y, n_factors, n_particles=4000),
    )


def in_any_order(n_factors: int) -> Case:
    """Shuffle the currencies for each seed."""
    y = rates()
    return Case(
        f"reordered{n_factors}",
        factor_model(y, n_factors),
        partial(annealed_evidence, n_factors=n_factors),
        lambda rng: {"y": rng.permutation(y, axis=1)},
    )


def annealed_evidence(
    y: np.ndarray, n_factors: int, n_particles: int = 1500, n_temperatures: int = 2000
) -> tuple[float, float]:
    """Return the log evidence and its standard error. A small first run tunes the steps."""
    rng = np.random.default_rng(0)
    temperatures = np.linspace(0, 1, n_temperatures + 1) ** 5
    steps = [0.5]
    pilot = _Particles(y, n_factors, 50, rng)
    for temperature in temperatures[1:]:
        steps.append(steps[-1] * np.exp(0.3 * (pilot.move(temperature, steps[-1]) - 0.8)))

    log_weights = []
    for _ in range(n_particles // 500):
        particles = _Particles(y, n_factors, 500, rng)
        total = np.zeros(500)
        for temperature, rise, step in zip(
            temperatures[1:], np.diff(temperatures), steps[1:], strict=True
        ):
            total += rise * particles.log_likelihood
            particles.move(temperature, step)
        log_weights.extend(total)
    value = special.logsumexp(log_weights) - np.log(len(log_weights))
    weights = np.exp(np.array(log_weights) - value)
    return float(value), float(weights.std() / np.sqrt(len(weights)))


class _Particles:
    """Draws of the prior at first, as (loadings and then log variances, particle)."""

    def __init__(self, y: np.ndarray, n_factors: int, size: int, rng: np.random.Generator) -> None:
        self.n, self.m = y.shape
        self.squares = y.T @ y
        self.places = np.tril_indices(self.m, 0, n_factors)
        self.n_factors = n_factors
        self.rng = rng
        loadings = rng.standard_normal((len(self.places[0]), size))
        self.x = np.vstack([loadings, np.log(SCALE / rng.gamma(SHAPE, size=(self.m, size)))])
        self.log_likelihood = self._likelihood(self.x)[0]

    def move(self, temperature: float, step: float, n_leaps: int = 24) -> float:
        """Make a Hamiltonian move; return the share accepted."""
        size = self.x.shape[1]
        information = np.repeat([200, 10], [len(self.x) - self.m, self.m])[:, None]
        step = (
            step
            * np.exp(self.rng.uniform(-1.2, 0.3, size))
            / np.sqrt(1 + temperature * information)
        )
        x = self.x
        momentum = self.rng.standard_normal(x.shape)
        with np.errstate(all="ignore"):
            height, slopes, log_likelihood = self._tempered(x, temperature)
            before = height - (momentum**2).sum(axis=0) / 2
            for _ in range(n_leaps):
                momentum += step / 2 * slopes
                x = x + step * momentum
                height, slopes, log_likelihood = self._tempered(x, temperature)
                momentum += step / 2 * slopes
            after = height - (momentum**2).sum(axis=0) / 2
        taken = np.isfinite(after) & (after - before > -self.rng.exponential(size=size))
        self.x = np.where(taken, x, self.x)
        self.log_likelihood = np.where(taken, log_likelihood, self.log_likelihood)
        return taken.mean()

    def _tempered(self, x: np.ndarray, temperature: float) -> tuple[np.ndarray, ...]:
        """Return the tempered log density, its gradient, and the log likelihood."""
        loadings, log_variances = x[: -self.m], x[-self.m :]
        pull = SCALE * np.exp(-log_variances)
        log_prior = -(loadings**2).sum(axis=0) / 2 - (SHAPE * log_variances + pull).sum(axis=0)
        log_likelihood, slopes = self._likelihood(x)
        slopes = np.vstack([-loadings, pull - SHAPE]) + temperature * slopes
        return log_prior + temperature * log_likelihood, slopes, log_likelihood

    def _likelihood(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log likelihood and its gradient."""
        n, m = self.n, self.m
        diagonal = np.diag_indices(m)
        loadings = np.zeros((m, self.n_factors, x.shape[1]))
        loadings[self.places] = x[:-m]
        variances = np.exp(x[-m:])
        covariance = np.einsum("ikp,jkp->ijp", loadings, loadings)
        covariance[diagonal] += variances
        precision, log_determinant = _inverted(covariance)
        scaled = np.tensordot(self.squares, precision, 1)
        value = -(np.trace(scaled) + n * (log_determinant + m * np.log(2 * np.pi))) / 2
        # Twice the derivative by the covariance.
        pull = np.einsum("ikp,kjp->ijp", precision, scaled) - n * precision
        by_loadings = np.einsum("ijp,jkp->ikp", pull, loadings)[self.places]
        return value, np.vstack([by_loadings, pull[diagonal] * variances / 2])


def _inverted(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and log determinants of (m, m, n) covariances, by the sweep operator."""
    swept = matrices.copy()
    log_determinant = np.zeros(swept.shape[2])
    for k in range(len(swept)):
        pivot = swept[k, k].copy()
        row = swept[k] / pivot
        swept -= swept[:, k, None] * row
        swept[k] = swept[:, k] = row
        swept[k, k] = -1 / pivot
        log_determinant += np.log(pivot)
    return -swept, log_determinant


FACTORS: dict[str, Callable[[], Case]] = {
    **{f"exchange{k}": partial(in_own_order, k) for k in (1, 2, 3)},
    **{f"reordered{k}": partial(in_any_order, k) for k in (2, 3)},
}
