"""Relabelling (Stephens 2000): a smooth weight that picks one copy of a mode.

For a set G of moves and any weight w with sum_g w(gx) = 1, the function w(x) sum_g q(g^-1 x) has
the same integral as q. Moving a draw x to gx with probability w(gx) gives a draw of it, whichever
copies the chains visited. Unlike the region x[0] < x[1] < ..., it has no edge.

Here w has a factor for each level of the symmetries. A level has a normal `Template` N for its own
columns, and its factor is N(x) / sum_t N(tx) over its moves t. Later moves keep those columns, so
the factors sum to one in turn, and ten components cost 54 terms and not 10!.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product
from math import prod

import numpy as np
from scipy.special import softmax

from arviz_evidence.common.ndarrays import Array, Indices, log_sums, thinned
from arviz_evidence.symmetry.chart import Move
from arviz_evidence.symmetry.refinement import Level


@dataclass(frozen=True)
class Template:
    """Independent normal densities for the columns of one level, in the copy that is kept."""

    level: Level
    mean: Array
    variance: Array

    def candidates(self, points: Array) -> Array:
        """Return the level's columns of (n, column) points under each move, as (move, n, own)."""
        own = self.level.columns
        return np.array([move.sign[own] * points[:, move.source[own]] for move in self.level.moves])

    def scores(self, candidates: Array) -> Array:
        """Return log N of the candidates up to a constant, as (move, n)."""
        return -((candidates - self.mean) ** 2) @ (0.5 / self.variance)

    def log_weight(self, points: Array) -> Array:
        """Return the log of the level's factor at (n, column) points."""
        scores = self.scores(self.candidates(points))
        return scores[0] - log_sums(scores, 0)

    def gradient(self, points: Array) -> Array:
        """Return the (n, column) gradient of `log_weight`."""
        own = self.level.columns
        candidates = self.candidates(points)
        shares = softmax(self.scores(candidates), axis=0)
        shares[0] -= 1
        pulls = shares[..., None] * (candidates - self.mean) / self.variance
        slopes = np.zeros(points.shape)
        for move, pull in zip(self.level.moves, pulls, strict=True):
            slopes[:, move.source[own]] += move.sign[own] * pull
        return slopes

    def relabel(self, points: Array, rng: np.random.Generator | None) -> tuple[Array, Indices]:
        """Move each point at random by the weights, or by the largest; tell which move it was."""
        scores = self.scores(self.candidates(points))
        if rng is not None:
            scores = scores + rng.gumbel(size=scores.shape)
        chosen = scores.argmax(axis=0)
        return moved_by(self.level.moves, chosen, points), chosen


def fit_template(
    level: Level, points: Array, pivot: Array, most_values: int = 200_000, n_rounds: int = 5
) -> Template:
    """Fit a template so that the relabelled draws are as concentrated as possible.

    Each candidate of the pivot starts a fit like that of k-means, and the tightest is kept. So a
    mixture's clearest component is placed first, and those without data take what is left.

    Parameters
    ----------
    points, pivot
        Shapes (n, column) and (column,): the draws, and one of high density.
    most_values
        The numbers in the candidates of the draws that are used, which are from 60 to 500.
    n_rounds
        Those that give each draw to its nearest candidate; and as many that share it among them.
    """
    blank = Template(level, np.zeros(0), np.zeros(0))
    n_draws = np.clip(most_values // (len(level.moves) * len(level.columns)), 60, 500)
    candidates = blank.candidates(points[thinned(len(points), n_draws)])
    least = 1e-24 * candidates.var(axis=(0, 1)) + np.finfo(float).tiny

    def refitted(template: Template, is_shared: bool) -> Template:
        for _ in range(n_rounds):
            scores = template.scores(candidates)
            shares = softmax(scores, axis=0) if is_shared else scores == scores.max(axis=0)
            shares = shares / shares.sum()
            mean = np.tensordot(shares, candidates, 2)
            variance = np.tensordot(shares, (candidates - mean) ** 2, 2)
            template = replace(template, mean=mean, variance=variance + least)
        return template

    fits = []
    for (start,) in blank.candidates(pivot[None]):
        # Each column's nearest candidate shows its spread within a copy, before any is chosen.
        nearest = ((candidates - start) ** 2).min(axis=0).mean(axis=0)
        fits.append(refitted(Template(level, start, nearest + least), is_shared=False))
    # Rounding lets the first of equally tight fits win, which keeps the labels of the pivot.
    tightest = min(fits, key=lambda fit: round(float(np.log(fit.variance).sum()), 3))
    return refitted(tightest, is_shared=True)


@dataclass(frozen=True)
class Labelling:
    """The weight w, as a template for each level."""

    templates: tuple[Template, ...]

    @property
    def n_copies(self) -> int:
        """The number of moves in G."""
        return prod(len(template.level.moves) for template in self.templates)

    def log_weight(self, points: Array) -> Array:
        """Return log w at (n, column) points."""
        return np.sum([template.log_weight(points) for template in self.templates], axis=0)

    def gradient(self, points: Array) -> Array:
        """Return the (n, column) gradient of log w."""
        return reduce(np.add, (template.gradient(points) for template in self.templates))

    def relabel(self, points: Array, rng: np.random.Generator | None) -> tuple[Array, Array]:
        """Move (n, column) points into the copy that is kept; tell the (n, level) moves made."""
        choices = []
        for template in self.templates:
            points, chosen = template.relabel(points, rng)
            choices.append(chosen)
        return points, np.column_stack(choices)

    def scatter(self, points: Array, rng: np.random.Generator) -> Array:
        """Move each of some (n, column) points to a copy chosen uniformly."""
        for template in reversed(self.templates):
            back = [move.inverse() for move in template.level.moves]
            points = moved_by(back, rng.integers(len(back), size=len(points)), points)
        return points

    def inverses(self) -> list[Move]:
        """List every g^-1, in the C order of the choices that `relabel` tells."""
        choices = product(*(template.level.moves for template in self.templates))
        return [reduce(Move.then, moves).inverse() for moves in choices]

    def count_distinct(self, points: Array) -> Array:
        """Count the copies of each (n, column) point that lie a standard deviation from it."""
        counts = np.ones(len(points))
        for template in self.templates:
            candidates = template.candidates(points)
            distances = ((candidates - candidates[0]) ** 2 / template.variance).max(axis=2)
            counts *= len(candidates) // (distances < 1).sum(axis=0)
        return counts


def moved_by(moves: list[Move], chosen: Indices, points: Array) -> Array:
    """Apply to each of (n, column) points the move that (n,) `chosen` gives it."""
    result = np.empty(points.shape)
    for index, move in enumerate(moves):
        result[chosen == index] = move(points[chosen == index])
    return result
