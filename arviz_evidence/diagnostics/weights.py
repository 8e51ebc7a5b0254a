"""Checks of the weights that an estimate averages, with Vehtari et al.'s (2024) Pareto k."""

from dataclasses import replace

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from arviz_evidence.common.autocorrelation import batch_means
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.findings import Findings, problem_if

# Above 0.5 the weights have no variance; the margin allows for the noise of the estimate.
_LARGEST_PARETO_K = 0.6
# A tail matters only if the largest weight, or the top hundredth, is this many times the mean.
_HARMLESS_LARGEST, _HARMLESS_HUNDREDTH = 30.0, 2.5  # Arbitrary.
_FEWEST_EFFECTIVE_WEIGHTS = 50  # 1 / sqrt(50) is about the largest reliable error.
_DRAWS_PER_LARGE_RATIO = 200  # Arbitrary.
TAIL_DRAWS = 100_000
_FEWEST_DISTINCT = 25
_BATCHES_PER_CHAIN = 8
_FALSE_ALARM = 2e-4  # Arbitrary, as for the moment test.
_REWEIGHTING_REMEDY = (
    "The draws do not cover the posterior under this prior: sample the model with it."
)
# No region bounds these weights, so the limit lies as far below 0.5 as its estimate is noisy.
_LARGEST_UNBOUNDED_K = 0.4


def check_tail(weights: Array, remedy: str, largest_k: float = _LARGEST_PARETO_K) -> Findings:
    """Check the Pareto shape of the largest weights, unless they are all close to the mean."""
    weights = weights[thinned(len(weights), TAIL_DRAWS)]
    k = pareto_k(weights)
    wide = weights.max() > _HARMLESS_LARGEST or np.quantile(weights, 0.99) > _HARMLESS_HUNDREDTH
    return problem_if(
        wide and not k <= largest_k,
        f"A few draws dominate the estimate (Pareto k = {k:.2f}), so its error is understated. "
        + remedy,
        pareto_k=k,
    )


def pareto_k(weights: Array) -> float:
    """Return the shape of the weights' right tail; NaN if they are constant or mostly zero."""
    # Repeated draws would tie in the tail.
    distinct = np.unique(weights[weights > 0])
    if len(distinct) < _FEWEST_DISTINCT or distinct[-1] - distinct[0] < 1e-9 * distinct[-1]:
        return float("nan")
    return float(array_stats.pareto_khat(distinct[None] / distinct[-1], r_eff=1.0, tail="right"))


def check_spread(log_ratio: Array, n_effective: float, remedy: str) -> Findings:
    """Check that the draws can reach the large ratios that hold the mean.

    Log-normal ratios with log spread s need about exp(s^2) draws for that. A sample without
    them looks tame, so s is read from the upper half of the log ratios.
    """
    median, high = np.quantile(log_ratio, [0.5, 0.975])
    spread = (high - median) / special.ndtri(0.975)
    return problem_if(
        spread**2 > np.log(max(n_effective / _DRAWS_PER_LARGE_RATIO, 2)),
        f"The log ratios of reference to posterior spread too widely ({spread:.1f}) for this many "
        "draws. " + remedy,
        log_ratio_sd=float(log_ratio.std()),
    )


def check_effective_size(weights: Array, efficiency: float, remedy: str) -> Findings:
    """Check how many independent, equal weights these are worth."""
    size = efficiency * weights.size / (1 + float(weights.var()))
    return problem_if(
        size < _FEWEST_EFFECTIVE_WEIGHTS,
        f"The estimate rests on about {size:.0f} effective draws. " + remedy,
        ess=size,
    )


def check_chain_agreement(influence: Array, mcse: float) -> Findings:
    """Compare the spread of the chains' own estimates with the spread within a chain."""
    n_chains, length = influence.shape
    if n_chains == 1 or length < 10 * _BATCHES_PER_CHAIN:
        return Findings()
    batches = batch_means(influence, _BATCHES_PER_CHAIN)
    means = batches.mean(axis=1)
    within = batches.var(axis=1, ddof=1).mean() / _BATCHES_PER_CHAIN
    limit = special.fdtri(n_chains - 1, batches.size - n_chains, 1 - _FALSE_ALARM)
    return problem_if(
        means.var(ddof=1) > limit * within and np.ptp(means) > 2 * mcse,
        f"The chains' own estimates differ by {np.ptp(means):.2g}, more than their noise "
        "explains. Sample longer, and look for a chain that is stuck.",
        chain_spread=float(np.ptp(means)),
    )


def check_reweighting(weights: Array, efficiency: float, mcse: float) -> Findings:
    """Check (chain, draw) weights whose mean is 1."""
    flat = weights.ravel()
    tail = check_tail(flat, _REWEIGHTING_REMEDY, _LARGEST_UNBOUNDED_K)
    size = check_effective_size(flat, efficiency, _REWEIGHTING_REMEDY)
    spread = check_spread(
        np.log(np.maximum(flat, 1e-300)), efficiency * flat.size, _REWEIGHTING_REMEDY
    )
    # They share a cause and a remedy, so the first to fail speaks for all.
    joined = tail + size + spread + check_chain_agreement(weights, mcse)
    return replace(joined, problems=joined.problems[:1])
