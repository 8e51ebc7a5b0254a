"""Fit one reference, run the plain methods on it, and check the draws against it."""

from dataclasses import dataclass, field, replace

import numpy as np

from arviz_evidence.common.autocorrelation import draw_efficiency
from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.weights import systematic_resample
from arviz_evidence.diagnostics.convergence import check_chains
from arviz_evidence.diagnostics.error_budget import LARGEST_MCSE, ErrorBudget, shared_budget
from arviz_evidence.diagnostics.funnel import check_funnel
from arviz_evidence.diagnostics.moments import without_symptom
from arviz_evidence.estimators.mode_weights import Contributions
from arviz_evidence.findings import Findings
from arviz_evidence.options import PLAIN_METHODS, Options
from arviz_evidence.pipeline.collapsed import collapse, theta_cost
from arviz_evidence.pipeline.judging import FAILURES, compared, failed_row
from arviz_evidence.pipeline.reference_methods import (
    HeldOut,
    bridge_row,
    hold_out,
    reciprocal_rows,
)
from arviz_evidence.reference.crossfit import CrossFit, Folds, cross_fit
from arviz_evidence.reference.latent.conditional import Conditional, Counted
from arviz_evidence.reference.mixture import Mixture
from arviz_evidence.results.rows import SHOWN_DRAWS, Row
from arviz_evidence.sample import Sample


@dataclass(frozen=True)
class Start:
    """What annealing starts from.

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


@dataclass(frozen=True)
class Stage:
    """The plain methods' rows under one reference, and what they found about the draws.

    Attributes
    ----------
    efficiency
        The effective sample size per draw.
    budget
        The terms of the error that all these rows share.
    of_draws
        Faults of the draws, which annealing can make up for.
    start
        What annealing would start from; None without a density or a reference.
    shown, used
        The draws that the reference was fitted to, which may lack the latent columns; and their
        (chain, draw) rows in the whole sample.
    reference
        The reference's values at `SHOWN_DRAWS` of them.
    contributions, mode
        What each of them adds to the best plain estimate, and its mode if valleys part them.
    """

    rows: dict[str, Row]
    efficiency: float
    budget: ErrorBudget
    of_draws: Findings = field(default_factory=Findings)
    start: Start | None = None
    shown: Sample | None = None
    used: Indices | None = None
    reference: dict[str, Array] = field(default_factory=dict)
    contributions: Contributions | None = None
    mode: Indices | None = None

    @property
    def n_modes(self) -> int:
        """The number of modes that the reference tells apart."""
        return 1 if self.mode is None else int(self.mode.max()) + 1

    @property
    def spent(self) -> float:
        """The evaluations of the density and of its gradient that the bridge made."""
        counts = self.rows["bridge"].findings.statistics if "bridge" in self.rows else {}
        return counts.get("n_evaluations", 0) + counts.get("n_gradients", 0)

    @property
    def error(self) -> float:
        """The bridge's error, but for that of the corrections, which no draws can reduce."""
        return replace(self.rows["bridge"].budget + self.budget, constants=0.0).total

    def charged(self, evaluations: float) -> "Stage":
        """Add work that was done for the bridge's sake to its count of gradients."""
        row = self.rows["bridge"]
        total = row.findings.statistics.get("n_gradients", 0) + evaluations
        row = row.checked(Findings(statistics={"n_gradients": total}))
        return replace(self, rows=self.rows | {"bridge": row})

    def with_faults(self, faults: Findings) -> "Stage":
        """Add what has since been found against the draws."""
        if not faults.problems:
            return self
        start = None if self.start is None else replace(self.start, is_faulty=True)
        return replace(self, of_draws=self.of_draws + faults, start=start)

    def falls_short(self, target_mcse: float) -> bool:
        """Tell whether the bridge leaves anything that more work could improve."""
        row = self.rows.get("bridge")
        if row is None:
            return False
        is_faulty = self.start is not None and self.start.is_faulty
        return is_faulty or not row.reliable or self.error > target_mcse


def run_stage(
    whole: Sample,
    options: Options,
    with_bridge: bool,
    conditional: Conditional | None = None,
    most_misfit: float = np.inf,
) -> Stage:
    """Fit flows to all the columns, or to the hyperparameters of a `conditional`.

    The stage fails early if the latter leave a variance of log(q/g) over `most_misfit`.
    """
    sample = whole
    used = np.arange(whole.n_draws).reshape(whole.log_posterior.shape)
    try:
        if conditional is not None:
            sample, used = collapse(whole, conditional, options)
        fit = cross_fit(sample, options.random_seed, options.executor, options.aim)
        if conditional is not None and fit.pilot_variance - conditional.misfit > most_misfit:
            raise np.linalg.LinAlgError("the flows do not follow the hyperparameters")
    except FAILURES as error:
        return _failed_stage(whole, conditional, error)
    held = hold_out(sample, fit, options)
    efficiency, faults, funnel_mass = _check_draws(whole, fit, conditional)

    rows, contributions = reciprocal_rows(held, options)
    of_draws = faults
    if with_bridge:
        by_bridge, by_proposals, weighed = _bridge(whole, held, conditional, options)
        if by_bridge.reliable and by_bridge.budget.own <= LARGEST_MCSE:
            rows = {n: compared(row, by_bridge, "bridge", "Use bridge.") for n, row in rows.items()}
        rows["bridge"] = by_bridge
        of_draws += without_symptom(by_proposals, faults)
        contributions = weighed or contributions
    rows = {n: replace(r, findings=without_symptom(r.findings, faults)) for n, r in rows.items()}

    shown = thinned(sample.n_draws, SHOWN_DRAWS)
    stage = Stage(
        rows,
        efficiency,
        shared_budget(whole, funnel_mass),
        of_draws,
        shown=sample,
        used=used,
        reference={"log_ratio": fit.log_ratio[shown], "kept": held.inside[shown].astype(float)},
        contributions=contributions,
        mode=fit.mode,
    )
    if whole.density is None:
        return stage
    if conditional is None:
        conditional = Conditional(Counted(whole.density), np.arange(whole.n_parameters))
    held_out = _held_out(used, fit.folds)
    if fit.mode is not None:
        held_out = _by_mass(
            held_out, whole.points[held_out.ravel()][:, conditional.hyper], fit, stage
        )
    start = Start(
        fit.mixtures[0],
        conditional,
        held_out,
        theta_misfit=fit.pilot_variance - conditional.misfit,
        is_faulty=_is_faulty(stage, options.target_mcse),
    )
    return replace(stage, start=start)


