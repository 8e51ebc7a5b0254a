"""The density of draws at one point, by local likelihood (Loader 1996; Hjort and Jones 1996).

With a normal kernel, a quadratic fit to the log density has a closed form. It has no bias for a
normal density, where a kernel estimate is too high in the tails.
"""

import numpy as np

from arviz_evidence.common.autocorrelation import variance_of_mean
from arviz_evidence.common.ndarrays import Array, spread_of
from arviz_evidence.diagnostics.error_budget import LARGEST_MCSE
from arviz_evidence.findings import problem_if
from arviz_evidence.hypotheses.counting import batch_loadings
from arviz_evidence.integration.measured import Measured, unmeasured

MOST_DIMENSIONS = 3
# In standard deviations. Each is compared with the next, as in Lepski's (1991) method.
_BANDWIDTHS = 0.7 / 1.5 ** np.arange(8)
_DISAGREEMENT = 2.0
# Arbitrary: with fewer draws on one side of the point, the estimate is an extrapolation.
_FEWEST_BEYOND = 10


def density_at(forms: Array, point: Array, weights: Array, which: str, remedy: str) -> Measured:
    """Return the log density of (chain, draw, form) at a point, with a weight for each draw."""
    flat = forms.reshape(-1, forms.shape[-1])
    far = unmeasured(f"Too few {which} draws lie around the null. {remedy}")
    if min((flat < point).sum(axis=0).min(), (flat > point).sum(axis=0).min()) < _FEWEST_BEYOND:
        return far
    scale = spread_of(flat)
    scores = np.clip((flat - np.median(flat, axis=0)) / scale, -5, 5)
    try:
        root = scale[:, None] * np.linalg.cholesky(np.atleast_2d(np.corrcoef(scores.T)))
        z = np.linalg.solve(root, (flat - point).T).T
        fits = (_local_fit(z, weights.ravel(), bandwidth) for bandwidth in _BANDWIDTHS)
        value, influence = next(fits)
        for narrower, noisier in fits:
            gap, noise = (
                value - narrower,
                variance_of_mean((influence - noisier).reshape(weights.shape)),
            )
            if gap**2 < _DISAGREEMENT**2 * noise:
                break
            value, influence = narrower, noisier
    except np.linalg.LinAlgError:
        return far
    own = variance_of_mean(influence.reshape(weights.shape))
    error = float(np.sqrt(own + gap**2))
    if not np.isfinite(value + error):
        return far
    return Measured(
        value - float(np.log(root.diagonal()).sum()),
        error,
        problem_if(error > LARGEST_MCSE, far.findings.problems[0]),
        batch_loadings(influence, np.sqrt(own)),
    )


def _local_fit(z: Array, weights: Array, bandwidth: float) -> tuple[float, Array]:
    """Return the log density at the origin, and each draw's influence on it."""
    kernel = weights * np.exp(-(z**2).sum(axis=1) / 2 / bandwidth**2)
    mass = kernel.mean()
    kernel = kernel / mass
    mean = kernel @ z / len(z)
    root = np.linalg.cholesky((kernel * (z - mean).T) @ (z - mean) / len(z))
    u, origin = np.linalg.solve(root, (z - mean).T).T, np.linalg.solve(root, -mean)
    d, along = z.shape[1], u @ origin
    value = np.log(mass / root.diagonal().prod()) - (origin @ origin + d * np.log(2 * np.pi)) / 2
    by_spread = (along**2 - origin @ origin - (u**2).sum(axis=1) + d) / 2
    return float(value), kernel * (1 + along + by_spread) - 1
