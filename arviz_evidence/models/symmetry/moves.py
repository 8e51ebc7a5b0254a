"""Relabellings and sign changes of the values: candidates for a symmetry, and their groups."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain, combinations, islice, pairwise

import numpy as np

from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, Indices, Mask

# Along a longer axis, every pair is not tried: neighbours generate all the permutations.
_ALL_PAIRS = 4
# Symmetry among this many slices already makes a group too large to list.
_MAX_SLICES = 8
_MAX_FAMILY = 10
_MAX_COMBINED = 4
_MAX_SWAPPED_VARIABLES = 16


@dataclass(frozen=True)
class Move:
    """The map x -> sign * x[source] + shift, which preserves volume."""

    source: Indices
    sign: Array
    shift: Array

    @classmethod
    def identity(cls, size: int) -> "Move":
        """Return the move that changes nothing."""
        return cls(np.arange(size), np.ones(size), np.zeros(size))

    def __call__(self, values: Array) -> Array:
        return self.sign * values[..., self.source] + self.shift

    def then(self, other: "Move") -> "Move":
        """Compose two moves."""
        return Move(
            self.source[other.source], other.sign * self.sign[other.source], other(self.shift)
        )

    def inverse(self) -> "Move":
        """Return the move that undoes this one."""
        back = np.argsort(self.source)
        return Move(back, self.sign[back], -self.sign[back] * self.shift[back])

    @property
    def moved(self) -> Mask:
        """Which elements change."""
        return (self.source != np.arange(len(self.source))) | (self.sign < 0)

    @property
    def key(self) -> bytes:
        """Identify the move."""
        return np.concatenate([self.source, self.sign, self.shift + 0.0]).tobytes()


class Candidates:
    """Simple moves of one variable or two, and the combinations of them worth trying."""

    def __init__(self, layout: Layout, signed: Sequence[str], fractions: Sequence[str]) -> None:
        """`signed` variables may change sign, and `fractions` may become one minus themselves."""
        self.simple: list[Move] = []
        self._size = layout.size
        # Moves that do the same to axes of the same length, as a mixture's labels would.
        self._families: defaultdict[tuple[object, ...], list[int]] = defaultdict(list)
        places = layout.columns
        for name, place in places.items():
            if name in signed:
                self._add(self._negation(place, 0.0), ("negate",))
            if name in fractions:
                self._add(self._negation(place, 1.0), ("swap", 2, 0, 1))
            for axis, length in enumerate(place.shape):
                slices = np.moveaxis(place, axis, 0)[:_MAX_SLICES]
                indices = range(len(slices))
                for i, j in combinations(indices, 2) if length <= _ALL_PAIRS else pairwise(indices):
                    self._add(self._swap(slices[i], slices[j]), ("swap", length, i, j))
                if name in signed and 1 < length <= _MAX_SLICES:
                    for i in indices:
                        self._add(self._negation(slices[i], 0.0), ("negate", length, i))
        for first, second in combinations(islice(places, _MAX_SWAPPED_VARIABLES), 2):
            alike = (first in signed) == (second in signed)
            if alike and places[first].shape == places[second].shape:
                self._add(self._swap(places[first], places[second]), ("variables", first, second))

    def combinations(self, most: int) -> list[tuple[int, ...]]:
        """List sets of simple moves, the likeliest first."""
        everything = range(len(self.simple))
        families = [family[:_MAX_FAMILY] for family in self._families.values()]
        ordered = chain(
            combinations(everything, 1),
            map(tuple, self._families.values()),
            *(combinations(f, size) for size in range(2, _MAX_FAMILY) for f in families),
            *(self._disjoint(size) for size in range(2, _MAX_COMBINED + 1)),
        )
        return list(dict.fromkeys(islice(ordered, most)))

    def move(self, combination: Sequence[int]) -> Move:
        """Compose simple moves."""
        return reduce(Move.then, (self.simple[index] for index in combination))

    def _disjoint(self, size: int) -> Iterator[tuple[int, ...]]:
        """Yield the sets of `size` simple moves that touch no element twice."""
        masks = [int.from_bytes(np.packbits(move.moved).tobytes()) for move in self.simple]

        def extend(chosen: tuple[int, ...], used: int) -> Iterator[tuple[int, ...]]:
            if len(chosen) == size:
                yield chosen
                return
            for index in range(chosen[-1] + 1 if chosen else 0, len(masks)):
                if not masks[index] & used:
                    yield from extend((*chosen, index), used | masks[index])

        yield from extend((), 0)

    def _add(self, move: Move, family: tuple[object, ...]) -> None:
        self._families[family].append(len(self.simple))
        self.simple.append(move)

    def _swap(self, first: Indices, second: Indices) -> Move:
        move = Move.identity(self._size)
        move.source[first], move.source[second] = second, first
        return move

    def _negation(self, place: Indices, shift: float) -> Move:
        move = Move.identity(self._size)
        move.sign[place], move.shift[place] = -1.0, shift
        return move


def generated_group(generators: Sequence[Move], most: int) -> list[Move] | None:
    """List every composition of some moves, the identity first; None if there are too many."""
    group = [Move.identity(len(generators[0].source))]
    seen = {group[0].key}
    for element in group:
        for generator in generators:
            new = element.then(generator)
            if new.key not in seen:
                seen.add(new.key)
                group.append(new)
        if len(group) > most:
            return None
    return group
