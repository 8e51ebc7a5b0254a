"""Turn weighted draws, and chains of unequal length, into equal chains of equal weight.

Systematic resampling (Kitagawa 1996) keeps the order of the draws. The copies of a heavy draw are
then neighbours: they share a fold, and every error and check sees them as autocorrelation. There
are never more copies than draws, which adds at most a quarter to a variance.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.common.weights import systematic_resample
from arviz_evidence.diagnostics.weight_checks import pareto_k
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note, problem_if
from arviz_evidence.inputs.weighted_tails import REMEDY
from arviz_evidence.sample import MIN_DRAWS


def checked_weights(weights: Array) -> Array:
    """Refuse what cannot be weights."""
    if bad := np.count_nonzero(~np.isfinite(weights) | (weights < 0)):
        is_unbounded = np.isnan(weights).any() or weights.max() == np.inf
        what = "NaN or infinite" if is_unbounded else "negative"
        raise EvidenceError(
            f"{bad} of the {weights.size} weights are {what}. Weights are finite and "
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


def equal_chains(
    lengths: Sequence[int],
    weights: Array | None,
    rows_per_effective_draw: int = 6,
    nearly_equal: float = 0.8,
) -> tuple[Indices, Findings]:
    """Choose (chain, draw) rows of chains that lie end to end, and check the weights.

    Parameters
    ----------
    lengths, weights
        Those of the chains, and the (row,) weights if there are any.
    rows_per_effective_draw
        The most rows to choose. With 6, resampling adds at most 1/24 to a variance.
    nearly_equal
        Chains of whole draws keep their identity if the lightest has this share of the mean
        weight. Thinning the others to it then costs at most a tenth of the precision.
    """
    n_chains = len(lengths)
    n_rows = sum(lengths)
    findings = Findings()
    if weights is None or weights.min() == weights.max():
        weights = np.ones(n_rows)
        is_counted = True
    else:
        is_counted = are_counts(weights)
        weights = weights / weights.max()
        n_effective = float(weights.sum() ** 2 / (weights @ weights))
        findings = _check_size(len(weights), n_effective) + _check_tail(weights, is_counted)
        n_rows = min(n_rows, round(rows_per_effective_draw * n_effective))

    length = n_rows // n_chains
    offset = np.random.default_rng(0).random()
    chains = list(pairwise(np.cumsum([0, *lengths])))
    lightest = min(weights[start:stop].sum() for start, stop in chains) * n_chains / weights.sum()
    if not is_counted or lightest < nearly_equal:
        # The chains may differ in what they cover, so each keeps its weight and they are cut anew.
        rows = systematic_resample(weights, n_chains * length, offset)
        return rows.reshape(n_chains, length), findings
    length = int(length * lightest + 1e-6)
    each = [
        start + systematic_resample(weights[start:stop], length, offset) for start, stop in chains
    ]
    return np.array(each), findings


def are_counts(weights: Array, rounding: float = 1e-9) -> bool:
    """Tell whether the weights are multiplicities, in whatever unit, to a relative `rounding`."""
    least = weights[weights > 0].min()
    if weights.max() * 1e-7 > least:
        return False
    multiples = weights / least
    return bool(np.allclose(multiples, np.round(multiples), rtol=rounding, atol=0))


def _check_size(n_rows: int, n_effective: float) -> Findings:
    """Report Kish's effective size, or refuse one that is too small."""
    if n_effective < MIN_DRAWS:
        raise EvidenceError(
            f"A few weights dominate: the {n_rows} weighted draws are worth "
            f"{n_effective:.0f} of equal weight, and an evidence needs at least {MIN_DRAWS}. "
            f"Sample more. {REMEDY}"
        )
    return note(
        f"The {n_rows} weighted draws are worth {n_effective:.0f} of equal weight, before "
        "autocorrelation."
    )


def _check_tail(
    weights: Array, is_counted: bool, largest_k: float = 0.7, harmless_share: float = 0.002
) -> Findings:
    """Check the weights' tail, of which a resample shows only what was drawn.

    The limit on Pareto k is that of Vehtari et al. (2024). It is not applied where the largest
    weight is a `harmless_share` of the total, since the tail then moves log Z by about as little.
    """
    if weights.max() <= harmless_share * weights.sum():
        return Findings()
    if is_counted:
        # The fit needs distinct values.
        dither = np.random.default_rng(0).uniform(-0.5, 0.5, len(weights))
        weights = weights + dither * np.where(weights > 0, weights[weights > 0].min(), 0)
    k = pareto_k(weights)
    return problem_if(
        k > largest_k,
        f"The weights have a heavy tail (Pareto k = {k:.2f}), so the draws miss part of "
        f"the posterior. {REMEDY}",
        flag="narrow_proposal",
    )
