"""The search stage: from a Sample to one whose draws cover every mode that can be found.

1. Leave out chains that are stuck in a mode of no mass.
2. Look around, by scans and climbs. If all is one hill, the sample stays as it is.
3. If there is mass beyond a valley, or the landscape is rugged, search harder with populations.
4. If the draws lack some of the mass, replace them by our own over all the modes.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from arviz_evidence.common.autocorrelation import draw_efficiency
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.diagnostics.convergence import check_chains
from arviz_evidence.findings import Findings, problem, problem_if
from arviz_evidence.options import Options
from arviz_evidence.sample import Sample
from arviz_evidence.search.exploring import Exploration, look_around, search_harder
from arviz_evidence.search.landscape import Landscape
from arviz_evidence.search.own_draws import OwnDraws, draw_over_modes, labels_of
from arviz_evidence.search.survey import CHAINS
from arviz_evidence.symmetry.merged_density import Merged


@dataclass(frozen=True)
class Mode:
    """A mode, as the search knows it.

    Attributes
    ----------
    row
        Shape (d,): its top.
    share_of_draws
        The share of the user's draws that lie in it.
    rough_weight
        Its share of the mass by Laplace's method, which stands if no draw is there to measure it.
    """

    row: Array
    share_of_draws: float
    found_by: str
    rough_weight: float = 0.0


@dataclass(frozen=True)
class Search:
    """What the search hands to the later stages.

    Attributes
    ----------
    sample
        The draws on which the estimates are to rest.
    is_own
        Whether we made them.
    modes, labels
        The modes, and the (n,) mode of each of those draws. Empty and None without a search.
    unseen_mass
        The rough share of the mass in peaks that were found and are too light to be drawn from.
    is_settled
        Whether a search was made, and its last round found little that was new.
    record
        How hard it searched, for the result.
    """

    sample: Sample
    is_own: bool = False
    modes: tuple[Mode, ...] = ()
    labels: Indices | None = None
    unseen_mass: float = 0.0
    is_settled: bool = False
    findings: Findings = field(default_factory=Findings)
    record: dict[str, Any] = field(default_factory=lambda: {"kind": "none"})

    @property
    def spent(self) -> int:
        """The evaluations of the density and of its gradient."""
        return self.record.get("n_evaluations", 0) + self.record.get("n_gradients", 0)


def search_for_modes(
    sample: Sample,
    options: Options,
    least_weight: float = 3e-4,
    rugged_from: int = 3,
    settled_share: float = 0.05,
) -> Search:
    """Search a sample's density, if it has one and a prior to start from.

    Parameters
    ----------
    least_weight
        The share of the mass that the draws may lack. It is below the smallest usual error.
    rugged_from
        With this many tops of different heights beyond the draws, climbs may well have missed one.
    settled_share
        The share of the mass that the last round of a settled search may add.
    """
    if options.search is False or sample.density is None or sample.prior is None:
        return Search(sample)
    budget, first_look = _budgets(sample, options)
    if first_look < 300:
        text = (
            "max_evaluations leaves too little to search for modes. Raise it, or set search=False."
        )
        return Search(sample, findings=problem(text, flag="unsettled_search"))
    landscape = Landscape(sample, budget, options.executor)
    exploration = look_around(sample, landscape, first_look, options.rng("search"))
    survey = exploration.survey

    is_rugged = len(survey.foreign_heights) >= rugged_from
    if options.search is True or is_rugged or survey.lacking() > least_weight:
        on_suspicion = max(sample.sampling_cost, 1e10 / sample.cost, 1e5)
        if options.search is True:
            on_suspicion = np.inf
        search_harder(exploration, 0.7 * landscape.left, on_suspicion, least_weight, settled_share)

    search = _as_sampled(sample, exploration)
    has_several = (survey.weights() > least_weight).sum() > 1
    if survey.lacking() > least_weight or (has_several and _have_not_mixed(search)):
        n_draws = 8000 if sample.n_parameters <= len(survey.columns) else 4000
        own = draw_over_modes(exploration, n_draws, least_weight / 30)
        if own is None:
            search = replace(search, findings=_unmeasured(survey.lacking(), least_weight))
        else:
            search = _with_own_draws(sample, exploration, own)

    is_settled = exploration.new_share < settled_share
    unsettled = problem_if(
        not is_settled and (options.search is True or survey.lacking() > least_weight),
        f"The search for modes had not settled after {landscape.spent:,} evaluations, so there may "
        "be more modes, and the value may be too low. Raise max_evaluations.",
        flag="unsettled_search",
    )
    record = {
        "kind": "population" if exploration.particles else "climbs",
        "settled": is_settled,
        "own_draws": search.is_own,
        "n_evaluations": landscape.n_evaluations,
        "n_gradients": landscape.n_gradients,
        "n_searched": len(survey.columns),
        "n_climbs": survey.n_climbs,
        "particles": exploration.particles,
    }
    return replace(
        search, is_settled=is_settled, findings=search.findings + unsettled, record=record
    )


def _budgets(
    sample: Sample, options: Options, most_work: float = 4e11, first_work: float = 3e8
) -> tuple[float, float]:
    """Return the evaluations for the whole search, and for its first round.

    The first round may take a twentieth of the sampler's evaluations, within what a small model
    needs and what any can use.

    Parameters
    ----------
    most_work, first_work
        In elements, of which a billion take about a second: the default budget, which only a
        search that keeps finding mass comes near; and what the first round may always take.
    """
    budget = min(max(most_work / sample.cost, sample.sampling_cost), 1e7)
    if options.max_evaluations:
        budget = 0.75 * options.evaluations_left
    first_look = np.clip(max(sample.sampling_cost / 20, first_work / sample.cost), 4000, 30_000)
    return budget, min(first_look, budget / 2)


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
    return Search(sample, False, modes, by_chain[kept].ravel(), survey.lacking())


def _have_not_mixed(search: Search) -> bool:
    """Tell whether the chains disagree even within the modes that valleys separate."""
    sample = search.sample
    assert search.labels is not None
    efficiency = draw_efficiency(sample.draws, search.labels.reshape(sample.log_posterior.shape))
    return bool(check_chains(sample, efficiency, search.labels).problems)


def _unmeasured(lacking: float, least_weight: float) -> Findings:
    return problem_if(
        lacking > 10 * least_weight,
        f"The chains missed modes that hold about {lacking:.1%} of the mass, and the budget is too "
        "small to measure them. Raise max_evaluations.",
        flag="missed_mode",
    )


def _with_own_draws(sample: Sample, exploration: Exploration, own: OwnDraws) -> Search:
    """Put our draws in the place of the user's, and name the modes that either lie in."""
    survey = exploration.survey
    columns = survey.columns
    rows = own.draws.reshape(-1, sample.n_parameters)
    groups = own.normals.groups(survey.rng)
    labels = labels_of(own, rows[:, columns], groups)
    given = sample.points[thinned(sample.n_draws, 20_000)]
    of_given = labels_of(own, given[:, columns], groups)
    tops = np.array([peak.summit.row for peak in survey.peaks])
    of_peaks = labels_of(own, tops[:, columns], groups)
    weights = survey.weights()

    modes = []
    present = np.union1d(labels, of_given)
    for group in present:
        share = float(np.mean(of_given == group))
        inside = np.flatnonzero(of_peaks == group)
        found_by = "population"
        if len(inside):
            heaviest = inside[weights[inside].argmax()]
            row = tops[heaviest]
            found_by = survey.peaks[heaviest].found_by
        elif (labels == group).any():
            row = rows[np.where(labels == group, own.heights.ravel(), -np.inf).argmax()]
        else:
            row = given[of_given == group][0]
        modes.append(Mode(row, share, CHAINS if share else found_by, float(weights[inside].sum())))

    ours = replace(
        sample,
        draws=own.draws,
        log_posterior=own.heights,
        log_likelihood=_log_likelihood(sample, own),
        divergences=0,
        stuck_chains=(),
        n_unused=0,
        faults_of_draws=Findings(),
    )
    return Search(ours, True, tuple(modes), np.searchsorted(present, labels))


def _log_likelihood(sample: Sample, own: OwnDraws) -> Array | None:
    """Split our draws' log density, if the prior's density splits the user's as the fit does."""
    if sample.log_likelihood is None or sample.prior is None or isinstance(sample.density, Merged):
        return None
    some = thinned(sample.n_draws, 16)
    stored = (sample.log_posterior - sample.log_likelihood).ravel()[some]
    constants = stored - sample.prior.log_density(sample.points[some])
    if not np.ptp(constants) < 1e-3:
        return None
    log_prior = sample.prior.log_density(own.draws.reshape(-1, sample.n_parameters))
    return own.heights - log_prior.reshape(own.heights.shape) - constants.mean()
