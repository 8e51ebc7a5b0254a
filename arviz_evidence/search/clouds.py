"""Draws, cut at the valleys between them; and whether they have been to a given peak."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from arviz_evidence.common.ndarrays import Array, Indices, Mask, PointFunction, thinned
from arviz_evidence.reference.clustering import separated_modes
from arviz_evidence.search.normals import Normals


@dataclass(frozen=True)
class Cloud:
    """The (n, d) draws of one mode with their (n,) log densities, and the k active columns."""

    rows: Array
    heights: Array
    columns: Indices

    @cached_property
    def points(self) -> Array:
        """The (n, k) active columns."""
        return self.rows[:, self.columns]

    @cached_property
    def normal(self) -> Normals:
        """The normal with the mean and covariance of the points."""
        return Normals.around(self.points)

    @cached_property
    def mean(self) -> Array:
        """The (d,) mean row."""
        return self.rows.mean(axis=0)

    @property
    def log_volume(self) -> float:
        """The log of the volume that the points fill: the entropy of their normal."""
        k = len(self.columns)
        return float(np.log(np.diag(self.normal.roots[0])).sum() + k * np.log(2 * np.pi * np.e) / 2)

    @property
    def log_mass(self) -> float:
        """Roughly the log of the mass that the draws cover, and too high unless they are normal."""
        held = np.delete(self.rows.std(axis=0), self.columns)
        held_volume = np.log(held * np.sqrt(2 * np.pi * np.e) + 1e-300).sum()
        return float(self.heights.mean() + self.log_volume + held_volume)

    @property
    def ceiling(self) -> float:
        """How high a top may be here: the highest of 1,000 normal draws is within k / 4 of it."""
        return float(self.heights.max() + 1 + len(self.columns) / 4)

    def covers(self, density: PointFunction, peaks: Array, heights: Array) -> Mask:
        """Say which of (m, d) peaks, of (m,) heights, lie on ground that the draws have been over.

        Either the peak is amid the draws, or no valley lies between it and them. The first holds
        on a curved ridge in many dimensions, where every straight line dips.
        """
        is_covered = self.surrounds(peaks[:, self.columns], heights)
        if not is_covered.all():
            is_covered[~is_covered] = self._reaches(density, peaks[~is_covered])
        return is_covered

    def surrounds(self, points: Array, heights: Array) -> Mask:
        """Say which of (m, k) tops could pass for draws, and are no higher than those suggest.

        Such a top is within their ellipsoid and their range, and as near to one as they are to
        each other.
        """
        scores = self.normal.scores(points)[0]
        radius = np.quantile(np.linalg.norm(self._scores, axis=1), 0.99)
        is_inside = np.linalg.norm(scores, axis=1) <= radius
        is_near = cdist(scores, self._scores).min(axis=1) <= self._spacing
        return is_inside & self.spans(points) & is_near & (heights <= self.ceiling)

    def spans(self, points: Array) -> Mask:
        """Say which of (m, k) points are within the range of the draws in every column."""
        is_in_range = (points >= self.points.min(axis=0)) & (points <= self.points.max(axis=0))
        return is_in_range.all(axis=1)

    @cached_property
    def _scores(self) -> Array:
        return self.normal.scores(self.points)[0]

    @cached_property
    def _spacing(self) -> float:
        """A generous distance from a draw to the nearest in the other half of the draws."""
        first, second = np.array_split(self._scores, 2)
        if not len(second):
            return 0.0
        return float(np.quantile(cdist(first[thinned(len(first), 100)], second).min(axis=1), 0.9))

    def _reaches(
        self,
        density: PointFunction,
        peaks: Array,
        n_nearest: int = 3,
        n_steps: int = 8,
        deepest: float = 0.7,
    ) -> Mask:
        """Say which of (m, d) peaks a straight line joins to one of the nearest draws.

        This is the hill-valley test of Ursem (1999). On one hill the log density lies above the
        chord between two points; the line fails if it falls `deepest` below. A peak's held
        columns are means, so it borrows the draw's deviations in them.
        """
        scores = self.normal.scores(peaks[:, self.columns])[0]
        distances = cdist(scores, self._scores)
        starts = self.rows[np.argsort(distances, axis=1)[:, :n_nearest]]
        deviations = starts - self.mean
        deviations[..., self.columns] = 0
        ends = peaks[:, None] + deviations
        # Points gather near the draw, where a long line first leaves the draws' own hill.
        shares = (np.arange(n_steps + 1) / n_steps) ** 2
        lines = starts[:, :, None] + shares[:, None] * (ends - starts)[:, :, None]
        heights = density(lines.reshape(-1, peaks.shape[1])).reshape(lines.shape[:-1])
        chords = heights[..., :1] + shares * (heights[..., -1:] - heights[..., :1])
        return (heights >= chords - deepest).all(axis=2).any(axis=1)


def cut_into_clouds(
    rows: Array, heights: Array, chain: Indices, columns: Indices, most: int = 3000
) -> tuple[list[Cloud], Indices]:
    """Return the clouds of (n, d) draws, the heaviest first, and each draw's cloud.

    Up to `most` draws are searched for valleys.
    """
    points = rows[:, columns]
    searched = thinned(len(rows), most)
    try:
        modes = separated_modes(points[searched].T, chain[searched])
    except np.linalg.LinAlgError:
        modes = None
    if modes is None:
        return [Cloud(rows, heights, columns)], np.zeros(len(rows), np.intp)
    labels = np.unique(modes.log_shares(points.T).argmax(axis=0), return_inverse=True)[1]
    clouds = [
        Cloud(rows[labels == label], heights[labels == label], columns)
        for label in range(labels.max() + 1)
    ]
    order = np.argsort([-cloud.log_mass for cloud in clouds])
    return [clouds[index] for index in order], np.argsort(order)[labels]
