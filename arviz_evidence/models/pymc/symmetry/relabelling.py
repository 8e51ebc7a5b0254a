"""Gather the copies of a mode into one, smoothly.

For a finite group G of moves and any weight w with sum_g w(gx) = 1, the function
w(x) sum_g q(gx) has the same integral as q. Moving a draw x to gx with probability w(gx) gives
a draw of it, whichever copies the chains visited. Here w is a normal density N divided by
sum_g N(gx), so the result has one mode and, unlike the region x[0] < x[1] < ..., no edge.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.common.progress import track
from arviz_evidence.models.pymc.evaluation.batched import BatchedFunction, log_or_minus_inf
from arviz_evidence.models.pymc.symmetry.moves import Move
from arviz_evidence.models.pymc.symmetry.search import Space

_FIT_DRAWS = 1000
_FIT_ROUNDS = 12
_BLOCK_ELEMENTS = 2**21


class Labelling:
    """The weight w, fitted so that relabelled draws are as concentrated as possible."""

    def __init__(
        self, group: Sequence[Move], values: Array, pivot: Array, rng: np.random.Generator
    ) -> None:
        self._moved = np.flatnonzero(np.any([move.moved for move in group], axis=0))
        self._source = np.searchsorted(self._moved, [move.source[self._moved] for move in group])
        self._sign = np.array([move.sign[self._moved] for move in group])
        self._shift = np.array([move.shift[self._moved] for move in group])
        self._origin = pivot[self._moved]
        self._pivots = self._sign * self._origin[self._source] + self._shift
        subset = values[thinned(len(values), _FIT_DRAWS)]
        self._aim(self._origin, self._pivots.var(axis=0) + subset[:, self._moved].var(axis=0))
        for round_ in range(_FIT_ROUNDS):
            relabelled = self.relabel(subset, rng if round_ > _FIT_ROUNDS // 2 else None)[0]
            self._aim(
                relabelled[:, self._moved].mean(axis=0), relabelled[:, self._moved].var(axis=0)
            )

    def relabel(self, values: Array, rng: np.random.Generator | None) -> tuple[Array, Indices]:
        """Move each row at random by the weights, or by the largest; tell which move it was."""
        noise = (lambda shape: 0.0) if rng is None else (lambda shape: rng.gumbel(size=shape))
        chosen = self._by_block(values, lambda s: np.argmax(s + noise(s.shape), axis=1))
        relabelled = values.copy()
        gathered = np.take_along_axis(values[:, self._moved], self._source[chosen], axis=1)
        relabelled[:, self._moved] = self._sign[chosen] * gathered + self._shift[chosen]
        return relabelled, chosen

    def log_weight(self, values: Array) -> Array:
        """Return log w."""
        return self._by_block(values, lambda scores: scores[:, 0] - logsumexp(scores, axis=1))

    def _aim(self, mean: Array, variance: Array) -> None:
        """Write log N(gx) for every g as a quadratic in x, so that one product gives them all."""
        precision = 1 / np.where(variance > 0, variance, 1.0)
        gaps = self._pivots - mean
        back = np.argsort(self._source, axis=1)
        self._quadratic = -precision[back].T / 2
        self._linear = -np.take_along_axis(self._sign * gaps * precision, back, axis=1).T
        self._constant = -(gaps**2) @ precision / 2

    def _by_block(self, values: Array, summarise: Callable[[Array], Array]) -> Array:
        centred = values[:, self._moved] - self._origin
        n_blocks = len(values) * len(self._constant) // _BLOCK_ELEMENTS + 1
        return np.concatenate(
            [
                summarise(x**2 @ self._quadratic + x @ self._linear + self._constant)
                for x in np.array_split(centred, n_blocks)
            ]
        )


@dataclass(frozen=True)
class LabellingPriors:
    """The prior at every copy of a point, for priors that tell the copies apart."""

    group: Sequence[Move]
    space: Space
    log_prior: BatchedFunction

    def __call__(self, values: Array) -> Array:
        """Return the log prior over values, as (point, move)."""
        columns = []
        for move in track(self.group, "Summing over labellings"):
            matrix, change = self.space.to_coordinates(move(values))
            (prior,) = self.log_prior(self.space.coordinates.split(matrix), self.space.state)
            columns.append(log_or_minus_inf(prior + change))
        return np.column_stack(columns)


@dataclass(frozen=True)
class RelabelledDensity:
    """The log of w(x) sum_g q(gx), leaving out the factor |G| if all the terms are equal."""

    log_density: Callable[[Array], Array]
    space: Space
    labelling: Labelling
    labelling_priors: LabellingPriors | None

    def __call__(self, matrix: Array) -> Array:
        with np.errstate(all="ignore"):
            values, _ = self.space.to_values(matrix)
            total = self.log_density(matrix) + self.labelling.log_weight(values)
            if self.labelling_priors is not None:
                priors = self.labelling_priors(values)
                total += logsumexp(priors, axis=1) - priors[:, 0]
        return log_or_minus_inf(total)


def chain_weights(group: Sequence[Move], priors: Array, chosen: Indices) -> Array:
    """Weigh the relabelled draws of one chain so that they stand for the copies it missed."""
    position = {move.key: index for index, move in enumerate(group)}
    visited = [position[group[index].inverse().key] for index in np.unique(chosen)]
    missed = logsumexp(priors, axis=1) - logsumexp(priors[:, visited], axis=1)
    return softmax(log_or_minus_inf(missed))
