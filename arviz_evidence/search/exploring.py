"""Search in rounds, until one finds nothing new.

1. Scan the columns for awkward ones, and climb from the tops of the scans and from promising
   draws of the prior. Most posteriors show one hill, and that is the end.
2. If there is mass beyond a valley, or the climbs end on many different tops, run a tempered
   population and climb from its particles, and from new scans through the heaviest peak.
3. Repeat that with twice the particles, while it still finds mass that was not known.

No search proves that nothing is left. A search has settled if its last round added little.
"""

from dataclasses import dataclass, field

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.sample import Sample
from arviz_evidence.search.clouds import cut_into_clouds
from arviz_evidence.search.ensemble import Base
from arviz_evidence.search.landscape import Landscape, Section
from arviz_evidence.search.population import expected_cost, run_population
from arviz_evidence.search.scans import Tops, choose_active, columns_by_priority, promising, scan
from arviz_evidence.search.survey import CHAINS, Survey


@dataclass
class Exploration:
    """A survey, and how it was made.

    Attributes
    ----------
    home_labels
        Shape (n,): the cloud of each of the user's draws.
    prior_rows
        Shape (n, d): draws of the prior.
    awkward
        The columns whose scans have several tops.
    particles
        The size of each population that finished.
    new_share
        The share of the mass that the last round added; 1 if that was due and could not be run.
    """

    survey: Survey
    home_labels: Indices
    prior_rows: Array
    awkward: Indices
    particles: list[int] = field(default_factory=list)
    new_share: float = 0.0

    @property
    def chances(self) -> Array:
        """How often to redraw each active column: the awkward ones get half of the redraws."""
        is_awkward = np.isin(self.survey.columns, self.awkward)
        chances = 1 / len(is_awkward) + is_awkward / max(int(is_awkward.sum()), 1)
        return chances / chances.sum()


