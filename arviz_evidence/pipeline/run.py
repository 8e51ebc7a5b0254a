"""From a Sample to a judged Row for each method."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from arviz_evidence.autocorrelation import draw_efficiency, thinned
from arviz_evidence.diagnostics.chains import check_chains, check_modes
from arviz_evidence.diagnostics.check import Check
from arviz_evidence.diagnostics.necks import check_necks
from arviz_evidence.options import REFERENCE_METHODS, Options
from arviz_evidence.pipeline.classic import check_bias, classic_row
from arviz_evidence.pipeline.referenced import Referenced
from arviz_evidence.pipeline.resampling import Halves, make_halves
from arviz_evidence.pipeline.row import Row, explain, failed_row, guarded
from arviz_evidence.reference.crossfit import cross_fit
from arviz_evidence.sample import Array, Sample

SHOWN_DRAWS = 512
_POOR_FIT = "The reference density fits poorly or the chains have not mixed: sample more."


@dataclass(frozen=True)
class Outcome:
    """The rows asked for, any modes' weights, and the reference at `SHOWN_DRAWS` of the draws."""

    rows: dict[str, Row]
    mode_weights: Array | None = None
    reference: dict[str, Array] = field(default_factory=dict)


def run_methods(sample: Sample, options: Options) -> Outcome:
    """Run and judge the methods that `options` asks for."""
    methods = options.methods_for(sample.log_density is not None)
    given = Check(problems=sample.concerns, notes=sample.notes)
    if sample.n_parameters == 0:
        exact = Row(float(sample.log_posterior.flat[0]), 0.0, given)
        return Outcome(dict.fromkeys(methods, exact))

    # The paper's methods are judged against the reference's, unless they get no error bar.
    if options.n_resamples or set(methods) & set(REFERENCE_METHODS):
        found, shared, halves = _run_referenced(sample, options, "bridge" in methods)
    else:
        found, shared, halves = Outcome({}), Check(), _halves(sample, options, 1.0)
    shared = given + shared
    rows = {name: row.preceded(shared) for name, row in found.rows.items()}
    trusted = [name for name in REFERENCE_METHODS if name in rows and rows[name].reliable]
    benchmark = (trusted[0], rows[trusted[0]]) if trusted else None
    for method in methods:
        if method not in rows:
            row = guarded(partial(classic_row, method, sample, options, halves))
            if np.isfinite(row.log_evidence):
                row = row.checked(check_bias(method, row, benchmark))
            rows[method] = row.preceded(shared)
    return Outcome({name: rows[name] for name in methods}, found.mode_weights, found.reference)


def _run_referenced(
    sample: Sample, options: Options, with_bridge: bool
) -> tuple[Outcome, Check, Halves]:
    """Run nla, vta and perhaps the bridge; also return the checks that bear on every method."""
    try:
        fit = cross_fit(sample, options.random_seed, options.executor)
    except Exception as error:
        efficiency = draw_efficiency(sample.draws)
        failed = Outcome(dict.fromkeys(REFERENCE_METHODS, failed_row(explain(error))))
        return failed, check_chains(sample, efficiency, None), _halves(sample, options, efficiency)
    halves = _halves(sample, options, fit.efficiency)
    methods = Referenced(sample, fit, options, halves)
    nla, vta = guarded(methods.nla), guarded(methods.vta)
    rows = {"nla": nla.compared(vta, "vta", _POOR_FIT), "vta": vta.compared(nla, "nla", _POOR_FIT)}
    if with_bridge:
        bridge = guarded(methods.bridge)
        if bridge.reliable:
            rows = {
                name: row.compared(bridge, "bridge", "Use bridge.") for name, row in rows.items()
            }
        rows["bridge"] = bridge

    shared = check_chains(sample, fit.efficiency, fit.mode)
    shared += check_necks(sample, fit.log_ratio, fit.efficiency, fit.mode)
    shared += Check(problems=methods.draws_check.problems)
    if fit.mode is not None and methods.mode_weights is not None:
        shared += check_modes(methods.mode_weights, fit.mode.reshape(sample.log_posterior.shape))
    shown = thinned(sample.n_draws, SHOWN_DRAWS)
    reference = {"log_ratio": fit.log_ratio[shown], "kept": methods.inside[shown].astype(float)}
    return Outcome(rows, methods.mode_weights, reference), shared, halves


def _halves(sample: Sample, options: Options, efficiency: float) -> Halves:
    return make_halves(sample.n_draws, efficiency, options.n_resamples, options.rng("halves"))
