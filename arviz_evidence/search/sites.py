"""Where the walkers start: at the peaks that may matter, and amid the draws so far."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.search.clouds import Cloud
from arviz_evidence.search.exploring import Exploration
from arviz_evidence.search.peaks import Peak
from arviz_evidence.search.survey import Survey


@dataclass(frozen=True)
class Site:
    """A place where walkers may start: a normal over the k active columns, and the held ones."""

    mean: Array
    root: Array
    row: Array
    stretch: Array
    log_mass: float
    cloud: Cloud | None = None


def list_sites(
    exploration: Exploration, peaks: list[Peak], least_weight: float, most_peaks: int = 32
) -> list[Site]:
    """List the peaks that may matter, and the clouds of the user's draws and of the populations."""
    survey = exploration.survey
    peaks = peaks[:most_peaks]
    if len(survey.held):
        sites = [_at_peak(peak, exploration) for peak in peaks]
        # The draws' own cloud takes no walkers, but marks where they are.
        return sites + [_at_cloud(home, -np.inf) for home in survey.homes]
    heaviest = peaks[0].log_mass
    covered = [
        cloud for cloud in survey.covered if cloud.log_mass > heaviest + np.log(least_weight)
    ]
    clouds = survey.homes + covered[-most_peaks:]
    sites = [_at_cloud(cloud, min(cloud.log_mass, heaviest)) for cloud in clouds]
    return sites + [_at_peak(peak, exploration) for peak in peaks]


def _at_peak(peak: Peak, exploration: Exploration) -> Site:
    survey = exploration.survey
    root = peak.root
    if len(survey.held):
        # With the latent variables held, an ordinary hyperparameter looks narrower than it is.
        ratio = survey.homes[0].points.std(axis=0) / np.linalg.norm(root, axis=1)
        is_awkward = np.isin(survey.columns, exploration.awkward)
        root = root * np.where(is_awkward, 1.0, np.clip(ratio, 1, 10) ** 0.5)[:, None]
    summit = peak.summit
    return Site(summit.row[survey.columns], root, summit.row, summit.stretch, peak.log_mass)


def _at_cloud(cloud: Cloud, log_mass: float) -> Site:
    normal = cloud.normal
    return Site(
        normal.means[0], normal.roots[0], cloud.mean, np.ones(len(cloud.mean)), log_mass, cloud
    )


def starting_shares(log_masses: Array, least_weight: float = 1e-3) -> Array:
    """Share half of the walkers by rough mass, and half evenly among the sites above a weight."""
    weights = special.softmax(log_masses)
    matters = weights > least_weight
    return (weights + matters / matters.sum()) / 2


def seed_at(site: Site, survey: Survey) -> Array:
    """Draw a starting row."""
    cloud = site.cloud or survey.homes[0]
    row = cloud.rows[survey.rng.integers(len(cloud.rows))]
    if site.cloud is not None:
        return row
    row = site.row + site.stretch * (row - cloud.mean)
    row[survey.columns] = site.mean + site.root @ survey.rng.standard_normal(len(site.mean))
    return row
