"""Models whose modes are copies of each other, with evidences that need no estimator of ours."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
from scipy import special, stats

from benchmarks.problems import Problem, at_defaults
from benchmarks.quadrature import Value, by_importance, log_normal, on_grid, stored


def factor_loadings() -> Problem:
    """Three factors of four items each, whose signs make eight copies."""
    rng = np.random.default_rng(0)
    factor_of = np.repeat(np.arange(3), 4)
    y = rng.normal(rng.normal(size=(50, 3))[:, factor_of] * rng.uniform(0.7, 1.3, 12), 0.6)
    with pm.Model() as model:
        scores = pm.Normal("f", shape=(50, 3))
        pm.Normal("y", scores[:, factor_of] * pm.Normal("w", shape=12), 0.6, observed=y)

    def log_joint(items: np.ndarray, w: np.ndarray) -> np.ndarray:
        total = 0.36 + (w**2).sum(axis=1)
        explained = ((w @ items.T) ** 2).sum(axis=1) / (2 * 0.36 * total)
        noise = log_normal(items, 0, 0.6).sum() - len(items) / 2 * np.log(total / 0.36)
        # The other half of the space holds the mirror image.
        return np.where(w.sum(axis=1) > 0, noise + explained + log_normal(w).sum(axis=1), -np.inf)

    parts = [on_grid(partial(log_joint, y[:, factor_of == k]), [1.0] * 4) for k in range(3)]
    value, error = np.sum(parts, axis=0)
    return at_defaults(model, (value + 3 * np.log(2), error))


def mixture(name: str, centres: list[float], k: int, alpha: float, each: int = 30) -> Problem:
    """A mixture of k unit normals with means ~ N(0, 10) and weights ~ Dirichlet(alpha)."""
    rng = np.random.default_rng(k)
    y = rng.permutation(rng.normal(np.repeat(centres, each)))
    with pm.Model() as model:
        weights = pm.Dirichlet("w", np.full(k, alpha))
        pm.NormalMixture("y", weights, pm.Normal("mu", 0, 10, shape=k), 1, observed=y)
    if k <= len(centres):
        return at_defaults(model, stored(name, partial(_in_order, y, centres, k, alpha)))
    return at_defaults(model, stored(name, partial(_by_particle_filter, y, k, alpha)))


def _in_order(y: np.ndarray, centres: list[float], k: int, alpha: float) -> Value:
    """Integrate ordered components: one a cluster, or one fewer, from each pair that merges."""

    def log_joint(x: np.ndarray) -> np.ndarray:
        means = x[:, :k]
        log_weights = special.log_softmax(np.c_[x[:, k:], np.zeros(len(x))], axis=1)
        each = log_normal(y[:, None, None], means) + log_weights
        total = special.logsumexp(each, axis=2).sum(axis=0) + log_normal(means, 0, 10).sum(axis=1)
        total += special.gammaln(k * alpha) - k * special.gammaln(alpha)
        total += alpha * log_weights.sum(axis=1)
        return np.where((np.diff(means) > 0).all(axis=1), total, -np.inf)

    starts = [centres]
    if k < len(centres):
        starts = [[*centres[:i], np.mean(centres[i : i + 2]), *centres[i + 2 :]] for i in range(k)]
    value, error = by_importance(log_joint, [[*x, *np.zeros(k - 1)] for x in starts], 0.001)
    return value + special.gammaln(k + 1), error


def _by_particle_filter(y: np.ndarray, k: int, alpha: float, n: int = 100_000) -> Value:
    """Sum over the labels one datum at a time (Fearnhead 2004), with all else in closed form."""
    runs = []
    for rng in np.random.default_rng(0).spawn(6):
        counts = np.zeros((n, k))
        sums = np.zeros((n, k))
        total = 0.0
        for seen, value in enumerate(rng.permutation(y)):
            variance = 1 / (0.01 + counts)
            shares = (counts + alpha) / (seen + k * alpha)
            joint = shares * np.exp(log_normal(value, sums * variance, np.sqrt(1 + variance)))
            totals = np.cumsum(joint)
            total += np.log(totals[-1] / n)
            marks = (np.arange(n) + rng.random(n)) / n * totals[-1]
            rows, labels = np.divmod(np.searchsorted(totals, marks), k)
            counts = counts[rows] + np.eye(k)[labels]
            sums = sums[rows] + value * np.eye(k)[labels]
        runs.append(total)
    return float(special.logsumexp(runs) - np.log(len(runs))), float(stats.sem(runs))


def seven_terms() -> Problem:
    """A 2 x 2 x 2 ANOVA whose g's look exchangeable, since the likelihood does not hold them."""
    rng = np.random.default_rng(7)
    a, b, c = np.tile(np.indices((2, 2, 2)).reshape(3, -1) * 2 - 1, 8)
    x = np.column_stack([a, b, c, a * b, a * c, b * c, a * b * c]) / np.sqrt(2)
    y = rng.normal(x @ [0.9, 0.5, 0, 0.3, 0, 0, 0])
    with pm.Model() as model:
        sigma = pm.HalfNormal("sigma", 2)
        scales = [sigma * pm.InverseGamma(f"g{i}", 0.5, 0.125) ** 0.5 for i in range(7)]
        effects = [pm.Normal(f"effect{i}", 0, scale) for i, scale in enumerate(scales)]
        pm.Normal("y", x @ pm.math.stack(effects), sigma, observed=y)
    # The columns are orthogonal, so given sigma each g is a separate integral.
    log_sigma = np.linspace(-1.5, 1.5, 601)
    log_g = np.linspace(-10, 30, 2001)
    sd = np.exp(log_sigma)[:, None]
    of_g = stats.invgamma(0.5, scale=0.125).logpdf(np.exp(log_g)) + log_g + np.log(0.02)
    total = log_normal(y, 0, sd).sum(axis=1) + stats.halfnorm(0, 2).logpdf(sd[:, 0]) + log_sigma
    for projection in y @ x / np.sqrt(32):
        wider = log_normal(projection, 0, sd * np.sqrt(1 + 32 * np.exp(log_g)))
        total += special.logsumexp(wider - log_normal(projection, 0, sd) + of_g, axis=1)
    return at_defaults(model, (special.logsumexp(total) + np.log(0.005), 0.0))


