"""Reduce a model to its hyperparameters, so that the reference methods run on those alone.

With the latent variables' reference g(x | theta), the ratio q(theta, x) / g(x | theta) stands in
for the marginal density of theta, as in pseudo-marginal MCMC (Andrieu and Roberts 2009). Its mean
over g is that density, so every identity that the estimators rest on still holds.
"""

from functools import partial

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.parallel import run_tasks
from arviz_evidence.common.repeats import row_keys
from arviz_evidence.density import FunctionDensity
from arviz_evidence.options import Options
from arviz_evidence.reference.latent.conditional import Conditional
from arviz_evidence.sample import RESERVED_SHARE, Sample


def collapse(sample: Sample, conditional: Conditional, options: Options) -> tuple[Sample, Indices]:
    """Return the sample of theta, and the (chain, draw) rows that it takes."""
    n_chains, length, _ = sample.draws.shape
    wanted = _count_draws(sample, conditional, options)
    first = int(RESERVED_SHARE * length)
    times = first + thinned(length - first, int(np.ceil(wanted / n_chains)))
    rows = length * np.arange(n_chains)[:, None] + times
    batches = np.array_split(rows.ravel(), -(-rows.size // conditional.batch))
    points = [sample.points[batch] for batch in batches]
    values = run_tasks(
        partial(_at_draws, conditional), points, options.executor, "Fitting the latent variables"
    )
    labels = tuple(sample.labels[column] for column in conditional.hyper)
    collapsed = Sample(
        sample.points[rows[..., None], conditional.hyper],
        np.concatenate(values).reshape(rows.shape),
        labels,
        density=FunctionDensity(partial(_at_proposals, conditional), labels),
    )
    if not np.isfinite(collapsed.log_posterior).all():
        raise np.linalg.LinAlgError("the latent variables have no reference at some draws")
    return collapsed, rows


def _count_draws(
    sample: Sample,
    conditional: Conditional,
    options: Options,
    free_work: float = 1e9,
    largest_misfit: float = 1.5,
) -> float:
    """Count the draws to collapse: half of the thetas that the target needs or that come cheap.

    Parameters
    ----------
    free_work
        The elements that may always be computed: about a second's work.
    largest_misfit
        Past this variance of log(q/g), annealing is cheaper than more draws.
    """
    n_thetas = free_work / theta_cost(sample, conditional)
    if conditional.misfit < largest_misfit:
        # A bridge's squared error is about the variance of log(q/g) over its number of draws.
        n_thetas = max(n_thetas, 1.3 * (conditional.misfit + 0.1) / options.target_mcse**2)
    # The rest of the user's budget is kept for the proposals and for annealing.
    n_thetas = min(n_thetas, options.evaluations_left / (conditional.setup + 1) / 2)
    # A flow needs about two draws for each of its correlations.
    for_a_flow = max(160, len(conditional.hyper) ** 2)
    return max(n_thetas / 2, for_a_flow)


def theta_cost(sample: Sample, conditional: Conditional) -> float:
    """Return the elements computed for the stand-in density at one theta."""
    return sample.gradient_cost * (conditional.setup + 1) + conditional.factoring


def _at_draws(conditional: Conditional, points: Array) -> Array:
    with np.errstate(all="ignore"):
        given = conditional.given(points[:, conditional.hyper])
        return given.log_ratio(given.scores(points))


def _at_proposals(conditional: Conditional, theta: Array) -> Array:
    # The proposals seed their latent variables, so that it does not matter where this runs.
    rng = np.random.default_rng(row_keys(theta[:1]))
    values = []
    for batch in np.array_split(theta, -(-len(theta) // conditional.batch)):
        z = rng.standard_normal((len(batch), len(conditional.latent)))
        with np.errstate(all="ignore"):
            values.append(conditional.given(batch).log_ratio(z))
    return np.concatenate(values)
