"""The list of peaks found so far, and how the ends of climbs are entered in it.

An end is dropped if it is a peak already listed. Otherwise the latent variables follow it, it is
tested for a valley between it and the user's draws, and its shape is measured. Nothing is measured
until some end lies beyond a valley, so that a posterior with one mode costs only the climbs.
"""

from functools import cached_property, partial

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices, Mask, slopes_by_differences
from arviz_evidence.search.climbing import climb
from arviz_evidence.search.clouds import Cloud
from arviz_evidence.search.ensemble import Base
from arviz_evidence.search.found import CHAINS
from arviz_evidence.search.landscape import Landscape, Section
from arviz_evidence.search.peaks import Peak, Summit, measure_shape, shape_cost
from arviz_evidence.search.relaxing import relax


class Survey:
    """The peaks of a landscape, over its k active columns.

    Parameters
    ----------
    homes
        The clouds of the user's draws, the heaviest first.
    most_measured, most_relaxed
        The ends of one batch of climbs that are measured, and that the latent variables follow.
    difference_work
        Slopes come from differences while one costs fewer elements than this, since a model's
        gradient takes a while to build.

    Attributes
    ----------
    home_summits
        The top of each of `homes`, once `enter` has run.
    covered
        The clouds of the populations so far.
    foreign_heights
        The distinct heights of the tops that lie beyond a valley, however low.
    """

    def __init__(
        self,
        landscape: Landscape,
        homes: list[Cloud],
        base: Base,
        rng: np.random.Generator,
        most_measured: int = 24,
        most_relaxed: int = 12,
        difference_work: float = 1e5,
    ) -> None:
        self.landscape = landscape
        self.homes = homes
        self.columns = homes[0].columns
        self.base = base
        self.rng = rng
        self.most_measured = most_measured
        self.most_relaxed = most_relaxed
        self.difference_work = difference_work
        self.peaks: list[Peak] = []
        self.home_summits: list[Summit] = []
        self.covered: list[Cloud] = []
        self.foreign_heights: set[float] = set()
        self.n_climbs = 0

    @cached_property
    def held(self) -> Indices:
        """The columns that are not active."""
        return np.delete(np.arange(len(self.homes[0].mean)), self.columns)

    @cached_property
    def deviations(self) -> Array:
        """A typical draw less the mean, in the held columns; 0 in the active ones."""
        home = self.homes[0]
        typical = np.argsort(home.heights)[len(home.heights) // 2]
        deviations = home.rows[typical] - home.mean
        deviations[self.columns] = 0
        return deviations

    @cached_property
    def has_gradient(self) -> bool:
        """Whether the density's gradient works."""
        return self.landscape.has_gradient_at(self.homes[0].rows[0])

    @property
    def heaviest(self) -> Peak | None:
        """The peak with the most mass, if any has been measured."""
        return max(self.peaks, key=lambda peak: peak.log_mass, default=None)

    def weights(self) -> Array:
        """Return the peaks' rough shares of the mass."""
        return (
            special.softmax([peak.log_mass for peak in self.peaks]) if self.peaks else np.zeros(0)
        )

    def lacking(self) -> float:
        """Return the rough share of the mass in peaks that the user's draws have not been to."""
        return float(self.weights() @ [peak.found_by != CHAINS for peak in self.peaks])

    def outlying(self) -> float:
        """Return the rough share of the mass in peaks that are not amid the user's draws.

        Unlike `lacking`, it counts those that no valley parts from them, as on a thin arm.
        """
        if not self.peaks:
            return 0.0
        tops = np.array([peak.summit.row[self.columns] for peak in self.peaks])
        is_amid = [home.spans(tops) for home in self.homes]
        return float(self.weights() @ ~np.any(is_amid, axis=0))

    def notable_peaks(self, least_weight: float) -> list[Peak]:
        """List the user's peaks and the others over a rough weight, the heaviest first.

        Of the tops of a ridge that draws cover, only one is listed.
        """
        weights = self.weights()
        order = np.argsort(-weights)
        is_notable = (weights > least_weight) | [peak.found_by == CHAINS for peak in self.peaks]
        peaks = [self.peaks[place] for place in order if is_notable[place]]
        for cloud in self.homes + self.covered:
            tops = np.array([peak.summit.row[self.columns] for peak in peaks])
            heights = np.array([peak.summit.height for peak in peaks])
            is_on_ridge = [peak.is_on_ridge for peak in peaks]
            repeats = np.flatnonzero(cloud.surrounds(tops, heights) & is_on_ridge)[1:]
            peaks = [peak for place, peak in enumerate(peaks) if place not in repeats]
        return peaks

    def section_at(self, summit: Summit | None) -> Section:
        """Return the section through a summit, or else through the user's draws."""
        if summit is None:
            return Section(self.landscape, self.columns, self.homes[0].mean + self.deviations)
        return Section(self.landscape, self.columns, summit.row + summit.stretch * self.deviations)

    def enter(
        self, section: Section, means: Array, starts: Array, found_by: str, allowance: float
    ) -> list[Peak]:
        """Climb from (n, k) starts, and list the new peaks; return every peak that was reached.

        `means` is the (d,) row from which the latent variables set out to follow.
        """
        limit = self.landscape.spent + min(allowance, self.landscape.left)
        if not self.home_summits:
            starts = np.vstack([self._highest_draws(), starts])
        if not len(starts):
            return []
        summits, arrived = self._climb(section, means, starts, limit)
        if not self.home_summits:
            self.home_summits = summits[: len(self.homes)]
        rows = self._distinct(summits)
        summits = [summits[row] for row in rows]
        is_visited = self._are_visited(summits)
        is_foreign_top = arrived[rows] & ~is_visited
        if not is_visited.all() and not self.peaks:
            # A climb may have stalled on a long, curved ridge that leads back to the draws.
            away = np.flatnonzero(~is_visited)
            starts = np.array([summits[place].row[self.columns] for place in away])
            further, arrived = self._climb(
                section, means, starts, limit + allowance / 2, is_patient=True
            )
            away = away[: len(further)]
            is_visited[away] = self._are_visited(further)
            is_foreign_top[away] = arrived & ~is_visited[away]
            for place, summit in zip(away, further, strict=True):
                summits[place] = summit
        for place in np.flatnonzero(is_foreign_top):
            self.foreign_heights.add(round(summits[place].height * 2) / 2)
        if is_visited.all() and not self.peaks:
            return []

        if self._relaxes:
            summits = self._relaxed(summits[: self.most_relaxed])
            is_visited = self._are_visited(summits)
        self.measure_homes()
        order = self._distinct(summits)
        return self._list([summits[place] for place in order], is_visited[order], found_by)

    def climbs_away(self, allowance: float, far: float = 3**0.5) -> bool:
        """Tell whether a climb from the draws ends `far` standard deviations off, in any column.

        The mode of a single hill is nearer to its mean than the default (Johnson and Rogers 1951).
        """
        home = self.homes[0]
        limit = self.landscape.spent + allowance
        summit = self._climb(self.section_at(None), home.mean, self._highest_draws(), limit)[0][0]
        gaps = np.abs(summit.row - home.mean)[self.columns]
        return bool((gaps > far * home.points.std(axis=0)).any())

    def _highest_draws(self) -> Array:
        return np.array([home.points[home.heights.argmax()] for home in self.homes])

    def measure_homes(self) -> None:
        """Open the list with the peaks of the user's draws, unless it is open."""
        if self.peaks:
            return
        tops = self._relaxed(self.home_summits) if self._relaxes else self.home_summits
        for home, top in zip(self.homes, tops, strict=True):
            if top.height > home.ceiling:
                self.peaks.append(_peak_of_draws(home))
            elif self._listed(top) is None:
                self.peaks.append(self._measured(top, CHAINS, is_news=False))

    def _climb(
        self, section: Section, means: Array, starts: Array, limit: float, is_patient: bool = False
    ) -> tuple[list[Summit], Mask]:
        """Climb in coordinates in which the heaviest known mode is a standard normal."""
        k = len(self.columns)
        limit = min(limit, self.landscape.budget)
        root = self._metric()
        origin = self.homes[0].normal.means[0]

        def height(scores: Array) -> Array:
            return section(origin + scores @ root.T)

        def exact_slopes(scores: Array, _: Array) -> Array:
            return section.gradient(origin + scores @ root.T) @ root

        is_exact = k * self.landscape.cost > self.difference_work and self.has_gradient
        step_cost = 3 if is_exact else k + 2

        def may_go_on(n_climbers: int) -> bool:
            return self.landscape.spent + n_climbers * step_cost <= limit

        # With little to spend, a few climbs that arrive tell more than many that do not.
        affordable = int((limit - self.landscape.spent) / step_cost / 15)
        starts = starts[: max(affordable, len(self.homes))]
        scores = np.linalg.solve(root, (starts - origin).T).T
        slopes = exact_slopes if is_exact else partial(slopes_by_differences, height)
        if is_patient:
            ends = climb(height, slopes, scores, may_go_on, most_steps=120, tolerance=2e-5)
        else:
            self.n_climbs += len(starts)
            ends = climb(height, slopes, scores, may_go_on)
        points = section.fold(origin + ends.points @ root.T, self.rng)
        heights = section(points) if self.landscape.has_copies else ends.heights
        rows = Section(self.landscape, self.columns, means).rows(points)
        unstretched = np.ones(len(means))
        summits = [Summit(row, unstretched, h) for row, h in zip(rows, heights, strict=True)]
        return summits, ends.arrived

    def _metric(self) -> Array:
        peak = self.heaviest
        if peak is not None and peak.found_by != CHAINS:
            return peak.root
        return self.homes[0].normal.roots[0]

    def _distinct(self, summits: list[Summit], same: float = 0.3) -> Indices:
        """Order the summits from the highest, without those within `same` of a higher one."""
        heights = np.array([summit.height for summit in summits])
        points = np.array([summit.row[self.columns] for summit in summits])
        scores = np.linalg.solve(self._metric(), points.T).T
        kept: list[int] = []
        for row in np.argsort(-heights)[: np.isfinite(heights).sum()]:
            is_near = np.linalg.norm(scores[kept] - scores[row], axis=1) < same
            if not (is_near & (heights[kept] - heights[row] < same)).any():
                kept.append(int(row))
        return np.array(kept, np.intp)

    def _are_visited(self, summits: list[Summit]) -> Mask:
        """Say which summits lie on a hill on which the user's draws are.

        A spike that stands far above all the draws is no part of their hill, even with no valley.
        """
        visited = np.zeros(len(summits), bool)
        if not summits:
            return visited
        rows = np.array([summit.row for summit in summits])
        heights = np.array([summit.height for summit in summits])
        for home, top in zip(self.homes, self.home_summits, strict=True):
            scores = home.normal.scores(np.vstack([top.row, rows])[:, self.columns])[0]
            is_its_top = np.linalg.norm(scores[1:] - scores[0], axis=1) < 0.1
            visited |= is_its_top & (heights <= home.ceiling)
        for home in self.homes:
            open_ = ~visited & (heights <= home.ceiling)
            if open_.any() and self.landscape.left > 30 * open_.sum():
                visited[open_] = home.covers(self.landscape, rows[open_], heights[open_])
        return visited

    def _is_news(self, summit: Summit) -> bool:
        """Tell whether no earlier population has been to a summit."""
        height = np.array([summit.height])
        return not any(
            summit.height <= cloud.ceiling
            and cloud.covers(self.landscape, summit.row[None], height)[0]
            for cloud in self.covered
        )

    @cached_property
    def latent_variables(self) -> list[Indices]:
        """The held columns of each continuous variable that has any."""
        places = self.landscape.density.layout.columns.values()
        variables = [np.intersect1d(columns, self.held) for columns in places]
        return [columns for columns in variables if len(columns)]

    @property
    def _relaxes(self) -> bool:
        return bool(self.latent_variables) and self.has_gradient

    def _relaxed(self, summits: list[Summit]) -> list[Summit]:
        if not summits:
            return []
        starts = np.array([summit.row for summit in summits])
        scale = self.homes[0].rows.std(axis=0) + 1e-150
        # Columns that stand for discrete variables have no gradient, and stay at the draw.
        deviations = self.deviations.copy()
        continuous = self.landscape.density.layout.size
        starts[:, continuous:] += deviations[continuous:]
        deviations[continuous:] = 0

        def may_go_on(n_climbers: int) -> bool:
            return self.landscape.left > 14 * n_climbers

        found = relax(self.landscape, starts, deviations, scale, self.latent_variables, may_go_on)
        for summit in found:
            summit.row[continuous:] -= self.deviations[continuous:]
        return found

    def _listed(self, summit: Summit, radius: float = 1.5) -> int | None:
        """Return the place in the list of the peak within whose `radius` a summit lies."""
        for place, peak in enumerate(self.peaks):
            gap = (summit.row - peak.summit.row)[self.columns]
            distance = np.linalg.norm(np.linalg.solve(peak.root, gap))
            if distance < radius and summit.height < peak.summit.height + radius:
                return place
        return None

    def _measured(self, summit: Summit, found_by: str, is_news: bool) -> Peak:
        prior_sd = self.base.scale * np.pi / np.sqrt(3)
        top = summit.row[self.columns]
        root, is_on_ridge = measure_shape(self.section_at(summit), top, self._metric(), prior_sd)
        return Peak(summit, root, is_on_ridge, found_by, is_news)

    def _list(
        self, summits: list[Summit], is_visited: Mask, found_by: str, depth: float = 35.0
    ) -> list[Peak]:
        """List the summits, highest first, down to `depth` below the highest peak."""
        reached = []
        n_measured = 0
        for summit, visited in zip(summits, is_visited, strict=True):
            if (place := self._listed(summit)) is not None:
                reached.append(self.peaks[place])
                continue
            is_deep = summit.height < max(peak.summit.height for peak in self.peaks) - depth
            is_affordable = self.landscape.left > shape_cost(len(self.columns))
            if is_deep or n_measured == self.most_measured or not is_affordable:
                break
            n_measured += 1
            is_news = not visited and self._is_news(summit)
            peak = self._measured(summit, CHAINS if visited else found_by, is_news)
            self.peaks.append(peak)
            reached.append(peak)
        return reached


def _peak_of_draws(cloud: Cloud) -> Peak:
    """Describe a hill by its draws, where a climb from them goes on up a spike or a neck."""
    height = cloud.heights.mean() + len(cloud.columns) / 2
    summit = Summit(cloud.mean, np.ones(len(cloud.mean)), height)
    return Peak(summit, cloud.normal.roots[0], is_on_ridge=False, found_by=CHAINS, is_news=False)
