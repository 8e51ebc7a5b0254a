"""Exact values by quadrature, independent of the package's estimators."""

from collections.abc import Callable

import numpy as np
from scipy import integrate


def log_integral(log_f: Callable[[float], float], limits: tuple[float, float]) -> float:
    """Return the log of the integral of exp(log_f), which may be sharply peaked."""
    grid = np.linspace(*limits, 400)
    values = np.array([log_f(x) for x in grid])
    peak = values.max()
    area, _ = integrate.quad(
        lambda x: np.exp(log_f(x) - peak), *limits, points=[grid[values.argmax()]], limit=200
    )
    return float(peak + np.log(area))
