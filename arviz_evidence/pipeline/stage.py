"""Fit one reference, and run the plain methods on it."""

from dataclasses import dataclass, field, replace

import numpy as np

from arviz_evidence.common.autocorrelation import draw_efficiency
from arviz_evidence.common.ndarrays import Indices, thinned
from arviz_evidence.diagnostics.convergence import check_chains, check_modes
from arviz_evidence.diagnostics.error_budget import LARGEST_MCSE, ErrorBudget, shared_budget
from arviz_evidence.diagnostics.funnel import check_funnel
from arviz_evidence.diagnostics.moments import without_symptom
from arviz_evidence.findings import Findings
from arviz_evidence.options import PLAIN_METHODS, Options
from arviz_evidence.pipeline.annealed_method import Start
from arviz_evidence.pipeline.collapsed import collapse, theta_cost
from arviz_evidence.pipeline.judging import FAILURES, compared, failed_row
from arviz_evidence.pipeline.reference_methods import bridge_row, hold_out, reciprocal_rows
from arviz_evidence.reference.crossfit import Folds, cross_fit
from arviz_evidence.reference.latent.conditional import Conditional, Counted
from arviz_evidence.results.rows import SHOWN_DRAWS, Outcome
from arviz_evidence.sample import Sample

_CHECKED_LATENT = 200
# An allowance for bias is replaced by a measurement, unless it is under this share of the error,
# to which it then adds 5%; or of half the target, since annealing would measure it no better.
_NEGLIGIBLE_ALLOWANCE = 1 / 3


@dataclass(frozen=True)
class Stage:
    """The plain methods' rows under one reference, and what they found about the draws.

    Attributes
    ----------
    of_draws
        Faults of the draws, which annealing can make up for.
    of_modes
        What is known of separate modes, which holds for every method.
    budget
        The terms of the error that all these rows share.
    start
        What annealing would start from; None if no reference could be fitted.
    """

    outcome: Outcome
    efficiency: float
    budget: ErrorBudget
    of_draws: Findings = field(default_factory=Findings)
    of_modes: Findings = field(default_factory=Findings)
    start: Start | None = None


def run_stage(
    sample: Sample, options: Options, with_bridge: bool, conditional: Conditional | None = None
) -> Stage:
    """Fit flows to all the columns, or to the hyperparameters of a `conditional`."""
    whole, rows = sample, np.arange(sample.n_draws).reshape(sample.log_posterior.shape)
    checked = whole if conditional is None else _some_columns(whole, conditional)
    try:
        if conditional is not None:
            sample, rows = collapse(whole, conditional, options)
        fit = cross_fit(sample, options.random_seed, options.executor, options.aim)
    except FAILURES as error:
        per_draw = draw_efficiency(checked.draws)
        failed = Outcome(dict.fromkeys(PLAIN_METHODS, failed_row(error)))
        return Stage(failed, per_draw, shared_budget(whole), check_chains(checked, per_draw, None))
    held = hold_out(sample, fit, options)
    found, mode_weights = reciprocal_rows(held, options)
    per_draw, mode = fit.efficiency, fit.mode
    if conditional is None:
        funnel, funnel_mass = check_funnel(whole, fit.log_ratio, mode)
    else:
        per_draw, mode = draw_efficiency(whole.draws[..., conditional.hyper]), None
        funnel, funnel_mass = check_funnel(checked, None, None)
    of_draws = faults = check_chains(checked, per_draw, mode) + funnel
    if with_bridge:
        cost = whole.cost if conditional is None else theta_cost(whole, conditional)
        try:
            by_bridge, by_proposals = bridge_row(held, options, cost)
        except FAILURES as error:
            by_bridge, by_proposals = failed_row(error), Findings()
        if by_bridge.reliable and by_bridge.budget.own <= LARGEST_MCSE:
            found = {
                n: compared(row, by_bridge, "bridge", "Use bridge.") for n, row in found.items()
            }
        if conditional is not None:
            count = sample.n_draws + by_bridge.findings.statistics.get("n_evaluations", 0)
            by_bridge = by_bridge.checked(
                Findings(statistics={"n_gradients": round(count * conditional.setup)})
            )
        found["bridge"] = by_bridge
        of_draws += without_symptom(by_proposals, faults)
    found = {n: replace(r, findings=without_symptom(r.findings, faults)) for n, r in found.items()}
    of_modes = Findings()
    if fit.mode is not None and mode_weights is not None:
        of_modes = check_modes(mode_weights, held.by_chain(fit.mode))
    shown = thinned(sample.n_draws, SHOWN_DRAWS)
    reference = {"log_ratio": fit.log_ratio[shown], "kept": held.inside[shown].astype(float)}
    budget, start = shared_budget(whole, funnel_mass), None
    if whole.density is not None:
        conditional = conditional or Conditional(
            Counted(whole.density), np.arange(whole.n_parameters)
        )
        own = found["bridge"].budget.own if with_bridge else 0.0
        tolerated = np.fmax(options.target_mcse / 2, own) * _NEGLIGIBLE_ALLOWANCE
        is_faulty = bool(of_draws.problems or budget.allowance > tolerated)
        misfit = fit.pilot_variance - conditional.misfit
        start = Start(fit.mixtures[0], conditional, _held_out(rows, fit.folds), misfit, is_faulty)
    return Stage(
        Outcome(found, mode_weights, reference, sample), per_draw, budget, of_draws, of_modes, start
    )


def _some_columns(sample: Sample, conditional: Conditional) -> Sample:
    """Keep the hyperparameters and some of the latent variables, for the checks of the draws."""
    latent = np.sort(conditional.latent)
    some = latent[thinned(len(latent), min(_CHECKED_LATENT, sample.n_draws // 10))]
    columns = np.r_[conditional.hyper, some]
    labels = tuple(sample.labels[column] for column in columns)
    return replace(sample, draws=sample.draws[..., columns], labels=labels)


def _held_out(rows: Indices, folds: Folds) -> Indices:
    """Return the rows of the first fold, with those that thinning took from between them."""
    if folds.n_chains != len(rows):
        return rows.ravel()[None, folds.block(0)]
    block = rows[:, folds.block(0)]
    return block[:, :1] + np.arange(block[0, -1] - block[0, 0] + 1)
