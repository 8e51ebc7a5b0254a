"""The one orchestrator: from a Sample to the result."""

from dataclasses import replace

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import thinned
from arviz_evidence.common.parallel import threads_if
from arviz_evidence.diagnostics.error_budget import (
    ErrorBudget,
    check_error,
    shared_budget,
)
from arviz_evidence.errors import EvidenceError
from arviz_evidence.estimators.half_sampling import draw_half_samples
from arviz_evidence.findings import Findings, note_if
from arviz_evidence.options import ANNEALED, REFERENCE_METHODS, Options
from arviz_evidence.pipeline.annealed_method import annealed_row
from arviz_evidence.pipeline.classic_methods import classic_row
from arviz_evidence.pipeline.judging import FAILURES, compared, failed_row
from arviz_evidence.pipeline.reference_methods import (
    NEEDS_DENSITY,
    alternative_to,
)
from arviz_evidence.pipeline.stage import Stage, run_stage
from arviz_evidence.reference.clustering import separated_modes
from arviz_evidence.reference.latent.latent_fitting import fit_conditional
from arviz_evidence.results.dataset import build_result
from arviz_evidence.results.reading import FAULTY_DRAWS
from arviz_evidence.results.rows import Outcome, Row, best_row
from arviz_evidence.sample import MAX_PARAMETERS, Sample

# Flows over every column cost the cube of their number, and need many draws for each.
_STRUCTURE_FROM, _STRUCTURE_ALWAYS, _DRAWS_PER_PARAMETER = 64, 300, 8
_SEARCHED_DRAWS = 4000
_THREADED, _THREADED_COST = 48, 20_000
# Arbitrary: variances of log(q/g) that importance sampling handles well, and that steps without
# a gradient cannot anneal away.
_GOOD_MISFIT, _HOPELESS_MISFIT = 0.5, 5.0


def evaluate(sample: Sample, options: Options) -> xr.Dataset:
    """Run the methods on a sample and return the result."""
    sample = sample.with_repeats_gathered()
    # Overflow in a poor trial fit is expected; a value that is not finite fails its method.
    with np.errstate(all="ignore"), threads_if(_gains_by_threads(sample, options)) as threads:
        options = replace(options, executor=options.executor or threads)
        return build_result(sample, options, run_methods(sample, options))


def _gains_by_threads(sample: Sample, options: Options) -> bool:
    """Threads leave every digit as it is, but pay only where NumPy works on large arrays."""
    is_safe = sample.density is None or sample.density.is_thread_safe
    is_costly = sample.density is not None and sample.cost > _THREADED_COST
    return options.executor is None and is_safe and (is_costly or sample.n_parameters > _THREADED)


def run_methods(sample: Sample, options: Options) -> Outcome:
    """Run and judge the methods that `options` asks for."""
    methods = options.methods_for(sample.density is not None)
    if sample.n_parameters == 0:
        exact = Row(float(sample.log_posterior.flat[0]), shared_budget(sample), sample.findings)
        return Outcome(dict.fromkeys(methods, exact))

    # The paper's methods are judged against the reference's, unless they get no error bar.
    stage = Stage(Outcome({}), 1.0, shared_budget(sample))
    if options.n_resamples or set(methods) & set(REFERENCE_METHODS):
        stage = _best_stage(sample, options, bool({"bridge", ANNEALED} & set(methods)))
    rows = {name: _completed(name, row, sample, stage) for name, row in stage.outcome.rows.items()}
    if ANNEALED in methods or (
        not options.methods and stage.start and _falls_short(sample, stage, options)
    ):
        methods = methods if ANNEALED in methods else (*methods[:3], ANNEALED, *methods[3:])
        annealed = _annealed(sample, stage, options)
        if annealed.reliable:
            remedy = f"Use {ANNEALED}."
            rows = {name: compared(row, annealed, ANNEALED, remedy) for name, row in rows.items()}
        rows[ANNEALED] = annealed

    name = best_row(rows) or ""
    benchmark = (name, rows[name]) if name and rows[name].reliable else None
    halves = draw_half_samples(
        sample.n_draws, stage.efficiency, options.n_resamples, options.rng("halves")
    )
    for method in (method for method in methods if method not in rows):
        try:
            row = classic_row(method, sample, options, halves, benchmark)
        except FAILURES as error:
            row = failed_row(error)
        rows[method] = _completed(method, row, sample, stage)
    return replace(stage.outcome, rows={method: rows[method] for method in methods})


