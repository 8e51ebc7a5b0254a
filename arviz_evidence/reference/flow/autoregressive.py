"""An autoregressive layer (Papamakarios et al. 2017), with polynomials in place of a network.

Each coordinate has its mean subtracted and is divided by its scale. The mean and the log scale are
sparse regressions on features of the coordinates before it. So the Jacobian is triangular, and the
map can be undone one coordinate after another.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.reference.flow.features import evaluate_features, parents
from arviz_evidence.reference.flow.layer import Columns

MEAN = 0
SCALE = 1
_MAX_LOG_SCALE = 15.0


@dataclass(frozen=True)
class Autoregressive:
    """Sparse regressions on `features`.

    `coefficients` and `active` are (2, d, feature): the means, then the log scales.
    `anchor`, of the same shape, is the part of the likelihood's gradient known to be noise.
    """

    features: Indices
    coefficients: Array
    active: Mask
    anchor: Array | None = None

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return int(self.active.sum())

    @cached_property
    def used(self) -> tuple[Indices, Indices]:
        """The features that any mean uses, and those that any scale uses."""
        in_use = np.any(self.active, axis=1)
        return np.flatnonzero(in_use[MEAN]), np.flatnonzero(in_use[SCALE])

    def design(self, w: Columns) -> tuple[Array, Array]:
        """Evaluate the features in use."""
        means, scales = (evaluate_features(self.features[used], w) for used in self.used)
        return means, scales

    def forward(self, w: Columns) -> tuple[Columns, Array]:
        """Return the standardised residuals and the log Jacobian."""
        residual, log_scale = self.standardise(w, self.design(w))
        return residual, -log_scale.sum(axis=0)

    def standardise(self, w: Columns, design: tuple[Array, Array]) -> tuple[Columns, Columns]:
        """Return the standardised residuals and the log scale of each."""
        mean, log_scale = (
            self.coefficients[kind][:, self.used[kind]] @ design[kind] for kind in (MEAN, SCALE)
        )
        np.clip(log_scale, -_MAX_LOG_SCALE, _MAX_LOG_SCALE, out=log_scale)
        residual = np.subtract(w, mean, out=mean)
        residual /= np.exp(log_scale)
        return residual, log_scale

    def inverse(self, y: Columns) -> Columns:
        """Undo `forward`, a generation of coordinates at a time."""
        used = np.union1d(*self.used)
        features = self.features[used]
        coefficients = self.coefficients[:, :, used]
        needs = np.logical_or(*self.active)[:, used]
        sources = parents(features, len(y))
        y = np.ascontiguousarray(y)
        w = np.zeros_like(y)
        values = np.zeros((len(used), y.shape[1]))
        # The extra last entry stands for the constant, which is known from the start.
        known = np.append(np.zeros(len(y), dtype=bool), True)
        evaluated = np.zeros(len(used), dtype=bool)
        while not known.all():
            fresh = known[sources].all(axis=1) & ~evaluated
            values[fresh] = evaluate_features(features[fresh], w)
            evaluated |= fresh
            rows = np.flatnonzero(~known[:-1] & ~needs[:, ~evaluated].any(axis=1))
            mean, log_scale = coefficients[:, rows] @ values
            w[rows] = mean + y[rows] * np.exp(np.clip(log_scale, -_MAX_LOG_SCALE, _MAX_LOG_SCALE))
            known[rows] = True
        return w

    def moved(self, step: Array) -> "Autoregressive":
        """Add `step` to the active coefficients."""
        coefficients = self.coefficients.copy()
        coefficients[self.active] += step
        return replace(self, coefficients=coefficients)

    def extended(self, terms: Mask) -> "Autoregressive":
        """Switch on more terms, at zero."""
        return replace(self, active=self.active | terms)


def identity_autoregressive(features: Indices, d: int) -> Autoregressive:
    """Return the identity, free only in each coordinate's constant mean and scale."""
    active = np.zeros((2, d, len(features)), dtype=bool)
    active[:, :, 0] = True
    return Autoregressive(features, np.zeros(active.shape), active)


def regress(layer: Autoregressive, w: Columns, rows: Indices) -> Autoregressive:
    """Refit `rows` by maximum likelihood with normal residuals."""
    coefficients = layer.coefficients.copy()
    (means, scales) = layer.design(w)
    for row in rows:
        mean_terms, scale_terms = layer.active[:, row]
        mean, scale = _heteroscedastic_fit(
            w[row], means[mean_terms[layer.used[MEAN]]], scales[scale_terms[layer.used[SCALE]]]
        )
        coefficients[MEAN, row, mean_terms] = mean
        coefficients[SCALE, row, scale_terms] = scale
    return replace(layer, coefficients=coefficients)


def _heteroscedastic_fit(y: Array, means: Array, scales: Array) -> tuple[Array, Array]:
    """Alternate weighted least squares for the mean with Newton steps for the log scale."""

    def solve(design: Array, weights: Array, target: Array) -> Array:
        # BLAS does half the work for a matrix times its own transpose.
        weighted = design * np.sqrt(weights)
        gram = weighted @ weighted.T
        gram.flat[:: len(gram) + 1] += 1e-4 * weights.mean() + 1e-12
        return np.linalg.solve(gram, design @ target)

    def loss(scale: Array, square: Array) -> tuple[float, Array]:
        log_scale = np.clip(scale @ scales, -_MAX_LOG_SCALE, _MAX_LOG_SCALE)
        precision = np.exp(-2 * log_scale)
        return float((log_scale + square * precision / 2).mean()), precision

    precision = np.ones(len(y))
    scale = np.zeros(len(scales))
    previous = np.inf
    for iteration in range(10):
        mean = solve(means, precision, precision * y)
        square = (y - mean @ means) ** 2
        if iteration == 0:
            scale[0] = np.log(square.mean() + 1e-24) / 2
            if len(scales) == 1:
                break
        current, precision = loss(scale, square)
        standard = square * precision
        # Halfway between the observed and the expected information: stable from any start.
        step = solve(scales, standard + 1, standard - 1)
        for length in (1.0, 0.3, 0.1):
            trial, trial_precision = loss(scale + length * step, square)
            if trial < current:
                scale = scale + length * step
                precision = trial_precision
                current = trial
                break
        if previous - current < 1e-3:
            break
        previous = current
    return mean, scale
