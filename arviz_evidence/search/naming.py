"""Say in which mode each draw lies.

Deep valleys cut our draws into clouds. Where a cloud holds several peaks, a draw belongs to the
likeliest. Two peaks are one mode unless the draws thin out between them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.sample import Sample
from arviz_evidence.search.clouds import Cloud, cut_into_clouds
from arviz_evidence.search.found import CHAINS, POPULATION, Mode, Search
from arviz_evidence.search.normals import Normals, covariance_root
from arviz_evidence.search.own_draws import OwnDraws
from arviz_evidence.search.peaks import Peak


def name_modes(ours: Sample, given: Cloud, own: OwnDraws, light: float = 2e-3) -> Search:
    """List the modes that hold our draws or the user's, and label ours.

    Parameters
    ----------
    given
        The user's draws, under the density of `ours`.
    own
        The draws of `ours` as they were made.
    light
        A peak of a smaller rough weight may have too few draws by chance, and the error allows
        for that. A heavier one was given walkers, and has none only if it has no mass.
    """
    peaks = own.peaks
    columns = given.columns
    regions = _Regions.of(ours, peaks, columns)
    labels = regions.label(ours.points)
    joined = regions.joined(ours.points[:, columns], labels)
    rough_weights = special.softmax([peak.log_mass for peak in peaks])
    shares = np.bincount(labels, minlength=len(peaks))[: len(peaks)] / len(labels)
    is_light = rough_weights < light
    shortfall = np.maximum(rough_weights - shares, 0)[is_light].sum()
    # A count so small shows its own Poisson error poorly; a visit lasts about two draws.
    unseen_mass = np.hypot(shortfall, np.sqrt(2 * rough_weights[is_light].sum() / len(labels)))
    labels = joined[labels]
    of_given = _labels_of_given(given, regions, joined, labels, own.heights.ravel())

    paths = labels.reshape(own.n_walkers, -1)
    crossed = np.unique(paths[(paths != paths[:, :1]).any(axis=1)])

    rows = np.vstack([ours.points, given.rows])
    heights = np.r_[own.heights.ravel(), given.heights]
    every_label = np.r_[labels, of_given]
    present = np.unique(every_label)
    modes = []
    for label in present:
        share = float(np.mean(of_given == label))
        found_by = CHAINS if share else POPULATION
        if label < len(peaks):
            top = peaks[label].summit.row
            weight = float(rough_weights[label])
            if not share and peaks[label].found_by != CHAINS:
                found_by = peaks[label].found_by
        else:
            top = rows[np.where(every_label == label, heights, -np.inf).argmax()]
            weight = 0.0
        modes.append(Mode(top, share, found_by, weight, is_isolated=label not in crossed))
    return Search(
        ours,
        is_own=True,
        modes=tuple(modes),
        labels=np.searchsorted(present, labels),
        unseen_mass=float(unseen_mass),
        share_above=float(np.mean(own.heights > given.heights.max())),
    )


def _labels_of_given(
    given: Cloud,
    regions: "_Regions",
    joined: Indices,
    labels: Indices,
    heights: Array,
    margin: float = 5.0,
) -> Indices:
    """Label the user's draws, given the (n,) `labels` and `heights` of ours.

    A draw that lies `margin` below all of ours in a mode is not in that mode, however near. It goes
    to the likeliest peak that holds none of ours, or else gets a label past all the others.
    """
    found = joined[regions.label(given.rows)]
    floors = np.full(len(joined), -np.inf)
    for label in np.unique(labels):
        floors[label] = heights[labels == label].min() - margin
    is_below = given.heights < floors[found]
    deserted = np.flatnonzero(floors[joined[: len(regions.peaks)]] == -np.inf)
    found[is_below] = len(joined)
    if len(deserted):
        claims = regions.claims(given.points[is_below])[deserted]
        found[is_below] = joined[deserted[claims.argmax(axis=0)]]
    return found


@dataclass(frozen=True)
class _Regions:
    """A label for every place: a peak's number, or past those the number of a cloud without one.

    Attributes
    ----------
    clouds
        A normal for each cloud.
    tops, cloud_of_top
        The (peak, k) places of the peaks, and the cloud of each.
    """

    clouds: Normals
    peaks: list[Peak]
    tops: Array
    cloud_of_top: Indices
    columns: Indices

    @classmethod
    def of(cls, ours: Sample, peaks: list[Peak], columns: Indices) -> "_Regions":
        chain = np.zeros(ours.n_draws, np.intp)
        clouds = cut_into_clouds(ours.points, ours.log_posterior.ravel(), chain, columns)[0]
        normals = Normals(
            np.vstack([cloud.normal.means for cloud in clouds]),
            np.vstack([cloud.normal.roots for cloud in clouds]),
            np.log([len(cloud.rows) / ours.n_draws for cloud in clouds]),
        )
        tops = np.array([peak.summit.row[columns] for peak in peaks])
        return cls(normals, peaks, tops, normals.log_terms(tops).argmax(axis=0), columns)

    def label(self, rows: Array) -> Indices:
        """Label (n, d) rows, each by the peak in its cloud that claims it most."""
        points = rows[:, self.columns]
        cloud = self.clouds.log_terms(points).argmax(axis=0)
        is_beside = cloud == self.cloud_of_top[:, None]
        claims = np.where(is_beside, self.claims(points), -np.inf)
        return np.where(is_beside.any(axis=0), claims.argmax(axis=0), len(self.peaks) + cloud)

    def claims(
        self, points: Array, degrees_of_freedom: float = 4.0, least_weight: float = 0.01
    ) -> Array:
        """Return the (peak, n) log densities of (n, k) points under Student t's, which reach far.

        Each peak has at least `least_weight`, so that even one of no mass keeps the points upon it.
        """
        log_weights = special.log_softmax([peak.log_mass for peak in self.peaks])
        log_weights = np.maximum(log_weights, np.log(least_weight))
        power = (len(self.columns) + degrees_of_freedom) / 2
        claims = np.empty((len(self.peaks), len(points)))
        for place, peak in enumerate(self.peaks):
            scores = np.linalg.solve(peak.root, (points - self.tops[place]).T)
            fall = power * np.log1p((scores**2).sum(axis=0) / degrees_of_freedom)
            claims[place] = log_weights[place] - peak.log_volume - fall
        return claims

    def joined(self, points: Array, labels: Indices) -> Indices:
        """Map each label to the heaviest with which it makes one mode, by (n, k) labelled draws."""
        joined = np.arange(len(self.peaks) + len(self.clouds))
        for lighter in np.intersect1d(np.arange(len(self.peaks)), labels):
            is_beside = self.cloud_of_top[:lighter] == self.cloud_of_top[lighter]
            for heavier in np.flatnonzero(is_beside):
                if joined[heavier] == joined[lighter]:
                    continue
                # Climbs end all along a ridge, which may well be curved.
                is_ridge = self.peaks[heavier].is_on_ridge and self.peaks[lighter].is_on_ridge
                both = points[(labels == heavier) | (labels == lighter)]
                if is_ridge or _has_no_gap(both, self.tops[heavier], self.tops[lighter]):
                    kept, dropped = sorted((joined[heavier], joined[lighter]))
                    joined[joined == dropped] = kept
        return joined


def _has_no_gap(
    points: Array, first: Array, second: Array, depth: float = 0.3, fewest: int = 5
) -> bool:
    """Tell whether (n, k) points are at least `depth` as dense between two tops as at the thinner.

    They are projected on the line that joins the tops, in their own metric, and counted in fifths
    of its length.
    """
    if len(points) < 4 * fewest:
        return False
    root = covariance_root(points)
    direction = np.linalg.solve(root, second - first)
    along = direction @ np.linalg.solve(root, (points - first).T) / (direction @ direction)
    counts = np.histogram(along, np.linspace(-0.1, 1.1, 7))[0]
    return bool(counts[1:-1].min() >= max(depth * min(counts[0], counts[-1]), fewest))
