"""Estimate from the annealed runs, and check them.

Forward runs are unbiased whatever the user's draws are like. Backward runs start from those draws,
so they join the estimate only if the draws are sound; otherwise they serve only as a check.
"""

from dataclasses import replace

import numpy as np

from arviz_evidence.common.autocorrelation import efficiency
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.common.weights import effective_share, log_mean
from arviz_evidence.diagnostics.convergence import REPARAMETERISE
from arviz_evidence.diagnostics.error_budget import (
    ErrorBudget,
    Excursions,
    draws_variance,
    tail_mass,
)
from arviz_evidence.diagnostics.funnel import check_funnel
from arviz_evidence.diagnostics.weight_checks import check_effective_size, check_tail
from arviz_evidence.estimators.annealing import Runs, Schedule, upper_spread
from arviz_evidence.estimators.bridge import bridge
from arviz_evidence.estimators.half_sampling import draw_half_samples
from arviz_evidence.estimators.strata import Strata
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.pipeline.judging import failed_row
from arviz_evidence.results.rows import Row
from arviz_evidence.sample import Sample

_REMEDY = "Reparameterise the model, or raise max_evaluations."


def judge_runs(
    forward: Array,
    backward: Array,
    is_faulty: bool,
    rng: np.random.Generator,
    most_unreached: float = 0.05,
) -> Row:
    """Estimate from the (n,) forward log weights and the (chain, draw) backward ones.

    Parameters
    ----------
    most_unreached
        The share of the backward runs that may end beyond every forward one, besides chance.
    """
    if not np.isfinite(forward).any():
        return failed_row("No annealed draw has any density. Check the model's bounds.")
    # Those runs stand for the mass that the forward ones missed.
    n_beyond = int((backward > forward.max()).sum())
    row, weights = _forward_only(forward, max(n_beyond - 1, 0) / backward.size)
    if not is_faulty and np.isfinite(backward).all():
        both, both_weights = _both_ways(forward, backward)
        # If the forward runs find far more mass, the draws have missed it after all.
        if row.log_evidence - both.log_evidence < 3 * row.budget.own or row.findings.problems:
            row = both.preceded(Findings(statistics=row.findings.statistics))
            weights = both_weights

    unreached = problem_if(
        n_beyond > most_unreached * backward.size + 3,
        f"Our own draws do not reach where {n_beyond / backward.size:.0%} of the posterior draws "
        "lie, as when chains are in different modes of the latent variables. " + _REMEDY,
        flag="unreached_draws",
        log_ratio_sd=upper_spread(forward),
    )
    resamples = draw_half_samples(len(weights), 1.0, 128, rng).means(weights - 1)
    curves = {
        "forward": _shown(forward - row.log_evidence),
        "backward": _shown(backward.ravel() - row.log_evidence),
        "resamples": resamples * row.budget.own / (resamples.std() + 1e-300),
    }
    return replace(row.checked(unreached), curves=curves)


def _forward_only(forward: Array, unreached: float, largest_k: float = 0.7) -> tuple[Row, Array]:
    """Average the forward weights. `largest_k` is Vehtari et al.'s (2024) limit for Pareto k."""
    value = log_mean(forward)
    weights = np.exp(forward - value)
    tail = check_tail(weights, _REMEDY, largest_k)
    unseen = max(tail_mass(weights, tail.statistics["pareto_k"], len(weights)), unreached)
    budget = ErrorBudget(proposals=weights.var() / len(weights), unseen_mass=unseen**2)
    return Row(value, budget, tail + check_effective_size(weights, 1.0, _REMEDY)), weights


def _both_ways(forward: Array, backward: Array) -> tuple[Row, Array]:
    """Bridge the two sets of runs (Bennett 1976)."""
    one_stratum = Strata(np.zeros(backward.size, np.intp), np.zeros(1, np.intp), np.ones(1))
    per_draw = efficiency(np.clip(backward, *np.quantile(backward, [0.02, 0.98])))
    estimate, weights = bridge(
        -backward.ravel(), one_stratum, -forward, np.zeros(len(forward), np.intp), per_draw
    )
    assert estimate.influence is not None
    variance = draws_variance(estimate.influence.reshape(backward.shape), 0.0, Excursions())
    budget = ErrorBudget(draws=variance, proposals=estimate.proposal_variance)
    return Row(estimate.log_evidence, budget, check_effective_size(weights, 1.0, _REMEDY)), weights


def _shown(log_weights: Array, most: int = 400) -> Array:
    return np.maximum(log_weights, -1e3)[thinned(len(log_weights), most)]


def check_for_a_neck(
    row: Row,
    sample: Sample,
    schedule: Schedule,
    forward: Runs,
    rng: np.random.Generator,
    fewest_ends: int = 200,
    n_resampled: int = 4000,
) -> Row:
    """Hold our own ends to the funnel check: a flow's tails, too, can stop short of a neck.

    It takes `fewest_ends` effective ones to show a tail. The weights are capped, since a tail that
    is all copies of one end would pass for the narrowest of necks.
    """
    n_ends = len(forward.log_weights)
    if np.isnan(row.log_evidence) or effective_share(forward.log_weights) * n_ends < fewest_ends:
        return row
    weights = np.minimum(forward.weights, n_ends / fewest_ends / 2)
    rows = np.sort(rng.choice(n_ends, n_resampled, p=weights / weights.sum()))
    theta = forward.theta[rows]
    values = forward.log_values[rows]
    labels = tuple(sample.labels[column] for column in schedule.conditional.hyper)
    log_ratio = schedule.reference.log_density(theta) - values
    found, mass = check_funnel(Sample(theta[None], values[None], labels), log_ratio, None)
    text = (
        f"Our own draws stop short of a funnel's neck, and miss about {mass:.0%} of the mass. "
        + ("" if sample.has_gradient else "With model=, they can enter it. ")
        + REPARAMETERISE
    )
    row = replace(row, budget=row.budget + ErrorBudget(funnel=mass**2))
    return row.checked(problem_if(found.problems, text, flag="funnel"))
