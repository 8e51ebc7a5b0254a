"""Run annealed particles on the executor, and keep the account of what they cost."""

from functools import partial

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.common.parallel import run_tasks
from arviz_evidence.estimators.annealing import Runs, Schedule, anneal, join_runs
from arviz_evidence.options import Options
from arviz_evidence.sample import Sample


def default_budget(sample: Sample, least_work: float = 6e10) -> int:
    """Return the evaluations that sampling cost, or that make `least_work` elements: a minute."""
    return max(sample.sampling_cost, int(least_work / _cost_of(sample)))


def _cost_of(sample: Sample) -> float:
    return sample.gradient_cost if sample.has_gradient else sample.cost


class Runner:
    """The annealing's budget, in evaluations of the density and of its gradient.

    By default the budget is what sampling cost. That one stands for time, so our own work counts
    in it too; `max_evaluations` counts evaluations alone.

    Parameters
    ----------
    free_work
        In elements, of which a billion take about a second: what is spent on a smaller error than
        was asked for.

    Attributes
    ----------
    counts
        The evaluations of the density and of its gradient so far.
    """

    def __init__(self, sample: Sample, options: Options, free_work: float = 1e9) -> None:
        self.sample = sample
        self.executor = options.executor
        self.rng = options.rng("annealing")
        cost = _cost_of(sample)
        if options.max_evaluations:
            self.budget = options.evaluations_left
            self._per_element = 0.0
        else:
            self.budget = default_budget(sample)
            self._per_element = 1 / cost
        self.free = min(free_work / cost, self.budget / 4)
        self.counts = np.zeros(2, int)
        self.spent = 0.0

    def price(self, schedule: Schedule) -> float:
        """Return what one particle takes of the budget."""
        return schedule.cost + schedule.own_work * self._per_element

    def affordable(self, schedule: Schedule) -> int:
        """Count the particles that the budget still buys, with a margin for Newton's method."""
        margin = 1.2 if schedule.conditional.setup else 1
        return int((self.budget - self.spent) / self.price(schedule) / margin)

    def charge(self, elements: float) -> None:
        """Count work of our own."""
        self.spent += elements * self._per_element

    def forward(self, schedule: Schedule, n_particles: int, tune: bool = False) -> Runs:
        """Run particles from the reference to the posterior."""
        batches = self._batches(schedule, np.arange(n_particles))
        return self._run(schedule, [len(batch) for batch in batches], tune)

    def backward(self, schedule: Schedule, rows: Indices) -> Array:
        """Run the sample's (chain, draw) rows back to the reference; return their log weights."""
        starts = [self.sample.points[batch] for batch in self._batches(schedule, rows.ravel())]
        return self._run(schedule, starts, tune=False).log_weights.reshape(rows.shape)

    def _batches(self, schedule: Schedule, rows: Indices) -> list[Indices]:
        return np.array_split(rows, -(-len(rows) // schedule.conditional.batch))

    def _run(self, schedule: Schedule, starts: list[int] | list[Array], tune: bool) -> Runs:
        tasks = list(zip(starts, self.rng.spawn(len(starts)), strict=True))
        description = "Tuning the annealing" if tune else "Annealing"
        batches = run_tasks(partial(anneal, schedule, tune), tasks, self.executor, description)
        runs = join_runs(batches)
        self.counts += runs.counts
        self.spent += runs.counts.sum()
        self.charge(len(runs.log_weights) * schedule.own_work + len(starts) * schedule.batch_work)
        return runs
