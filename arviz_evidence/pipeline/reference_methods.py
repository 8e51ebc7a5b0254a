"""Run `nla`, `vta` and `bridge` on one cross-fitted reference, and check each."""

from dataclasses import dataclass

import numpy as np

from arviz_evidence.common.autocorrelation import efficiency
from arviz_evidence.common.ndarrays import Array, Mask, thinned
from arviz_evidence.common.weights import log_mean
from arviz_evidence.diagnostics.error_budget import (
    ErrorBudget,
    Excursions,
    FoldNoise,
    draws_variance,
    excursions,
    fold_noise,
    tail_mass,
)
from arviz_evidence.diagnostics.leakage import check_leakage
from arviz_evidence.diagnostics.moments import (
    box_moments,
    check_moments,
    check_tracking,
    weighted_moments,
)
from arviz_evidence.diagnostics.weight_checks import (
    TAIL_DRAWS,
    check_chain_agreement,
    check_effective_size,
    check_spread,
    check_tail,
)
from arviz_evidence.estimators.bridge import bridge
from arviz_evidence.estimators.estimate import Estimate
from arviz_evidence.estimators.half_sampling import HalfSamples, draw_half_samples
from arviz_evidence.estimators.mode_weights import Contributions
from arviz_evidence.estimators.nla import nla
from arviz_evidence.estimators.region import Region, choose_region
from arviz_evidence.estimators.strata import Strata
from arviz_evidence.estimators.vta import vta
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.options import DEFAULT_EVALUATIONS, USUAL_AIM, Options
from arviz_evidence.pipeline.judging import compared, failed_row, make_row
from arviz_evidence.reference.crossfit import CrossFit
from arviz_evidence.reference.proposals import Proposals, draw_points, evaluate_proposals
from arviz_evidence.results.rows import Row
from arviz_evidence.sample import Sample

NEEDS_DENSITY = "It needs the density itself. Pass model= or log_density_fn=."
_POOR_FIT = "The reference density fits poorly or the chains have not mixed: sample more."


@dataclass(frozen=True)
class HeldOut:
    """What the three estimators share: the draws measured against the reference, and its region."""

    sample: Sample
    fit: CrossFit
    region: Region
    inside: Mask
    noise: FoldNoise
    half_samples: HalfSamples

    @property
    def components(self) -> Strata:
        """Each component of each fold, as a stratum."""
        fit = self.fit
        return Strata(fit.stratum, fit.stratum_fold, np.exp(fit.stratum_log_weight))

    def by_chain(self, values: Array) -> Array:
        """Lay out one value a draw as (chain, draw)."""
        return values.reshape(self.sample.log_posterior.shape)


def hold_out(sample: Sample, fit: CrossFit, options: Options) -> HeldOut:
    """Choose the region, and measure how the folds differ in it."""
    n_effective = fit.efficiency * sample.n_draws
    region = choose_region(sample.n_parameters, n_effective, fit.pilot_variance)
    inside = region.holds(fit.scores)
    variance = float(fit.log_ratio[fit.fitted[inside[fit.fitted]]].var())
    noise = fold_noise(fit, region, variance, options.rng("folds"))
    halves = draw_half_samples(
        sample.n_draws, fit.efficiency, options.n_resamples, options.rng("halves")
    )
    return HeldOut(sample, fit, region, inside, noise, halves)


def reciprocal_rows(held: HeldOut, options: Options) -> tuple[dict[str, Row], Contributions]:
    """Run `nla` and `vta`, which share their ratios and so their checks."""
    fit = held.fit
    by_mode = held.components.joined(np.concatenate([mixture.modes for mixture in fit.mixtures]))
    estimate = nla(fit.log_ratio, held.inside, held.region.mass, by_mode)
    remedy = (
        "Check that no parameter is missing from the draws. If none is, the reference "
        f"density fits poorly: sample more{alternative_to('nla', held.sample)}."
    )
    tail, unseen_mass = _check_tail(held, estimate, remedy)
    outside = excursions(fit, held.region, held.inside, len(held.sample.draws))
    by_nla = _row(held, estimate, outside, unseen_mass)

    kept = fit.log_ratio[fit.fitted[held.inside[fit.fitted]]]
    findings = (
        _check_distribution(held, estimate)
        + _check_leakage(held, by_nla.budget.own, options.rng("probes"))
        + tail
        + check_spread(kept, fit.efficiency * held.sample.n_draws, remedy)
        + _check_size(held, estimate, remedy)
    )
    contributions = _contributions(held, estimate, by_mode, by_nla)
    # With millions of draws, the tessellation needs the memory.
    del estimate
    by_vta = _row(held, _tessellated(held, options.rng("vta")), outside, unseen_mass)
    rows = {
        "nla": compared(by_nla, by_vta, "vta", _POOR_FIT).preceded(findings),
        "vta": compared(by_vta, by_nla, "nla", _POOR_FIT).preceded(findings),
    }
    return rows, contributions


