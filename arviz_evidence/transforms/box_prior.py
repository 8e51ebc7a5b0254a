"""A stand-in for the prior where only its bounds are known: the uniform density on their box."""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.common.layout import Points
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.density import PriorDraws
from arviz_evidence.transforms.coordinates import UnconstrainingTransform


class BoxPrior(PriorDraws):
    """Uniform on a box of the user's columns, as a distribution over the free coordinates.

    Parameters
    ----------
    box
        Shape (column, 2): finite ends.
    labels
        A name for each column.
    transform
        From the columns to the free coordinates.
    """

    def __init__(
        self, box: Array, labels: Sequence[str], transform: UnconstrainingTransform
    ) -> None:
        self.lower, self.upper = transform.covered(box).T
        self.labels = list(labels)
        self.transform = transform

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return (n, column) rows."""
        return self._free(rng.uniform(self.lower, self.upper, (n, len(self.labels))))

    def log_density(self, rows: Array) -> Array:
        """Return the log density of (n, column) rows as (n,), up to a constant."""
        with np.errstate(all="ignore"):
            points, log_jacobian = self.transform.constrain(rows)
        inside = ((points >= self.lower) & (points <= self.upper)).all(axis=1)
        return np.where(inside & np.isfinite(log_jacobian), log_jacobian, -np.inf)

    def values(self, rows: Array) -> Points:
        """Return each column of the box at (n, column) rows."""
        return dict(zip(self.labels, self._points(rows).T, strict=True))

    def _points(self, rows: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.transform.constrain(rows)[0]

    def _free(self, points: Array) -> Array:
        # A point on a face of the box has no finite image.
        margin = 1e-12 * (self.upper - self.lower)
        lowest = np.nextafter(self.lower + margin, np.inf)
        highest = np.nextafter(self.upper - margin, -np.inf)
        return self.transform.unconstrain(np.clip(points, lowest, highest))[0]