def phase() -> Problem:
    """A wave whose phase is uniform on (0, 2 pi), and lies near the ends."""
    rng = np.random.default_rng(1)
    t = rng.uniform(0, 10, 30)
    y = rng.normal(np.cos(t + 0.05), 0.7)
    with pm.Model() as model:
        wave = pm.math.cos(t + pm.Uniform("phase", 0, 2 * np.pi))
        pm.Normal("y", pm.HalfNormal("amplitude") * wave, 0.7, observed=y)
    amplitude = np.linspace(0, 4, 401)[:, None, None]
    angle = np.arange(400)[:, None] * 2 * np.pi / 400
    joint = log_normal(y, amplitude * np.cos(t + angle), 0.7).sum(axis=2)
    joint += stats.halfnorm.logpdf(amplitude[..., 0])
    return at_defaults(model, (special.logsumexp(joint) + np.log(0.01 / 400), 0.0))


def two_angles() -> Problem:
    """Two angles whose sum is known far better than either, as in a nearly circular orbit."""
    rng = np.random.default_rng(2)
    t = rng.uniform(0, 10, 40)

    def signal(cos: Callable, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return 2 * cos(t + first + second) + 0.15 * cos(2 * t + first + 2 * second)

    y = rng.normal(signal(np.cos, np.array(1.0), np.array(2.0)), 0.7)
    with pm.Model() as model:
        angles = [pm.Uniform(name, 0, 2 * np.pi) for name in ("periapsis", "anomaly")]
        pm.Normal("y", signal(pm.math.cos, *angles), 0.7, observed=y)
    grid = np.arange(400) * 2 * np.pi / 400
    joint = log_normal(y, signal(np.cos, grid[:, None, None], grid[:, None]), 0.7).sum(axis=2)
    return at_defaults(model, (special.logsumexp(joint) - 2 * np.log(400), 0.0))


def two_waves(as_vectors: bool) -> Problem:
    """Two waves with an amplitude of either sign each: eight copies, as vectors or as scalars."""
    rng = np.random.default_rng(3)
    t = rng.uniform(-3, 3, 60)
    y = rng.normal(1.5 * np.sin(1.0 * t) + np.sin(2.6 * t), 0.5)
    with pm.Model() as model:
        if as_vectors:
            a, f = (pm.Normal(name, 0, 2, shape=2) for name in ("a", "f"))
        else:
            a, f = ([pm.Normal(f"{name}{i}", 0, 2) for i in range(2)] for name in ("a", "f"))
        pm.Normal("y", sum(a[i] * pm.math.sin(f[i] * t) for i in range(2)), 0.5, observed=y)
    grid = np.linspace(-9, 9, 1801)
    basis = np.sin(grid[:, None] * t) / 0.5
    gram = basis @ basis.T
    own = gram.diagonal() + 1 / 4
    pull = basis @ y / 0.5
    determinant = np.outer(own, own) - gram**2
    fitted = np.outer(pull**2, own) + np.outer(own, pull**2) - 2 * gram * np.outer(pull, pull)
    joint = fitted / determinant / 2 - np.log(16 * determinant) / 2 + log_normal(y, 0, 0.5).sum()
    joint += np.add.outer(log_normal(grid, 0, 2), log_normal(grid, 0, 2))
    return at_defaults(model, (special.logsumexp(joint) + 2 * np.log(0.01), 0.0))


SYMMETRIC: dict[str, Callable[[], Problem]] = {
    "loadings": factor_loadings,
    "three_of_four": partial(mixture, "three_of_four", [-12, -4, 3, 12], 3, 1.0),
    "five_for_two": partial(mixture, "five_for_two", [-3, 3], 5, 0.1, 50),
    "eight_clusters": partial(mixture, "eight_clusters", [*range(-21, 22, 6)], 8, 5.0, 10),
    "seven_terms": seven_terms,
    "phase": phase,
    "two_angles": two_angles,
    "waves_as_vectors": partial(two_waves, True),
    "waves_as_scalars": partial(two_waves, False),
}
