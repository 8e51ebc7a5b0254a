"""Find symmetries by evaluating the density at relabelled draws."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, Mask, thinned
from arviz_evidence.density import Density
from arviz_evidence.models.symmetry.moves import Candidates, Move

MAX_CANDIDATES = 3000
_MAX_EXAMINED = 200
_MAX_NEAR_MISSES = 12
_N_PROBES = 48
# A model that costs more elements a point than this gets a shorter search, down to this share.
_FULL_SEARCH_COST, _LEAST_EFFORT = 30_000, 0.05
# Copies are separate modes if the log density often dips this far between them.
_DIP, _DIP_SHARE = 2.0, 0.1  # Arbitrary.
# A copy with less than this share of the mass cannot move the evidence.
_LOG_NEGLIGIBLE = np.log(1e-4)  # Arbitrary.
# At a single draw, an imperfect copy that matters is seldom further down than this.
_NEAR = 10.0  # Arbitrary.


class Space(ABC):
    """A model's transforms of its continuous variables.

    Attributes
    ----------
    draws
        The values at the posterior draws, as rows.
    bounded, one_sided
        The variables that have a transform, and those of them that cannot change sign.
    """

    values: Layout
    coordinates: Layout
    draws: Array
    bounded: list[str]
    one_sided: list[str]

    @abstractmethod
    def to_values(self, matrix: Array) -> tuple[Array, Array]:
        """Return the values at some coordinates, and the log Jacobian there."""

    @abstractmethod
    def forward(self, values: Array) -> Array:
        """Return the coordinates of some values, unchecked."""

    def to_coordinates(self, values: Array) -> tuple[Array, Array]:
        """Return the coordinates of some values, and minus the log Jacobian there.

        That term is -inf for values that the transforms cannot reach.
        """
        matrix = self.forward(values)
        back, jacobian = self.to_values(matrix)
        reached = np.isclose(back, values, rtol=1e-5).all(axis=1)
        return matrix, np.where(reached & np.isfinite(jacobian), -jacobian, -np.inf)

    def candidates(self) -> Candidates:
        """List the moves that the variables' shapes and supports allow."""
        draws = self.values.split(self.draws)
        signed = [name for name in draws if name not in self.one_sided]
        fractions = [n for n in self.bounded if np.all((draws[n] > 0) & (draws[n] < 1))]
        return Candidates(self.values, signed, fractions)


class SplitDensity(Density):
    """A model's log density, which can tell its prior apart."""

    @abstractmethod
    def with_prior(self, matrix: Array) -> tuple[Array, Array]:
        """Return the log density, and the log prior."""


@dataclass(frozen=True)
class Image:
    """What the density is like where a move takes the draws.

    Attributes
    ----------
    parts
        The simple moves combined.
    log_mass
        The log of the mass there, relative to the mass where the draws are.
    same_likelihood, same_density
        Whether the move leaves these unchanged.
    is_separate
        Whether a valley lies between the draws and their images.
    """

    move: Move
    parts: frozenset[int]
    log_mass: float
    same_likelihood: bool
    same_density: bool
    is_separate: bool


