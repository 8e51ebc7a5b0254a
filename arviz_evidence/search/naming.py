"""Say in which mode each draw lies.

Components of the walkers' mixture that overlap make one group, as along a curved ridge. Where a
group holds several peaks, each is a mode, and a draw belongs to the likeliest. Peaks that are far
from normal count as one, since climbs end all along a ridge.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.sample import Sample
from arviz_evidence.search.found import CHAINS, POPULATION, Mode
from arviz_evidence.search.normals import Normals
from arviz_evidence.search.peaks import Peak
from arviz_evidence.search.survey import Survey


def name_modes(
    ours: Sample, given: Array, normals: Normals, survey: Survey, least_weight: float
) -> tuple[tuple[Mode, ...], Indices]:
    """Return the modes that hold our draws or the user's (n, d) `given` ones, and our labels.

    Peaks of a rough weight under `least_weight` count only if the user's draws have been there.
    """
    weights = survey.weights()
    order = np.argsort(-weights)
    is_notable = (weights > least_weight) | [peak.found_by == CHAINS for peak in survey.peaks]
    peaks = [survey.peaks[place] for place in order if is_notable[place]]
    regions = _Regions.of(normals, peaks, survey)
    labels = regions.label(ours.points)
    of_given = regions.label(given)
    log_total = special.logsumexp([peak.log_mass for peak in regions.peaks])

    present = np.union1d(labels, of_given)
    modes = []
    for label in present:
        share = float(np.mean(of_given == label))
        found_by = CHAINS if share else POPULATION
        if label < len(regions.peaks):
            peak = regions.peaks[label]
            if not share and peak.found_by != CHAINS:
                found_by = peak.found_by
            modes.append(Mode(peak.summit.row, share, found_by, np.exp(peak.log_mass - log_total)))
        elif (labels == label).any():
            highest = np.where(labels == label, ours.log_posterior.ravel(), -np.inf).argmax()
            modes.append(Mode(ours.points[highest], share, found_by))
        else:
            modes.append(Mode(given[of_given == label][0], share, found_by))
    return tuple(modes), np.searchsorted(present, labels)


@dataclass(frozen=True)
class _Regions:
    """A label for every place: a peak's number, or past those the number of a group without one.

    Attributes
    ----------
    groups, peak_groups
        The group of each component of `normals`, and of each peak.
    """

    normals: Normals
    groups: Indices
    peaks: list[Peak]
    peak_groups: Indices
    columns: Indices

    @classmethod
    def of(cls, normals: Normals, peaks: list[Peak], survey: Survey) -> "_Regions":
        groups = normals.groups(survey.rng)
        tops = np.array([peak.summit.row[survey.columns] for peak in peaks])
        peak_groups = groups[normals.log_terms(tops).argmax(axis=0)]
        kept = []
        has_ridge = set()
        for place, peak in enumerate(peaks):
            if peak.is_normal or peak_groups[place] not in has_ridge:
                kept.append(place)
            if not peak.is_normal:
                has_ridge.add(peak_groups[place])
        return cls(normals, groups, [peaks[i] for i in kept], peak_groups[kept], survey.columns)

    def label(self, rows: Array, at_once: int = 2000) -> Indices:
        """Label (n, d) rows."""
        batches = np.array_split(rows[:, self.columns], len(rows) // at_once + 1)
        return np.concatenate([self._label(batch) for batch in batches])

    def _label(self, points: Array, degrees_of_freedom: float = 4.0) -> Indices:
        """Weigh a group's peaks as Student t densities, whose tails reach the ground between."""
        group = self.groups[self.normals.log_terms(points).argmax(axis=0)]
        power = (len(self.columns) + degrees_of_freedom) / 2
        claims = np.full((len(self.peaks), len(points)), -np.inf)
        for claim, peak, own in zip(claims, self.peaks, self.peak_groups, strict=True):
            gaps = points[group == own] - peak.summit.row[self.columns]
            squares = (np.linalg.solve(peak.root, gaps.T) ** 2).sum(axis=0)
            claim[group == own] = peak.summit.height - power * np.log1p(
                squares / degrees_of_freedom
            )
        is_claimed = np.isfinite(claims).any(axis=0)
        return np.where(is_claimed, claims.argmax(axis=0), len(self.peaks) + group)
