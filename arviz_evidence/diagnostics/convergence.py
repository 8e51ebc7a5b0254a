"""Checks of the sampler's output, by the R-hat and effective size of Vehtari et al. (2021)."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from arviz_evidence.common.autocorrelation import standardise
from arviz_evidence.common.formatting import more_draws, name_some
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.findings import Findings, note_if, problem, problem_if
from arviz_evidence.sample import Sample

# R-hat may reach what chance gives at this effective size, but within these limits.
_RHAT_LIMITS = (1.05, 1.1)  # Stan's former limit, and Gelman and Rubin's.
_FALSE_ALARM = 1e-3  # Arbitrary.
_FEWEST_EFFECTIVE_DRAWS = 100  # What Vehtari et al. ask of a single chain.
_LARGEST_DIVERGENT_SHARE = 0.005  # Arbitrary: a tenth of the error that remedies aim for.
REPARAMETERISE = "Reparameterise: non-centre a hierarchy, or centre one that is non-centred."
_RHAT_DRAWS = 4000
_RANKED_COLUMNS = 3
_SHORTEST_CHAIN = 16


def check_chains(sample: Sample, efficiency: float, mode: Indices | None) -> Findings:
    """Check R-hat, the effective sample size and divergences.

    With `mode`, a label for each draw, chains need agree only within a mode.
    """
    n_effective = efficiency * sample.n_draws
    too_few = problem_if(
        n_effective < _FEWEST_EFFECTIVE_DRAWS,
        f"The draws are worth about {n_effective:.0f} independent ones, too few to measure an "
        f"error. Sample {more_draws(sample.n_given, 4 * _FEWEST_EFFECTIVE_DRAWS / n_effective)}.",
    )
    stuck = problem_if(
        sample.stuck_chains,
        f"Chain {name_some(sample.stuck_chains)} (counting from 0) never moved, and was left out. "
        "The others may miss the place where it stuck. Sample again with more tuning.",
    )
    return stuck + _check_rhat(sample, n_effective, mode) + too_few + _check_divergences(sample)


def _check_rhat(sample: Sample, n_effective: float, mode: Indices | None) -> Findings:
    n_chains, length, _ = sample.draws.shape
    kept = thinned(length, max(_RHAT_DRAWS // n_chains, 250))
    series = np.dstack([sample.draws[:, kept], sample.log_posterior[:, kept]])
    series = standardise(series, None if mode is None else mode.reshape(n_chains, length)[:, kept])
    if length < _SHORTEST_CHAIN or n_chains == 1:
        # Halves of the draws stand in for chains.
        series = series.reshape(-1, series.shape[-1])
        series = series[len(series) % 2 :].reshape(2, -1, series.shape[-1])
    # Where the density is flat, its variation is rounding.
    columns = series.transpose(2, 0, 1)[: None if np.ptp(sample.log_posterior) > 1e-6 else -1]
    # Ranking is slow, so a plain statistic picks the columns for the rank-normalised R-hat.
    tamed = np.tanh(columns / 2)
    rough = np.maximum(_between_share(tamed), _between_share(np.abs(tamed)))
    suspects = np.argsort(rough)[-_RANKED_COLUMNS:]
    values = np.atleast_1d(array_stats.rhat(columns[suspects], method="rank"))
    values = np.nan_to_num(values, nan=np.inf, posinf=np.inf)
    label = (*sample.labels, "the log density")[suspects[values.argmax()]]
    halves = 2 * len(series)
    chi_square = special.chdtri(halves - 1, _FALSE_ALARM / len(columns))
    chance = np.sqrt(1 + chi_square * halves / (halves - 1) / n_effective)
    return problem_if(
        values.max() > np.clip(chance, *_RHAT_LIMITS),
        f"The chains have not converged: R-hat is {values.max():.2f} for {label}. Tune and "
        "sample longer.",
        r_hat=float(values.max()),
    )


def _between_share(columns: Array) -> Array:
    """Return the variance between half chains over that within, which split R-hat rises with."""
    halves = columns[..., columns.shape[-1] % 2 :].reshape(len(columns), 2 * columns.shape[1], -1)
    return halves.mean(axis=2).var(axis=1) / (halves.var(axis=2).mean(axis=1) + 1e-300)


def _check_divergences(sample: Sample) -> Findings:
    count = sample.divergences
    if sample.divergent_share > _LARGEST_DIVERGENT_SHARE:
        return problem(
            f"There were {count} divergences, so the draws may miss part of the posterior. "
            f"Take smaller steps (a higher target acceptance rate). {REPARAMETERISE}"
        )
    return note_if(count, f"Divergences: {count}. The error allows for them.")
