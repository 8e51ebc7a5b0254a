"""Relabelling (Stephens 2000): gather the copies of a mode into one, smoothly.

For a finite group G of moves and any weight w with sum_g w(gx) = 1, the function
w(x) sum_g q(gx) has the same integral as q. Moving a draw x to gx with probability w(gx) gives
a draw of it, whichever copies the chains visited. Here w is a normal density N divided by
sum_g N(gx), so the result has one mode and, unlike the region x[0] < x[1] < ..., no edge.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from arviz_evidence.common.ndarrays import Array, Indices, PointFunction, thinned
from arviz_evidence.common.parallel import track
from arviz_evidence.density import Density
from arviz_evidence.findings import Findings, correction, note, problem
from arviz_evidence.models.symmetry.moves import Move, generated_group
from arviz_evidence.models.symmetry.search import Image, Search, Space, SplitDensity, generators

_FIT_DRAWS = 1000
_FIT_ROUNDS = 12
_BLOCK_ELEMENTS = 2**21
# The labellings of 7 components; and of 5, where each needs its own evaluation of the prior.
MAX_LABELLINGS = 5040
MAX_UNEQUAL_LABELLINGS = 120
_LOG_NOTABLE_MASS = np.log(0.005)  # Arbitrary.
# Resampling a chain is trusted while it keeps this share of its draws' worth.
_MIN_EFFICIENCY = 0.5  # Arbitrary.
_REMEDY = "Remove the symmetry, with an ordered transform or a positive prior, and sample again."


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
    log_prior: PointFunction

    def __call__(self, values: Array) -> Array:
        """Return the log prior over values, as (point, move)."""
        columns = []
        for move in track(self.group, "Summing over labellings"):
            matrix, change = self.space.to_coordinates(move(values))
            columns.append(_or_minus_inf(self.log_prior(matrix) + change))
        return np.column_stack(columns)


@dataclass
class RelabelledDensity(Density):
    """The log of w(x) sum_g q(gx), leaving out the factor |G| if all the terms are equal."""

    log_density: Density
    space: Space
    labelling: Labelling
    labelling_priors: LabellingPriors | None
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        self.layout = self.log_density.layout
        self.cost = self.log_density.cost
        self.hierarchical = self.log_density.hierarchical
        self.has_gradient = self.log_density.has_gradient
        self.is_thread_safe = self.log_density.is_thread_safe

    def gradient_by(self, names: Sequence[str]) -> PointFunction:
        """Return the model's own gradient, which is close wherever one copy dominates."""
        return self.log_density.gradient_by(names)

    def __call__(self, matrix: Array) -> Array:
        with np.errstate(all="ignore"):
            values, _ = self.space.to_values(matrix)
            total = self.log_density(matrix) + self.labelling.log_weight(values)
            if self.labelling_priors is not None:
                priors = self.labelling_priors(values)
                total += logsumexp(priors, axis=1) - priors[:, 0]
        return _or_minus_inf(total)


def chain_weights(group: Sequence[Move], priors: Array, chosen: Indices) -> Array:
    """Weigh the relabelled draws of one chain so that they stand for the copies it missed."""
    position = {move.key: index for index, move in enumerate(group)}
    visited = [position[group[index].inverse().key] for index in np.unique(chosen)]
    missed = logsumexp(priors, axis=1) - logsumexp(priors[:, visited], axis=1)
    return softmax(_or_minus_inf(missed))