class Search:
    """Try many moves at one draw, then examine the promising ones at more."""

    def __init__(
        self, marginal: SplitDensity, space: Space, values: Array, has_prior: bool
    ) -> None:
        self._marginal, self._space, self._has_prior = marginal, space, has_prior
        self._effort = effort_for(marginal)
        probes = values[thinned(len(values), max(int(self._effort * _N_PROBES), 12))]
        base = self._evaluate(probes)
        usable = np.isfinite(base).all(axis=0)
        self._probes, self._base = probes[usable], base[:, usable]

    @property
    def best_probe(self) -> Array:
        """The values with the highest density among the draws examined."""
        return self._probes[np.argmax(self._base[0])]

    def images(self, candidates: Candidates) -> list[Image]:
        """Examine the moves that keep the likelihood, and a few that nearly keep the density."""
        combinations = candidates.combinations(int(self._effort * MAX_CANDIDATES))
        if not combinations or not len(self._probes):
            return []
        row = int(np.argsort(self._base[0])[len(self._probes) // 2])
        trials = self._evaluate(
            np.array([candidates.move(c)(self._probes[row]) for c in combinations])
        )
        exact = _same(trials[1], self._base[1, row])
        inert = {c[0] for c, flag in zip(combinations, exact, strict=True) if flag and len(c) == 1}
        # Moves made only of smaller symmetries add nothing to the group.
        is_new = np.array([len(c) == 1 or not inert.issuperset(c) for c in combinations])
        kept_density = _same(trials[0], self._base[0, row])
        found = sorted(
            np.flatnonzero(exact & is_new),
            key=lambda i: (not kept_density[i], len(combinations[i])),
        )
        near = [
            i
            for i in np.argsort(-trials[0])
            if not exact[i] and trials[0, i] > self._base[0, row] - _NEAR
        ]
        far = self._far_apart([candidates.move(combinations[i]) for i in near], row)
        chosen = (
            found[: int(self._effort * _MAX_EXAMINED)]
            + [i for i, flag in zip(near, far, strict=True) if flag][:_MAX_NEAR_MISSES]
        )
        return self._examine([combinations[i] for i in chosen], candidates)

    def _far_apart(self, moves: list[Move], row: int) -> Mask:
        """Tell which moves cross a valley at one draw."""
        if not moves:
            return np.zeros(0, bool)
        probe = self._probes[row]
        middles = self._evaluate(np.array([(probe + move(probe)) / 2 for move in moves]))[0]
        return middles < self._base[0, row] - _NEAR

    def _examine(self, combinations: list[tuple[int, ...]], candidates: Candidates) -> list[Image]:
        if not combinations:
            return []
        moves = [candidates.move(combination) for combination in combinations]
        ends = np.array([move(self._probes) for move in moves])
        points = np.stack([ends, (ends + self._probes) / 2])
        results = self._evaluate(points.reshape(-1, points.shape[-1]))
        (density, middle), (likelihood, _) = results.reshape(2, *points.shape[:-1])
        dips = middle < np.minimum(density, self._base[0]) - _DIP
        return [
            Image(
                move=move,
                parts=frozenset(combinations[i]),
                log_mass=float(logsumexp(density[i] - self._base[0]) - np.log(len(self._probes))),
                same_likelihood=bool(
                    np.all(_same(likelihood[i], self._base[1]) | np.isneginf(density[i]))
                    and np.isfinite(density[i]).any()
                ),
                same_density=bool(_same(density[i], self._base[0]).all()),
                is_separate=bool(dips[i].mean() > _DIP_SHARE),
            )
            for i, move in enumerate(moves)
        ]

    def _evaluate(self, values: Array) -> Array:
        """Return the log density over values, and the log likelihood, as two rows."""
        matrix, change = self._space.to_coordinates(values)
        reached = np.isfinite(change)
        results = np.full((2, len(values)), -np.inf)
        total, prior = self._marginal.with_prior(matrix[reached])
        results[:, reached] = total + change[reached]
        if self._has_prior:
            results[1, reached] = total - np.where(np.isfinite(prior), prior, 0)
        return results


def _same(first: Array, second: Array) -> Mask:
    return np.isclose(first, second, rtol=1e-10, atol=1e-5)


def generators(images: list[Image]) -> list[Image]:
    """Choose symmetries that lead to separate modes, and those entangled with them."""
    symmetries = [image for image in images if image.same_likelihood]
    inert = set().union(*(image.parts for image in symmetries if len(image.parts) == 1))
    symmetries.sort(key=lambda s: (not s.same_density, -round(s.log_mass, 3), len(s.parts)))
    # A move that the likelihood ignores may have to accompany a relabelling, as the means of a
    # hyperprior do. Of the variants, the one that keeps the most mass is taken.
    variants: dict[frozenset[int], Image] = {}
    for image in symmetries:
        variants.setdefault(image.parts - inert or image.parts, image)
    pending = [
        image for core, image in variants.items() if not any(other < core for other in variants)
    ]
    chosen = [s for s in pending if s.is_separate and s.log_mass > _LOG_NEGLIGIBLE]
    while chosen:
        moved = np.any([image.move.moved for image in chosen], axis=0)
        entangled = [image for image in pending if np.any(image.move.moved & moved)]
        if len(entangled) == len(chosen):
            break
        chosen = entangled
    return chosen


def effort_for(marginal: SplitDensity) -> float:
    """Return the share of the full search that a model gets. The likeliest moves come first."""
    return float(np.clip(_FULL_SEARCH_COST / (marginal.cost + 1), _LEAST_EFFORT, 1))