def _best_stage(sample: Sample, options: Options, with_bridge: bool) -> Stage:
    """Fit flows to everything; if the model is large or they fall short, use its structure."""
    d, plain = sample.n_parameters, None
    if _tries_flows_first(sample, options, with_bridge):
        plain = run_stage(sample, options, with_bridge)
        has_modes = plain.outcome.mode_weights is not None
        if not with_bridge or has_modes or not _falls_short(sample, plain, options):
            return plain
    conditional = fit_conditional(sample, options.rng("latent"))
    if plain is not None and plain.start is not None and conditional is not None:
        # A flow follows the draws, so the structure need not fit as closely where those are faulty.
        misfit = plain.start.theta_misfit
        needed = max(misfit / 2, _GOOD_MISFIT * plain.start.is_faulty)
        if conditional.misfit > needed and misfit < _HOPELESS_MISFIT:
            return plain
    if conditional is not None:
        return run_stage(sample, options, with_bridge, conditional)
    if plain is None and (d > MAX_PARAMETERS or 2 * d >= sample.n_draws):
        raise EvidenceError(
            f"The model has {d} parameters, and for so many from {sample.n_draws} draws the "
            "evidence needs its gradient, which is missing or not finite. Give each of the model's "
            "own operations a gradient, or marginalise latent variables."
        )
    return plain or run_stage(sample, options, with_bridge)


def _tries_flows_first(sample: Sample, options: Options, with_bridge: bool) -> bool:
    d = sample.n_parameters
    if not sample.has_gradient:
        return True
    if d > _STRUCTURE_ALWAYS or _DRAWS_PER_PARAMETER * d > sample.n_draws:
        return False
    # The structure spends gradients besides the evaluations asked for, and has one mode a theta.
    if d < _STRUCTURE_FROM or options.n_evaluations or not with_bridge:
        return True
    rows = thinned(sample.n_draws, _SEARCHED_DRAWS)
    return separated_modes(sample.points[rows].T, rows // sample.draws.shape[1]) is not None


def _falls_short(sample: Sample, stage: Stage, options: Options) -> bool:
    """Tell whether the bridge leaves anything that our own draws could improve."""
    if (row := stage.outcome.rows.get("bridge")) is None or np.isnan(row.log_evidence):
        return row is not None and sample.has_gradient
    error = replace(row.budget + stage.budget, constants=0.0).total
    is_faulty = stage.start is not None and stage.start.is_faulty
    return is_faulty or not row.reliable or error > options.target_mcse


def _completed(method: str, row: Row, sample: Sample, stage: Stage) -> Row:
    """Add what bears on every method that rests on the user's draws."""
    row = replace(row, budget=row.budget + stage.budget)
    row = row.preceded(sample.findings + stage.of_draws + stage.of_modes)
    if method not in REFERENCE_METHODS or np.isnan(row.log_evidence):
        return row
    return row.checked(check_error(row.budget, sample.n_given, alternative_to(method, sample)))


def _annealed(sample: Sample, stage: Stage, options: Options) -> Row:
    if sample.density is None:
        return failed_row(NEEDS_DENSITY)
    if stage.start is None:
        return stage.outcome.rows["bridge"]
    try:
        row = annealed_row(sample, stage.start, options)
    except FAILURES as error:
        return failed_row(error)
    budget = row.budget + (
        ErrorBudget(constants=stage.budget.constants) if stage.start.is_faulty else stage.budget
    )
    faults = stage.of_draws.problems
    of_draws = Findings(statistics=stage.of_draws.statistics) + note_if(
        faults,
        f"The evidence rests on our own draws, but {FAULTY_DRAWS} {' '.join(faults)}",
    )
    row = replace(row, budget=budget).preceded(sample.findings + stage.of_modes).checked(of_draws)
    return row.checked(check_error(budget, sample.n_given, "") if row.reliable else Findings())
