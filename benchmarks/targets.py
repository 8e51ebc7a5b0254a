"""Densities that can be sampled without MCMC software, each with its exact log integral."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import signal, special, stats

from benchmarks.quadrature import log_integral

Array = np.ndarray


@dataclass(frozen=True)
class Target:
    """`draw(rng, n_chains, length)` gives (chain, draw, parameter); densities take batches."""

    draw: Callable[[np.random.Generator, int, int], Array]
    log_density: Callable[[Array], Array]
    exact: float


@dataclass(frozen=True)
class Delivery:
    """A target whose draws come otherwise than as equal chains of equal weight.

    `draw(rng, n_chains, length)` gives a list of chains, and a list of their weights or None.
    """

    draw: Callable[[np.random.Generator, int, int], tuple[list[Array], list[Array] | None]]
    target: Target


def normal_chains(rng: np.random.Generator, shape: tuple[int, ...], rho: float) -> Array:
    """Standard normal chains whose successive draws have correlation `rho`."""
    noise = rng.normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise, axis=1)


def metropolis(target: Target, step: float) -> Target:
    """The same density, sampled by a random walk that starts from exact draws."""

    def draw(rng: np.random.Generator, n_chains: int, length: int) -> Array:
        point = target.draw(rng, n_chains, 1)[:, 0]
        current, chain = target.log_density(point), []
        for _ in range(length):
            proposal = point + step * rng.normal(size=point.shape)
            value = target.log_density(proposal)
            accepted = value - current > -rng.exponential(size=n_chains)
            point = np.where(accepted[:, None], proposal, point)
            current = np.where(accepted, value, current)
            chain.append(point)
        return np.stack(chain, axis=1)

    return Target(draw, target.log_density, target.exact)


def multiplicities(target: Target) -> Delivery:
    """A random walk's distinct points, each with the number of steps spent there."""

    def draw(rng: np.random.Generator, c: int, n: int) -> tuple[list[Array], list[Array]]:
        chains = target.draw(rng, c, n)
        starts = [np.flatnonzero(np.r_[True, np.diff(x, axis=0).any(axis=1)]) for x in chains]
        counts = [np.diff(at, append=n) for at in starts]
        return [x[at] for x, at in zip(chains, starts, strict=True)], counts

    return Delivery(draw, target)


def importance(target: Target, scale: float) -> Delivery:
    """Weighted draws from the target stretched by `scale`.

    For a normal target that is a temperature of scale^2, and below 1 a Pareto k of 1 - scale^2.
    """

    def draw(rng: np.random.Generator, c: int, n: int) -> tuple[list[Array], list[Array]]:
        exact = target.draw(rng, c, n)
        log_weights = target.log_density(scale * exact) - target.log_density(exact)
        return list(scale * exact), list(np.exp(log_weights - log_weights.max()))

    return Delivery(draw, target)