def look_around(
    sample: Sample,
    landscape: Landscape,
    allowance: float,
    rng: np.random.Generator,
    most_active: int = 40,
    n_prior_draws: int = 1000,
    n_climbs: int = 24,
) -> Exploration:
    """Make the first round, in about `allowance` evaluations.

    With 1,000 prior draws and 20 climbs, trials found the main mode of a sinusoid in 60 of 60
    searches; with 300 and 10, in 56.

    Parameters
    ----------
    most_active
        The columns that are searched together. The others are held at a posterior draw.
    """
    n_chains, length, d = sample.draws.shape
    heights = sample.log_posterior.ravel()
    n_drawn = int(np.clip(min(allowance / 6, 2e5 / d), 100, n_prior_draws))
    prior_rows = landscape.draw_prior(n_drawn, rng)
    by_height = np.argsort(heights)
    probe = sample.points[by_height[3 * len(heights) // 4]]
    backgrounds = [probe]
    if len(columns_by_priority(landscape.density)) > len(_first_active(landscape, most_active)):
        backgrounds.append(_shuffled(probe, landscape, most_active, rng))
    scans = _scan_all(landscape, backgrounds, prior_rows, most_active, allowance / 4, rng)
    awkward = np.array(list(dict.fromkeys(np.concatenate([s.awkward for s in scans]))), np.intp)
    columns = choose_active(landscape.density, awkward, most_active)

    chain = np.repeat(np.arange(n_chains), length)
    homes, home_labels = cut_into_clouds(sample.points, heights, chain, columns)
    survey = Survey(landscape, homes, Base.covering(prior_rows[:, columns]), rng)
    exploration = Exploration(survey, home_labels, prior_rows, awkward)
    share = (allowance - landscape.spent) / (1 + (len(scans) > 1 and len(scans[1].columns) > 0))
    _climb_in(exploration, survey.section_at(None), homes[0].mean, n_climbs, share)
    if len(scans) > 1 and len(scans[1].columns) and len(survey.held):
        flat = homes[0].mean.copy()
        for variable in landscape.density.layout.columns.values():
            held = np.intersect1d(variable, survey.held)
            flat[held] = flat[held].mean() if len(held) else 0.0
        _climb_in(exploration, Section(landscape, columns, backgrounds[1]), flat, n_climbs, share)
    return exploration


def search_harder(
    exploration: Exploration,
    allowance: float,
    on_suspicion: float,
    least_weight: float,
    settled_share: float,
    first_size: int = 1000,
    most_rounds: int = 6,
) -> None:
    """Run populations until one adds less than `settled_share` of the mass, or the work runs out.

    A population that does not find the heaviest peak again has shown itself too weak to rule out
    others like it, and gets one larger successor.

    Parameters
    ----------
    allowance, on_suspicion
        The evaluations for all the rounds, and for one round while the draws are not known to
        lack `least_weight` of the mass.
    first_size
        The particles of the first population; half as many for up to four columns.
    """
    survey = exploration.survey
    landscape = survey.landscape
    k = len(survey.columns)
    limit = landscape.spent + allowance
    size = first_size if k > 4 else first_size // 2
    exploration.new_share = 1.0
    per_particle = None
    was_weak = False
    for _ in range(most_rounds):
        known = len(survey.peaks)
        heaviest = survey.heaviest
        summit = None if heaviest is None else heaviest.summit
        means = survey.homes[0].mean if summit is None else summit.row
        section = survey.section_at(summit)
        left = limit - landscape.spent
        if survey.lacking() <= least_weight:
            left = min(left, on_suspicion)
        per_particle = per_particle or expected_cost(k, _log_shrinkage(survey))
        size = min(size, int(0.6 * left / per_particle))
        if size < 60 + 4 * k:
            return
        before = landscape.spent
        population = run_population(
            section, survey.base, exploration.chances, size, 0.85 * left, survey.rng
        )
        per_particle = (landscape.spent - before) / size
        share = (limit - landscape.spent) / 4
        reached = survey.enter(section, means, population.starts, "population", share)
        if survey.heaviest is not None:
            top = survey.heaviest.summit
            _climb_in(exploration, survey.section_at(top), top.row, 16, share, from_prior=False)
        if not population.finished:
            return
        exploration.particles.append(size)
        rows = section.rows(population.points)
        survey.covered += cut_into_clouds(
            rows, population.heights, np.zeros(size, np.intp), survey.columns
        )[0]

        is_new = [
            place >= known and peak.found_by != CHAINS for place, peak in enumerate(survey.peaks)
        ]
        exploration.new_share = float(survey.weights() @ is_new)
        best = survey.heaviest
        is_weak = best is not None and all(peak.log_mass < best.log_mass - 1 for peak in reached)
        if exploration.new_share < settled_share and (was_weak or not is_weak):
            return
        was_weak = is_weak
        size *= 2


def _first_active(landscape: Landscape, most_active: int) -> Indices:
    return choose_active(landscape.density, np.zeros(0, np.intp), most_active)


def _shuffled(
    row: Array, landscape: Landscape, most_active: int, rng: np.random.Generator
) -> Array:
    """Shuffle the elements of each large variable.

    Latent variables can absorb the very signal that the chains missed. Shuffled, they are noise
    of the same size, through which a scan sees it.
    """
    active = _first_active(landscape, most_active)
    shuffled = row.copy()
    for variable in landscape.density.layout.columns.values():
        held = np.setdiff1d(variable, active)
        shuffled[held] = row[rng.permutation(held)]
    return shuffled


def _scan_all(
    landscape: Landscape,
    backgrounds: list[Array],
    prior_rows: Array,
    most_active: int,
    allowance: float,
    rng: np.random.Generator,
    fewest_points: int = 24,
    most_points: int = 200,
) -> list[Tops]:
    """Scan as many columns as the allowance buys; on a second background, only the small ones."""
    allowance /= len(backgrounds)
    n_columns = max(int(allowance / fewest_points), 1)
    columns = columns_by_priority(landscape.density)[:n_columns]
    scans = []
    for background in backgrounds:
        n_points = int(np.clip(min(allowance, 1500) / len(columns), fewest_points, most_points))
        scans.append(scan(landscape, background, columns, prior_rows, n_points, rng))
        columns = columns[np.isin(columns, _first_active(landscape, most_active))]
    return scans


def _climb_in(
    exploration: Exploration,
    section: Section,
    means: Array,
    n_climbs: int,
    allowance: float,
    from_prior: bool = True,
) -> None:
    """Climb from the tops of fine scans, from draws of the prior and from mirror images."""
    survey = exploration.survey
    landscape = survey.landscape
    limit = landscape.spent + allowance
    groups = []
    awkward = np.intersect1d(exploration.awkward, survey.columns)
    n_points = int(min(allowance / 6, 1000) / max(len(awkward), 1))
    if len(awkward) and n_points > 8:
        tops = scan(
            landscape, section.background, awkward, exploration.prior_rows, n_points, survey.rng
        )
        rows = tops.best_rows(section.background, awkward, n_climbs)
        groups.append(section.fold(rows[:, survey.columns], survey.rng))
    if from_prior:
        points = exploration.prior_rows[: max(int(allowance / 4), 10), survey.columns]
        heights = section(points)
        best = np.argsort(-heights)[: max(len(points) // 8, n_climbs)]
        groups.append(promising(points[best], heights[best], n_climbs // 2))
        groups.append(points[best[: n_climbs // 2]])
    images = landscape.images(section.background)[: int(allowance / 8), survey.columns]
    groups.append(images[np.argsort(-section(images))[: n_climbs // 6]])
    starts = _interleaved(groups, len(survey.columns))
    if len(starts) or not survey.home_summits:
        survey.enter(section, means, starts, "climbs", limit - landscape.spent)


def _interleaved(groups: list[Array], k: int) -> Array:
    """Take a row from each group in turn, so that a cut spares the best of each."""
    rows = np.vstack([np.zeros((0, k)), *groups])
    turns = np.concatenate([np.zeros(0), *(np.arange(len(group)) for group in groups)])
    rows = rows[np.argsort(turns, kind="stable")]
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]


def _log_shrinkage(survey: Survey) -> float:
    """Return the log of the prior's volume over that of the heaviest mode."""
    prior = float(np.log(4 * survey.base.scale).sum())
    peak = survey.heaviest
    return prior - (survey.homes[0].log_volume if peak is None else peak.log_volume)
