"""The search stage: from a Sample to one whose draws cover every mode that can be found.

1. Look around, by scans and climbs. If all is one hill, the sample stays as it is.
2. If there is mass beyond a valley, or the landscape is rugged, search harder with populations.
3. Leave out chains that are stuck in a mode of no mass.
4. If the draws lack some of the mass, replace them by our own over all the modes. So too if the
   draws of a small model may stop short of a thin arm or a neck.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from arviz_evidence.common.autocorrelation import draw_efficiency
from arviz_evidence.diagnostics.convergence import check_chains, check_divergences
from arviz_evidence.errors import DensityError
from arviz_evidence.findings import Findings, note, note_if, problem, problem_if
from arviz_evidence.options import Options
from arviz_evidence.sample import Sample
from arviz_evidence.search.exploring import Exploration, look_around, search_harder
from arviz_evidence.search.found import CHAINS, CLIMBS, POPULATION, Mode, Search
from arviz_evidence.search.landscape import Landscape
from arviz_evidence.search.necks import share_past_the_draws
from arviz_evidence.search.replacing import replace_draws
from arviz_evidence.search.survey import Survey


def search_for_modes(sample: Sample, options: Options) -> Search:
    """Search a sample's density, if it has one and a prior to start from."""
    if options.search is False:
        return Search(sample)
    if sample.density is None or sample.prior is None:
        reason = "It needs model=, or log_density_fn= with finite bounds=."
        return _not_searched(sample, options, reason)
    budget = _Budget.of(sample, options)
    if budget.first_round < 300:
        return _not_searched(sample, options, "max_evaluations is too small for it.")
    try:
        return _search(sample, options, budget)
    except (DensityError, np.linalg.LinAlgError) as error:
        text = (
            f"The search for modes failed far from the draws. {str(error).rstrip('.')}. Make the "
            "density -inf where it is undefined, or set search=False."
        )
        return Search(sample, findings=problem(text, flag="unsettled_search"))


def _search(
    sample: Sample,
    options: Options,
    budget: "_Budget",
    least_weight: float = 3e-4,
    rugged_from: int = 3,
    settled_share: float = 0.1,
    for_own_draws: int = 8000,
) -> Search:
    """Go through the rounds.

    Parameters
    ----------
    least_weight
        The share of the mass that the draws may lack. It is about the smallest usual error.
    rugged_from
        With this many tops of different heights beyond the draws, climbs may well have missed one.
    settled_share
        The share of the mass that the last round of a settled search may add.
    for_own_draws
        The fewest evaluations that are kept back for drawing from the modes.
    """
    landscape = Landscape(sample, budget.total, options.executor)
    exploration = look_around(sample, landscape, budget.first_round, options.rng("search"))
    survey = exploration.survey
    is_rugged = len(survey.foreign_heights) >= rugged_from
    if options.search is True or is_rugged or survey.lacking() > least_weight:
        # The rest is kept for our own draws.
        allowance = max(min(0.7 * landscape.left, landscape.left - for_own_draws), 0)
        search_harder(exploration, allowance, budget.on_suspicion, least_weight, settled_share)

    search = _choose_draws(sample, exploration, least_weight)
    search = replace(search, is_settled=exploration.new_share < settled_share)
    unsettled = problem_if(
        not search.is_settled,
        f"The search for modes had not settled after {landscape.spent:,} evaluations, so there may "
        "be more modes, and the value may be too low. Raise max_evaluations.",
        flag="unsettled_search",
    )
    return replace(
        search, findings=search.findings + unsettled, record=_record(search, exploration)
    )


@dataclass(frozen=True)
class _Budget:
    """Evaluations: in all, for the first round, and for a round while nothing is known to lack."""

    total: float
    first_round: float
    on_suspicion: float

    @classmethod
    def of(
        cls,
        sample: Sample,
        options: Options,
        most_work: float = 4e11,
        first_work: float = 3e8,
        suspicion_work: float = 1e10,
    ) -> "_Budget":
        """Plan by the sampler's own evaluations, and by work in elements, a billion to the second.

        Only a search that keeps finding mass comes near `most_work`. The first round may take a
        twentieth of the sampler's evaluations, within what a small model needs and any can use.
        """
        sampling = sample.sampling_cost
        total = min(max(most_work / sample.cost, sampling), 1e7)
        if options.max_evaluations:
            # The rest is kept for the estimators.
            total = 0.75 * options.evaluations_left
        first_round = np.clip(max(sampling / 20, first_work / sample.cost), 4000, 30_000)
        on_suspicion = max(sampling, suspicion_work / sample.cost)
        if options.search is True:
            on_suspicion = total
        return cls(total, min(first_round, total / 2), on_suspicion)


