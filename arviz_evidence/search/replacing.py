"""Put our own draws, over all the modes, in the place of the user's.

1. Draw over the modes.
2. Merge copies afresh. The user's draws decided which copy of each mode is kept and where an angle
   is cut, and that choice may cut a new mode in pieces. If anything is merged, draw once more.
3. Name the modes, and find the share of the user's draws in each.
"""

from dataclasses import replace

import numpy as np

from arviz_evidence.common.ndarrays import Array, PointFunction, thinned
from arviz_evidence.sample import Sample
from arviz_evidence.search.clouds import Cloud
from arviz_evidence.search.exploring import Exploration, explore_again
from arviz_evidence.search.found import CHAINS, UNMIXED, Search
from arviz_evidence.search.naming import name_modes
from arviz_evidence.search.own_draws import OwnDraws, draw_over_modes
from arviz_evidence.search.peaks import Peak
from arviz_evidence.search.survey import Survey
from arviz_evidence.symmetry.merged_density import (
    Merged,
    from_original,
    to_original,
    unmerged,
    with_own_draws,
)
from arviz_evidence.symmetry.merging import merge_copies


def replace_draws(
    sample: Sample, exploration: Exploration, least_weight: float, work: float = 2e10
) -> Search | None:
    """Return the search's outcome with our own draws; None if the budget is too small for them.

    Parameters
    ----------
    least_weight
        Peaks of a smaller rough weight are not drawn from.
    work
        The elements, a billion to the second, that set the number of draws between 2,400 and
        8,000. Latent variables, whose moves cost more, get at most half of the latter.
    """
    survey = exploration.survey
    # A draw takes about a dozen evaluations, with its share of the burn-in.
    n_draws = int(np.clip(work / sample.cost / 12, 2400, 4000 if len(survey.held) else 8000))
    spent_before = survey.landscape.spent
    own = draw_over_modes(exploration, n_draws, least_weight)
    if own is None:
        return None
    ours = _with_draws(sample, own)
    kept = thinned(sample.n_draws, 8000)
    given = Cloud(sample.points[kept], sample.log_posterior.ravel()[kept], survey.columns)

    can_repeat = survey.landscape.left > survey.landscape.spent - spent_before
    merged = _merged_afresh(ours, survey.rng) if can_repeat else None
    if merged is not None:

        def moved(rows: Array) -> Array:
            assert sample.density is not None
            assert merged.density is not None
            return from_original(merged.density, to_original(sample.density, rows))

        again = explore_again(exploration, merged, moved)
        if (second := draw_over_modes(again, n_draws, least_weight)) is not None:
            ours = _with_draws(merged, second)
            own = replace(
                second, peaks=second.peaks + _deserted(survey, second, moved, least_weight)
            )
            rows = moved(given.rows)
            given = Cloud(rows, survey.landscape(rows), survey.columns)
    return name_modes(ours, given, own)


def _deserted(
    survey: Survey, own: OwnDraws, moved: PointFunction, least_weight: float
) -> list[Peak]:
    """Carry the user's peaks of no mass, which our draws do not show, over to the new density."""
    heaviest = survey.heaviest
    assert heaviest is not None
    # The two densities may differ by the log of a number of copies.
    shift = own.peaks[0].log_mass - heaviest.log_mass
    peaks = []
    for peak, weight in zip(survey.peaks, survey.weights(), strict=True):
        if peak.found_by == CHAINS and weight <= least_weight:
            row = moved(peak.summit.row[None])[0]
            summit = replace(peak.summit, row=row, height=peak.summit.height + shift)
            peaks.append(replace(peak, summit=summit))
    return peaks


def _with_draws(sample: Sample, own: OwnDraws) -> Sample:
    """Change a sample's draws for the walkers', which are faulty unless they have mixed."""
    ours = with_own_draws(sample, own.draws, own.heights)
    return ours if own.have_mixed else replace(ours, faults_of_draws=UNMIXED)


def _merged_afresh(ours: Sample, rng: np.random.Generator) -> Sample | None:
    """Merge a model's copies by our own draws; None if there are none, now or before."""
    if ours.transforms is None:
        return None
    # These draws only mark the places from which the next are drawn, so no chains need move them.
    merged = merge_copies(unmerged(ours, rng), rng, most_evaluations=0)
    has_new_problem = set(merged.findings.problems) - set(ours.findings.problems)
    if has_new_problem or not isinstance(merged.density, Merged):
        return None
    return merged
