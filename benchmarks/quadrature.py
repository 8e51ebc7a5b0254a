"""Exact values by quadrature or importance sampling, independent of the package's estimators."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, optimize, special, stats

STORE = Path(__file__).resolve().parents[1] / ".benchmarks"

LogDensity = Callable[[np.ndarray], np.ndarray]
Value = tuple[float, float]
"""A log integral and its error."""


def stored(name: str, compute: Callable[[], Value]) -> Value:
    """Compute a value once and keep it on disk. Delete its file after changing the problem."""
    path = STORE / "exact" / f"{name}.json"
    if not path.exists():
        text = json.dumps(compute())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    value, error = json.loads(path.read_text())
    return value, error


def log_prior(distribution: Any, log_x: np.ndarray) -> np.ndarray:
    """Return the log density of the log of a positive variable."""
    return distribution.logpdf(np.exp(log_x)) + log_x


def logit_prior(a: float, b: float, logit: np.ndarray) -> np.ndarray:
    """Return the log density of the logit of a Beta(a, b) variable."""
    return a * special.log_expit(logit) + b * special.log_expit(-logit) - special.betaln(a, b)


def log_normal(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> np.ndarray:
    """Return a normal log density, without the overhead of SciPy's."""
    return -0.5 * ((x - mean) / sd) ** 2 - np.log(sd) - 0.5 * np.log(2 * np.pi)


def log_integral(log_f: Callable[[float], float], limits: tuple[float, float]) -> float:
    """Return the log of the integral of exp(log_f), which may be sharply peaked."""
    grid = np.linspace(*limits, 400)
    values = np.array([log_f(x) for x in grid])
    peak = values.max()
    area, _ = integrate.quad(
        lambda x: np.exp(log_f(x) - peak), *limits, points=[grid[values.argmax()]], limit=200
    )
    return float(peak + np.log(area))


def log_integral_nd(log_f: LogDensity, start: list[float]) -> float:
    """Do the same over a few unbounded coordinates, for a smooth function with one peak."""
    return on_grid(log_f, start)[0]


def on_grid(
    log_f: LogDensity,
    start: Sequence[float],
    sizes: tuple[int, int] = (21, 27),
    reach: float = 13.0,
    tolerance: float = 1e-4,
) -> Value:
    """Integrate on a coarse and a fine grid, out to `reach` standard deviations from the peak.

    `log_f` takes points in rows, and the points of one call share their first coordinate. The
    trapezoid rule converges exponentially on smooth functions; the grid is stretched by sinh to
    reach their tails. The coarse grid is also the shorter, so the error includes truncation.
    """
    centre, covariance = _peak(log_f, start)
    axes = np.linalg.cholesky(covariance)

    def total(size: int, limit: float) -> float:
        t, step = np.linspace(-limit, limit, size, retstep=True)
        mesh = np.meshgrid(*[t] * len(centre), indexing="ij")
        parts = [
            _in_batches(log_f, centre + 4 * np.sinh(rows) @ axes.T)
            + np.log(4 * np.cosh(rows) * step).sum(-1)
            for rows in np.stack(mesh, axis=-1).reshape(size, -1, len(centre))
        ]
        return float(special.logsumexp(parts) + np.log(np.diag(axes)).sum())

    coarse = total(sizes[0], np.arcsinh(0.9 * reach / 4))
    fine = total(sizes[1], np.arcsinh(reach / 4))
    if not abs(fine - coarse) <= tolerance:
        raise ArithmeticError(f"The quadrature has not converged: {coarse} against {fine}.")
    return fine, abs(fine - coarse)


def by_importance(
    log_f: LogDensity,
    starts: Sequence[Sequence[float]],
    error: float,
    batch: int = 20_000,
    df: float = 6.0,
    seed: int = 0,
) -> Value:
    """Integrate by importance sampling until the standard error is under `error`.

    The proposal has a Student t at the peak that each start leads to. Pilot batches, which are
    then discarded, refit their shares, centres and shapes.
    """
    rng = np.random.default_rng(seed)
    parts = [stats.multivariate_t(*_peak(log_f, start), df=df) for start in starts]
    shares = np.full(len(parts), 1 / len(parts))

    def draw() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        counts = rng.multinomial(batch, shares)
        x = np.vstack([part.rvs(n, rng) for part, n in zip(parts, counts, strict=True)])
        each = np.log(shares)[:, None] + [part.logpdf(x) for part in parts]
        proposal = special.logsumexp(each, axis=0)
        return x, _in_batches(log_f, x) - proposal, each - proposal

    for _ in range(1 if batch < 5000 else 4):
        x, log_w, membership = draw()
        shares = special.softmax(special.logsumexp(log_w + membership, axis=1))
        shares = 0.9 * shares + 0.1 / len(parts)
        for k, log_member in enumerate(membership):
            w = special.softmax(log_w + log_member)
            w = np.minimum(w, 1 / np.sqrt(batch))
            shape = np.cov(x.T, aweights=w, ddof=0)
            parts[k] = stats.multivariate_t(np.average(x, 0, w), shape, df=df)

    log_w = np.empty(0)
    for _ in range(200):
        log_w = np.concatenate([log_w, draw()[1]])
        w = np.exp(log_w - log_w.max())
        standard_error = w.std() / w.mean() / np.sqrt(len(w))
        if standard_error < error and len(w) >= 3 * batch:
            return float(log_w.max() + np.log(w.mean())), float(standard_error)
    raise ArithmeticError(f"The standard error is still {standard_error}.")


def _in_batches(log_f: LogDensity, points: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", divide="ignore"):
        return np.concatenate([log_f(points[i : i + 1000]) for i in range(0, len(points), 1000)])


def _peak(log_f: LogDensity, start: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Return the mode and the inverse of the curvature there."""

    def cost(x: np.ndarray) -> float:
        return -log_f(x[None])[0]

    mode = optimize.minimize(cost, start, method="L-BFGS-B", options={"eps": 1e-6}).x
    steps = 2e-3 * np.eye(len(mode))
    curvature = np.zeros_like(steps)
    for i, j in zip(*np.tril_indices(len(mode)), strict=True):
        along, across = steps[i] + steps[j], steps[i] - steps[j]
        change = cost(mode + along) + cost(mode - along) - cost(mode + across) - cost(mode - across)
        curvature[i, j] = curvature[j, i] = change / (4 * steps[i, i] * steps[j, j])
    return mode, np.linalg.inv(curvature)
