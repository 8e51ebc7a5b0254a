"""Draw from the whole posterior, once its modes are known.

1. Start walkers in every mode that may matter.
2. Move them, and fit the mixture through which they jump, until their shares and their density
   stop drifting.
3. If jumps seldom renew them, they would stay near the peaks that they started on, and the evidence
   would come out too low. So add Hamiltonian steps, or else count the draws as faulty.
4. Fix the moves, and keep draws.
"""

from dataclasses import dataclass

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.common.parallel import track
from arviz_evidence.search.exploring import Exploration
from arviz_evidence.search.peaks import Peak
from arviz_evidence.search.sites import list_sites
from arviz_evidence.search.walkers import Walkers


@dataclass(frozen=True)
class OwnDraws:
    """Draws as (chain, draw, d), their (chain, draw) log densities, and the peaks known.

    A chain is the paths of a quarter of the walkers, end to end. So the usual checks see how far
    each walker got, and each fold of the cross-fitting holds other walkers. `have_mixed` says
    whether the walkers had moves that could take them all over the posterior.
    """

    draws: Array
    heights: Array
    n_walkers: int
    peaks: list[Peak]
    have_mixed: bool


def draw_over_modes(
    exploration: Exploration, n_draws: int, least_weight: float, most_windows: int = 24
) -> OwnDraws | None:
    """Return about `n_draws` draws; None if the budget is too small for that.

    Parameters
    ----------
    least_weight
        Peaks of a smaller rough weight get no component.
    most_windows
        The rounds of moves between which the mixture is refitted.
    """
    survey = exploration.survey
    k = len(survey.columns)
    survey.measure_homes()
    peaks = survey.notable_peaks(least_weight)
    sites = list_sites(exploration, peaks, least_weight)
    walkers = Walkers(exploration, sites, n_draws)
    if walkers.affordable_sweeps() < 30:
        return None
    length = 4 + k // 3
    n_steady = 0
    for _ in track(range(most_windows), "Moving between the modes"):
        sweeps = min(length, walkers.affordable_sweeps() // 8)
        if sweeps < 2:
            break
        n_steady = n_steady + 1 if walkers.adapt(sweeps) else 0
        if walkers.n_windows >= 3 and not walkers.can_mix and walkers.can_leap:
            walkers.take_up_leaps()
        elif walkers.n_windows > 3 and n_steady >= 2:
            break
    have_mixed = walkers.can_mix
    draws, heights = walkers.record(n_draws, length)
    return OwnDraws(draws, heights, len(walkers.ensemble), peaks, have_mixed)
