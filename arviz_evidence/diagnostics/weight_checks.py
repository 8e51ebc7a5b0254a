"""Checks of the weights that an estimate averages, with Vehtari et al.'s (2024) Pareto k."""

from dataclasses import replace

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from arviz_evidence.common.autocorrelation import batch_means
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.findings import Findings, problem_if

# More draws than this add nothing to the check of a tail.
TAIL_DRAWS = 100_000


def check_tail(
    weights: Array,
    remedy: str,
    largest_k: float = 0.6,
    harmless_largest: float = 30.0,
    harmless_hundredth: float = 2.5,
) -> Findings:
    """Check the Pareto shape of the largest of (n,) weights, whose mean is 1.

    Parameters
    ----------
    largest_k
        Above 0.5 the weights have no variance; the margin allows for the noise of the estimate.
    harmless_largest, harmless_hundredth
        A tail matters only if the largest weight, or the top hundredth, exceeds these.
    """
    weights = weights[thinned(len(weights), TAIL_DRAWS)]
    k = pareto_k(weights)
    is_wide = weights.max() > harmless_largest or np.quantile(weights, 0.99) > harmless_hundredth
    return problem_if(
        is_wide and not k <= largest_k,
        f"A few draws dominate the estimate (Pareto k = {k:.2f}), so its error is understated. "
        + remedy,
        flag="heavy_tail",
        pareto_k=k,
    )


def pareto_k(weights: Array, fewest_distinct: int = 25) -> float:
    """Return the shape of the weights' right tail; NaN if they are constant or mostly zero."""
    # Repeated draws would tie in the tail.
    distinct = np.unique(weights[weights > 0])
    if len(distinct) < fewest_distinct or distinct[-1] - distinct[0] < 1e-9 * distinct[-1]:
        return float("nan")
    return float(array_stats.pareto_khat(distinct[None] / distinct[-1], r_eff=1.0, tail="right"))


def check_spread(
    log_ratio: Array, n_effective: float, remedy: str, margin: float = 200
) -> Findings:
    """Check that the draws can reach the large ratios that hold the mean.

    Log-normal ratios with log spread s need about exp(s^2) draws for that, and `margin` times as
    many are asked for. A sample without them looks tame, so s is read from the upper half.
    """
    median, high = np.quantile(log_ratio, [0.5, 0.975])
    spread = (high - median) / special.ndtri(0.975)
    return problem_if(
        spread**2 > np.log(max(n_effective / margin, 2)),
        f"The log ratios of reference to posterior spread too widely ({spread:.1f}) for this many "
        "draws. " + remedy,
        flag="poor_reference",
        log_ratio_sd=float(log_ratio.std()),
    )


def check_effective_size(
    weights: Array, efficiency: float, remedy: str, fewest: int = 50
) -> Findings:
    """Check how many independent, equal weights these are worth.

    One over the root of `fewest` is about the largest error that is called reliable.
    """
    size = efficiency * weights.size / (1 + float(weights.var()))
    return problem_if(
        size < fewest,
        f"The estimate rests on about {size:.0f} effective draws. " + remedy,
        flag="few_draws",
        ess=size,
    )


def check_chain_agreement(
    influence: Array, mcse: float, n_batches: int = 8, false_alarm: float = 2e-4
) -> Findings:
    """Compare the chains' own estimates by an F test on batches of the (chain, draw) influence."""
    n_chains, length = influence.shape
    if n_chains == 1 or length < 10 * n_batches:
        return Findings()
    batches = batch_means(influence, n_batches)
    means = batches.mean(axis=1)
    within = batches.var(axis=1, ddof=1).mean() / n_batches
    limit = special.fdtri(n_chains - 1, batches.size - n_chains, 1 - false_alarm)
    return problem_if(
        means.var(ddof=1) > limit * within and np.ptp(means) > 2 * mcse,
        f"The chains' own estimates differ by {np.ptp(means):.2g}, more than their noise "
        "explains. Sample longer, and look for a chain that is stuck.",
        flag="unmixed_chains",
        chain_spread=float(np.ptp(means)),
    )


def check_reweighting(
    weights: Array, efficiency: float, mcse: float, largest_k: float = 0.4
) -> Findings:
    """Check (chain, draw) weights, whose mean is 1, that take the draws to another prior.

    No region bounds these weights, so `largest_k` lies as far below 0.5 as its estimate is noisy.
    """
    remedy = "The draws do not cover the posterior under this prior: sample the model with it."
    flat = weights.ravel()
    tail = check_tail(flat, remedy, largest_k)
    size = check_effective_size(flat, efficiency, remedy)
    spread = check_spread(np.log(np.maximum(flat, 1e-300)), efficiency * flat.size, remedy)
    # They share a cause and a remedy, so the first to fail speaks for all.
    joined = tail + size + spread + check_chain_agreement(weights, mcse)
    return replace(joined, problems=joined.problems[:1])