def _check_tail(held: HeldOut, estimate: Estimate, remedy: str) -> tuple[Findings, float]:
    """Check the largest ratios, and guess the reference's mass where no draw can test it."""
    assert estimate.weights is not None
    assert estimate.influence is not None
    rows = thinned(held.sample.n_draws, TAIL_DRAWS)
    weights = estimate.weights[rows]
    # The divisor is what a draw's weight would be if its ratio were its component's mean.
    ratios = weights / (weights + estimate.influence[rows])
    tail = check_tail(ratios, remedy)
    in_the_tail = tail_mass(ratios, tail.statistics["pareto_k"], held.sample.n_draws)
    return tail, in_the_tail + held.noise.stray_mass


def _check_distribution(held: HeldOut, estimate: Estimate) -> Findings:
    """Check that the draws come from their stored log density."""
    assert estimate.weights is not None
    fit = held.fit
    sample = held.sample
    findings = Findings()
    # Values that a density function reproduces cannot have been shuffled.
    if sample.density is None:
        rows = thinned(sample.n_draws, TAIL_DRAWS)
        findings = check_tracking(fit.log_ratio[rows], sample.log_posterior.ravel()[rows])
    return findings + check_moments(
        weighted_moments(fit.scores, estimate.weights, fit.efficiency),
        box_moments(sample.n_parameters, held.region.reach),
    )


def bridge_row(
    held: HeldOut, options: Options, cost: float, evaluations_each: float
) -> tuple[Row, Findings, Contributions | None]:
    """Run the bridge; also return what its own draws show to be wrong with the posterior draws.

    Parameters
    ----------
    cost, evaluations_each
        What one proposal takes: in elements, and of `max_evaluations`.
    """
    fit = held.fit
    density = held.sample.density
    if density is None:
        return failed_row(NEEDS_DENSITY, "needs_density"), Findings(), None
    limits = np.quantile(fit.log_ratio[fit.fitted], [0.01, 0.99])
    per_draw = efficiency(held.by_chain(np.clip(fit.log_ratio, *limits)))
    rng = options.rng("bridge")
    # The rest of the user's budget is kept for annealing.
    most = max(options.evaluations_left / evaluations_each / 4, 100)

    def propose(count: float) -> Proposals:
        return evaluate_proposals(fit, density, int(count), rng, options.executor)

    def solve(proposals: Proposals) -> tuple[Estimate, Array, Row]:
        estimate, weights = bridge(
            fit.log_ratio, held.components, proposals.log_ratio, proposals.stratum, per_draw
        )
        return estimate, weights, _row(held, estimate, Excursions(), 0.0)

    proposals = propose(options.n_evaluations or min(_first_count(cost), most))
    estimate, weights, row = solve(proposals)
    if not options.n_evaluations:
        count = len(weights)
        wanted = _worthwhile(row.budget.own, count, per_draw * len(fit.log_ratio), cost, options)
        if min(wanted, most) >= 1.5 * count:
            proposals += propose(min(wanted, most) - count)
            estimate, weights, row = solve(proposals)

    remedy = "The reference density fits poorly: sample more, and raise n_evaluations."
    overlap = check_effective_size(weights, 1.0, remedy) + _check_size(held, estimate, remedy)
    of_draws = Findings()
    if not overlap.problems:
        assert estimate.weights is not None
        of_draws = check_moments(
            weighted_moments(fit.scores, estimate.weights, fit.efficiency),
            weighted_moments(proposals.scores, weights, 1.0),
        )
    of_draws += _check_missed_mass(proposals, estimate)
    findings = overlap + of_draws + Findings(statistics={"n_gradients": fit.n_gradients})
    contributions = _contributions(held, estimate, held.components, row)
    return row.checked(findings), Findings(of_draws.problems), contributions


