"""Stochastic volatility, exact by a grid filter inside a quadrature."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy import special, stats

from benchmarks.problems import Problem, at_defaults
from benchmarks.quadrature import log_normal, log_prior, logit_prior, on_grid, stored


def volatility(steps: int, centred: bool) -> Problem:
    """Returns whose log variance is a stationary AR(1); both forms have the same evidence."""
    y = _returns(steps)
    with pm.Model() as model:
        mu, phi = pm.Normal("mu", 0, 1), pm.Beta("phi", 20, 2)
        sigma = pm.HalfNormal("sigma", 0.5)
        spread = sigma / pm.math.sqrt(1 - phi**2)
        if centred:
            rho, first = pt.stack([mu * (1 - phi), phi]), pm.Normal.dist(mu, spread)
            h = pm.AR("h", rho, sigma, constant=True, init_dist=first, ar_order=1, shape=steps)
        else:
            z = pm.Normal("z", 0, 1, shape=steps)
            later = pytensor.scan(
                lambda shock, previous, phi: phi * previous + shock,
                sequences=sigma * z[1:],
                outputs_info=spread * z[0],
                non_sequences=phi,
                return_updates=False,
            )
            h = mu + pt.concatenate([spread * z[:1], later])
        pm.Normal("y", 0, pm.math.exp(h / 2), observed=y)

    def log_joint(points: np.ndarray) -> np.ndarray:
        logit_phi, log_sigma, mu = points.T
        prior = logit_prior(20, 2, logit_phi) + log_prior(stats.halfnorm(0, 0.5), log_sigma)
        likelihood = _filter(y, special.expit(logit_phi[0]), np.exp(log_sigma), mu)
        return likelihood + prior + log_normal(mu)

    sizes = (17, 21) if steps > 500 else (27, 33)
    exact = stored(
        f"volatility{steps}", lambda: on_grid(log_joint, [2.7, -1, -0.5], sizes, 10, 2e-3)
    )
    return at_defaults(model, exact)


def _returns(steps: int) -> np.ndarray:
    rng = np.random.default_rng(steps)
    h = [rng.normal(0, 0.35 / np.sqrt(1 - 0.93**2))]
    for shock in rng.normal(0, 0.35, steps - 1):
        h.append(0.93 * h[-1] + shock)
    return rng.normal(0, np.exp((np.array(h) - 0.5) / 2))


def _filter(
    y: np.ndarray, phi: float, sigma: np.ndarray, mu: np.ndarray, fineness: float = 1.0
) -> np.ndarray:
    """Return log likelihoods, from a grid of the state in units of its stationary spread."""
    shock = np.sqrt(1 - phi**2)
    spacing = np.clip(0.8 * shock, 0.06, 0.2) / fineness
    u = spacing * np.arange(-(6.5 // spacing), 6.5 // spacing + 1)
    transition = special.softmax(log_normal(u, phi * u[:, None], shock), axis=1)
    transition[transition < 1e-30] = 0
    h = np.clip(mu[:, None] + sigma[:, None] / shock * u, -40, 40)
    height, precision = log_normal(0, 0, np.exp(h / 2)), np.exp(-h)
    belief, total = special.softmax(-(u**2) / 2), np.zeros(len(mu))
    for value in y:
        # The floor keeps subnormal numbers, which are slow, out of the products.
        belief = belief * np.exp(np.maximum(height - value**2 / 2 * precision, -100))
        mass = belief.sum(axis=1)
        total += np.log(mass)
        belief = np.maximum(belief / mass[:, None], 1e-100) @ transition
    return total
