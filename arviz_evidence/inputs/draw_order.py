"""Put draws in an order, and on a grid, in which their dependence shows as autocorrelation."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.repeats import first_copies, gather_copies, row_keys
from arviz_evidence.findings import Findings, note
from arviz_evidence.inputs.resampling import equal_chains
from arviz_evidence.inputs.weighted_tails import check_tails
from arviz_evidence.sample import Sample
from arviz_evidence.transforms.support import examine_tail, is_atom

_PROBED_PAIRS = 1000
# A chain's density rises at half its steps, give or take 0.05 in this many.
_FEWEST_STEPS = 100
# Nested samplers may leave their last live points unsorted.
_SORTED_SHARE = 0.8  # Arbitrary.
# Rank correlations: of the density with time, and of a parameter with its next value.
_TREND, _MEMORY = 0.5, 0.5  # Arbitrary.
# Chains sorted one by one have a trend of at most 1/2 when laid end to end.
_JOINT_TREND = 0.75
# With fewer blocks, chance alone would raise the R-hat of the log density.
_FEWEST_BLOCKS = 200  # Arbitrary.


def as_equal_chains(
    sample: Sample, lengths: Sequence[int] | None = None, weights: Array | None = None
) -> Sample:
    """Undo sorting, gather copies and resample; a sample that needs none of it is not copied.

    `lengths` are those of chains that lie end to end in `sample`.
    """
    n_chains, length = sample.log_posterior.shape
    lengths = [length] * n_chains if lengths is None else lengths
    order, findings = _natural_order(sample, lengths, weights)
    if weights is None and len(set(lengths)) == 1:
        if order is None:
            return _laid_out(sample, slice(None), len(lengths)).with_findings(findings)
        rows = order
    else:
        order = np.arange(sample.n_draws) if order is None else order
        grid, of_weights = equal_chains(lengths, None if weights is None else weights[order])
        rows, findings = order[grid.ravel()], findings + of_weights
        if weights is not None:
            findings += check_tails(sample.points[order], weights[order], grid.ravel())
    return _laid_out(sample, rows, len(lengths)).with_findings(findings)


def is_sorted(points: Array, densities: Sequence[Array]) -> bool:
    """Tell whether one chain's draws were sorted, by a log density or by a parameter."""
    if len(points) <= _FEWEST_STEPS:
        return False
    rows = thinned(len(points) - 1, _PROBED_PAIRS)
    before, after = points[rows], points[rows + 1]
    moved = (before != after).any(axis=1)
    if moved.sum() < _FEWEST_STEPS // 2:
        return False
    for values in densities:
        steps = np.sign(values[rows + 1] - values[rows])
        taken = np.count_nonzero(steps)
        if taken >= _FEWEST_STEPS // 2 and abs(steps.sum()) > (2 * _SORTED_SHARE - 1) * taken:
            return True
    steps = np.diff(before, axis=0)
    monotone = (steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)
    if (monotone & (np.count_nonzero(steps, axis=0) >= _FEWEST_STEPS // 2)).any():
        return True
    # Sorted by a likelihood that is not at hand, the density has a trend. A chain has that only
    # while some parameter creeps.
    return (
        _has_trend(densities[0]) and _rank_correlations(before[moved], after[moved]).max() < _MEMORY
    )


def _natural_order(
    sample: Sample, lengths: Sequence[int], weights: Array | None
) -> tuple[Indices | None, Findings]:
    """Return the rows in a better order, or None if theirs will do."""
    points, ends = sample.points, np.cumsum([0, *lengths])
    densities = [x.ravel() for x in (sample.log_posterior, sample.log_likelihood) if x is not None]
    chains = [slice(*pair) for pair in pairwise(ends)]
    long = [rows for rows in chains if rows.stop - rows.start > _FEWEST_STEPS] or [slice(None)]
    if all(is_sorted(points[rows], [x[rows] for x in densities]) for rows in long):
        first = first_copies(row_keys(points))
        blocks = np.cumsum(first == np.arange(len(first))) // _block_length(densities[-1], weights)
        places = np.random.default_rng(0).random(blocks[-1] + 1)[blocks]
        # Chains that were sorted one by one stay apart, so that they can still disagree.
        if not _has_trend(densities[-1], _JOINT_TREND):
            places += np.repeat(np.arange(len(lengths)), lengths)
        return np.argsort(places[first], kind="stable"), note(
            "The draws were sorted, and are taken to be a nested sampler's or independent. "
            "If they come from MCMC, pass them in the order sampled."
        )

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


def _block_length(log_likelihood: Array, weights: Array | None) -> int:
    """Return how many sorted draws to keep together, for their dependence to show.

    The error of a nested sampler's volumes is a random walk along its draws (Skilling 2006). To the
    variance of a mean over likelihood levels it adds var(log L) times that of independent draws.
    """
    weights = np.ones(len(log_likelihood)) if weights is None else weights / weights.max()
    values, weights = (x[weights > np.finfo(float).eps] for x in (log_likelihood, weights))
    variance = np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)
    n_effective = weights.sum() ** 2 / (weights @ weights)
    return max(round(float(min(1 + variance, n_effective / _FEWEST_BLOCKS))), 1)


def _has_trend(values: Array, least: float = _TREND) -> bool:
    values = values[thinned(len(values), _PROBED_PAIRS)]
    return bool(abs(_rank_correlations(values[:, None], np.arange(len(values))[:, None])) > least)


def _rank_correlations(first: Array, second: Array) -> Array:
    """Return Spearman's correlation of each pair of columns. Ties are broken at random."""
    ranks = []
    for seed, values in enumerate((first, second)):
        shuffled = np.random.default_rng(seed).permutation(len(values))
        places = shuffled[np.argsort(values[shuffled], axis=0, kind="stable")]
        ranks.append(np.argsort(places, axis=0) - (len(values) - 1) / 2)
    return (ranks[0] * ranks[1]).sum(axis=0) / np.maximum((ranks[0] ** 2).sum(axis=0), 1)


def _laid_out(sample: Sample, rows: Indices | slice, n_chains: int) -> Sample:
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