def shuffled_resample(target: Target, copies: int) -> Delivery:
    """Draws picked at random from a smaller set, which hold so many copies of each on average."""

    def draw(rng: np.random.Generator, c: int, n: int) -> tuple[list[Array], None]:
        return [rng.choice(target.draw(rng, 1, c * n // copies)[0], c * n)], None

    return Delivery(draw, target)


def by_density(target: Target) -> Delivery:
    """Draws sorted by their density."""

    def draw(rng: np.random.Generator, c: int, n: int) -> tuple[list[Array], None]:
        points = target.draw(rng, 1, c * n)[0]
        return [points[np.argsort(target.log_density(points))]], None

    return Delivery(draw, target)


def nested(k: int, df: float, radius: float = 30.0) -> Delivery:
    """The dead points of an ideal nested sampler, on a multivariate t cut off far out.

    Their weights rest on the expected shrinkage, as a real sampler's do, and not on the true one.
    """
    whole = student(k, df)
    depth = k * np.log(radius) + 8

    def draw(rng: np.random.Generator, c: int, n: int) -> tuple[list[Array], list[Array]]:
        n_live = c * n / depth
        radii = radius * np.exp(-np.cumsum(rng.exponential(size=c * n)) / n_live / k)
        points = rng.normal(size=(c * n, k))
        points *= (radii / np.linalg.norm(points, axis=1))[:, None]
        return [points], [np.exp(whole.log_density(points) - np.arange(c * n) / n_live)]

    def log_density(x: Array) -> Array:
        return np.where((x * x).sum(-1) < radius**2, whole.log_density(x), -np.inf)

    return Delivery(draw, Target(whole.draw, log_density, stats.f.logcdf(radius**2 / k, k, df)))


def paper_log_likelihood(x: Array) -> Array:
    """The paper's likelihood without data: a normal of variance 2."""
    return -(x * x).sum(-1) / 4 - x.shape[-1] / 2 * np.log(4 * np.pi)


def gaussian(k: int, rho: float = 0.0) -> Target:
    """The paper's example: that likelihood under a standard normal prior."""
    return Target(
        lambda rng, c, n: np.sqrt(2 / 3) * normal_chains(rng, (c, n, k), rho),
        lambda x: paper_log_likelihood(x) - (x * x).sum(-1) / 2 - k / 2 * np.log(2 * np.pi),
        -k / 2 * np.log(6 * np.pi),
    )


def skewed(k: int, rho: float = 0.0) -> Target:
    """Logs of Gamma(1.5) variables, mixed by a fixed matrix."""
    mixing = np.eye(k) + 0.4 * np.random.default_rng(k).normal(size=(k, k)) / np.sqrt(k)
    unmixing = np.linalg.inv(mixing)

    def draw(rng: np.random.Generator, c: int, n: int) -> Array:
        ranks = special.ndtr(normal_chains(rng, (c, n, k), rho))
        return np.log(special.gammaincinv(1.5, ranks)) @ mixing

    return Target(
        draw,
        lambda x: (1.5 * (x @ unmixing) - np.exp(x @ unmixing)).sum(-1),
        k * special.gammaln(1.5) + np.linalg.slogdet(mixing)[1],
    )


def student(k: int, df: float) -> Target:
    """A multivariate t."""
    density = stats.multivariate_t(np.zeros(k), df=df)
    return Target(
        lambda rng, c, n: rng.normal(size=(c, n, k)) / np.sqrt(rng.chisquare(df, (c, n, 1)) / df),
        lambda x: density.logpdf(x).reshape(x.shape[:-1]),
        0.0,
    )


def stuck_modes(k: int, weights: tuple[float, ...] = (0.1, 0.9)) -> Target:
    """Separate normals; the last holds one chain, whatever its weight."""
    rng = np.random.default_rng(k)
    centres = 12 * rng.normal(size=(len(weights), k)) / np.sqrt(k)
    centres[:, 0] += 20 * np.arange(len(weights))
    scales = rng.uniform(0.5, 1.5, size=centres.shape)

    def draw(rng: np.random.Generator, c: int, n: int) -> Array:
        mode = np.append(np.arange(c - 1) % (len(weights) - 1), len(weights) - 1)
        return centres[mode, None] + scales[mode, None] * normal_chains(rng, (c, n, k), 0.3)

    def log_density(x: Array) -> Array:
        parts = stats.norm.logpdf(x[..., None, :], centres, scales).sum(-1)
        return special.logsumexp(parts + np.log(weights), axis=-1)

    return Target(draw, log_density, 0.0)


def _in_box(
    draw: Callable[[np.random.Generator, int], Array],
    log_likelihood: Callable[[Array], Array],
    half_widths: Array,
    exact: float,
) -> Target:
    """Put a uniform prior on a box; `draw` gives independent rows of the unbounded likelihood."""

    def draw_inside(rng: np.random.Generator, c: int, n: int) -> Array:
        rows = draw(rng, 2 * c * n)
        return rows[(np.abs(rows) < half_widths).all(axis=1)][: c * n].reshape(c, n, -1)

    def log_density(x: Array) -> Array:
        inside = (np.abs(x) < half_widths).all(axis=-1)
        return np.where(inside, log_likelihood(x) - np.log(2 * half_widths).sum(), -np.inf)

    return Target(draw_inside, log_density, exact)


def funnel() -> Target:
    """Jia and Seljak's funnel in 16 dimensions."""
    half_widths = np.append(4.0, np.full(15, 30.0))

    def draw(rng: np.random.Generator, n: int) -> Array:
        x = rng.normal(size=(n, 16))
        x[:, 1:] *= np.exp(x[:, :1] / 2)
        return x

    def log_likelihood(x: Array) -> Array:
        scale = np.exp(np.clip(x[..., :1], -50, 50) / 2)
        return stats.norm.logpdf(x[..., 0]) + stats.norm.logpdf(x[..., 1:], 0, scale).sum(-1)

    def log_marginal(x0: float) -> float:
        return stats.norm.logpdf(x0) + 15 * np.log(special.erf(30 / np.sqrt(2 * np.exp(x0))))

    exact = log_integral(log_marginal, (-4, 4)) - np.log(2 * half_widths).sum()
    return _in_box(draw, log_likelihood, half_widths, exact)


def banana() -> Target:
    """Their 16 thin bananas, rotated. The box cuts off less than 1e-5 of the mass."""
    rotation = stats.special_ortho_group.rvs(32, random_state=32)

    def draw(rng: np.random.Generator, n: int) -> Array:
        u = rng.normal(1, np.sqrt(0.5), (n, 16))
        return np.hstack([u, rng.normal(u**2, np.sqrt(0.005))]) @ rotation

    def log_likelihood(x: Array) -> Array:
        u, v = np.split(x @ rotation.T, 2, axis=-1)
        return -((u**2 - v) ** 2 / 0.01 + (u - 1) ** 2).sum(-1)

    exact = 16 * np.log(0.1 * np.pi) - 32 * np.log(30)
    return _in_box(draw, log_likelihood, np.full(32, 15.0), exact)


def cauchy() -> Target:
    """Their product of 48 two-peaked Cauchy mixtures."""
    low, high = stats.cauchy.cdf([-100, 100], 5)

    def draw(rng: np.random.Generator, n: int) -> Array:
        return stats.cauchy.ppf(rng.uniform(low, high, (n, 48)), 5) * rng.choice([-1, 1], (n, 48))

    def log_likelihood(x: Array) -> Array:
        return np.log((1 / (1 + (x - 5) ** 2) + 1 / (1 + (x + 5) ** 2)) / (2 * np.pi)).sum(-1)

    return _in_box(draw, log_likelihood, np.full(48, 100.0), 48 * np.log((high - low) / 200))


def ring() -> Target:
    """Their ring of 64 coupled coordinates; the exact value is from its transfer matrix."""
    grid, width = np.linspace(-3, 3, 1201, retstep=True)
    transfer = np.exp(-((grid[:, None] ** 2 + grid**2 - 2) ** 2)) * width
    exact = np.log((np.linalg.eigvalsh(transfer) ** 64).sum()) - 64 * np.log(10)

    def draw(rng: np.random.Generator, n: int) -> Array:
        # Every row is its own Metropolis chain, run far past its mixing time.
        x = rng.uniform(0, 1.5, (64, n // 2))
        for sweep in range(400):
            half = slice(sweep % 2, None, 2)
            before, after = (np.roll(x, shift, axis=0)[half] ** 2 - 2 for shift in (1, -1))
            old = x[half]
            new = np.abs(old + 0.7 * rng.normal(size=old.shape))
            rise = (new**2 - old**2) * (2 * (new**2 + old**2) + 2 * (before + after))
            x[half] = np.where(rise < rng.exponential(size=old.shape), new, old)
        return x.T * rng.choice([-1, 1], x.T.shape)

    def log_likelihood(x: Array) -> Array:
        return -((x**2 + np.roll(x, 1, axis=-1) ** 2 - 2) ** 2).sum(-1)

    return _in_box(draw, log_likelihood, np.full(64, 5.0), exact)


HARD: dict[str, Callable[[], Target]] = {
    "funnel16": funnel,
    "banana32": banana,
    "cauchy48": cauchy,
    "ring64": ring,
}
