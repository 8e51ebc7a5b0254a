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
from arviz_evidence.reference.latent.latent_fitting import evaluation_cost
from arviz_evidence.sample import RESERVED_SHARE, Sample

# The elements that the plain methods may always compute: about a second's work.
_WORK = 1e9
_FEWEST_DRAWS, _FEWEST_PER_HYPERPARAMETER = 160, 8
# Past this variance of log(q/g), annealing is cheaper than more draws.
_PLAIN_MISFIT = 1.5


def collapse(sample: Sample, conditional: Conditional, options: Options) -> tuple[Sample, Indices]:
    """Return the sample of theta, and the (chain, draw) rows that it takes."""
    n_chains, length, _ = sample.draws.shape
    # A bridge's squared error is about the variance of log(q/g) over its number of draws.
    needed = 1.3 * (conditional.misfit + 0.1) / options.target_mcse**2
    total = _WORK / theta_cost(sample, conditional)
    total = max(total, needed * (conditional.misfit < _PLAIN_MISFIT))
    wanted = max(total / 2, _FEWEST_DRAWS, _FEWEST_PER_HYPERPARAMETER * len(conditional.hyper))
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


def theta_cost(sample: Sample, conditional: Conditional) -> float:
    """Return the elements computed for the stand-in density at one theta."""
    return evaluation_cost(sample) * (conditional.setup + 1) + conditional.factoring


def _at_draws(conditional: Conditional, points: Array) -> Array:
    with np.errstate(all="ignore"):
        given = conditional.given(points[:, conditional.hyper])
        return given.log_ratio(given.scores(points))


def _at_proposals(conditional: Conditional, theta: Array) -> Array:
    # The proposals seed their latent variables, so that it does not matter where this runs.
    rng, values = np.random.default_rng(row_keys(theta[:1])), []
    for batch in np.array_split(theta, -(-len(theta) // conditional.batch)):
        z = rng.standard_normal((len(batch), len(conditional.latent)))
        with np.errstate(all="ignore"):
            values.append(conditional.given(batch).log_ratio(z))
    return np.concatenate(values)
