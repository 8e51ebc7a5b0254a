"""Put draws in an order, and on a grid, in which their dependence shows as autocorrelation.

Every error bar rests on the autocorrelation of the chains as they are given. Three habits hide it:

- Sorting, as nested samplers do by likelihood. Sorted draws are shuffled in short blocks.
- Scattering copies of a draw, as resampling does. The copies are put side by side.
- Weights, and chains of unequal length. They are resampled in order, to equal chains.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.repeats import first_copies, gather_copies, row_keys
from arviz_evidence.findings import Findings, note, problem
from arviz_evidence.inputs.resampling import equal_chains
from arviz_evidence.inputs.weighted_tails import check_tails
from arviz_evidence.sample import Sample
from arviz_evidence.transforms.support import examine_tail, is_atom

# A chain's density rises at half its steps, give or take 0.05 in this many.
_FEWEST_STEPS = 100


def as_equal_chains(
    sample: Sample,
    lengths: Sequence[int] | None = None,
    weights: Array | None = None,
    *,
    is_mcmc: bool = False,
) -> Sample:
    """Undo sorting, gather copies and resample; a sample that needs none of it is not copied.

    Parameters
    ----------
    sample
        With its chains as its rows, or end to end in one row.
    lengths
        Those of the chains, if they lie end to end.
    weights
        Shape (chain x draw,).
    is_mcmc
        Whether the draws are known to be a Markov chain's, whose dependence sorting hides for good.
    """
    n_chains, length = sample.log_posterior.shape
    lengths = [length] * n_chains if lengths is None else lengths
    order, findings = _natural_order(sample, lengths, weights, is_mcmc)
    if weights is None and len(set(lengths)) == 1:
        rows = slice(None) if order is None else order
        return _laid_out(sample, rows, len(lengths)).with_findings(findings)

    if order is None:
        order = np.arange(sample.n_draws)
    grid, of_weights = equal_chains(lengths, None if weights is None else weights[order])
    if weights is not None:
        of_weights += check_tails(sample.points[order], weights[order], grid.ravel())
    return _laid_out(sample, order[grid.ravel()], len(lengths)).with_findings(findings + of_weights)


def is_sorted(
    points: Array, densities: Sequence[Array], share: float = 0.8, n_probes: int = 1000
) -> bool:
    """Tell whether one chain's draws were sorted, by a log density or by a parameter.

    Parameters
    ----------
    points, densities
        Shape (n, parameter), and some log densities of shape (n,), the posterior's first.
    share
        Of the steps that must go one way. Nested samplers may leave their last points unsorted.
    n_probes
        The number of steps examined.
    """
    if len(points) <= _FEWEST_STEPS:
        return False
    rows = thinned(len(points) - 1, n_probes)
    before = points[rows]
    after = points[rows + 1]
    moved = (before != after).any(axis=1)
    if moved.sum() < _FEWEST_STEPS // 2:
        return False
    for values in densities:
        rises = np.sum(values[rows + 1] > values[rows])
        falls = np.sum(values[rows + 1] < values[rows])
        if rises + falls >= _FEWEST_STEPS // 2 and max(rises, falls) > share * (rises + falls):
            return True
    steps = np.diff(before, axis=0)
    monotone = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    if (monotone & (np.count_nonzero(steps, axis=0) >= _FEWEST_STEPS // 2)).any():
        return True
    # Sorted by a likelihood that is not at hand, the density has a trend. A chain has that only
    # while some parameter creeps, and so stays close to its last value.
    return _has_trend(densities[0]) and _rank_correlations(before[moved], after[moved]).max() < 0.5


def _natural_order(
    sample: Sample, lengths: Sequence[int], weights: Array | None, is_mcmc: bool
) -> tuple[Indices | None, Findings]:
    """Return the rows in a better order, or None if theirs will do."""
    points = sample.points
    densities = [x.ravel() for x in (sample.log_posterior, sample.log_likelihood) if x is not None]
    chains = [slice(*ends) for ends in pairwise(np.cumsum([0, *lengths]))]
    long = [rows for rows in chains if rows.stop - rows.start > _FEWEST_STEPS] or [slice(None)]
    if all(is_sorted(points[rows], [x[rows] for x in densities]) for rows in long):
        return _unsorted(points, densities[-1], lengths, weights), _of_sorting(is_mcmc)

    order, text = gather_copies(points)
    # Draws rounded onto a bound are copies too, and are known by being scattered.
    tails = (examine_tail(sign * column) for column in points.T for sign in (1, -1))
    if order is not None and not any(map(is_atom, tails)):
        return order, note(text)
    if sample.log_likelihood is None and all(_has_trend(densities[0][rows]) for rows in long):
        return None, note(
            "The log density drifts along the draws. If they are sorted by likelihood, pass "
            "log_likelihood too; if they begin with a warm-up, leave it out."
        )
    return None, Findings()


def _of_sorting(is_mcmc: bool) -> Findings:
    if is_mcmc:
        return problem(
            "The draws are a Markov chain's and were sorted, which hides their autocorrelation, so "
            "the error is too small. Pass them in the order sampled.",
            flag="sorted_draws",
        )
    return note(
        "The draws were sorted, and are taken to be a nested sampler's or independent. "
        "If they come from MCMC, pass them in the order sampled."
    )


def _unsorted(
    points: Array, log_likelihood: Array, lengths: Sequence[int], weights: Array | None
) -> Indices:
    """Shuffle sorted draws in blocks, keeping the copies of a draw together."""
    first = first_copies(row_keys(points))
    n_distinct_so_far = np.cumsum(first == np.arange(len(first)))
    blocks = n_distinct_so_far // _block_length(log_likelihood, weights)
    places = np.random.default_rng(0).random(blocks[-1] + 1)[blocks]
    # Chains that were sorted one by one have a trend of at most 1/2 when laid end to end. They
    # stay apart, so that they can still disagree.
    if not _has_trend(log_likelihood, least=0.75):
        places += np.repeat(np.arange(len(lengths)), lengths)
    return np.argsort(places[first], kind="stable")


def _block_length(log_likelihood: Array, weights: Array | None, fewest_blocks: int = 200) -> int:
    """Return how many sorted draws to keep together, for their dependence to show.

    The error of a nested sampler's volumes is a random walk along its draws (Skilling 2006). To the
    variance of a mean over likelihood levels it adds var(log L) times that of independent draws.
    With under `fewest_blocks`, chance alone would raise the R-hat of the log density.
    """
    weights = np.ones(len(log_likelihood)) if weights is None else weights / weights.max()
    counted = weights > np.finfo(float).eps
    weights = weights[counted]
    deviations = log_likelihood[counted] - np.average(log_likelihood[counted], weights=weights)
    variance = np.average(deviations**2, weights=weights)
    n_effective = weights.sum() ** 2 / (weights @ weights)
    return max(round(float(min(1 + variance, n_effective / fewest_blocks))), 1)


def _has_trend(values: Array, least: float = 0.5, n_probes: int = 1000) -> bool:
    """Tell whether (n,) values have a rank correlation with time of more than `least`."""
    values = values[thinned(len(values), n_probes)]
    time = np.arange(len(values))
    return bool(abs(_rank_correlations(values[:, None], time[:, None])) > least)


def _rank_correlations(first: Array, second: Array) -> Array:
    """Return Spearman's correlation of each pair of columns. Ties are broken at random."""
    ranks = []
    for seed, values in enumerate((first, second)):
        shuffled = np.random.default_rng(seed).permutation(len(values))
        places = shuffled[np.argsort(values[shuffled], axis=0, kind="stable")]
        ranks.append(np.argsort(places, axis=0) - (len(values) - 1) / 2)
    return (ranks[0] * ranks[1]).sum(axis=0) / np.maximum((ranks[0] ** 2).sum(axis=0), 1)


def _laid_out(sample: Sample, rows: Indices | slice, n_chains: int) -> Sample:
    """Take some rows of a sample, and cut them into equal chains."""

    def taken(values: Array) -> Array:
        return values.ravel()[rows].reshape(n_chains, -1)

    log_posterior = taken(sample.log_posterior)
    return replace(
        sample,
        draws=sample.points[rows].reshape(*log_posterior.shape, -1),
        log_posterior=log_posterior,
        log_likelihood=None if sample.log_likelihood is None else taken(sample.log_likelihood),
        n_unused=sample.n_unused + sample.n_draws - log_posterior.size,
    )
