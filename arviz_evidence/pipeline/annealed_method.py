"""Run `annealed_bridge`: annealed importance sampling (Neal 2001), in both directions.

1. Widen the reference's tails, since the draws may have missed part of the posterior.
2. Tune the path from the reference to the posterior.
3. Run some of the user's draws backward along it, and our own particles forward, until the error
   is within the target.
4. If that fails and the budget allows, start again on a path of twice the length.
"""

import numpy as np

from arviz_evidence.common.ndarrays import thinned
from arviz_evidence.diagnostics.error_budget import shared_budget
from arviz_evidence.estimators.annealing import Runs, Schedule, join_runs, with_steps
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.options import Options
from arviz_evidence.pipeline.annealing_checks import check_for_a_neck, judge_runs
from arviz_evidence.pipeline.annealing_runner import Runner
from arviz_evidence.pipeline.annealing_tuning import (
    FEWEST_FINAL,
    FEWEST_PARTICLES,
    GOOD_VARIANCE,
    refitted,
    run_pilot,
    tune,
)
from arviz_evidence.pipeline.judging import FAILURES, failed_row
from arviz_evidence.pipeline.reference_methods import NEEDS_DENSITY
from arviz_evidence.pipeline.stage import Stage, Start
from arviz_evidence.reference.defensive import Defensive
from arviz_evidence.results.rows import Row
from arviz_evidence.sample import Sample


def annealed_row(sample: Sample, stage: Stage, options: Options) -> Row:
    """Anneal from a stage's reference until the error is within the target or the budget spent."""
    if sample.density is None:
        return failed_row(NEEDS_DENSITY, "needs_density")
    if stage.start is None:
        return stage.rows["bridge"]
    try:
        return _anneal(sample, stage.start, options.after_spending(stage.spent))
    except FAILURES as error:
        return failed_row(error)


def _anneal(sample: Sample, start: Start, options: Options, most_restarts: int = 5) -> Row:
    runner = Runner(sample, options)
    schedule = _first_schedule(start)
    if runner.affordable(schedule) < 4 * FEWEST_PARTICLES:
        least = int(2 * (options.spent + 8 * FEWEST_PARTICLES * schedule.cost))
        text = f"max_evaluations is too small to start: raise it to at least {least:,}."
        return failed_row(text, "small_budget")
    # The error of the corrections is not ours to reduce.
    variance = options.target_mcse**2
    wanted = np.sqrt(max(variance - shared_budget(sample).constants, variance / 4))

    schedule, pilot = tune(runner, schedule, start.is_faulty, options.random_seed)
    for restart in range(most_restarts + 1):
        spent_before = runner.spent
        may_restart = restart < most_restarts
        row, forward = _follow(runner, schedule, pilot, start, wanted, may_restart)
        n_particles = (runner.spent - spent_before) / runner.price(schedule)
        is_done = not row.findings.problems and row.budget.own <= wanted
        if is_done or not may_restart or runner.affordable(schedule) < 3 * n_particles:
            break
        schedule = refitted(runner, schedule, forward, options.random_seed) or schedule
        schedule = with_steps(schedule, forward, 2 * schedule.n_steps + 1)
        schedule, pilot = run_pilot(runner, schedule)

    if start.is_faulty:
        row = check_for_a_neck(row, sample, schedule, forward, runner.rng)
    return row.checked(_check_target(row, runner, schedule, wanted, options))


def _first_schedule(start: Start, stretched: float = 0.06, if_faulty: float = 0.2) -> Schedule:
    """Return plain importance sampling, with a share of the reference's draws stretched."""
    conditional = start.conditional
    share = if_faulty if start.is_faulty else stretched
    return Schedule(
        Defensive(start.mixture, len(conditional.hyper), share),
        conditional,
        temperatures=np.array([0.0, 1.0]),
        angles=np.full((2, 2), 0.5),
        moves_theta=not len(conditional.latent) or start.theta_misfit > GOOD_VARIANCE,
    )


def _follow(
    runner: Runner,
    schedule: Schedule,
    pilot: Runs,
    start: Start,
    wanted: float,
    may_restart: bool,
    most_unasked: int = 20_000,
) -> tuple[Row, Runs]:
    """Run both ways, then add forward runs until the error is small enough."""
    needed = pilot.weights.var() / wanted**2
    unasked = min(runner.free / runner.price(schedule), most_unasked)
    total = min(max(needed, unasked, FEWEST_FINAL), runner.affordable(schedule))

    # Faulty draws serve only as a check, for which fewer will do.
    n_backward = int(max(total / (8 if start.is_faulty else 3), FEWEST_PARTICLES))
    n_chains, length = start.held_out.shape
    times = thinned(length, -(-n_backward // n_chains))
    backward = runner.backward(schedule, start.held_out[:, times])

    n_forward = min(max(0.6 * total, FEWEST_FINAL), runner.affordable(schedule))
    forward = runner.forward(schedule, int(max(n_forward, FEWEST_PARTICLES)))
    while True:
        row = judge_runs(forward.log_weights, backward, start.is_faulty, runner.rng)
        n_forward = len(forward.log_weights)
        # Aiming a little below the target keeps the rule for stopping from choosing the error.
        growth = np.nan_to_num((row.budget.own / (0.9 * wanted)) ** 2 - 1, nan=2)
        n_more = min(np.clip(growth, 0.25, 2) * n_forward, runner.affordable(schedule))
        if row.budget.own <= wanted or n_more < FEWEST_PARTICLES or np.isnan(row.log_evidence):
            return row, forward
        # Mass that the runs do not reach calls for more steps, and not for more runs.
        is_short = row.budget.allowance > max(0.7 * wanted, np.sqrt(row.budget.proposals) / 2)
        if may_restart and is_short and runner.affordable(schedule) > 6 * n_forward:
            return row, forward
        forward = join_runs([forward, runner.forward(schedule, int(n_more))])


def _check_target(
    row: Row, runner: Runner, schedule: Schedule, wanted: float, options: Options
) -> Findings:
    """Record the work, and say what the target would take if it was missed."""
    used = options.spent + int(runner.counts.sum())
    error = row.budget.own
    needed = float(f"{1.2 * used * min(error / wanted, 1e3) ** 2:.2g}")
    return problem_if(
        error > wanted,
        f"Annealing stopped at an error of {error:.2g} after {used:,} evaluations. Reaching "
        f"{options.target_mcse:g} would take about {needed:,.0f}: raise max_evaluations, or "
        "accept a larger target_mcse.",
        flag="large_error",
        n_temperatures=schedule.n_steps,
        n_evaluations=float(runner.counts[0]),
        n_gradients=float(runner.counts[1]),
    )
