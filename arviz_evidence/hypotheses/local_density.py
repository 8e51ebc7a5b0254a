"""The density of draws at one point, by local likelihood (Loader 1996; Hjort and Jones 1996).

With a normal kernel, a quadratic fit to the log density has a closed form. It has no bias for a
normal density, where a kernel estimate is too high in the tails.
"""

import numpy as np

from arviz_evidence.common.autocorrelation import variance_of_mean
from arviz_evidence.common.ndarrays import Array, spread_of
from arviz_evidence.diagnostics.error_budget import LARGEST_MCSE
from arviz_evidence.findings import Findings
from arviz_evidence.hypotheses.counting import batch_loadings
from arviz_evidence.integration.measured import Measured, unmeasured


def density_at(
    forms: Array, point: Array, weights: Array, which: str, remedy: str, fewest_beyond: int = 10
) -> Measured:
    """Return the log density of some draws at a point.

    Parameters
    ----------
    forms, point, weights
        Shapes (chain, draw, form), (form,) and (chain, draw).
    which
        "prior" or "posterior".
    fewest_beyond
        With fewer draws on one side of the point, the estimate would be an extrapolation.
    """
    too_far = unmeasured(f"Too few {which} draws lie around the null. {remedy}", "rare_region")
    flat = forms.reshape(-1, forms.shape[-1])
    if np.min([(flat < point).sum(axis=0), (flat > point).sum(axis=0)]) < fewest_beyond:
        return too_far
    scale = spread_of(flat)
    scores = np.clip((flat - np.median(flat, axis=0)) / scale, -5, 5)
    try:
        root = scale[:, None] * np.linalg.cholesky(np.atleast_2d(np.corrcoef(scores.T)))
        whitened = np.linalg.solve(root, (flat - point).T).T
        value, influence, gap = _at_the_widest_that_agrees(whitened, weights)
    except np.linalg.LinAlgError:
        return too_far
    variance = variance_of_mean(influence.reshape(weights.shape))
    error = float(np.sqrt(variance + gap**2))
    if not np.isfinite(value + error):
        return too_far
    findings = too_far.findings if error > LARGEST_MCSE else Findings()
    value -= float(np.log(root.diagonal()).sum())
    return Measured(value, error, findings, batch_loadings(influence, np.sqrt(variance)))


def _at_the_widest_that_agrees(
    z: Array, weights: Array, widest: float = 0.7, ratio: float = 1.5, n_steps: int = 7
) -> tuple[float, Array, float]:
    """Narrow the kernel until the next step changes the fit by under two errors (Lepski 1991).

    Return that `_local_fit`, and the change. The bandwidths are in standard deviations.
    """
    value, influence = _local_fit(z, weights.ravel(), widest)
    for step in range(1, n_steps + 1):
        narrower, noisier = _local_fit(z, weights.ravel(), widest / ratio**step)
        gap = value - narrower
        if gap**2 < 4 * variance_of_mean((influence - noisier).reshape(weights.shape)):
            break
        value = narrower
        influence = noisier
    return value, influence, gap


def _local_fit(z: Array, weights: Array, bandwidth: float) -> tuple[float, Array]:
    """Return the log density of (n, form) draws at the origin, and each draw's influence on it."""
    kernel = weights * np.exp(-(z**2).sum(axis=1) / 2 / bandwidth**2)
    mass = kernel.mean()
    kernel = kernel / mass
    mean = kernel @ z / len(z)
    root = np.linalg.cholesky((kernel * (z - mean).T) @ (z - mean) / len(z))
    u = np.linalg.solve(root, (z - mean).T).T
    origin = np.linalg.solve(root, -mean)
    d = z.shape[1]
    along = u @ origin
    value = np.log(mass / root.diagonal().prod()) - (origin @ origin + d * np.log(2 * np.pi)) / 2
    by_spread = (along**2 - origin @ origin - (u**2).sum(axis=1) + d) / 2
    return float(value), kernel * (1 + along + by_spread) - 1
