"""Run `annealed_bridge`: tune the path, follow it until the error is small, and check the weights.

Forward runs are unbiased whatever the user's draws are like. Backward runs start from those draws,
so they join the estimate only if the draws are sound; otherwise they serve only as a check.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from arviz_evidence.common.autocorrelation import efficiency
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.parallel import run_tasks
from arviz_evidence.diagnostics.convergence import REPARAMETERISE
from arviz_evidence.diagnostics.error_budget import (
    ErrorBudget,
    Excursions,
    draws_variance,
    shared_budget,
    tail_mass,
)
from arviz_evidence.diagnostics.funnel import check_funnel
from arviz_evidence.diagnostics.weights import check_effective_size, check_tail
from arviz_evidence.estimators.annealing import (
    Runs,
    Schedule,
    anneal,
    join_runs,
    upper_spread,
    with_steps,
)
from arviz_evidence.estimators.bridge import bridge
from arviz_evidence.estimators.half_sampling import draw_half_samples
from arviz_evidence.estimators.strata import Strata
from arviz_evidence.findings import Findings, problem_if
from arviz_evidence.options import Options
from arviz_evidence.pipeline.judging import failed_row
from arviz_evidence.reference.defensive import Defensive
from arviz_evidence.reference.latent.conditional import Conditional
from arviz_evidence.reference.latent.latent_fitting import evaluation_cost
from arviz_evidence.reference.mixture import Mixture
from arviz_evidence.results.rows import Row
from arviz_evidence.sample import Sample

# A forward particle of cost c with log weight of variance v adds exp(v) - 1 to the squared error.
# As v falls with 1 / c, the product is flat up to about this v.
_LOG_WEIGHT_VARIANCE = 0.8
_TUNING_ROUNDS, _MOST_REFITS, _MOST_RESTARTS = 12, 5, 2
# Arbitrary: the share of stretched draws, for sound posterior draws and for faulty ones.
_DEFENSIVE_SHARES = (0.06, 0.2)
_FEWEST_PARTICLES, _FEWEST_FINAL, _MOST_PILOT, _MOST_UNASKED = 16, 250, 4000, 20_000
# In elements: the least default budget, about half a minute; and the work that is spent on a
# smaller error than was asked for, about a second.
_LEAST_WORK, _FREE_WORK = 3e10, 1e9
# Vehtari et al.'s (2024) limit for importance sampling.
_LARGEST_PARETO_K = 0.7
# Arbitrary: backward runs may end beyond all the forward ones this often, besides chance.
_UNREACHED_SHARE = 0.05
_SHOWN_WEIGHTS = 400
# Arbitrary: the effective ends that can show a tail.
_FEWEST_ENDS, _RESAMPLED_ENDS = 200, 4000
_REMEDY = "Reparameterise the model, or raise max_evaluations."


@dataclass(frozen=True)
class Start:
    """What the annealing starts from.

    Attributes
    ----------
    mixture
        The reference of the hyperparameters.
    held_out
        The (chain, draw) rows of the sample that neither reference was fitted to.
    theta_misfit
        The variance of log(q/g) that `mixture` leaves.
    is_faulty
        Whether anything speaks against the draws.
    """

    mixture: Mixture
    conditional: Conditional
    held_out: Indices
    theta_misfit: float
    is_faulty: bool


class _Runner:
    """Runs particles on the executor, and keeps the account of evaluations."""

    def __init__(self, sample: Sample, options: Options) -> None:
        self.sample, self.executor, self.rng = sample, options.executor, options.rng("annealing")
        cost = evaluation_cost(sample) if sample.has_gradient else sample.cost
        self.budget = options.max_evaluations or max(sample.sampling_cost, int(_LEAST_WORK / cost))
        self.free = min(_FREE_WORK / cost, self.budget / 4)
        # The default budget is one of time, so our own work counts in it too.
        self._per_element = 0.0 if options.max_evaluations else 1 / cost
        self.counts, self.spent = np.zeros(2, int), 0.0

    def price(self, schedule: Schedule) -> float:
        """Return what one particle takes of the budget."""
        return schedule.cost + schedule.own_work * self._per_element

    def affordable(self, schedule: Schedule) -> int:
        """Count the particles that the budget still buys, with a margin for Newton's method."""
        margin = 1.2 if schedule.conditional.setup else 1
        return int((self.budget - self.spent) / self.price(schedule) / margin)

    def run(self, schedule: Schedule, starts: Indices | int, tune: bool = False) -> Runs:
        """Run a number of particles forward, or some rows of the sample backward."""
        rows = starts.ravel() if isinstance(starts, np.ndarray) else np.arange(starts)
        batches = np.array_split(rows, -(-len(rows) // schedule.conditional.batch))
        items = [
            self.sample.points[b] if isinstance(starts, np.ndarray) else len(b) for b in batches
        ]
        tasks = list(zip(items, self.rng.spawn(len(items)), strict=True))
        description = "Tuning the annealing" if tune else "Annealing"
        runs = join_runs(
            run_tasks(partial(anneal, schedule, tune), tasks, self.executor, description)
        )
        self.counts += runs.counts
        self.spent += runs.counts.sum() + len(rows) * schedule.own_work * self._per_element
        return runs


def annealed_row(sample: Sample, start: Start, options: Options) -> Row:
    """Anneal until the error is within the target, or the budget is spent."""
    runner, conditional = _Runner(sample, options), start.conditional
    reference = Defensive(start.mixture, len(conditional.hyper), _DEFENSIVE_SHARES[start.is_faulty])
    moves_theta = not len(conditional.latent) or start.theta_misfit > _LOG_WEIGHT_VARIANCE
    schedule = Schedule(
        reference, conditional, np.array([0.0, 1.0]), np.full((2, 2), 0.5), moves_theta
    )
    if runner.affordable(schedule) < 4 * _FEWEST_PARTICLES:
        least = int(8 * _FEWEST_PARTICLES * schedule.cost)
        return failed_row(f"max_evaluations is too small to start: raise it to at least {least:,}.")
    # The error of the corrections is not ours to reduce.
    wanted = options.target_mcse
    wanted = np.sqrt(max(wanted**2 - shared_budget(sample).constants, wanted**2 / 4))
    schedule, pilot = _tune(runner, schedule, start.is_faulty, options.random_seed)
    for restart in range(_MOST_RESTARTS + 1):
        spent = runner.spent
        may_restart = restart < _MOST_RESTARTS
        row, forward = _follow(runner, schedule, pilot, start, wanted, may_restart)
        cost = (runner.spent - spent) / runner.price(schedule)
        is_done = not row.findings.problems and row.budget.own <= wanted
        if is_done or not may_restart or runner.affordable(schedule) < 3 * cost:
            break
        schedule = _refitted(schedule, forward, options.random_seed) or schedule
        schedule = with_steps(schedule, forward, 2 * schedule.n_steps + 1)
        pilot = runner.run(schedule, _pilot_size(runner, schedule), tune=True)
        schedule = replace(schedule, angles=pilot.angles)
    if start.is_faulty:
        row = _checked_for_a_neck(row, sample, schedule, forward, runner.rng)
    used, error = int(runner.counts.sum()), row.budget.own
    needed = float(f"{used * min(error / wanted, 1e3) ** 2 * 1.2:.2g}")
    counts = dict(zip(("n_evaluations", "n_gradients"), map(float, runner.counts), strict=True))
    return row.checked(
        problem_if(
            error > wanted,
            f"Annealing stopped at an error of {error:.2g} after {used:,} evaluations. Reaching "
            f"{options.target_mcse:g} would take about {needed:,.0f}: raise max_evaluations, or "
            "accept a larger target_mcse.",
            flag="large_error",
            n_temperatures=schedule.n_steps,
            **counts,
        )
    )


def _checked_for_a_neck(
    row: Row, sample: Sample, schedule: Schedule, forward: Runs, rng: np.random.Generator
) -> Row:
    """Hold our own ends to the funnel check: a flow's tails, too, can stop short of a neck."""
    weights = _weights(forward)
    if np.isnan(row.log_evidence) or weights.sum() ** 2 < _FEWEST_ENDS * (weights**2).sum():
        return row
    rows = np.sort(rng.choice(len(weights), _RESAMPLED_ENDS, p=weights / weights.sum()))
    theta, values = forward.theta[rows], forward.log_values[rows]
    labels = tuple(sample.labels[column] for column in schedule.conditional.hyper)
    log_ratio = schedule.reference.log_density(theta) - values
    found, mass = check_funnel(Sample(theta[None], values[None], labels), log_ratio, None)
    text = (
        f"Our own draws stop short of a funnel's neck, and miss about {mass:.0%} of the mass. "
        + ("" if sample.has_gradient else "With model=, they can enter it. ")
        + REPARAMETERISE
    )
    row = replace(row, budget=row.budget + ErrorBudget(funnel=mass**2))
    return row.checked(problem_if(found.problems, text))


def _tune(runner: _Runner, schedule: Schedule, is_faulty: bool, seed: int) -> tuple[Schedule, Runs]:
    """Refit the reference, and add steps, until the forward weights vary little."""
    refits, previous = 0, np.inf
    for _ in range(_TUNING_ROUNDS):
        pilot = runner.run(schedule, _pilot_size(runner, schedule), tune=True)
        schedule = replace(schedule, angles=pilot.angles)
        variance = upper_spread(pilot.log_weights) ** 2
        loss = np.log1p(_weights(pilot).var())
        if runner.spent > runner.budget / 3:
            break
        is_needed = is_faulty and (refits == 0 or loss > 0.25)
        is_useful = schedule.n_steps == 1 and loss - schedule.conditional.misfit > 0.7
        if refits < _MOST_REFITS and loss < 0.9 * previous and (is_needed or is_useful):
            refits, previous = refits + 1, loss
            if better := _refitted(schedule, pilot, seed):
                schedule = better
                continue
        # A new theta can cost so much that a few more steps at each are nearly free.
        is_lopsided = (
            schedule.n_steps == 1
            and not schedule.moves_theta
            and schedule.conditional.misfit * schedule.conditional.setup > 10
        )
        if max(variance, loss / 2) <= _LOG_WEIGHT_VARIANCE and not is_lopsided:
            break
        factor = np.clip(max(variance, loss / 2) / (0.6 * _LOG_WEIGHT_VARIANCE), 1.5, 8)
        longer = with_steps(schedule, pilot, int(np.ceil(schedule.n_steps * factor)) + 1)
        if runner.affordable(longer) < _FEWEST_FINAL + 4 * _FEWEST_PARTICLES:
            break
        schedule = longer
    return schedule, pilot


def _pilot_size(runner: _Runner, schedule: Schedule) -> int:
    price = runner.price(schedule)
    size = np.clip(runner.free / price / 2, 6 * _FEWEST_PARTICLES, _MOST_PILOT)
    size = max(size, min(20 * schedule.reference.d, runner.budget / price / 30))
    return int(max(min(size, runner.affordable(schedule) / 4), _FEWEST_PARTICLES))


def _refitted(schedule: Schedule, runs: Runs, seed: int) -> Schedule | None:
    """Refit the reference to the runs' ends; None if that does not improve it."""
    try:
        better = schedule.reference.refitted(runs.theta, runs.log_values, runs.log_weights, seed)
    except np.linalg.LinAlgError:
        return None
    return None if better is None else replace(schedule, reference=better)


def _follow(
    runner: _Runner, schedule: Schedule, pilot: Runs, start: Start, wanted: float, may_restart: bool
) -> tuple[Row, Runs]:
    """Run both ways, then add forward runs until the error is small enough."""
    needed = _weights(pilot).var() / wanted**2
    unasked = min(runner.free / runner.price(schedule), _MOST_UNASKED)
    total = min(max(needed, unasked, _FEWEST_FINAL), runner.affordable(schedule))
    n_chains, length = start.held_out.shape
    count = max(total / (8 if start.is_faulty else 3), _FEWEST_PARTICLES)
    rows = start.held_out[:, thinned(length, -(-int(count) // n_chains))]
    backward = runner.run(schedule, rows).log_weights.reshape(rows.shape)
    more = min(max(0.6 * total, _FEWEST_FINAL), runner.affordable(schedule))
    forward = runner.run(schedule, int(max(more, _FEWEST_PARTICLES)))
    while True:
        row = _judged(forward.log_weights, backward, start.is_faulty, runner.rng)
        # Aiming a little below the target keeps the rule for stopping from choosing the error.
        growth = np.clip(np.nan_to_num((row.budget.own / wanted / 0.9) ** 2 - 1, nan=2), 0.25, 2)
        more = min(growth * len(forward.log_weights), runner.affordable(schedule))
        if row.budget.own <= wanted or more < _FEWEST_PARTICLES or np.isnan(row.log_evidence):
            return row, forward
        # Mass that the runs do not reach calls for more steps, and not for more runs.
        is_short = row.budget.allowance > max(0.7 * wanted, np.sqrt(row.budget.proposals) / 2)
        if may_restart and is_short and runner.affordable(schedule) > 6 * len(forward.log_weights):
            return row, forward
        forward = join_runs([forward, runner.run(schedule, int(more))])


def _weights(runs: Runs) -> Array:
    """Return the weights, with a mean of 1."""
    finite = np.isfinite(runs.log_weights).any()
    return len(runs.log_weights) * special.softmax(runs.log_weights) if finite else np.zeros(1)


def _judged(forward: Array, backward: Array, is_faulty: bool, rng: np.random.Generator) -> Row:
    """Estimate from the forward log weights and the (chain, draw) backward ones, and check."""
    if not np.isfinite(forward).any():
        return failed_row("No annealed draw has any density. Check the model's bounds.")
    value = float(special.logsumexp(forward) - np.log(len(forward)))
    weights = np.exp(forward - value)
    tail = check_tail(weights, _REMEDY, _LARGEST_PARETO_K)
    # The share of the backward runs that end beyond every forward run is the mass that those
    # missed. One such run may be chance.
    n_beyond = np.count_nonzero(backward > forward.max())
    unseen = tail_mass(weights, tail.statistics["pareto_k"], len(weights))
    unseen = max(unseen, (n_beyond - 1) / backward.size)
    budget = ErrorBudget(proposals=weights.var() / len(weights), unseen_mass=unseen**2)
    findings = tail + check_effective_size(weights, 1.0, _REMEDY)
    unreached = n_beyond / backward.size
    limit = _UNREACHED_SHARE + 3 / backward.size
    if not is_faulty and np.isfinite(backward).all():
        one = Strata(np.zeros(backward.size, np.intp), np.zeros(1, np.intp), np.ones(1))
        per_draw = efficiency(np.clip(backward, *np.quantile(backward, [0.02, 0.98])))
        both, own = bridge(
            -backward.ravel(), one, -forward, np.zeros(len(forward), np.intp), per_draw
        )
        assert both.influence is not None
        # If the forward runs find far more mass, the draws have missed it after all.
        if value - both.log_evidence < 3 * budget.own or findings.problems:
            variance = draws_variance(both.influence.reshape(backward.shape), 0.0, Excursions())
            value, weights = both.log_evidence, own
            budget = ErrorBudget(draws=variance, proposals=both.proposal_variance)
            findings = Findings(statistics=tail.statistics) + check_effective_size(
                own, 1.0, _REMEDY
            )
    findings += problem_if(
        unreached > limit,
        f"Our own draws do not reach where {unreached:.0%} of the posterior draws lie, as when "
        "chains are in different modes of the latent variables. " + _REMEDY,
        log_ratio_sd=upper_spread(forward),
    )
    resamples = draw_half_samples(len(weights), 1.0, 128, rng).means(weights - 1)
    curves = {
        "forward": np.maximum(forward - value, -1e3)[thinned(len(forward), _SHOWN_WEIGHTS)],
        "backward": np.maximum(backward.ravel() - value, -1e3)[
            thinned(backward.size, _SHOWN_WEIGHTS)
        ],
        "resamples": resamples * budget.own / (resamples.std() + 1e-300),
    }
    return Row(value, budget, findings, curves)
