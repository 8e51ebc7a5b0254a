"""Choose the kind of reference: flows over every column, or flows over the hyperparameters.

Flows follow any shape, but their cost grows as the cube of the columns, and they need many draws
for each. A model with a gradient can leave its latent variables to a Laplace approximation instead.
A small model tries flows first, and turns to that structure only if they fall short.
"""

import numpy as np

from arviz_evidence.common.ndarrays import thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import Options
from arviz_evidence.pipeline.stage import Stage, Start, run_stage
from arviz_evidence.reference.clustering import separated_modes
from arviz_evidence.reference.latent.conditional import Conditional
from arviz_evidence.reference.latent.latent_fitting import fit_conditional
from arviz_evidence.sample import MAX_PARAMETERS, Sample

# The variance of log(q/g) that a flow's steps, which have no gradient, cannot anneal away.
_HOPELESS_MISFIT = 5.0


def best_stage(sample: Sample, options: Options, with_bridge: bool) -> Stage:
    """Fit the reference that suits the sample, and run the plain methods on it."""
    by_flows = None
    if _tries_flows_first(sample, options, with_bridge):
        by_flows = run_stage(sample, options, with_bridge)
        if not with_bridge or not by_flows.falls_short(options.target_mcse):
            return by_flows

    conditional = fit_conditional(sample, options.rng("latent"))
    if conditional is None:
        if by_flows is None:
            _check_flows_can_fit(sample)
        return by_flows or run_stage(sample, options, with_bridge)
    if by_flows is not None and by_flows.start and not _is_better(conditional, by_flows.start):
        return by_flows
    most_misfit = _HOPELESS_MISFIT if _come_close(by_flows, options.target_mcse) else np.inf
    by_structure = run_stage(sample, options, with_bridge, conditional, most_misfit)
    if by_flows is not None and _does_worse(by_structure, by_flows, options.target_mcse):
        return by_flows
    return by_structure


def _come_close(by_flows: Stage | None, target: float, factor: float = 10.0) -> bool:
    """Tell whether flows miss the target by at most a `factor`, which longer chains can make up."""
    return by_flows is not None and target < by_flows.rows["bridge"].budget.own <= factor * target


def _does_worse(by_structure: Stage, by_flows: Stage, target: float, factor: float = 3.0) -> bool:
    """Tell whether the structure misses modes, or its bridge's error is `factor` times the flows'.

    It has one mode for each value of the hyperparameters, which fails a mixture. An error within
    the `target` is no sign of that.
    """
    error = by_structure.rows["bridge"].budget.own
    is_noisier = np.isnan(error) or error > max(factor * by_flows.rows["bridge"].budget.own, target)
    return is_noisier or by_structure.n_modes < by_flows.n_modes


def _tries_flows_first(
    sample: Sample,
    options: Options,
    with_bridge: bool,
    always_up_to: int = 63,
    never_beyond: int = 300,
    draws_per_column: int = 8,
) -> bool:
    """Decide by the number of columns; between the two limits, flows serve separate modes."""
    d = sample.n_parameters
    if not sample.has_gradient:
        return True
    if d > never_beyond or draws_per_column * d > sample.n_draws:
        return False
    # The structure spends gradients besides the evaluations that were asked for.
    if d <= always_up_to or options.n_evaluations or not with_bridge:
        return True
    rows = thinned(sample.n_draws, 4000)
    return separated_modes(sample.points[rows].T, rows // sample.draws.shape[1]) is not None


def _is_better(conditional: Conditional, flows: Start, good_misfit: float = 0.5) -> bool:
    """Compare the variances of log(q/g) that the two references leave.

    Parameters
    ----------
    good_misfit
        What importance sampling handles well. A flow follows the draws, so where those are
        faulty the structure need be no closer than this.
    """
    needed = flows.theta_misfit / 2
    if flows.is_faulty:
        needed = max(needed, good_misfit)
    return conditional.misfit <= needed or flows.theta_misfit >= _HOPELESS_MISFIT


def _check_flows_can_fit(sample: Sample) -> None:
    d = sample.n_parameters
    if d > MAX_PARAMETERS or 2 * d >= sample.n_draws:
        raise EvidenceError(
            f"The model has {d} parameters, and for so many from {sample.n_draws} draws the "
            "evidence needs its gradient, which is missing or not finite. Give each of the model's "
            "own operations a gradient, or marginalise latent variables."
        )