def _check_missed_mass(proposals: Proposals, estimate: Estimate, factor: float = 200) -> Findings:
    """Flag a bridge that plain importance sampling exceeds by `factor`.

    By Markov's inequality, that exceeds the truth so far with a chance under its reciprocal.
    """
    return problem_if(
        log_mean(-proposals.log_ratio) - estimate.log_evidence > np.log(factor),
        "The model's density is far higher in places that the draws never reached, so the "
        "chains have missed a mode. Run more chains from dispersed starting points.",
        flag="missed_mode",
    )


def _contributions(held: HeldOut, estimate: Estimate, strata: Strata, row: Row) -> Contributions:
    assert estimate.weights is not None
    assert estimate.influence is not None
    return Contributions(
        held.by_chain(strata.index),
        held.by_chain(estimate.weights + estimate.influence),
        held.by_chain(estimate.influence),
        row.budget.own,
    )


def _first_count(cost: float, work: float = 2e8) -> int:
    """Count the first proposals, on which about `work` elements are spent: a fifth of a second."""
    return int(np.clip(work / cost, 400, 2000))


def _worthwhile(
    error: float,
    count: int,
    n_draws: float,
    cost: float,
    options: Options,
    cheap_work: float = 3e8,
    most_work: float = 3e9,
) -> int:
    """Count the proposals to have in all: for the aim if they are cheap, and else for the target.

    The squared error falls as one over their number plus the effective number of draws.

    Parameters
    ----------
    cheap_work, most_work
        In elements, of which a billion take about a second: the work on going below the target,
        and on reaching it before annealing takes over.
    """

    def needed(wanted: float) -> float:
        return (count + n_draws) * np.nan_to_num(error / wanted, nan=0, posinf=1e3) ** 2 - n_draws

    for_aim = min(needed(options.aim), cheap_work / cost * (USUAL_AIM / options.aim))
    for_target = min(needed(options.target_mcse / 2), most_work / cost)
    return int(min(max(for_aim, for_target), DEFAULT_EVALUATIONS))


def alternative_to(method: str, sample: Sample) -> str:
    """Word what to do, besides sampling more, for a smaller error."""
    if method == "bridge":
        return ", and raise n_evaluations in proportion"
    return ", or use bridge" if sample.density else ", or pass model= or log_density_fn="


def _tessellated(held: HeldOut, rng: np.random.Generator) -> Estimate:
    fit = held.fit
    training_scores = []
    for fold, mixture in enumerate(fit.mixtures):
        trained = fit.fitted[fit.folds.trains(fold, fit.fitted)]
        _, component, scores = mixture.locate(held.sample.points[trained], rng)
        training_scores += [scores[component == k] for k in range(len(mixture.flows))]
    return vta(
        fit.log_ratio,
        fit.scores,
        held.inside,
        held.region,
        held.components,
        training_scores,
        fit.efficiency,
    )


def _row(held: HeldOut, estimate: Estimate, outside: Excursions, unseen_mass: float) -> Row:
    assert estimate.influence is not None
    influence = held.by_chain(estimate.influence)
    budget = ErrorBudget(
        draws=draws_variance(influence, held.noise.dependence, outside),
        proposals=estimate.proposal_variance,
        unseen_mass=unseen_mass**2,
    )
    resamples = held.half_samples.means(estimate.influence)
    if len(resamples) and resamples.std() > 0:
        resamples *= budget.own / resamples.std()
    row = make_row(estimate, budget, len(influence), resamples)
    return row.checked(check_chain_agreement(influence, budget.own))


def _check_size(held: HeldOut, estimate: Estimate, remedy: str) -> Findings:
    assert estimate.weights is not None
    assert estimate.influence is not None
    per_draw = efficiency(held.by_chain(estimate.influence))
    return check_effective_size(estimate.weights, per_draw, remedy)


def _check_leakage(
    held: HeldOut,
    mcse: float,
    rng: np.random.Generator,
    most_draws: int = 8000,
    n_proposals: int = 4000,
) -> Findings:
    sample = held.sample
    fit = held.fit
    points, scores = draw_points(fit.mixtures[0], sample.n_parameters, n_proposals, rng)
    rows = thinned(sample.n_draws, most_draws)
    n_effective = min(fit.efficiency * sample.n_draws, len(rows))
    proposals = points[held.region.holds(scores)]
    return check_leakage(sample.points[rows], proposals, sample.labels, n_effective, mcse)