def undo_label_switching(
    space: Space,
    marginal: SplitDensity,
    build_prior: Callable[[], PointFunction] | None,
    draws: Array,
    rng: np.random.Generator,
) -> tuple[Array, RelabelledDensity | None, Findings]:
    """Return (chain, draw, coordinate) relabelled, and their density if that has changed.

    `build_prior` gives the log prior, or is None if that cannot be told from the likelihood.
    """
    matrix = draws.reshape(-1, draws.shape[-1])
    values = space.draws
    search = Search(marginal, space, values, build_prior is not None)
    images = search.images(space.candidates())
    symmetries = generators(images)
    if not symmetries:
        return draws, None, _check_unvisited(images, space, values)
    names = _names([image.move for image in symmetries], space)
    are_equal = all(image.same_density for image in symmetries)
    limit = MAX_LABELLINGS if are_equal else MAX_UNEQUAL_LABELLINGS
    group = generated_group([image.move for image in symmetries], limit)
    if group is None:
        return (
            draws,
            None,
            problem(
                f"Relabelling {names} leaves the likelihood unchanged in more than {limit} "
                "ways, too many to sum over, so the value counts only the modes visited. " + _REMEDY
            ),
        )
    labelling = Labelling(group, values, search.best_probe, rng)
    values, chosen = labelling.relabel(values, rng)
    labelling_priors, findings = None, Findings()
    if not are_equal:
        log_prior = build_prior() if build_prior else _flat
        labelling_priors = LabellingPriors(group, space, log_prior)
        rows = _resample(group, labelling_priors(values), chosen, len(draws), rng)
        if rows is None:
            findings += problem(
                f"The chains missed labellings of {names} that hold real mass and differ in shape "
                f"from those visited. {_REMEDY}"
            )
        else:
            values = values[rows]
    relabelled_density = RelabelledDensity(
        marginal, space, labelling, labelling_priors, _moved(group, space)
    )
    relabelled, _ = space.to_coordinates(values)
    # A value that has rounded onto its bound keeps the coordinate that the sampler stored.
    relabelled = np.where(np.isfinite(relabelled), relabelled, matrix)
    if not np.isfinite(relabelled_density(relabelled)).all():
        return (
            draws,
            None,
            findings
            + problem(
                f"Some labellings of {names} hold real mass but have bounds of their own, so they "
                f"cannot be merged and the value counts only the modes that were visited. {_REMEDY}"
            ),
        )
    if are_equal:
        reason = f"counts the {len(group)} equivalent labellings or signs of {names}"
        findings += correction(reason, float(np.log(len(group))))
    else:
        findings += note(f"The density is summed over {len(group)} labellings of {names}.")
    return relabelled.reshape(draws.shape), relabelled_density, findings


def _flat(matrix: Array) -> Array:
    return np.zeros(len(matrix))


def _names(moves: Sequence[Move], space: Space) -> str:
    return ", ".join(_moved(moves, space))


def _moved(moves: Sequence[Move], space: Space) -> tuple[str, ...]:
    moved = space.values.split(np.array([move.moved for move in moves]))
    return tuple(name for name, flags in moved.items() if flags.any())


def _resample(
    group: Sequence[Move], priors: Array, chosen: Indices, n_chains: int, rng: np.random.Generator
) -> Indices | None:
    """Repeat and skip draws, in order, so that each chain follows the sum over all copies."""
    rows = []
    for chain in np.split(np.arange(len(chosen)), n_chains):
        weights = chain_weights(group, priors[chain], chosen[chain])
        if not len(chain) * np.sum(weights**2) <= 1 / _MIN_EFFICIENCY:
            return None
        marks = (np.arange(len(chain)) + rng.random()) / len(chain)
        rows.append(chain[np.searchsorted(np.cumsum(weights)[:-1], marks)])
    return np.concatenate(rows)


def _check_unvisited(images: list[Image], space: Space, values: Array) -> Findings:
    """Flag an imperfect copy, as of components with different shapes, that no chain found."""
    centre = values.mean(axis=0)
    precision = 1 / np.maximum(values.var(axis=0), np.finfo(float).tiny)
    for image in sorted(images, key=lambda image: -image.log_mass):
        if not image.is_separate or image.log_mass < _LOG_NOTABLE_MASS:
            continue
        step = image.move(centre) - centre
        if np.all((values - centre - step / 2) @ (step * precision) < 0):
            return problem(
                f"Exchanging or negating elements of {_names([image.move], space)} leads to "
                "another mode with real mass, which no chain visited. Start some chains there "
                "with initvals, sample with pm.sample_smc, or exclude it with an ordered prior."
            )
    return Findings()


def _or_minus_inf(values: Array) -> Array:
    return np.nan_to_num(values, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)