def _not_searched(sample: Sample, options: Options, reason: str) -> Search:
    """Flag a search that was asked for. Of the default one, note it if it could have run."""
    text = f"No search for modes was made. {reason}"
    if options.search is True:
        return Search(sample, findings=problem(text, flag="unsettled_search"))
    return Search(sample, findings=Findings() if sample.prior is None else note(text))


def _may_lack_an_arm(
    sample: Sample,
    survey: Survey,
    few_columns: int = 8,
    most_cost: float = 2e4,
    by_chance: float = 0.006,
) -> bool:
    """Tell whether the sampler diverged or stopped short, where our walkers can make up for it.

    They jump through a mixture of normals over the searched columns, which follows a neck or a bent
    arm to its end.

    Parameters
    ----------
    few_columns, most_cost
        Annealing serves a model with latent variables and more columns, or with a costlier density.
    by_chance
        The share of the mass that may lie past an end of the draws. Past the last of 500
        independent ones, more lies once in twenty times.
    """
    has_latent = len(survey.held) > 0 and sample.n_parameters > few_columns
    if has_latent or sample.cost > most_cost:
        return False
    if sample.divergences or survey.outlying() > by_chance:
        return True
    return share_past_the_draws(sample, survey) > by_chance


def _choose_draws(sample: Sample, exploration: Exploration, least_weight: float) -> Search:
    """Keep the user's draws, unless they lack mass or misrepresent the modes that they are in."""
    survey = exploration.survey
    theirs = _as_sampled(sample, exploration)
    has_several = len(survey.homes) > 1 or len(survey.peaks) > 1
    are_faulty = has_several and (_have_strays(theirs) or _have_not_mixed(theirs))
    will_serve = survey.lacking() <= least_weight and not are_faulty
    if will_serve and not _may_lack_an_arm(sample, survey):
        return theirs
    ours = replace_draws(sample, exploration, least_weight / 30)
    if ours is None or (will_serve and ours.sample.faults_of_draws.problems):
        return replace(theirs, findings=_unmeasured(survey.lacking()))
    faults = check_divergences(sample).problems
    text = f"Divergences: {sample.divergences}. The evidence rests on our own draws."
    return replace(ours, of_given=faults, findings=note_if(sample.divergences and not faults, text))


def _as_sampled(sample: Sample, exploration: Exploration, no_mass: float = 1e-6) -> Search:
    """Keep the user's draws, but for chains that lie wholly in modes of under `no_mass`."""
    survey = exploration.survey
    labels = exploration.home_labels
    shares = np.bincount(labels) / len(labels)
    weights = special.softmax([home.log_mass for home in survey.homes])
    modes = tuple(
        Mode(summit.row, float(share), CHAINS, float(weight))
        for summit, share, weight in zip(survey.home_summits, shares, weights, strict=True)
    )
    by_chain = labels.reshape(sample.log_posterior.shape)
    kept = (weights[by_chain] > no_mass).any(axis=1)
    if not kept.all():
        likelihood = sample.log_likelihood
        sample = replace(
            sample,
            draws=sample.draws[kept],
            log_posterior=sample.log_posterior[kept],
            log_likelihood=None if likelihood is None else likelihood[kept],
            n_unused=sample.n_unused + by_chain[~kept].size,
        )
    return Search(sample, False, modes, by_chain[kept].ravel(), unseen_mass=survey.lacking())


def _have_strays(search: Search, excess: float = 1000) -> bool:
    """Tell whether a mode has `excess` times the draws that its rough weight calls for.

    Chains in such places wander over low ground, which no reference describes well.
    """
    assert search.labels is not None
    shares = np.bincount(search.labels, minlength=len(search.modes)) / len(search.labels)
    return bool((shares > excess * np.array([mode.rough_weight for mode in search.modes])).any())


def _have_not_mixed(search: Search) -> bool:
    """Tell whether the chains disagree even within the modes that valleys separate."""
    sample = replace(search.sample, divergences=0)
    assert search.labels is not None
    efficiency = draw_efficiency(sample.draws, search.labels.reshape(sample.log_posterior.shape))
    return bool(check_chains(sample, efficiency, search.labels).problems)


def _unmeasured(lacking: float, tolerated: float = 0.01) -> Findings:
    """Flag mass that was found and could not be drawn from. Less is left to the error."""
    return problem_if(
        lacking > tolerated,
        f"The chains missed modes that hold about {lacking:.0%} of the mass, and the budget is too "
        "small to measure them. Raise max_evaluations.",
        flag="missed_mode",
    )


def _record(search: Search, exploration: Exploration) -> dict[str, Any]:
    survey = exploration.survey
    return {
        "kind": POPULATION if exploration.particles else CLIMBS,
        "settled": search.is_settled,
        "own_draws": search.is_own,
        "n_evaluations": survey.landscape.n_evaluations,
        "n_gradients": survey.landscape.n_gradients,
        "n_searched": len(survey.columns),
        "n_climbs": survey.n_climbs,
        "particles": exploration.particles,
    }
