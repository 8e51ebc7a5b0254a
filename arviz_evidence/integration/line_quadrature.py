"""Integrate along a line, by the trapezoid rule after a sinh substitution.

Nodes at centre + sinh(t), for evenly spaced t, resolve a fixed share of the distance from the
centre over 14 orders of magnitude (Takahasi and Mori 1974). Mass at the outermost nodes shows that
the integral diverges.
"""

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.integration.measured import DIVERGENT, HUGE, NEGLIGIBLE, Measured

# This many nodes resolve 0.3% of the distance from the centre.
N_NODES = 22_001


def sinh_grid(
    centre: Array, spread: Array, n_nodes: int = N_NODES, reach: float = 33, core: float = 0.01
) -> tuple[Array, Array]:
    """Return nodes along a new first axis, and the log of the width of each.

    Parameters
    ----------
    centre, spread
        Of each line, in any one shape.
    reach
        The largest t.
    core
        The distance from the centre, in spreads, within which the nodes are evenly spaced.
    """
    t, step = np.linspace(-reach, reach, n_nodes, retstep=True)
    t = t.reshape(-1, *[1] * np.ndim(centre))
    unit = core * np.where(spread > 0, spread, 1.0)
    return centre + unit * np.sinh(t), np.log(unit * np.cosh(t) * step)


def product_of_lines(log_cells: Array, values: Array, outer_share: float = 1 / 22) -> Measured:
    """Sum (node, ...) cells along each line, and multiply the sums.

    Parameters
    ----------
    values
        What each node stands for. A huge value counts as an outermost node.
    outer_share
        The share of the nodes at each end that are outermost; by default about a factor of 20.
    """
    peak = log_cells.max(axis=0)
    if not np.isfinite(peak).all():
        return Measured(np.nan, np.nan)
    cells = np.exp(log_cells - peak)
    totals = cells.sum(axis=0)

    is_far = np.abs(values) > HUGE
    n_outer = int(outer_share * len(cells))
    is_far[:n_outer] = is_far[-n_outer:] = True
    if np.any(np.sum(cells * is_far, axis=0) > NEGLIGIBLE * totals):
        return DIVERGENT
    return Measured(float(np.sum(peak + np.log(totals))), float(np.sum(roughness(cells) / totals)))


def roughness(cells: Array) -> Array:
    """Bound the error of the sum of (node, ...) cells along each line.

    Sixth differences vanish for a smooth density. At a jump they add up to 32 times its height,
    where the error is at most half that height.
    """
    return np.abs(np.diff(cells, 6, axis=0)).sum(axis=0) / 64
