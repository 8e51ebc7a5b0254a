"""Turn weighted draws, and chains of unequal length, into equal chains of equal weight.

Systematic resampling (Kitagawa 1996) keeps the order of the draws. The copies of a heavy draw are
then neighbours: they share a fold, and every error and check sees them as autocorrelation. There
are never more copies than draws, which adds at most a quarter to a variance.
"""

from collections.abc import Sequence

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.diagnostics.weights import pareto_k
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note, problem
from arviz_evidence.inputs.weighted_tails import REMEDY
from arviz_evidence.sample import MIN_DRAWS

# With this many rows for each effective draw, resampling adds at most 1/24 to a variance.
_ROWS_PER_EFFECTIVE_DRAW = 6
_LARGEST_PARETO_K = 0.7  # Vehtari et al. (2024).
# Where the largest weight is a smaller share of the total, its tail moves log Z by about as little.
_HARMLESS_SHARE = 0.002  # Arbitrary.
# Chains keep their identity if the shortest has this share of the mean length.
_NEARLY_EQUAL = 0.8  # Arbitrary: it costs at most a tenth of the precision.


def checked_weights(weights: Array) -> Array:
    """Refuse what cannot be weights."""
    if bad := np.count_nonzero(~np.isfinite(weights) | (weights < 0)):
        what = "NaN or infinite" if np.isnan(weights).any() or weights.max() == np.inf else ""
        raise EvidenceError(
            f"{bad} of the {weights.size} weights are {what or 'negative'}. Weights are finite and "
            "at least 0; for log weights pass exp(log_weights - log_weights.max())."
        )
    if not weights.any():
        raise EvidenceError(
            "Every weight is zero. If they underflowed, pass exp(log_weights - log_weights.max())."
        )
    return weights


def with_weight(weights: Array, lengths: Sequence[int]) -> tuple[Indices, list[int]]:
    """Return the rows of positive weight, and the lengths of the chains that have any."""
    rows = np.flatnonzero(weights)
    kept = np.diff(np.searchsorted(rows, np.cumsum([0, *lengths])))
    return rows, kept[kept > 0].tolist()


def equal_chains(lengths: Sequence[int], weights: Array | None) -> tuple[Indices, Findings]:
    """Choose (chain, draw) rows of chains that lie end to end, and check the weights."""
    n_rows, findings = sum(lengths), Findings()
    if weights is None or weights.min() == weights.max():
        weights, counts = np.ones(n_rows), True
    else:
        counts = _are_counts(weights)
        findings, n_effective = _check_spread(weights, counts)
        n_rows = min(n_rows, round(_ROWS_PER_EFFECTIVE_DRAW * n_effective))
    totals = np.cumsum(weights / weights.max())
    ends = np.r_[0, totals[np.cumsum(lengths) - 1]]
    shares = np.diff(ends) / ends[-1] * len(lengths)
    length = n_rows // len(lengths)
    if counts and shares.min() >= _NEARLY_EQUAL:
        length = int(length * shares.min() + 1e-6)
    else:
        # The chains may differ in what they cover, so each keeps its weight and is cut anew.
        ends = np.linspace(0, ends[-1], len(ends))
    steps = (np.arange(length) + np.random.default_rng(0).random()) / length
    return np.searchsorted(totals, ends[:-1, None] + np.diff(ends)[:, None] * steps), findings


def _are_counts(weights: Array) -> bool:
    """Tell whether the weights are multiplicities, in whatever unit."""
    least = weights[weights > 0].min()
    if weights.max() * 1e-7 > least:
        return False
    multiples = weights / least
    return bool(np.allclose(multiples, np.round(multiples), rtol=1e-9, atol=0))


def _check_spread(weights: Array, counts: bool) -> tuple[Findings, float]:
    """Check Kish's effective size, and the tail, of which a resample shows only what was drawn."""
    scaled = weights / weights.max()
    n_effective = float(scaled.sum() ** 2 / (scaled @ scaled))
    if n_effective < MIN_DRAWS:
        raise EvidenceError(
            f"A few weights dominate: the {len(weights)} weighted draws are worth "
            f"{n_effective:.0f} of equal weight, and an evidence needs at least {MIN_DRAWS}. "
            f"Sample more. {REMEDY}"
        )
    findings = note(
        f"The {len(weights)} weighted draws are worth {n_effective:.0f} of equal weight, before "
        "autocorrelation."
    )
    if 1 / scaled.sum() > _HARMLESS_SHARE:
        # The fit needs distinct values.
        dither = np.random.default_rng(0).uniform(-0.5, 0.5, len(weights)) * counts
        dither *= np.where(scaled > 0, scaled[scaled > 0].min(), 0)
        k = pareto_k(scaled + dither)
        if k > _LARGEST_PARETO_K:
            findings += problem(
                f"The weights have a heavy tail (Pareto k = {k:.2f}), so the draws miss part of "
                f"the posterior. {REMEDY}",
                flag="narrow_proposal",
            )
    return findings, n_effective
