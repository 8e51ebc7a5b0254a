"""A region's probability, as the share of some draws that lie in it."""

import numpy as np

from arviz_evidence.common.autocorrelation import batch_means, draw_efficiency, variance_of_mean
from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.diagnostics.error_budget import LARGEST_MCSE
from arviz_evidence.findings import problem_if
from arviz_evidence.integration.measured import Measured, unmeasured

N_BATCHES = 64


def share_of_draws(inside: Mask, forms: Array, which: str, remedy: str) -> Measured:
    """Return the log share of (chain, draw) that are inside, given their tested `forms`."""
    share = float(inside.mean())
    if not share:
        return unmeasured(f"None of the {inside.size} {which} draws satisfies it. {remedy}")
    n_effective = inside.size * draw_efficiency(np.nan_to_num(forms))
    # Draws cannot show a part of the posterior that is worth less than one of them.
    error = float(np.sqrt(variance_of_mean(inside.astype(float)) + n_effective**-2) / share)
    findings = problem_if(
        error > LARGEST_MCSE,
        f"Only {inside.sum()} of the {inside.size} {which} draws satisfy it. {remedy}",
    )
    return Measured(np.log(share), error, findings, batch_loadings(inside / share, error))


def batch_loadings(influence: Array, error: float) -> Array:
    """Spread an error over batches of the draws, by what each adds to the mean `influence`."""
    means = batch_means(influence.reshape(1, -1), N_BATCHES)[0]
    deviations = np.pad(means - means.mean(), (0, N_BATCHES - len(means)))
    size = np.linalg.norm(deviations)
    return deviations * error / size if size > 1e-12 else np.zeros(N_BATCHES)
