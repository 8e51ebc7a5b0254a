"""Exchanges and changes of sign that the shapes of the variables suggest.

Exact symmetries need no guess. These moves lead to copies that are imperfect, such as those of a
mixture whose components have different fixed scales, and to copies that involve discrete labels.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from itertools import chain, combinations, islice

import numpy as np

from arviz_evidence.common.layout import Layout
from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.density import Density, Transforms
from arviz_evidence.symmetry.chart import Chart, Move

# A move as the blocks of columns that it exchanges; or as one block, whose sign it changes.
Part = tuple[Indices, ...]


def guessed_images(
    density: Density, transforms: Transforms | None, row: Array, most_work: float = 3e7
) -> Array:
    """Return a (column,) row and then its images under the guesses, as (n, column).

    The likeliest come first. There are as many as cost `most_work` elements to evaluate, from 20 to
    500. Columns past the density's layout stay as they are.
    """
    size = density.layout.size
    if not size:
        return row[None]
    chart = Chart(density.layout, transforms, row[None, :size])
    (point,) = chart.lift(row[None, :size])
    most = int(np.clip(most_work / (density.cost + 10 * size), 20, 500))
    images = [_move(len(point), parts)(point) for parts in islice(_guesses(chart.layout), most)]
    with np.errstate(all="ignore"):
        rows = chart.lower(np.array(images))
    rows = np.vstack([row[:size], rows[np.isfinite(rows).all(axis=1)]])
    return np.c_[rows, np.tile(row[size:], (len(rows), 1))]


def _guesses(layout: Layout, largest_family: int = 10) -> Iterator[tuple[Part, ...]]:
    """Yield each whole family of moves, and then ever larger subsets of each."""
    families = [family[:largest_family] for family in _families(layout)]
    subsets = (
        combinations(family, size)
        for size in range(1, largest_family)
        for family in families
        if size < len(family)
    )
    return chain(map(tuple, families), chain.from_iterable(subsets))


def _families(layout: Layout, longest_axis: int = 6, most_variables: int = 12) -> list[list[Part]]:
    """Group the simple moves that do the same to axes of one length, as a relabelling would."""
    families: defaultdict[tuple[object, ...], list[Part]] = defaultdict(list)
    places = layout.columns
    for place in places.values():
        families["negate",].append((place,))
        for axis, length in enumerate(place.shape):
            slices = np.moveaxis(place, axis, 0)
            if not 1 < length <= longest_axis:
                continue
            for i, j in combinations(range(length), 2):
                families["exchange", length, i, j].append((slices[i], slices[j]))
            for i in range(length):
                families["negate", length, i].append((slices[i],))
    # The weight of the first of two components has one coordinate, which then changes sign.
    singles: list[Part] = [(place,) for place in places.values() if place.size == 1]
    if ("exchange", 2, 0, 1) in families:
        families["exchange", 2, 0, 1] += singles
    named = list(places.values())[:most_variables]
    for offset in range(1, len(named)):
        pairs = zip(named, named[offset:], strict=False)
        if alike := [pair for pair in pairs if pair[0].shape == pair[1].shape]:
            families["variables", offset] = [*alike, *singles]
    return sorted(families.values(), key=len)


def _move(size: int, parts: tuple[Part, ...]) -> Move:
    moves = [
        Move.exchange(size, *part) if len(part) == 2 else Move.negation(size, *part)
        for part in parts
    ]
    return reduce(Move.then, moves)
