"""Exact values by quadrature, independent of the package's estimators."""

from collections.abc import Callable

import numpy as np
from scipy import integrate, optimize, special


def log_integral(log_f: Callable[[float], float], limits: tuple[float, float]) -> float:
    """Return the log of the integral of exp(log_f), which may be sharply peaked."""
    grid = np.linspace(*limits, 400)
    values = np.array([log_f(x) for x in grid])
    peak = values.max()
    area, _ = integrate.quad(
        lambda x: np.exp(log_f(x) - peak), *limits, points=[grid[values.argmax()]], limit=200
    )
    return float(peak + np.log(area))


def log_integral_nd(log_f: Callable[[np.ndarray], np.ndarray], start: list[float]) -> float:
    """Do the same over a few unbounded coordinates, for a smooth function with one peak.

    `log_f` takes points in rows. The trapezoid rule converges exponentially on such functions;
    the grid is stretched by sinh to reach their tails.
    """
    peak = optimize.minimize(lambda x: -log_f(x[None])[0], start)
    axes = np.linalg.cholesky(peak.hess_inv)

    def on_grid(size: int) -> float:
        t, step = np.linspace(-1.9, 1.9, size, retstep=True)
        t = np.stack(np.meshgrid(*[t] * len(start)), axis=-1).reshape(size, -1, len(start))
        parts = [
            log_f(peak.x + 4 * np.sinh(rows) @ axes.T) + np.log(4 * np.cosh(rows) * step).sum(-1)
            for rows in t
        ]
        return float(special.logsumexp(parts) + np.log(np.diag(axes)).sum())

    coarse, fine = on_grid(21), on_grid(27)
    if abs(fine - coarse) > 1e-4:
        raise ArithmeticError(f"The quadrature has not converged: {coarse} against {fine}.")
    return fine
