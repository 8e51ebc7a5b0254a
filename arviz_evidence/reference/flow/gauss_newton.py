"""Fit a flow to the values of the log density as well as to where the draws lie.

The loss is -mean(log g) + huber(log q - log g) / noise. Its first term is the likelihood of
the draws. The second (Huber 1964) treats the values as observations, with `noise` the variance of
what the flow cannot express, so it takes over as the fit becomes good.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.reference.flow.autoregressive import MEAN, SCALE, Autoregressive
from arviz_evidence.reference.flow.layer import Columns, log_normal
from arviz_evidence.reference.flow.marginal_splines import MarginalSplines


@dataclass(frozen=True)
class State:
    """The layers on whitened (d, n) draws `w`, whose log density is `target` plus a constant.

    `design` is the autoregressive layer's features at `w`.
    """

    w: Columns
    target: Array
    autoregressive: Autoregressive
    marginals: MarginalSplines
    design: tuple[Array, Array]

    @property
    def size(self) -> int:
        """The number of free parameters."""
        return self.autoregressive.size + self.marginals.size

    @cached_property
    def standardised(self) -> tuple[Array, Array]:
        """The autoregressive layer's residuals and log scales."""
        return self.autoregressive.standardise(self.w, self.design)

    @cached_property
    def mapped(self) -> tuple[Array, Array]:
        """The normal scores and the flow's log density."""
        y, log_scale = self.standardised
        z, log_slope = self.marginals.forward(y)
        return z, log_normal(z) + log_slope - log_scale.sum(axis=0)

    @cached_property
    def residual(self) -> Array:
        """The target less the flow's log density, centred."""
        difference = self.target - self.mapped[1]
        return difference - difference.mean()

    @cached_property
    def sensitivity(self) -> tuple[Array, Array]:
        """The log density's derivative by each coordinate's mean, and by its log scale."""
        y, log_scale = self.standardised
        pull = self.marginals.pull_gradient(y)
        pull *= -1
        by_scale = pull * y
        by_scale -= 1
        pull /= np.exp(log_scale)
        return pull, by_scale

    def moved(self, step: Array) -> "State":
        """Add `step` to the parameters: the autoregressive layer's, then the splines'."""
        first, second = np.split(step, [self.autoregressive.size])
        autoregressive = self.autoregressive.moved(first)
        marginals = self.marginals.moved(second)
        return State(self.w, self.target, autoregressive, marginals, self.design)

    def with_layers(self, autoregressive: Autoregressive, marginals: MarginalSplines) -> "State":
        """Swap in other layers."""
        return State(self.w, self.target, autoregressive, marginals, autoregressive.design(self.w))


@dataclass(frozen=True)
class Loss:
    """The loss, with its noise variance and the residual beyond which it grows linearly."""

    noise: float
    width: float

    def __call__(self, state: State) -> float:
        """Evaluate the loss."""
        size = np.abs(state.residual)
        inner = np.minimum(size, self.width)
        loss = (inner * (size - inner / 2)).mean() / self.noise - state.mapped[1].mean()
        layer = state.autoregressive
        return float(
            loss if layer.anchor is None else loss + np.vdot(layer.anchor, layer.coefficients)
        )

    def weights(self, state: State) -> Array:
        """Return each draw's pull: the loss falls along the scores weighted by these."""
        pull = np.clip(state.residual, -self.width, self.width)
        return 1 + (pull - pull.mean()) / self.noise


def loss_for(state: State, huber_width: float = 2.5) -> Loss:
    """Set the loss from the residuals, allowing for how much the flow has overfitted them.

    It grows linearly beyond `huber_width` standard deviations.
    """
    variance = float(state.residual.var()) + 1e-12
    load = min(state.size / len(state.target), 1.0)
    noise = variance + 0.05 * load**4
    return Loss(noise, huber_width * np.sqrt(noise))


