"""Checks of the sampler's output, by the R-hat and effective size of Vehtari et al. (2021)."""

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from arviz_evidence.common.autocorrelation import standardise
from arviz_evidence.common.formatting import more_draws, name_some
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.findings import Findings, note_if, problem, problem_if
from arviz_evidence.sample import Sample

REPARAMETERISE = "Reparameterise: non-centre a hierarchy, or centre one that is non-centred."


def check_chains(
    sample: Sample, efficiency: float, mode: Indices | None, fewest_effective: int = 100
) -> Findings:
    """Check R-hat, the effective sample size and divergences.

    Parameters
    ----------
    efficiency
        The effective sample size per draw.
    mode
        Shape (n,): each draw's mode, if there are several. Chains need agree only within a mode.
    fewest_effective
        What Vehtari et al. ask of a single chain.
    """
    n_effective = efficiency * sample.n_draws
    stuck = problem_if(
        sample.stuck_chains,
        f"Chain {name_some(sample.stuck_chains)} (counting from 0) never moved, and was left out. "
        "The others may miss the place where it stuck. Sample again with more tuning.",
        flag="stuck_chain",
    )
    too_few = problem_if(
        n_effective < fewest_effective,
        f"The draws are worth about {n_effective:.0f} independent ones, too few to measure an "
        f"error. Sample {more_draws(sample.n_given, 4 * fewest_effective / n_effective)}.",
        flag="few_draws",
    )
    return stuck + _check_rhat(sample, n_effective, mode) + too_few + check_divergences(sample)


def _check_rhat(
    sample: Sample,
    n_effective: float,
    mode: Indices | None,
    limits: tuple[float, float] = (1.05, 1.1),
    false_alarm: float = 1e-3,
    n_ranked: int = 3,
) -> Findings:
    """Hold the largest R-hat to what chance gives at this effective size.

    Parameters
    ----------
    limits
        The least and the most that is allowed: Stan's former limit, and Gelman and Rubin's.
    false_alarm
        The chance that converged chains exceed the threshold in any column.
    n_ranked
        Ranking is slow, so a plain statistic picks this many columns for the rank-normalised one.
    """
    columns = _standard_columns(sample, mode)
    tamed = np.tanh(columns / 2)
    rough = np.maximum(_between_share(tamed), _between_share(np.abs(tamed)))
    suspects = np.argsort(rough)[-n_ranked:]
    values = np.atleast_1d(array_stats.rhat(columns[suspects], method="rank"))
    values = np.nan_to_num(values, nan=np.inf, posinf=np.inf)
    label = (*sample.labels, "the log density")[suspects[values.argmax()]]

    n_halves = 2 * columns.shape[1]
    chi_square = special.chdtri(n_halves - 1, false_alarm / len(columns))
    by_chance = np.sqrt(1 + chi_square * n_halves / (n_halves - 1) / n_effective)
    return problem_if(
        values.max() > np.clip(by_chance, *limits),
        f"The chains have not converged: R-hat is {values.max():.2f} for {label}. Tune and "
        "sample longer.",
        flag="unmixed_chains",
        r_hat=float(values.max()),
    )


def _standard_columns(
    sample: Sample, mode: Indices | None, most_draws: int = 4000, shortest_chain: int = 16
) -> Array:
    """Return the parameters and the log density, standardised by mode, as (column, chain, draw)."""
    n_chains, length, _ = sample.draws.shape
    kept = thinned(length, max(most_draws // n_chains, 250))
    series = sample.draws[:, kept]
    # Where the density is flat, its variation is rounding.
    if np.ptp(sample.log_posterior) > 1e-6:
        series = np.dstack([series, sample.log_posterior[:, kept]])
    series = standardise(series, None if mode is None else mode.reshape(n_chains, length)[:, kept])
    if length < shortest_chain or n_chains == 1:
        # Halves of the draws stand in for chains.
        series = series.reshape(-1, series.shape[-1])
        series = series[len(series) % 2 :].reshape(2, -1, series.shape[-1])
    return series.transpose(2, 0, 1)


def _between_share(columns: Array) -> Array:
    """Return the variance between half chains over that within, which split R-hat rises with."""
    n_columns, n_chains, length = columns.shape
    halves = columns[..., length % 2 :].reshape(n_columns, 2 * n_chains, -1)
    return halves.mean(axis=2).var(axis=1) / (halves.var(axis=2).mean(axis=1) + 1e-300)


def check_divergences(sample: Sample, largest_share: float = 0.005) -> Findings:
    """Flag divergences in more than `largest_share` of the draws: a tenth of a useful error."""
    count = sample.divergences
    if sample.divergent_share > largest_share:
        return problem(
            f"There were {count} divergences, so the draws may miss part of the posterior. "
            f"Take smaller steps (a higher target acceptance rate). {REPARAMETERISE}",
            flag="divergences",
        )
    return note_if(count, f"Divergences: {count}. The error allows for them.")