def _failed_stage(whole: Sample, conditional: Conditional | None, error: Exception) -> Stage:
    checked = whole if conditional is None else _some_columns(whole, conditional)
    efficiency = draw_efficiency(checked.draws)
    rows = dict.fromkeys(PLAIN_METHODS, failed_row(error))
    return Stage(rows, efficiency, shared_budget(whole), check_chains(checked, efficiency, None))


def _check_draws(
    whole: Sample, fit: CrossFit, conditional: Conditional | None
) -> tuple[float, Findings, float]:
    """Return the draws' efficiency, their faults, and the mass in a funnel's neck beyond them."""
    if conditional is None:
        checked = whole
        mode = fit.mode
        efficiency = fit.efficiency
        funnel, funnel_mass = check_funnel(whole, fit.log_ratio, mode)
    else:
        checked = _some_columns(whole, conditional)
        theta = whole.draws[..., conditional.hyper]
        mode = fit.mode_at(theta.reshape(whole.n_draws, -1))
        efficiency = draw_efficiency(theta, None if mode is None else mode.reshape(len(theta), -1))
        funnel, funnel_mass = check_funnel(checked, None, mode)
    faults = whole.faults_of_draws + check_chains(checked, efficiency, mode) + funnel
    return efficiency, faults, funnel_mass


def _bridge(
    whole: Sample, held: HeldOut, conditional: Conditional | None, options: Options
) -> tuple[Row, Findings, Contributions | None]:
    """Run the bridge, and count the gradients that the latent variables took."""
    cost = whole.cost
    evaluations_each = 1.0
    if conditional is not None:
        cost = theta_cost(whole, conditional)
        evaluations_each += conditional.setup
    try:
        row, of_draws, contributions = bridge_row(held, options, cost, evaluations_each)
    except FAILURES as error:
        return failed_row(error), Findings(), None
    if conditional is not None:
        n_thetas = held.sample.n_draws + row.findings.statistics.get("n_evaluations", 0)
        row = row.checked(Findings(statistics={"n_gradients": round(n_thetas * conditional.setup)}))
    return row, of_draws, contributions


def _is_faulty(
    stage: Stage, target_mcse: float, negligible_share: float = 1 / 3, worst_divergence: float = 8
) -> bool:
    """Tell whether the draws have a fault, or need an allowance for bias that is worth measuring.

    An allowance of a third of the error adds 5% to it. Nor would annealing measure one better
    that is under a third of half the target. A divergence usually stands for a draw's worth of
    missed mass, but in models with known answers for up to `worst_divergence` draws' worth.
    """
    own = stage.rows["bridge"].budget.own if "bridge" in stage.rows else 0.0
    tolerated = negligible_share * np.fmax(target_mcse / 2, own)
    at_worst = replace(stage.budget, divergences=worst_divergence**2 * stage.budget.divergences)
    return bool(stage.of_draws.problems or at_worst.allowance > tolerated)


def _some_columns(sample: Sample, conditional: Conditional, most_latent: int = 200) -> Sample:
    """Keep the hyperparameters and some of the latent variables, for the checks of the draws."""
    latent = np.sort(conditional.latent)
    some = latent[thinned(len(latent), min(most_latent, sample.n_draws // 10))]
    columns = np.r_[conditional.hyper, some]
    labels = tuple(sample.labels[column] for column in columns)
    return replace(sample, draws=sample.draws[..., columns], labels=labels)


def _by_mass(rows: Indices, theta: Array, fit: CrossFit, stage: Stage) -> Indices:
    """Resample (chain, draw) rows, so that each mode has the share that its mass gives it."""
    assert stage.contributions is not None
    assert fit.mode is not None
    mode = fit.mode_at(theta)
    assert mode is not None
    masses = np.bincount(fit.mode, stage.contributions.leverage.ravel(), mode.max() + 1)
    weights = masses[mode] / np.bincount(mode)[mode]
    return rows.ravel()[systematic_resample(weights, rows.size)].reshape(rows.shape)


def _held_out(rows: Indices, folds: Folds) -> Indices:
    """Return the rows of the first fold, with those that thinning took from between them."""
    if folds.n_chains != len(rows):
        return rows.ravel()[None, folds.block(0)]
    block = rows[:, folds.block(0)]
    return block[:, :1] + np.arange(block[0, -1] - block[0, 0] + 1)
