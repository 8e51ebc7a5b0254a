"""The one orchestrator: from a Sample to the result."""

from dataclasses import replace

import numpy as np
import xarray as xr

from arviz_evidence.common.autocorrelation import draw_efficiency
from arviz_evidence.common.ndarrays import thinned
from arviz_evidence.diagnostics.convergence import check_chains, check_modes
from arviz_evidence.diagnostics.error_budget import (
    LARGEST_MCSE,
    ErrorBudget,
    check_error,
    shared_budget,
)
from arviz_evidence.diagnostics.funnel import check_funnel
from arviz_evidence.estimators.half_sampling import draw_half_samples
from arviz_evidence.findings import Findings
from arviz_evidence.options import REFERENCE_METHODS, Options
from arviz_evidence.pipeline.classic_methods import classic_row
from arviz_evidence.pipeline.judging import FAILURES, compared, failed_row
from arviz_evidence.pipeline.reference_methods import (
    alternative_to,
    bridge_row,
    hold_out,
    reciprocal_rows,
)
from arviz_evidence.reference.crossfit import CrossFit, cross_fit
from arviz_evidence.results.dataset import build_result
from arviz_evidence.results.rows import SHOWN_DRAWS, Outcome, Row, best_row
from arviz_evidence.sample import Sample


def evaluate(sample: Sample, options: Options) -> xr.Dataset:
    """Run the methods on a sample and return the result."""
    sample = sample.with_repeats_gathered()
    # Overflow in a poor trial fit is expected; a value that is not finite fails its method.
    with np.errstate(all="ignore"):
        return build_result(sample, options, run_methods(sample, options))


def run_methods(sample: Sample, options: Options) -> Outcome:
    """Run and judge the methods that `options` asks for."""
    methods = options.methods_for(sample.log_density is not None)
    if sample.n_parameters == 0:
        exact = Row(float(sample.log_posterior.flat[0]), shared_budget(sample), sample.findings)
        return Outcome(dict.fromkeys(methods, exact))

    # The paper's methods are judged against the reference's, unless they get no error bar.
    outcome, findings, budget, per_draw = Outcome({}), Findings(), shared_budget(sample), 1.0
    if options.n_resamples or set(methods) & set(REFERENCE_METHODS):
        try:
            fit = cross_fit(sample, options.random_seed, options.executor)
        except FAILURES as error:
            outcome = Outcome(dict.fromkeys(REFERENCE_METHODS, failed_row(error)))
            per_draw = draw_efficiency(sample.draws)
            findings = check_chains(sample, per_draw, None)
        else:
            outcome, findings, budget = _with_reference(sample, fit, options, "bridge" in methods)
            per_draw = fit.efficiency

    def completed(row: Row) -> Row:
        return replace(row, budget=row.budget + budget).preceded(sample.findings + findings)

    rows = {name: completed(row) for name, row in outcome.rows.items()}
    for name, row in rows.items():
        if np.isfinite(row.log_evidence):
            large = check_error(row.budget, sample.n_draws, alternative_to(name, sample))
            rows[name] = row.checked(large)
    name = best_row(rows) or ""
    benchmark = (name, rows[name]) if name and rows[name].reliable else None
    halves = draw_half_samples(sample.n_draws, per_draw, options.n_resamples, options.rng("halves"))
    for method in methods:
        if method not in rows:
            try:
                rows[method] = completed(classic_row(method, sample, options, halves, benchmark))
            except FAILURES as error:
                rows[method] = completed(failed_row(error))
    return replace(outcome, rows={method: rows[method] for method in methods})


def _with_reference(
    sample: Sample, fit: CrossFit, options: Options, with_bridge: bool
) -> tuple[Outcome, Findings, ErrorBudget]:
    """Run nla, vta and perhaps the bridge; also return what bears on every method."""
    held = hold_out(sample, fit, options)
    rows, mode_weights = reciprocal_rows(held, options)
    funnel, funnel_mass = check_funnel(sample, fit.log_ratio, fit.efficiency, fit.mode)
    findings = check_chains(sample, fit.efficiency, fit.mode) + funnel
    if with_bridge:
        try:
            by_bridge, of_draws = bridge_row(held, options)
        except FAILURES as error:
            by_bridge, of_draws = failed_row(error), Findings()
        if by_bridge.reliable and by_bridge.budget.own <= LARGEST_MCSE:
            rows = {n: compared(row, by_bridge, "bridge", "Use bridge.") for n, row in rows.items()}
        rows["bridge"] = by_bridge
        findings += of_draws
    if fit.mode is not None and mode_weights is not None:
        findings += check_modes(mode_weights, held.by_chain(fit.mode))
    shown = thinned(sample.n_draws, SHOWN_DRAWS)
    reference = {"log_ratio": fit.log_ratio[shown], "kept": held.inside[shown].astype(float)}
    return Outcome(rows, mode_weights, reference), findings, shared_budget(sample, funnel_mass)
