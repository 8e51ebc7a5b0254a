"""Checks of the weights that an estimate averages."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from arviz_evidence.autocorrelation import batch_means, thinned
from arviz_evidence.diagnostics.check import (
    LARGEST_MCSE,
    USEFUL_MCSE,
    Check,
    more_draws,
    problem_if,
)
from arviz_evidence.sample import Array

# Above 0.5 the weights have no variance; the margin allows for the noise of the estimate.
_LARGEST_PARETO_K = 0.6
# A tail matters only if the largest weight, or the top hundredth, is this many times the mean.
_HARMLESS_LARGEST, _HARMLESS_HUNDREDTH = 30.0, 2.5
_FEWEST_EFFECTIVE_WEIGHTS = 50
_DRAWS_PER_LARGE_RATIO = 200
TAIL_DRAWS = 100_000
_FEWEST_DISTINCT = 25
# Unseen mass is judged from this many weights, by their excess over this multiple of the mean.
_LARGEST_WEIGHTS, _ORDINARY_WEIGHT = 5, 2.0
_STEPS_UNSEEN = 2.0
_BATCHES_PER_CHAIN = 8
_FALSE_ALARM = 2e-4


def check_tail(weights: Array, remedy: str, largest_k: float = _LARGEST_PARETO_K) -> Check:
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


def mass_past_tail(weights: Array, k: float, n_draws: int) -> float:
    """Guess the mass of the weights too rare to be drawn, from the largest that were.

    From k = 0.5 the variance no longer shows that mass, and at k = 1 every tenfold step in the
    weights holds as much as the one before.
    """
    if not k > 0.5:
        return 0.0
    largest = np.partition(weights, -_LARGEST_WEIGHTS)[-_LARGEST_WEIGHTS:]
    excess = np.maximum(largest - _ORDINARY_WEIGHT * weights.mean(), 0)
    return float(_STEPS_UNSEEN * min(2 * k - 1, 1) * excess.sum() / n_draws)


def check_spread(log_ratio: Array, n_effective: float, remedy: str) -> Check:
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


def check_effective_size(weights: Array, efficiency: float, remedy: str) -> Check:
    """Check how many independent, equal weights these are worth."""
    size = efficiency * weights.size / (1 + float(weights.var()))
    return problem_if(
        size < _FEWEST_EFFECTIVE_WEIGHTS,
        f"The estimate rests on about {size:.0f} effective draws. " + remedy,
        ess=size,
    )


def check_chain_agreement(influence: Array, mcse: float) -> Check:
    """Compare the spread of the chains' own estimates with the spread within a chain."""
    n_chains, length = influence.shape
    if n_chains == 1 or length < 10 * _BATCHES_PER_CHAIN:
        return Check()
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


def check_error(mcse: float, n_draws: int, alternative: str) -> Check:
    """Check that the error is small enough for its own estimate to hold."""
    wanted = more_draws(n_draws, (mcse / USEFUL_MCSE) ** 2) if np.isfinite(mcse) else "more"
    return problem_if(
        not mcse <= LARGEST_MCSE,
        f"The error is large ({mcse:.2g}). To reach {USEFUL_MCSE}, sample {wanted}{alternative}.",
    )
