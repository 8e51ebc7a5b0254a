"""From a Sample to the result, through each stage once.

1. Search for modes that the draws lack.
2. Fit a reference density to the draws, and sample more if they are too few for its shape.
3. Run the estimators: the plain ones on that reference, annealing if they fall short, and the
   classic ones and the baselines.
4. Add to each what the diagnostics found about the draws.
5. Lay out the result.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from arviz_evidence.common.parallel import threads_if
from arviz_evidence.diagnostics.error_budget import shared_budget
from arviz_evidence.options import ANNEALED, REFERENCE_METHODS, Options
from arviz_evidence.pipeline.annealed_method import annealed_row
from arviz_evidence.pipeline.classic_methods import classic_rows
from arviz_evidence.pipeline.longer_chains import with_longer_chains
from arviz_evidence.pipeline.mode_report import allow_for_isolated_modes, report_modes
from arviz_evidence.pipeline.reference_choice import best_stage
from arviz_evidence.pipeline.stage import Stage
from arviz_evidence.pipeline.verdicts import Context
from arviz_evidence.results.dataset import build_result
from arviz_evidence.results.rows import Outcome, Row
from arviz_evidence.sample import Sample
from arviz_evidence.search.found import Search
from arviz_evidence.search.mode_search import search_for_modes


def evaluate(sample: Sample, options: Options) -> xr.Dataset:
    """Run the methods on a sample and return the result."""
    return evaluate_with_draws(sample, options)[0]


def evaluate_with_draws(sample: Sample, options: Options) -> tuple[xr.Dataset, Sample]:
    """Return the result, and the sample as the search left it."""
    sample = sample.with_repeats_gathered()
    # Overflow in a poor trial fit is expected; a value that is not finite fails its method.
    with np.errstate(all="ignore"), threads_if(_gains_by_threads(sample, options)) as threads:
        options = replace(options, executor=options.executor or threads)
        outcome = run_methods(sample, options)
        return build_result(sample, options, outcome), outcome.searched or sample


def run_methods(sample: Sample, options: Options) -> Outcome:
    """Run and judge the methods that `options` asks for."""
    methods = options.methods_for(sample.density is not None)
    if sample.n_parameters == 0:
        exact = Row(float(sample.log_posterior.flat[0]), shared_budget(sample), sample.findings)
        return Outcome(dict.fromkeys(methods, exact))

    options = options.after_spending(sample.spent)
    search = search_for_modes(sample, options)
    options = options.after_spending(search.spent)

    stage = _reference_stage(search, options, methods)
    stage = allow_for_isolated_modes(search, stage)
    modes = report_modes(search, stage)
    context = Context(search, stage, modes.findings)
    if not options.methods:
        context = with_longer_chains(context, options)
    sample, stage = context.search.sample, context.stage

    rows = {name: context.judge(name, row) for name, row in stage.rows.items()}
    if not options.methods and stage.start is not None and stage.falls_short(options.target_mcse):
        methods = options.methods_for(has_density=True, with_annealing=True)
    if ANNEALED in methods:
        rows = context.with_annealed(rows, annealed_row(sample, stage, options))
    remaining = [name for name in methods if name not in rows]
    for name, row in classic_rows(remaining, sample, options, stage.efficiency, rows).items():
        rows[name] = context.judge(name, row)

    return Outcome(
        rows={name: rows[name] for name in methods},
        mode_weights=modes.weights,
        reference=stage.reference,
        shown=stage.shown or sample,
        searched=search.sample,
        search=modes.record,
        modes=modes.table,
    )


def _reference_stage(search: Search, options: Options, methods: tuple[str, ...]) -> Stage:
    """Fit the reference. The classic methods need it only to be judged by, if they have errors."""
    if not options.n_resamples and not set(methods) & set(REFERENCE_METHODS):
        return Stage({}, efficiency=1.0, budget=shared_budget(search.sample))
    return best_stage(search.sample, options, with_bridge=bool({"bridge", ANNEALED} & set(methods)))


def _gains_by_threads(
    sample: Sample, options: Options, least_columns: int = 48, least_cost: float = 20_000
) -> bool:
    """Threads leave every digit as it is, but pay only where NumPy works on large arrays."""
    is_safe = sample.density is None or sample.density.is_thread_safe
    is_costly = sample.density is not None and sample.cost > least_cost
    is_large = is_costly or sample.n_parameters > least_columns
    return options.executor is None and is_safe and is_large
