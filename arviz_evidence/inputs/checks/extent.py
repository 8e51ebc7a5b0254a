"""Gather what is known of the interval on which each parameter's prior lives."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.transforms.support import clear_cut


@dataclass(frozen=True)
class Extents:
    """The ends of each column, from the user, the sampler and the draws.

    Attributes
    ----------
    points
        Distinct draws, in the order sampled.
    stated
        The columns for which the user gave bounds, even open ones.
    given
        Those bounds as (parameter, 2), infinite elsewhere.
    sampled
        The bounds of the sampler's transforms, likewise.
    sampled_are_all
        Whether the sampler would have shown a transform for any bound that the model declares.
    observed
        The data, whose extremes may bound a parameter through the likelihood.
    """

    points: Array
    stated: Mask
    given: Array
    sampled: Array
    sampled_are_all: bool
    observed: xr.Dataset | None

    @property
    def known(self) -> Array:
        """The user's bounds, and else the sampler's."""
        return np.where(np.isfinite(self.given), self.given, self.sampled)

    def widest(self, column: int) -> tuple[float, float]:
        """Return the ends beyond which the prior of a column certainly has no mass."""
        lower, upper = (self._end(column, side) for side in (0, 1))
        return lower, upper

    def narrowest(self, column: int) -> tuple[float, float]:
        """Return the ends up to which it certainly has mass."""
        ends = self.widest(column)
        if self.is_settled(column):
            return ends
        x = self.points[:, column]
        lower, upper = np.where(np.isfinite(ends), ends, (x.min(), x.max()))
        return float(lower), float(upper)

    def is_bounded(self, column: int) -> bool:
        """Tell whether the user or the sampler gives a column a bound."""
        return bool(np.isfinite(self.known[column]).any())

    def is_settled(self, column: int) -> bool:
        """Tell whether a column is known to have no further bound."""
        return bool(self.sampled_are_all or self.stated[column])

    def _end(self, column: int, side: int, gaps: float = 7.0) -> float:
        """Return a column's lower (side 0) or upper end; infinite if its prior may go on.

        An edge of the draws is at a number that lies within so many expected `gaps` of the last
        draw. A true edge lies further with probability exp(-gaps).
        """
        sign = (1.0, -1.0)[side]
        given = self.given[column, side]
        sampled = self.sampled[column, side]
        if np.isfinite(sampled):
            return float(sampled)
        if np.isfinite(given):
            by_data = given != 0 and self._data_end_near(given, 1e-6 * abs(given))
            return -sign * np.inf if by_data else float(given)
        tail = clear_cut(sign * self.points[:, column])
        if tail is None:
            return -sign * np.inf
        last = sign * tail.values[0]
        reach = gaps * tail.gap
        if abs(last) < reach:
            return 0.0
        if self._data_end_near(last, reach):
            return -sign * np.inf
        # Without the data, only a round number tells a declared bound from one that they make.
        if abs(last - round(last)) < reach < 0.1:
            return float(round(last))
        return -sign * np.inf if self.observed is None else float(last - sign * tail.gap)

    def _data_end_near(self, value: float, reach: float) -> bool:
        parts = () if self.observed is None else self.observed.data_vars.values()
        ends = [
            float(end)
            for part in parts
            if part.dtype.kind in "fiu" and part.size
            for end in (part.min(), part.max())
        ]
        return any(abs(abs(end) - abs(value)) <= reach for end in ends)
