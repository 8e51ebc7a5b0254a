"""Integrate a density from points that are roughly where its mass is.

The cheapest way that passes its checks is taken:

1. With no columns, the integral is the density's value.
2. With one, quadrature covers the whole line.
3. With few, an importance density is adapted to it.
4. Otherwise it is sampled, and the draws get the estimators and the checks that any fit gets.

The answer is finite, divergent or unknown. An unknown integral carries a problem, and is never to
be taken for either of the others.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from arviz_evidence.common.ndarrays import Array, PointFunction, spread_of, thinned
from arviz_evidence.common.weights import systematic_resample
from arviz_evidence.density import Density, PriorDraws
from arviz_evidence.diagnostics.error_budget import LARGEST_MCSE
from arviz_evidence.ensemble_hmc import sample_by_hmc
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import problem_if
from arviz_evidence.integration.adaptive_importance import Round, adapt
from arviz_evidence.integration.line_quadrature import N_NODES, product_of_lines, sinh_grid
from arviz_evidence.integration.measured import (
    DIVERGENT,
    HUGE,
    Measured,
    better,
    mean_weight,
    unmeasured,
)
from arviz_evidence.options import DEFAULT_EVALUATIONS, Options
from arviz_evidence.pipeline.run import run_methods
from arviz_evidence.results.rows import best_row


@dataclass(frozen=True)
class Hints:
    """What the caller knows of an integral, and what it wants of it.

    Attributes
    ----------
    starts
        Shape (n, column): points near the density's mass.
    subject, remedy
        For messages: what is integrated, and what to do if that fails.
    aim
        The error at which cheap draws stop.
    most_draws
        The most evaluations for a quadrature, or for the last step of importance sampling.
    most_for_importance
        The most columns for which one Student t is tried.
    magnitude
        If the integral may diverge: from rows to the largest value that each stands for.
    has_modes
        Whether the density may have several modes, which one Student t would not follow.
    prior
        Draws from which to search for modes that the starts lack.
    sampling_cost
        The gradients that the user's own sampler spent, which set the default budget.
    """

    starts: Array
    subject: str
    remedy: str
    aim: float = 0.004
    most_draws: int = DEFAULT_EVALUATIONS
    most_for_importance: int = 20
    magnitude: PointFunction | None = None
    has_modes: bool = False
    prior: PriorDraws | None = None
    sampling_cost: int = 0

    @property
    def unknown(self) -> Measured:
        """The answer when nothing has worked."""
        return unmeasured(f"We could not integrate {self.subject}. {self.remedy}")


def integrate(
    density: Density, hints: Hints, options: Options, rng: np.random.Generator
) -> Measured:
    """Return the log integral of a density over all its columns."""
    n_columns = hints.starts.shape[1]
    if n_columns == 0:
        return Measured(float(density(np.zeros((1, 0)))[0]))

    ways = [_as_a_fit]
    if n_columns <= hints.most_for_importance and not hints.has_modes:
        ways.insert(0, _by_importance)
    if n_columns == 1:
        ways.insert(0, _by_quadrature)

    found = hints.unknown
    for way in ways:
        with np.errstate(all="ignore"):
            attempt = way(density, hints, options.after_spending(found.spent), rng)
        if attempt.is_divergent:
            return attempt
        found = replace(better(attempt, found), spent=found.spent + attempt.spent)
        if found.is_reliable and found.error <= options.target_mcse / 2:
            break
    return found.checked(
        problem_if(
            found.is_reliable and found.error > LARGEST_MCSE,
            f"The integral of {hints.subject} has a large error ({found.error:.2g}). "
            + hints.remedy,
            flag="large_error",
        )
    )


def _by_quadrature(
    density: Density, hints: Hints, options: Options, rng: np.random.Generator
) -> Measured:
    centre = np.median(hints.starts, axis=0)
    n_nodes = int(min(hints.most_draws, N_NODES, max(options.evaluations_left / 2, 100)))
    nodes, log_widths = sinh_grid(centre, spread_of(hints.starts), n_nodes)
    log_cells = density(nodes) + log_widths[:, 0]
    magnitude = np.zeros(len(nodes)) if hints.magnitude is None else hints.magnitude(nodes)
    found = product_of_lines(log_cells, magnitude)
    if found.is_divergent and hints.magnitude is not None:
        return found
    if not found.is_reliable:
        return replace(hints.unknown, spent=len(nodes))
    return replace(found, draws=_resampled(nodes, log_cells), spent=len(nodes))


def _by_importance(
    density: Density,
    hints: Hints,
    options: Options,
    rng: np.random.Generator,
    fewest_draws: int = 4000,
    unreached_share: float = 0.01,
) -> Measured:
    """Adapt a proposal, then average the weights of fresh draws, which leaves no bias.

    A start that has e times the weight of any of those lies where they did not reach. No more than
    `unreached_share` of the starts may do so, and the error allows for them. Each of the two
    parts may take a quarter of `max_evaluations`.
    """
    allowance = max(options.evaluations_left / 4, 100)
    last = None
    try:
        for last in adapt(density, hints.starts, rng):
            if _runs_away(last, hints):
                return DIVERGENT
            if last.spent > allowance:
                break
    except np.linalg.LinAlgError:
        return hints.unknown
    if last is None:
        return hints.unknown

    needed = max((1 / last.share - 1) / hints.aim**2, fewest_draws)
    points = last.proposal.draw(int(min(needed, hints.most_draws, allowance)), rng)
    log_weights = density(points) - last.proposal.log_density(points)
    found = replace(mean_weight(log_weights, hints.remedy), spent=last.spent + len(points))
    if not found.is_reliable:
        return found

    starts = hints.starts[thinned(len(hints.starts), 400)]
    at_starts = density(starts) - last.proposal.log_density(starts)
    unreached = np.mean(at_starts > log_weights.max() + 1)
    error = float(np.hypot(found.error, unreached))
    return replace(found, error=error, draws=_resampled(points, log_weights)).checked(
        problem_if(
            unreached > unreached_share,
            f"Our own draws miss a part of {hints.subject}. {hints.remedy}",
            flag="unknown_integral",
        )
    )


def _runs_away(latest: Round, hints: Hints, widening: float = 1e12, far_share: float = 0.1) -> bool:
    """Tell whether a proposal has grown `widening` times, or put `far_share` on huge values."""
    if hints.magnitude is None:
        return False
    if np.any(latest.proposal.scale > widening * spread_of(hints.starts)):
        return True
    return bool(latest.weights @ (hints.magnitude(latest.points) > HUGE) > far_share)


def _as_a_fit(
    density: Density, hints: Hints, options: Options, rng: np.random.Generator
) -> Measured:
    sample = sample_by_hmc(
        density, hints.starts, rng, most_evaluations=options.evaluations_left / 2
    )
    if sample is None:
        return hints.unknown
    sample = replace(sample, prior=hints.prior, sampling_cost=hints.sampling_cost)
    seed = int(rng.integers(2**31))
    options = replace(options, methods=(), n_resamples=0, executor=None, random_seed=seed)
    try:
        rows = run_methods(sample, options).rows
    except EvidenceError:
        return hints.unknown
    if (name := best_row(rows)) is None:
        return hints.unknown
    # The checks' own remedies are for the user's draws, and these are ours.
    findings = problem_if(
        not rows[name].reliable,
        f"The integral of {hints.subject} failed its checks, which a larger max_evaluations may "
        f"mend. {hints.remedy}",
        flag="unknown_integral",
    )
    found = Measured(rows[name].log_evidence, rows[name].budget.total, findings)
    return replace(found, draws=sample.points, is_searched=hints.prior is not None)


def _resampled(points: Array, log_weights: Array, most: int = 20_000) -> Array:
    return points[systematic_resample(special.softmax(log_weights), min(len(points), most))]
