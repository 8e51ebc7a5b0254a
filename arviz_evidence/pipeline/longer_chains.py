"""Sample more, where the draws are too few for flows to follow the posterior's shape.

Annealing moves a flow's columns without the gradient, and so crawls along a thin, curved sheet.
Hamiltonian chains do not. More draws help twice: the flows fit better, and the bridge has more
draws to rest on.

1. Start many chains from the draws of each mode.
2. Run them until their draws should bring the bridge's error within the target.
3. Fit the flows to those draws, and run the plain methods again.
4. If the value has moved beyond its error, the chains had not yet left their starts behind: forget
   their draws, and run on. Run on, too, if the error is still too large.
5. If a check fails, start over, once, with shorter steps.

Draws that pass every check take the place of annealing. Otherwise they are dropped, but if they
gave another value, the draws that they started from count as faulty.
"""

from dataclasses import replace

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.parallel import track
from arviz_evidence.diagnostics.error_budget import ErrorBudget
from arviz_evidence.ensemble_hmc import Chains
from arviz_evidence.findings import Findings, note, problem_if
from arviz_evidence.options import Options
from arviz_evidence.pipeline.annealing_runner import default_budget
from arviz_evidence.pipeline.annealing_tuning import GOOD_VARIANCE
from arviz_evidence.pipeline.judging import FAILURES
from arviz_evidence.pipeline.mode_report import note_of_faulty_draws
from arviz_evidence.pipeline.stage import Stage, run_stage
from arviz_evidence.pipeline.verdicts import Context
from arviz_evidence.sample import Sample
from arviz_evidence.symmetry.merged_density import with_own_draws

# The gradients in one move, at most.
_MOST_LEAPS = 32


def with_longer_chains(
    context: Context, options: Options, acceptances: tuple[float, ...] = (0.9, 0.97)
) -> Context:
    """Return the context with our own draws and their stage, if those are needed and do better.

    The steps are tuned to each of the `acceptances` in turn. They are shorter than a sampler's
    usual ones, so that the chains can follow an arm in which it diverged.
    """
    sample, given = context.search.sample, context.stage
    if not _needs_more_draws(sample, given, options.target_mcse):
        return context
    # The rest is kept for the last bridge, and for annealing if this fails.
    left = options.after_spending(given.spent).evaluations_left
    budget = (left if options.max_evaluations else default_budget(sample)) / 2
    rng = options.rng("longer chains")

    spent = 0.0
    for acceptance in acceptances:
        # A first round has twice the draws that were given, after the tuning.
        if budget - spent < 3 * sample.n_draws * _MOST_LEAPS:
            break
        try:
            chains = _ChainsByMode(sample, given.mode, acceptance, rng)
            ours, stage, by_bridges = _run_to_the_target(chains, given, budget - spent, options)
        except FAILURES:
            # Annealing comes next, and reports a density that fails.
            break
        spent += chains.n_evaluations + by_bridges
        given = given.with_faults(_check_agreement(given, stage))
        if _is_sound(stage) and (stage.error < given.error or not _is_sound(given)):
            stage = stage.charged(context.stage.spent + spent - stage.spent)
            return _resting_on(replace(context, stage=given), ours, stage)
    return replace(context, stage=given.charged(spent))


def _needs_more_draws(sample: Sample, stage: Stage, target: float) -> bool:
    """Tell whether flows over all the columns miss the target, and would need annealing's steps."""
    start = stage.start
    if start is None or len(start.conditional.latent) or not sample.has_gradient:
        return False
    return start.theta_misfit > GOOD_VARIANCE and stage.rows["bridge"].budget.own > target


def _is_sound(stage: Stage) -> bool:
    return stage.rows["bridge"].reliable and not stage.of_draws.problems


def _check_agreement(before: Stage, after: Stage, limit: float = 3.0) -> Findings:
    """Flag a bridge that moved by `limit` combined errors, as by chance it does once in 400."""
    first, second = before.rows["bridge"], after.rows["bridge"]
    gap = abs(second.log_evidence - first.log_evidence)
    return problem_if(
        gap > limit * np.hypot(before.error, after.error),
        f"Running the chains on moves the value by {gap:.2g}, so they had not yet covered the "
        "posterior. Sample longer, or reparameterise the model.",
        flag="unmixed_chains",
    )


