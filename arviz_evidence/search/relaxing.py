"""Let the latent variables follow the searched ones to a new peak.

With the latent variables held at a posterior draw, a new peak looks lower than it is, for they
suit the old one. A climb in all the columns would end in a funnel's neck, where the density is
high and the mass is nil. So each latent variable keeps a draw's deviations from its mean, once
added and once taken away, and the climb moves the means and stretches the deviations. What it
maximises is the evidence lower bound of mean-field variational inference, with fixed noise
(Giordano, Ingram and Broderick 2024).
"""

from collections.abc import Callable, Sequence

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.search.climbing import climb
from arviz_evidence.search.landscape import Landscape
from arviz_evidence.search.peaks import Summit


def relax(
    landscape: Landscape,
    starts: Array,
    deviations: Array,
    scale: Array,
    variables: Sequence[Indices],
    may_go_on: Callable[[int], bool],
) -> list[Summit]:
    """Climb from (n, d) rows.

    Parameters
    ----------
    deviations
        Shape (d,): a draw less the mean in the held columns, and 0 in the active ones.
    scale
        Shape (d,): the posterior's standard deviations.
    variables
        The held columns of each variable, which share one stretch.
    """
    d = len(scale)
    sizes = np.array([len(columns) for columns in variables])
    # The log stretch of n columns is known to about this.
    unit = 1 / np.sqrt(2 * sizes)

    def unpack(points: Array) -> tuple[Array, Array]:
        stretch = np.ones((len(points), d))
        for columns, log_stretch in zip(variables, (points[:, d:] * unit).T, strict=True):
            stretch[:, columns] = np.exp(log_stretch)[:, None]
        return points[:, :d] * scale, stretch

    def both_ways(points: Array) -> tuple[Array, Array]:
        means, stretch = unpack(points)
        offsets = stretch * deviations
        return np.vstack([means + offsets, means - offsets]), offsets

    def bound(points: Array) -> Array:
        energy = landscape(both_ways(points)[0]).reshape(2, -1).mean(axis=0)
        return energy + points[:, d:] @ (unit * sizes)

    def slopes(points: Array, _: Array) -> Array:
        rows, offsets = both_ways(points)
        above, below = np.split(landscape.gradient(rows), 2)
        pull = (above - below) / 2 * offsets
        by_stretch = np.column_stack([pull[:, columns].sum(axis=1) for columns in variables])
        return np.hstack([(above + below) / 2 * scale, (by_stretch + sizes) * unit])

    packed = np.hstack([starts / scale, np.zeros((len(starts), len(variables)))])
    ends = climb(bound, slopes, packed, may_go_on, most_steps=100, tolerance=0.01)
    return [Summit(*parts) for parts in zip(*unpack(ends.points), ends.heights, strict=True)]
