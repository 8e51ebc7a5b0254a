"""Search in rounds, until one finds nothing new.

1. Scan the columns for awkward ones. Climb from the tops of the scans, from promising draws of the
   prior and from mirror images of the draws. Most posteriors show one hill, and that is the end.
2. If there is mass beyond a valley, or the climbs end on many different tops, run a tempered
   population and climb from its particles, and from new scans through the heaviest peak.
3. Repeat that while it still finds mass that was not known, with twice the particles if nearly
   all of it was new.

No search proves that nothing is left. A search has settled if its last round added little.
"""

from dataclasses import dataclass, field

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, PointFunction
from arviz_evidence.sample import Sample
from arviz_evidence.search.clouds import cut_into_clouds
from arviz_evidence.search.ensemble import Base
from arviz_evidence.search.found import CLIMBS, POPULATION
from arviz_evidence.search.landscape import Landscape, Section
from arviz_evidence.search.peaks import Peak
from arviz_evidence.search.population import expected_cost, fewest_particles, run_population
from arviz_evidence.search.scans import (
    choose_active,
    find_awkward,
    largest_vector,
    promising,
    scan,
    shuffled,
)
from arviz_evidence.search.survey import Survey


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
        The share of the mass that the last round added; 1 if a round was due and did not finish.
    """

    survey: Survey
    home_labels: Indices
    prior_rows: Array
    awkward: Indices
    particles: list[int] = field(default_factory=list)
    new_share: float = 0.0

    @classmethod
    def around(
        cls,
        sample: Sample,
        landscape: Landscape,
        columns: Indices,
        prior_rows: Array,
        awkward: Indices,
        rng: np.random.Generator,
    ) -> "Exploration":
        """Start with nothing known but a sample's draws."""
        n_chains, length, _ = sample.draws.shape
        chain = np.repeat(np.arange(n_chains), length)
        homes, labels = cut_into_clouds(sample.points, sample.log_posterior.ravel(), chain, columns)
        survey = Survey(landscape, homes, Base.covering(prior_rows[:, columns]), rng)
        return cls(survey, labels, prior_rows, awkward)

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
    density = landscape.density
    # A large model's prior is drawn from less often, to keep to a few megabytes.
    n_drawn = np.clip(min(allowance / 6, 2e5 / sample.n_parameters), 100, n_prior_draws)
    prior_rows = landscape.draw_prior(int(n_drawn), rng)
    probe = sample.points[np.argsort(sample.log_posterior.ravel())[3 * sample.n_draws // 4]]
    small = choose_active(density, np.zeros(0, np.intp), most_active)
    awkward = find_awkward(landscape, probe, prior_rows, allowance / 6, rng)

    unmasked = shuffled(probe, density, small, rng)
    hidden = awkward[:0]
    if not np.array_equal(unmasked, probe):
        hidden = find_awkward(landscape, unmasked, prior_rows, allowance / 12, rng, small)
    awkward = np.r_[awkward, hidden[~np.isin(hidden, awkward)]]

    columns = choose_active(density, awkward, most_active)
    exploration = Exploration.around(sample, landscape, columns, prior_rows, awkward, rng)
    # In a non-centred hierarchy the joint top lies far from the mass, and Laplace's method fails
    # there. The model does not show such latent variables, but a climb from the draws does.
    while density.has_gradient and len(vector := largest_vector(density, columns, awkward)):
        if landscape.spent > allowance / 2 or not exploration.survey.climbs_away(allowance / 10):
            break
        columns = np.setdiff1d(columns, vector)
        exploration = Exploration.around(sample, landscape, columns, prior_rows, awkward, rng)
    survey = exploration.survey
    home = survey.homes[0].mean
    share = (allowance - landscape.spent) / (2 if len(hidden) else 1)
    _climb_in(exploration, survey.section_at(None), home, n_climbs, share)
    if len(hidden) and len(survey.held):
        section = Section(landscape, columns, unmasked)
        _climb_in(exploration, section, _levelled(home, survey), n_climbs, share)
    return exploration


def search_harder(
    exploration: Exploration,
    allowance: float,
    on_suspicion: float,
    least_weight: float,
    settled_share: float,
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
    """
    survey = exploration.survey
    landscape = survey.landscape
    k = len(survey.columns)
    limit = landscape.spent + allowance
    size = 1000 if k > 4 else 500
    per_particle = expected_cost(k, _log_shrinkage(survey))
    exploration.new_share = 1.0
    was_weak = False
    for _ in range(most_rounds):
        left = limit - landscape.spent
        if survey.lacking() <= least_weight:
            left = min(left, on_suspicion)
        size = min(size, int(0.6 * left / per_particle))
        if size < fewest_particles(k):
            if exploration.new_share >= settled_share:
                _round_of_climbs(exploration, left)
            return

        spent_before = landscape.spent
        reached = _round_of_population(exploration, size, left)
        if reached is None:
            return
        per_particle = (landscape.spent - spent_before) / size
        best = survey.heaviest
        is_weak = best is not None and not any(_matches(peak, best) for peak in reached)
        if exploration.new_share < settled_share and (was_weak or not is_weak):
            return
        was_weak = is_weak
        if is_weak or exploration.new_share > 0.9:
            size *= 2


def explore_again(exploration: Exploration, sample: Sample, moved: PointFunction) -> Exploration:
    """List the known peaks anew for another sample, to whose density `moved` takes the rows."""
    old = exploration.survey
    landscape = old.landscape
    landscape.adopt(sample)
    prior_rows = moved(exploration.prior_rows)
    again = Exploration.around(
        sample, landscape, old.columns, prior_rows, exploration.awkward, old.rng
    )
    survey = again.survey
    heaviest = [old.peaks[place] for place in np.argsort(-old.weights())[: old.most_measured]]
    tops = moved(np.array([peak.summit.row for peak in heaviest]))[:, old.columns]
    section = survey.section_at(None)
    survey.enter(section, survey.homes[0].mean, tops, POPULATION, landscape.left / 10)
    survey.measure_homes()
    return again


def _round_of_population(
    exploration: Exploration, size: int, allowance: float
) -> list[Peak] | None:
    """Run a population and climb from it; return the peaks reached, or None if it was cut short."""
    survey = exploration.survey
    n_known = len(survey.peaks)
    section, means = _through_the_heaviest(survey)
    population = run_population(
        section, survey.base, exploration.chances, size, 0.8 * allowance, survey.rng
    )
    reached = survey.enter(section, means, population.starts, POPULATION, allowance / 10)
    if survey.peaks:
        section, means = _through_the_heaviest(survey)
        _climb_in(exploration, section, means, 16, allowance / 10, from_prior=False)
    if not population.finished:
        exploration.new_share = max(exploration.new_share, _new_share(survey, n_known))
        return None
    exploration.particles.append(size)
    exploration.new_share = _new_share(survey, n_known)
    rows = section.rows(population.points)
    chain = np.zeros(size, np.intp)
    survey.covered += cut_into_clouds(rows, population.heights, chain, survey.columns)[0]
    return reached


def _round_of_climbs(
    exploration: Exploration, allowance: float, n_climbs: int = 48, most_novel: float = 0.25
) -> None:
    """Climb from new starts, where no population can be afforded.

    The share of the climbs that end on a top not seen before estimates the chance that the next
    would too (Good 1953). The round settles nothing if that is over `most_novel`.
    """
    survey = exploration.survey
    n_known = len(survey.peaks)
    n_tops = len(survey.foreign_heights)
    n_earlier = survey.n_climbs
    exploration.prior_rows = survey.landscape.draw_prior(len(exploration.prior_rows), survey.rng)
    _climb_in(exploration, *_through_the_heaviest(survey), n_climbs, allowance)
    n_made = survey.n_climbs - n_earlier
    if n_made >= n_climbs / 2 and len(survey.foreign_heights) - n_tops <= most_novel * n_made:
        exploration.new_share = _new_share(survey, n_known)


def _matches(peak: Peak, best: Peak) -> bool:
    """Tell whether a peak is about as heavy as the best; on a ridge, about as high."""
    if peak.is_on_ridge and best.is_on_ridge:
        return peak.summit.height > best.summit.height - 1
    return peak.log_mass > best.log_mass - 1


def _new_share(survey: Survey, n_known: int) -> float:
    """Return the share of the mass in the peaks after the first `n_known` that are news."""
    is_news = [peak.is_news for peak in survey.peaks[n_known:]]
    return float(survey.weights()[n_known:] @ is_news)


def _through_the_heaviest(survey: Survey) -> tuple[Section, Array]:
    """Return the section through the heaviest peak, and the latent variables' means there."""
    peak = survey.heaviest
    if peak is None:
        return survey.section_at(None), survey.homes[0].mean
    return survey.section_at(peak.summit), peak.summit.row


def _climb_in(
    exploration: Exploration,
    section: Section,
    means: Array,
    n_climbs: int,
    allowance: float,
    from_prior: bool = True,
    finest_scan: int = 1000,
) -> None:
    """Climb from the tops of fine scans, from draws of the prior and from mirror images."""
    survey = exploration.survey
    landscape = survey.landscape
    limit = landscape.spent + allowance
    groups = []

    awkward = np.intersect1d(exploration.awkward, survey.columns)
    n_points = int(min(allowance / 6, finest_scan) / max(len(awkward), 1))
    if len(awkward) and n_points > 8:
        background = section.background
        tops = scan(landscape, background, awkward, exploration.prior_rows, n_points, survey.rng)
        rows = tops.best_rows(background, n_climbs)
        groups.append(section.fold(rows[:, survey.columns], survey.rng))

    if from_prior:
        points = exploration.prior_rows[: max(int(allowance / 4), 0), survey.columns]
        heights = section(points)
        best = np.argsort(-heights)[: max(len(points) // 8, n_climbs)]
        groups.append(promising(points[best], heights[best], n_climbs // 2))
        groups.append(points[best[: n_climbs // 2]])

    images = landscape.images(section.background)[: max(int(allowance / 8), 0), survey.columns]
    groups.append(images[np.argsort(-section(images))[: n_climbs // 6]])
    survey.enter(section, means, _interleaved(groups), CLIMBS, limit - landscape.spent)


def _interleaved(groups: list[Array]) -> Array:
    """Take a row from each group in turn, so that a cut spares the best of each."""
    turns = np.concatenate([np.arange(len(group)) for group in groups])
    rows = np.vstack(groups)[np.argsort(turns, kind="stable")]
    firsts = np.unique(rows, axis=0, return_index=True)[1]
    return rows[np.sort(firsts)]


def _levelled(row: Array, survey: Survey) -> Array:
    """Give the held elements of each variable their common mean, so that they absorb no signal."""
    levelled = row.copy()
    for columns in survey.latent_variables:
        levelled[columns] = row[columns].mean()
    return levelled


def _log_shrinkage(survey: Survey) -> float:
    """Return the log of the prior's volume over that of the heaviest mode."""
    prior = float(np.log(4 * survey.base.scale).sum())
    peak = survey.heaviest
    return prior - (survey.homes[0].log_volume if peak is None else peak.log_volume)
