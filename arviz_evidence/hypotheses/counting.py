"""A region's probability, as the share of some draws that lie in it."""

import numpy as np

from arviz_evidence.common.autocorrelation import batch_means, draw_efficiency, variance_of_mean
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.diagnostics.error_budget import LARGEST_MCSE
from arviz_evidence.findings import problem_if
from arviz_evidence.integration.measured import Measured, unmeasured

# Estimates from the same draws share errors, which are recorded for this many batches of them.
N_BATCHES = 64


def share_of_draws(inside: Array, forms: Array, which: str, remedy: str) -> Measured:
    """Return the log share of the draws that are inside a region.

    Parameters
    ----------
    inside
        Shape (chain, draw): whether each is inside, or the share of its copies that are.
    forms
        Shape (chain, draw, form): the tested quantities.
    which
        "prior" or "posterior".
    """
    share = float(inside.mean())
    if not share:
        text = f"None of the {inside.size} {which} draws satisfies it. {remedy}"
        return unmeasured(text, flag="rare_region")
    n_effective = inside.size * draw_efficiency(np.nan_to_num(forms))
    # Draws cannot show a part of the posterior that is worth less than one of them.
    error = float(np.sqrt(variance_of_mean(inside.astype(float)) + n_effective**-2) / share)
    findings = problem_if(
        error > LARGEST_MCSE,
        f"Only {np.count_nonzero(inside)} of the {inside.size} {which} draws satisfy it. {remedy}",
        flag="rare_region",
    )
    return Measured(np.log(share), error, findings, batch_loadings(inside / share, error))


def batch_loadings(influence: Array, error: float) -> Array:
    """Spread an error over batches of the draws, by what each adds to the mean `influence`."""
    means = batch_means(influence.reshape(1, -1), N_BATCHES)[0]
    deviations = np.pad(means - means.mean(), (0, N_BATCHES - len(means)))
    size = np.linalg.norm(deviations)
    return deviations * error / size if size > 1e-12 else np.zeros(N_BATCHES)