def improve(state: State, loss: Loss) -> State:
    """Take one damped Gauss-Newton step; return the same state if none lowers the loss."""
    step = _direction(state, loss)
    current = loss(state)
    for length in (1.0, 0.4, 0.1):
        with np.errstate(over="ignore", invalid="ignore"):
            trial = state.moved(length * step)
            if loss(trial) < current:
                return trial
    return state


def _direction(
    state: State, loss: Loss, direct_size: int = 500, cg_steps: int = 20, crowded_steps: int = 6
) -> Array:
    """Solve (G + damping diag G) step = gradient, with G the covariance of the scores.

    Above `direct_size` parameters, `cg_steps` of conjugate gradients beat forming G. With more
    parameters than draws there are only `crowded_steps`, since further ones would follow the noise.
    """
    n = len(state.target)
    # With more parameters than draws G is singular, and its diagonal stands in for the
    # likelihood's curvature.
    load = min(state.size / n, 1.0)
    stiffness = 1 / loss.noise + 1 - load
    damping = load / stiffness + 1e-4
    floor = 1 / n
    robust = np.minimum(1, loss.width / (np.abs(state.residual) + 1e-300))
    scores = _Scores(state)
    gradient = scores.weighted_mean(loss.weights(state))
    layer = state.autoregressive
    if layer.anchor is not None:
        gradient[: layer.size] -= layer.anchor[layer.active]
    gradient /= stiffness

    if state.size <= direct_size:
        matrix = scores.dense()
        matrix -= matrix.mean(axis=1, keepdims=True)
        matrix *= np.sqrt(robust / n).astype(np.float32)
        gram = (matrix @ matrix.T).astype(float)
        gram.flat[:: len(gram) + 1] = np.diag(gram) * (1 + damping) + floor
        return linalg.cho_solve(linalg.cho_factor(gram, check_finite=False), gradient)

    diagonal = scores.mean_squares()

    def times(vector: Array) -> Array:
        change = scores.combination(vector)
        change = robust * (change - change.mean())
        return scores.weighted_mean(change - change.mean()) + (damping * diagonal + floor) * vector

    shape = (state.size, state.size)
    return cg(
        LinearOperator(shape, times, dtype=float),
        gradient,
        M=LinearOperator(shape, lambda vector: vector / (diagonal + floor), dtype=float),
        rtol=0.02,
        maxiter=cg_steps if load < 1 else crowded_steps,
    )[0]


class _Scores:
    """The (parameter, draw) matrix of derivatives of log g, kept as its factors.

    Single precision is enough for a search direction and halves the time.
    """

    def __init__(self, state: State) -> None:
        layer = state.autoregressive
        self.blocks = [
            (
                state.sensitivity[kind].astype(np.float32),
                state.design[kind].astype(np.float32),
                layer.active[kind][:, layer.used[kind]],
            )
            for kind in (MEAN, SCALE)
        ]
        self.splines = state.marginals.scores(state.standardised[0])
        self.n = len(state.target)

    def dense(self) -> Array:
        parts = []
        for sensitivity, design, active in self.blocks:
            rows, columns = np.nonzero(active)
            parts.append(sensitivity[rows] * design[columns])
        return np.vstack([*parts, self.splines])

    def weighted_mean(self, weights: Array) -> Array:
        scaled = (weights / self.n).astype(np.float32)
        parts = [((rows * scaled) @ design.T)[active] for rows, design, active in self.blocks]
        return np.concatenate([*parts, self.splines @ scaled], dtype=float)

    def mean_squares(self) -> Array:
        parts = [(rows**2 @ (design**2).T)[active] for rows, design, active in self.blocks]
        return np.concatenate([*parts, (self.splines**2).sum(axis=1)], dtype=float) / self.n

    def combination(self, vector: Array) -> Array:
        *parts, rest = np.split(vector, np.cumsum([block[2].sum() for block in self.blocks]))
        total = rest.astype(np.float32) @ self.splines
        for (sensitivity, design, active), part in zip(self.blocks, parts, strict=True):
            coefficients = np.zeros(active.shape, dtype=np.float32)
            coefficients[active] = part
            total += np.einsum("ij,ij->j", sensitivity, coefficients @ design)
        return total.astype(float)
