"""Test that the draws come from the density that was stored with them.

Weighted by g/q, draws from q are draws from g, whose normal scores have known moments. That
holds for any g, and fails if the stored values are tempered, shuffled or incomplete, or if the
draws are only an approximation.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from arviz_evidence.common.autocorrelation import batch_means
from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.findings import Findings, problem_if

MISDISTRIBUTED = (
    "The draws are not distributed as their log density says. If a modelling library computed "
    "that density, the likely cause is a shape that the chains have not covered, as where a "
    "rotation or a change of sign leaves a factor model unchanged: remove any such symmetry, and "
    "sample with MCMC until the chains converge. If you computed it, check that it is not negated, "
    "shuffled or tempered, and that it covers every parameter and term."
)


@dataclass(frozen=True)
class Moments:
    """Weighted means of each normal score, of its square, and of all squares together."""

    means: Array
    variances: Array
    degrees_of_freedom: float


def weighted_moments(
    scores: Array,
    weights: Array,
    efficiency: float,
    most_values: int = 400_000,
    fewest_draws: int = 20_000,
) -> Moments:
    """Measure the moments of (n, d) scores in time order, with their squared errors.

    Many draws are thinned to `most_values` numbers, but never to under `fewest_draws`.
    """
    n, d = scores.shape
    rows = thinned(n, max(most_values // d, fewest_draws))
    z = np.clip(scores[rows], -6, 6)
    weights = weights[rows] / weights[rows].mean()
    squares = (z * z - 1) / np.sqrt(2)
    values = np.column_stack([z, squares, squares.sum(axis=1) / np.sqrt(d)])
    means = weights @ values / len(rows)
    terms = weights[:, None] * (values - means)
    n_batches = int(np.clip(efficiency * n / 20, 16, 100))
    by_batch = batch_means(terms[None], n_batches)[0].var(axis=0, ddof=1) / n_batches
    # A sample that lacks its rare large weights understates its own variance.
    if_independent = np.maximum(terms.var(axis=0), (weights**2).mean()) / len(rows)
    return Moments(means, np.maximum(by_batch, if_independent), n_batches - 1)


def box_moments(d: int, reach: float) -> Moments:
    """Return the exact moments of a standard normal cut at `reach` in every coordinate."""
    lost = reach * np.exp(-(reach**2) / 2) * np.sqrt(2 / np.pi) / special.erf(reach / np.sqrt(2))
    square = -lost / np.sqrt(2)
    means = np.concatenate([np.zeros(d), np.full(d, square), [square * np.sqrt(d)]])
    return Moments(means, np.zeros(len(means)), np.inf)


def check_tracking(log_ratio: Array, log_posterior: Array, least_range: float = 1.0) -> Findings:
    """Check that the reference explains any of the (n,) stored values, as it cannot shuffled ones.

    A log density whose outer deciles lie within `least_range` is too flat to track.
    """
    unexplained = np.ptp(np.quantile(log_ratio, [0.1, 0.9]))
    whole = np.ptp(np.quantile(log_posterior, [0.1, 0.9]))
    return problem_if(unexplained > whole > least_range, MISDISTRIBUTED, flag="misdistributed")


def check_moments(
    posterior: Moments, reference: Moments, false_alarm: float = 2e-4, negligible: float = 0.02
) -> Findings:
    """Compare the weighted draws' moments with the reference's, by t tests.

    Parameters
    ----------
    false_alarm
        The level of the tests, so that all of a result's together stay near 1e-3. The last moment,
        which tempering moves most, has as much again to itself.
    negligible
        Smaller departures, in standard deviations, move log Z by less than rounding in the inputs.
    """
    gaps = np.abs(posterior.means - reference.means)
    t = gaps / np.sqrt(posterior.variances + reference.variances)
    levels = np.append(np.full(len(t) - 1, false_alarm / (len(t) - 1)), false_alarm)
    limits = -special.stdtrit(posterior.degrees_of_freedom, levels / 2)
    return problem_if(
        ((t > limits) & (gaps > negligible)).any(),
        MISDISTRIBUTED,
        flag="misdistributed",
        imbalance=float((t / limits).max()),
    )


def without_symptom(findings: Findings, faults: Findings) -> Findings:
    """Put the sampler's known faults, if any, in the place of this test's guesses at a cause."""
    if not faults.problems or MISDISTRIBUTED not in findings.problems:
        return findings
    others = tuple(text for text in findings.problems if text != MISDISTRIBUTED)
    return replace(findings, problems=faults.problems + others)
