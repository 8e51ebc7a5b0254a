"""Kinds of model with a minor mode, in which every chain starts. Each seed has its own data.

The evidence is by algebra over the linear parameters and a grid over the rest.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from benchmarks.modes.cases import Case, linear_evidence, on_cells
from benchmarks.quadrature import Value, log_normal

Array = np.ndarray
Generator = np.random.Generator


def times(n: int) -> np.ndarray:
    """Return uneven times between -15 and 15."""
    return np.sort(np.random.default_rng(n).uniform(-15, 15, n))


def waves(frequency: Array, t: Array) -> Array:
    """Return the (..., time, 2) sines and cosines."""
    phase = 2 * np.pi * np.asarray(frequency)[..., None] * t
    return np.stack([np.sin(phase), np.cos(phase)], axis=-1)


def wave_in_model(t: Array) -> pt.TensorVariable:
    """Add a frequency and two amplitudes to the model in context, and return the wave."""
    phase = 2 * np.pi * pm.Uniform("f", 0, 1) * t
    return pm.Normal("a", 0, 1) * pt.sin(phase) + pm.Normal("b", 0, 1) * pt.cos(phase)


def two_waves(rng: Generator, t: Array, main: float, minor: float) -> Array:
    """Return a wave of a random frequency, and one of frequency 0.2."""
    frequency = rng.uniform(0.35, 0.95)
    strong = main * np.sin(2 * np.pi * (frequency * t + rng.random()))
    return strong + minor * np.sin(2 * np.pi * 0.2 * t)


def sinusoid(name: str, main: float, minor: float, started: bool = True) -> Case:
    """One wave fitted to 40 points."""
    t = times(40)
    with pm.Model() as model:
        pm.Normal("obs", wave_in_model(t), 0.7, observed=pm.Data("y", np.zeros(40)))
    return Case(
        name,
        model,
        lambda y: on_cells(lambda f: linear_evidence(y, waves(f, t), 0.7), (0, 1, 6000)),
        lambda rng: {"y": two_waves(rng, t, main, minor) + rng.normal(0, 0.7, 40)},
        {"f": 0.2, "a": minor, "b": 0.0} if started else None,
    )


def step(name: str = "step", started: bool = True) -> Case:
    """One smooth step, for data with a large early step down and a small late one up."""
    t = np.linspace(0, 100, 80)
    with pm.Model() as model:
        after = pm.math.sigmoid(t - pm.Uniform("time", 0, 100))
        mean = pm.Normal("level", 0, 2) + pm.Normal("jump", 0, 2) * after
        pm.Normal("obs", mean, 0.5, observed=pm.Data("y", np.zeros(80)))

    def log_f(y: Array, time: Array) -> Array:
        after = special.expit(t - time[:, None])
        design = np.stack([np.ones_like(after), after], axis=-1)
        return linear_evidence(y, design, 0.5, 2.0) - np.log(100)

    def simulate(rng: Generator) -> dict[str, Array]:
        mean = 1.2 - rng.uniform(1.6, 2.2) * (t > rng.uniform(12, 20)) + 1.5 * (t > 80)
        return {"y": mean + rng.normal(0, 0.5, 80)}

    start = {"time": 80.0, "level": -0.3, "jump": 1.2} if started else None
    return Case(name, model, lambda y: on_cells(partial(log_f, y), (0, 100, 4000)), simulate, start)


def spectral_line() -> Case:
    """One line of unknown place and width, in a spectrum that has two."""
    x = np.linspace(0, 50, 100)
    with pm.Model() as model:
        shape = pt.exp(
            -(((x - pm.Uniform("place", 0, 50)) / pm.LogNormal("width", 0, 0.5)) ** 2) / 2
        )
        mean = pm.Normal("floor", 0, 2) + pm.Normal("height", 0, 2) * shape
        pm.Normal("obs", mean, 0.4, observed=pm.Data("y", np.zeros(100)))

    def log_f(y: Array, log_width: Array, place: Array) -> Array:
        shape = np.exp(-(((x - place[:, None]) / np.exp(log_width)) ** 2) / 2)
        design = np.stack([np.ones_like(shape), shape], axis=-1)
        return linear_evidence(y, design, 0.4, 2.0) + log_normal(log_width, 0, 0.5) - np.log(50)

    def simulate(rng: Generator) -> dict[str, Array]:
        narrow = 2.6 * np.exp(-(((x - rng.uniform(25, 45)) / 0.6) ** 2) / 2)
        return {"y": narrow + 1.5 * np.exp(-(((x - 10) / 1.3) ** 2) / 2) + rng.normal(0, 0.4, 100)}

    def integrate(y: Array) -> Value:
        return on_cells(partial(log_f, y), (-2.5, 2.5, 60), (0, 50, 900))

    start = {"place": 10.0, "width": 1.3, "height": 1.5}
    return Case("spectral_line", model, integrate, simulate, start)


def two_clusters() -> Case:
    """A Cauchy location, for two clusters of nearly equal size."""
    with pm.Model() as model:
        pm.Cauchy("obs", pm.Normal("mu", 0, 10), 0.5, observed=pm.Data("y", np.zeros(25)))

    def log_f(y: Array, mu: Array) -> Array:
        return stats.cauchy.logpdf(y, mu[:, None], 0.5).sum(axis=1) + log_normal(mu, 0, 10)

    return Case(
        "cauchy_location",
        model,
        lambda y: on_cells(partial(log_f, y), (-20, 20, 8000)),
        lambda rng: {"y": np.r_[rng.normal(-4, 0.5, 12), rng.normal(rng.uniform(3, 8), 0.5, 13)]},
        {"mu": -4.0},
    )


def two_lines() -> Case:
    """A robust regression, for points on two lines."""
    x = np.random.default_rng(0).uniform(-3, 3, 41)
    with pm.Model() as model:
        mean = pm.Normal("a", 0, 3) + pm.Normal("b", 0, 3) * x
        pm.StudentT("obs", nu=2, mu=mean, sigma=0.3, observed=pm.Data("y", np.zeros(41)))

    def log_f(y: Array, a: Array, b: Array) -> Array:
        residuals = (y - a - b[:, None] * x) / 0.3
        terms = -1.5 * np.log(2 + residuals**2) - np.log(0.3)
        return terms.sum(axis=1) + log_normal(a, 0, 3) + log_normal(b, 0, 3)

    def simulate(rng: Generator) -> dict[str, Array]:
        lines = np.where(np.arange(41) < 19, -1 - 1.5 * x, 2 + rng.uniform(1, 2) * x)
        return {"y": lines + rng.normal(0, 0.3, 41)}

    def integrate(y: Array) -> Value:
        return on_cells(partial(log_f, y), (-5, 5, 240), (-4, 4, 330))

    return Case("robust_regression", model, integrate, simulate, {"a": -1.0, "b": -1.5})


def ranging() -> Case:
    """A position from its distances to five beacons that lie nearly on a line."""
    beacons = np.array([[-4, 0.03], [-2, -0.05], [0, 0.06], [2, -0.04], [4, 0.02]])
    with pm.Model() as model:
        position = pm.Normal("position", 0, 5, shape=2)
        distances = pt.sqrt(((position - beacons) ** 2).sum(axis=1))
        pm.Normal("obs", distances, 0.1, observed=pm.Data("y", np.zeros(5)))

    def log_f(y: Array, east: Array, north: Array) -> Array:
        distances = np.hypot(east - beacons[:, 0], north[:, None] - beacons[:, 1])
        prior = log_normal(east, 0, 5) + log_normal(north, 0, 5)
        return log_normal(y, distances, 0.1).sum(axis=1) + prior

    def simulate(rng: Generator) -> dict[str, Array]:
        truth = np.array([rng.uniform(-1, 1), rng.uniform(2.5, 3.5)])
        return {"y": np.linalg.norm(truth - beacons, axis=1) + rng.normal(0, 0.1, 5)}

    def integrate(y: Array) -> Value:
        return on_cells(partial(log_f, y), (-3, 3, 300), (-5, 5, 600))

    return Case("ranging", model, integrate, simulate, {"position": np.array([0.0, -3.0])})


def unequal_mixture() -> Case:
    """Two components of fixed and unequal weights and scales, started the wrong way round."""
    weights, scales = np.array([0.45, 0.55]), np.array([0.8, 1.0])
    with pm.Model() as model:
        means = pm.Normal("means", 0, 5, shape=2)
        pm.NormalMixture("obs", weights, means, scales, observed=pm.Data("y", np.zeros(50)))

    def log_f(y: Array, first: Array, second: Array) -> Array:
        parts = np.logaddexp(
            np.log(weights[0]) + log_normal(y, first, scales[0]),
            np.log(weights[1]) + log_normal(y, second[:, None], scales[1]),
        )
        return parts.sum(axis=1) + log_normal(first, 0, 5) + log_normal(second, 0, 5)

    return Case(
        "unequal_mixture",
        model,
        lambda y: on_cells(partial(log_f, y), (-6, 6, 200), (-6, 6, 200)),
        lambda rng: {"y": np.r_[rng.normal(-3, 0.8, 22), rng.normal(3, 1.0, 28)]},
        {"means": np.array([3.0, -3.0])},
    )


def gaussian_process() -> Case:
    """A length scale and a noise: the wiggles are either signal or noise."""
    x = np.linspace(0, 10, 30)
    gaps = (x[:, None] - x) ** 2
    with pm.Model() as model:
        length = pm.LogNormal("length", 0, 1.5)
        noise = pm.LogNormal("noise", -1, 1)
        covariance = pt.exp(-gaps / length**2 / 2) + (noise**2 + 1e-6) * np.eye(30)
        pm.MvNormal("obs", np.zeros(30), covariance, observed=pm.Data("y", np.zeros(30)))

    def log_f(y: Array, log_length: Array, log_noise: Array) -> Array:
        values, vectors = np.linalg.eigh(np.exp(-gaps / np.exp(2 * log_length) / 2))
        sd = np.sqrt(np.maximum(values, 0) + np.exp(2 * log_noise)[:, None] + 1e-6)
        prior = log_normal(log_length, 0, 1.5) + log_normal(log_noise, -1, 1)
        return log_normal(y @ vectors, 0, sd).sum(axis=1) + prior

    def simulate(rng: Generator) -> dict[str, Array]:
        wiggles = 0.3 * np.sin(4 * x + rng.uniform(0, 6))
        return {"y": np.sin(0.4 * x) + wiggles + rng.normal(0, 0.05, 30)}

    def integrate(y: Array) -> Value:
        return on_cells(partial(log_f, y), (-7, 8, 400), (-7, 3, 300))

    return Case("gaussian_process", model, integrate, simulate, {"length": 4.0, "noise": 0.22})


def cubic() -> Case:
    """A slope that is a cubic of the parameter, so that three values explain it."""
    x = np.linspace(-1, 1, 30)
    with pm.Model() as model:
        theta = pm.Normal("theta", 1, 1.5)
        mean = pm.Normal("level", 0, 1) + (theta**3 - 3 * theta) * x
        pm.Normal("obs", mean, 0.3, observed=pm.Data("y", np.zeros(30)))

    def log_f(y: Array, theta: Array) -> Array:
        residuals = y - (theta**3 - 3 * theta)[:, None] * x
        return linear_evidence(residuals, np.ones((30, 1)), 0.3) + log_normal(theta, 1, 1.5)

    return Case(
        "cubic",
        model,
        lambda y: on_cells(partial(log_f, y), (-4, 4, 6000)),
        lambda rng: {"y": rng.uniform(-1, 1) * x + rng.normal(0, 0.3, 30)},
        {"theta": -1.75},
    )


def burst() -> Case:
    """Counts with one burst of unknown time and size on an unknown rate, for data with two."""
    t = np.arange(120.0)
    with pm.Model() as model:
        shape = pt.exp(-(((t - pm.Uniform("time", 0, 120)) / 2) ** 2) / 2)
        rate = pm.Gamma("rate", 2, 0.5) * (1 + pm.LogNormal("size", 0, 1) * shape)
        pm.Poisson("obs", rate, observed=pm.Data("y", np.zeros(120)))

    def log_f(y: Array, log_size: Array, time: Array) -> Array:
        relative = 1 + np.exp(log_size - (((t - time[:, None]) / 2) ** 2) / 2)
        total = y.sum() + 2
        by_rate = special.gammaln(total) - total * np.log(relative.sum(axis=1) + 0.5)
        constant = 2 * np.log(0.5) - special.gammaln(y + 1).sum() - np.log(120)
        return np.log(relative) @ y + by_rate + constant + log_normal(log_size)

    def simulate(rng: Generator) -> dict[str, Array]:
        bursts = [(25, 2.5), (rng.uniform(60, 110), 3.0)]
        relative = 1 + sum(size * np.exp(-(((t - at) / 2) ** 2) / 2) for at, size in bursts)
        return {"y": rng.poisson(4 * relative).astype(float)}

    def integrate(y: Array) -> Value:
        return on_cells(partial(log_f, y), (-6, 4, 100), (0, 120, 750))

    return Case("burst", model, integrate, simulate, {"time": 25.0, "rate": 4.0, "size": 2.5})


def wave_with_predictors() -> Case:
    """A wave beside 20 ordinary coefficients."""
    t = times(120)
    x = np.random.default_rng(0).normal(size=(120, 20))
    with pm.Model() as model:
        mean = wave_in_model(t) + x @ pm.Normal("beta", 0, 1, shape=20)
        pm.Normal("obs", mean, 0.7, observed=pm.Data("y", np.zeros(120)))

    def log_f(y: Array, f: Array) -> Array:
        design = np.concatenate([waves(f, t), np.broadcast_to(x, (len(f), 120, 20))], axis=-1)
        return linear_evidence(y, design, 0.7)

    def simulate(rng: Generator) -> dict[str, Array]:
        signal = two_waves(rng, t, 0.9, 0.8) + x @ rng.normal(0, 0.3, 20)
        return {"y": signal + rng.normal(0, 0.7, 120)}

    def integrate(y: Array) -> Value:
        return on_cells(partial(log_f, y), (0, 1, 3000))

    return Case("wave_23", model, integrate, simulate, {"f": 0.2, "a": 0.8})


def wave_with_effects(n_groups: int, size: int, centred: bool, effect_sd: float) -> Case:
    """A wave beside random effects. With one observation a group, they can absorb the wave."""
    n = n_groups * size
    t = np.random.default_rng(0).permutation(times(n))
    group = np.repeat(np.arange(n_groups), size)
    with pm.Model() as model:
        tau = pm.LogNormal("tau", 0, 0.5)
        if centred:
            effects = pm.Normal("effects", 0, tau, shape=n_groups)
        else:
            effects = tau * pm.Normal("effects", 0, 1, shape=n_groups)
        mean = wave_in_model(t) + effects[group]
        pm.Normal("obs", mean, 0.5, observed=pm.Data("y", np.zeros(n)))

    # In each group, one contrast holds the effect and the others only noise.
    rotation = np.linalg.qr(np.c_[np.ones(size), np.eye(size)[:, 1:]])[0]

    def integrate(y: Array) -> Value:
        rotated = (y.reshape(n_groups, size) @ rotation).ravel()
        designs = {}

        def log_f(log_tau: Array, f: Array) -> Array:
            if len(f) not in designs:
                by_group = waves(f, t).reshape(len(f), n_groups, size, 2)
                designs[len(f)] = (rotation.T @ by_group).reshape(len(f), n, 2)
            variance = 0.25 + size * np.exp(2 * log_tau) * (np.arange(n) % size == 0)
            found = linear_evidence(rotated, designs[len(f)], np.sqrt(variance))
            return found + log_normal(log_tau, 0, 0.5)

        return on_cells(log_f, (-1.2, 0.8, 36), (0, 1, 2400))

    def simulate(rng: Generator) -> dict[str, Array]:
        signal = two_waves(rng, t, 0.85, 0.75) + rng.normal(0, effect_sd, n_groups)[group]
        return {"y": signal + rng.normal(0, 0.5, n)}

    name = f"wave_{n_groups + 4}"
    return Case(name, model, integrate, simulate, {"f": 0.2, "a": 0.75, "tau": 0.9})


KINDS: dict[str, Callable[[], Case]] = {
    "two_waves": partial(sinusoid, "two_waves", 1.1, 0.9),
    "weak_wave": partial(sinusoid, "weak_wave", 0.6, 0.5),
    "step": step,
    "spectral_line": spectral_line,
    "cauchy_location": two_clusters,
    "robust_regression": two_lines,
    "ranging": ranging,
    "unequal_mixture": unequal_mixture,
    "gaussian_process": gaussian_process,
    "cubic": cubic,
    "burst": burst,
    "wave_23": wave_with_predictors,
    "wave_104": partial(wave_with_effects, 100, 3, centred=False, effect_sd=0.7),
    "wave_324": partial(wave_with_effects, 320, 1, centred=True, effect_sd=0.8),
}
# The same models, with the chains started wherever PyMC starts them.
UNSTARTED: dict[str, Callable[[], Case]] = {
    "sinusoid": partial(sinusoid, "sinusoid", 1.0, 0.0, started=False),
    "step_anywhere": partial(step, "step_anywhere", started=False),
}
