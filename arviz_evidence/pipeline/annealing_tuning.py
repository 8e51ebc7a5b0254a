"""Tune the annealing's path on pilot runs, until their weights vary little.

Each round runs a pilot, and then does one of three things: it refits the reference to the pilot's
weighted ends, it adds temperatures, or it stops. Pilots never enter the estimate.
"""

from dataclasses import replace

import numpy as np

from arviz_evidence.estimators.annealing import Runs, Schedule, upper_spread, with_steps
from arviz_evidence.pipeline.annealing_runner import Runner

# A forward particle of cost c, whose log weight has variance v, adds exp(v) - 1 to the squared
# error. As v falls with 1 / c, the product is flat up to about this v.
GOOD_VARIANCE = 0.8
# The fewest particles that show a spread, and the fewest on which an estimate rests.
FEWEST_PARTICLES = 16
FEWEST_FINAL = 250


def tune(
    runner: Runner,
    schedule: Schedule,
    is_faulty: bool,
    seed: int,
    most_rounds: int = 12,
    most_refits: int = 5,
) -> tuple[Schedule, Runs]:
    """Return the tuned schedule and its last pilot, within a third of the budget."""
    n_refits = 0
    loss_at_refit = np.inf
    for _ in range(most_rounds):
        schedule, pilot = run_pilot(runner, schedule)
        if runner.spent > runner.budget / 3:
            break

        # The log of the factor by which the weights shrink the effective size.
        loss = np.log1p(pilot.weights.var())
        may_refit = n_refits < most_refits and loss < 0.9 * loss_at_refit
        if may_refit and _calls_for_a_refit(schedule, loss, is_faulty, n_refits):
            n_refits += 1
            loss_at_refit = loss
            if better := refitted(runner, schedule, pilot, seed):
                schedule = better
                continue

        variance = max(upper_spread(pilot.log_weights) ** 2, loss / 2)
        if variance <= GOOD_VARIANCE and not _has_free_steps(schedule):
            break
        growth = np.clip(variance / (0.6 * GOOD_VARIANCE), 1.5, 8)
        longer = with_steps(schedule, pilot, int(np.ceil(schedule.n_steps * growth)) + 1)
        if runner.affordable(longer) < FEWEST_FINAL + 4 * FEWEST_PARTICLES:
            break
        schedule = longer
    return schedule, pilot


def run_pilot(runner: Runner, schedule: Schedule, most: int = 4000) -> tuple[Schedule, Runs]:
    """Run particles whose step sizes adapt; return the schedule with those sizes, and the runs."""
    price = runner.price(schedule)
    cheap = np.clip(runner.free / price / 2, 6 * FEWEST_PARTICLES, most)
    for_a_refit = min(20 * schedule.reference.d, runner.budget / price / 30)
    size = min(max(cheap, for_a_refit), runner.affordable(schedule) / 4)
    pilot = runner.forward(schedule, int(max(size, FEWEST_PARTICLES)), tune=True)
    return replace(schedule, angles=pilot.angles), pilot


def refitted(runner: Runner, schedule: Schedule, runs: Runs, seed: int) -> Schedule | None:
    """Refit the reference to the runs' ends; None if that does not improve it."""
    runner.charge(schedule.reference.refit_work(len(runs.theta)))
    try:
        better = schedule.reference.refitted(runs.theta, runs.log_values, runs.log_weights, seed)
    except np.linalg.LinAlgError:
        return None
    return None if better is None else replace(schedule, reference=better)


def _calls_for_a_refit(
    schedule: Schedule,
    loss: float,
    is_faulty: bool,
    n_refits: int,
    tolerated: float = 0.25,
    worthwhile: float = 0.7,
) -> bool:
    """Tell whether the reference of the hyperparameters, and not the path, is at fault.

    Parameters
    ----------
    tolerated
        A reference that was fitted to faulty draws is refitted once, and then down to this loss.
    worthwhile
        Any other, if it adds this loss to that of the latent variables: it halves the sample.
    """
    if is_faulty and (n_refits == 0 or loss > tolerated):
        return True
    return schedule.n_steps == 1 and loss - schedule.conditional.misfit > worthwhile


def _has_free_steps(schedule: Schedule, least_gain: float = 10) -> bool:
    """Tell whether a new theta costs so much that a few steps at each are nearly free."""
    gain = schedule.conditional.misfit * schedule.conditional.setup
    return schedule.n_steps == 1 and not schedule.moves_theta and gain > least_gain