def _run_to_the_target(
    chains: "_ChainsByMode",
    given: Stage,
    budget: float,
    options: Options,
    aim: float = 0.75,
    growths: tuple[float, float] = (2.0, 6.0),
    proposals_per_draw: int = 3,
) -> tuple[Sample, Stage, float]:
    """Return the chains' draws, their stage, and the evaluations of all the bridges on the way.

    Parameters
    ----------
    aim, growths
        The share of the target to aim at, and the least and the greatest factor by which a round
        multiplies the draws. The error that sets their number is itself noisy.
    proposals_per_draw
        The bridge's own draws cost far less than the chains' do.
    """
    # Modes that nothing has weighed keep the shares that they had.
    unweighed = ErrorBudget(unseen_mass=given.budget.unseen_mass)
    sample, stage = chains.given, given
    by_bridges = 0.0
    while True:
        growth = (stage.rows["bridge"].budget.own / (aim * options.target_mcse)) ** 2
        sample = chains.run(np.clip(growth, *growths) * sample.n_draws, budget - by_bridges)
        n_proposals = options.n_evaluations or proposals_per_draw * sample.n_draws
        before = stage
        stage = run_stage(sample, replace(options, n_evaluations=n_proposals), with_bridge=True)
        stage = replace(stage, budget=stage.budget + unweighed, start=None)
        by_bridges += stage.spent

        drift = _check_agreement(before, stage)
        is_spent = 1.2 * chains.n_evaluations + by_bridges > budget
        is_done = not _is_sound(stage) or stage.rows["bridge"].budget.own <= options.target_mcse
        if is_spent or (is_done and not drift.problems):
            return sample, stage.with_faults(drift), by_bridges
        if drift.problems:
            chains.forget()


def _resting_on(context: Context, ours: Sample, stage: Stage) -> Context:
    """Put our draws and their stage in a context, and tell the user so."""
    told = note(f"The posterior's shape is hard to follow, so we made {ours.n_draws:,} more draws.")
    if not context.search.is_own:
        told += note_of_faulty_draws(context.stage.of_draws.problems)
    if context.stage.of_draws.problems and len(context.search.modes) > 1:
        told += note("The modes' weights rest on the earlier draws, and so are rough.")
    # The notes on our draws, such as their divergences, would be taken for the user's.
    stage = replace(stage, of_draws=Findings(statistics=stage.of_draws.statistics))
    search = replace(context.search, sample=ours, is_own=True, labels=None)
    return Context(search, stage, context.of_modes + told)


class _ChainsByMode:
    """Chains that start from a sample's draws, each with steps that suit the mode it starts in.

    Parameters
    ----------
    mode
        Shape (n,): each draw's mode, if there are several.
    windows
        The moves in each window of tuning, in which the chains also leave their starts behind.
    in_all, fewest
        The number of chains, and the least in a mode. With fewer, most of the time goes on calls.
    """

    def __init__(
        self,
        given: Sample,
        mode: Indices | None,
        acceptance: float,
        rng: np.random.Generator,
        windows: tuple[int, ...] = (12, 12),
        in_all: int = 128,
        fewest: int = 8,
    ) -> None:
        assert given.density is not None
        self.given = given
        self._groups = []
        self._points: list[Array] = []
        self._heights: list[Array] = []
        mode = np.zeros(given.n_draws, np.intp) if mode is None else mode
        for label in np.unique(mode):
            near = given.points[mode == label]
            count = max(4 * round(in_all / 4 * len(near) / len(mode)), fewest)
            starts = near[np.resize(thinned(len(near), count), count)]
            chains = Chains(given.density, starts, near, rng, most_leaps=_MOST_LEAPS)
            for window in track(windows, "Tuning our own chains"):
                chains.tune(window, acceptance)
            self._groups.append(chains)
        self.forget()

    @property
    def n_evaluations(self) -> int:
        """The gradients and densities that all the moves have taken."""
        return sum(chains.n_evaluations for chains in self._groups)

    def forget(self) -> None:
        """Drop the draws so far, and stay where they end."""
        self._points = []
        self._heights = []
        for chains in self._groups:
            chains.n_divergences = 0

    def run(self, n_draws: float, budget: float) -> Sample:
        """Run on until there are `n_draws`, or `budget` evaluations are made; return all draws."""
        counts = [len(chains.points) for chains in self._groups]
        n_moves = int(np.ceil(n_draws / sum(counts)))
        for _ in track(range(len(self._points), n_moves), "Running our own chains"):
            for chains in self._groups:
                chains.move()
            self._points.append(np.vstack([chains.points for chains in self._groups]))
            self._heights.append(np.concatenate([chains.heights for chains in self._groups]))
            if self.n_evaluations > budget:
                break

        # They are joined end to end into four, so that each half of each has every mode alike.
        turns = np.concatenate([(np.arange(count) // 4 + 0.5) / count for count in counts])
        order = np.argsort(turns, kind="stable").reshape(-1, 4).T.ravel()
        draws = np.stack(self._points, axis=1)[order].reshape(4, -1, self.given.n_parameters)
        heights = np.stack(self._heights, axis=1)[order].reshape(4, -1)
        divergences = sum(chains.n_divergences for chains in self._groups)
        return replace(with_own_draws(self.given, draws, heights), divergences=divergences)
