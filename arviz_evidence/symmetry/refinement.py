"""Find the signed permutations that leave a function unchanged, from its slopes alone.

This is individualisation and refinement, by which the symmetries of a graph are found (McKay and
Piperno 2014), with the function's slopes in the place of a vertex's neighbours.

1. Start at zero, a point that every signed permutation leaves where it is. A symmetry must then
   leave the slopes there unchanged too. So a column with a slope cannot change sign, and two
   columns with different slopes cannot be exchanged.
2. Give each *cell* of columns that are still alike a value of its own, and take the slopes again,
   until no cell splits. Most models end here, after one gradient, with every column told apart.
3. Single out one column of a cell, and refine again. Whatever must move with it, such as the scale
   and the weight of a mixture's component, is singled out in turn. That makes one `Level`.
4. Replay those steps with another column of the cell in its place, or with its sign changed. If the
   cells split alike, matching them gives a move, which is checked at posterior draws.

The levels form a stabiliser chain (Sims 1970): the number of symmetries is the product of the
numbers of their moves, so a large group is never listed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, Mask
from arviz_evidence.symmetry.chart import Move
from arviz_evidence.symmetry.probing import OutOfWorkError, Probe


@dataclass(frozen=True)
class Level:
    """The ways to fill some columns, by symmetries that keep those of the earlier levels.

    Attributes
    ----------
    columns
        Those that are singled out here. The moves of later levels leave them unchanged.
    moves
        One symmetry for each way, the identity first.
    """

    columns: Indices
    moves: list[Move]

    @property
    def moved(self) -> Mask:
        """Which of all the columns any move changes."""
        return np.asarray(np.any([move.moved for move in self.moves], axis=0))


@dataclass(frozen=True)
class Cells:
    """Classes of columns that have not been told apart, and a point that is alike within each.

    Attributes
    ----------
    number
        Shape (column,): the cell of each column.
    sign
        Shape (column,): 0 while a column's sign may change, and then 1 or -1. The columns of a cell
        are alike once multiplied by it.
    point
        Shape (column,).
    """

    number: Indices
    sign: Array
    point: Array

    @property
    def is_settled(self) -> Mask:
        """Which columns no remaining symmetry can change."""
        return (np.bincount(self.number)[self.number] == 1) & (self.sign != 0)

    def keys(self, slopes: Array) -> Array:
        """Return what alike columns must share of the (column,) slopes."""
        return np.where(self.sign == 0, np.abs(slopes), self.sign * slopes)


@dataclass(frozen=True)
class Round:
    """One splitting of cells by their slopes, as recorded for replay."""

    before: Cells
    slopes: Array
    noise: float
    after: Cells

    def replay(self, move: Move, found: Array) -> Move | None:
        """Mend a move so that the slopes `found` at the moved point match; None if they cannot."""
        cells = self.before
        slopes = move.inverse()(found)
        own_keys = cells.keys(self.slopes)
        keys = cells.keys(slopes)
        own_order = np.lexsort((own_keys, cells.number))
        order = np.lexsort((keys, cells.number))
        if _differ(own_keys[own_order], keys[order], self.noise).any():
            return None
        number = np.empty_like(cells.number)
        number[order] = self.after.number[own_order]
        # Columns that are still alike are matched in their order, which leaves most where they are.
        source = np.empty_like(number)
        source[np.argsort(number, kind="stable")] = np.argsort(self.after.number, kind="stable")
        sign = np.where(cells.sign == 0, np.sign(slopes), cells.sign) * self.after.sign[source]
        return Move(source, np.where(sign == 0, 1.0, sign)).then(move)


@dataclass(frozen=True)
class Step:
    """A column that was singled out of its cell, and the refinement that followed."""

    column: int
    before: Cells
    after: Cells
    rounds: list[Round]

    def exchange(self, other: int) -> Move:
        """Return the move that exchanges its column with another of the cell."""
        signs = self.before.sign[[self.column, other]]
        move = Move.exchange(len(self.before.sign), self.column, other)
        move.sign[[self.column, other]] = signs.prod() or 1.0
        return move

    def choices(self) -> Iterator[Move]:
        """Yield the moves that put a column of the cell in its place, the identity first."""
        cells = self.before
        members = np.flatnonzero(cells.number == cells.number[self.column])
        for other in sorted(members.tolist(), key=lambda other: other != self.column):
            yield self.exchange(other)
            if cells.sign[other] == 0:
                yield Move.negation(len(cells.sign), self.column).then(self.exchange(other))


@dataclass
class Refinement:
    """The search for the symmetries of one function.

    Parameters
    ----------
    probe
        The function, its slopes and the test of a move.
    is_separating
        Tells whether a move leads from the draws to another mode.
    pivot
        Shape (column,): a posterior draw. Cells take their values from it, so that the slopes are
        taken where every parameter has an effect.
    spread
        Shape (column,): the posterior's, within one copy.
    chain_means
        Shape (chain, column).
    few_columns
        Past this many columns, only those cells are searched whose columns differ in the draws by
        more than their spread. Any other symmetry maps the draws onto themselves, and a large
        hierarchy has thousands of them, between groups with the same data.
    most_rounds
        Of one refinement. Cells that are split too little only make the search slower.
    patience
        The dead ends after which a choice is given up.

    Attributes
    ----------
    generators
        The symmetries found so far.
    is_complete
        False if the search ran out of work.
    """

    probe: Probe
    is_separating: Callable[[Move], bool]
    pivot: Array
    spread: Array
    chain_means: Array
    few_columns: int = 40
    most_rounds: int = 12
    patience: int = 40
    generators: list[Move] = field(default_factory=list, init=False)
    is_complete: bool = field(default=True, init=False)
    _dead_ends: int = field(default=0, init=False)

    def levels(self, kinds: Indices, is_fixed: Mask) -> list[Level]:
        """Return the levels that have more than one move; none if the search ran out of work.

        Both arguments have shape (column,). Only columns of one kind can be exchanged.
        """
        number = np.where(is_fixed, kinds.max() + 1 + np.arange(len(kinds)), kinds)
        number = np.unique(number, return_inverse=True)[1]
        start = Cells(number, is_fixed.astype(float), np.where(is_fixed, self.pivot, 0.0))
        try:
            steps = self._first_path(self._refine(start)[0])
            # The deepest level comes first, since its symmetries save work at the others.
            levels = [self._level(steps[depth:]) for depth in reversed(range(len(steps)))]
        except OutOfWorkError:
            self.is_complete = False
            return []
        return [level for level in reversed(levels) if len(level.moves) > 1]

    def _first_path(self, cells: Cells, most_labels: int = 12) -> list[Step]:
        """Single out one column after another, until no cell is left that could matter.

        A harmless cell is passed over. But once a step is taken, cells of up to `most_labels` may
        hold the spare components of a mixture, and are always searched.
        """
        steps: list[Step] = []
        is_passed = np.zeros(len(cells.number), bool)
        while (column := self._next_column(cells, is_passed)) is not None:
            step = Step(column, cells, *self._refine(self._singled_out(cells, column)))
            is_member = cells.number == cells.number[column]
            may_be_spare = steps and is_member.sum() <= most_labels
            if not may_be_spare and self._is_harmless(step):
                is_passed |= is_member
            else:
                steps.append(step)
                cells = step.after
        return steps

    def _next_column(self, cells: Cells, is_passed: Mask) -> int | None:
        """Return the best known column of the smallest cell that is worth searching."""
        sizes = np.bincount(cells.number)
        is_open = ~cells.is_settled & ~is_passed
        if len(cells.number) > self.few_columns:
            means = np.where(cells.sign == 0, 1, cells.sign) * self.chain_means
            centre = np.bincount(cells.number, cells.sign * self.chain_means.mean(axis=0)) / sizes
            variance = np.bincount(cells.number, self.spread**2) / sizes
            stands_out = ((means - centre[cells.number]) ** 2 > variance[cells.number]).any(axis=0)
            is_open &= np.isin(cells.number, cells.number[stands_out])
        if not is_open.any():
            return None
        columns = np.flatnonzero(is_open)
        return int(columns[np.lexsort((self.spread[columns], sizes[cells.number[columns]]))[0]])

    def _is_harmless(self, step: Step) -> bool:
        """Tell whether a step's boldest moves are symmetries that stay within the mode.

        So it is for the effects of groups that have the same data. The moves are the exchange with
        the column that differs most, and any change of sign.
        """
        cells = step.before
        members = np.flatnonzero(cells.number == cells.number[step.column])
        sign = np.where(cells.sign == 0, 1, cells.sign)
        gaps = sign[members] * self.chain_means[:, members]
        gaps -= sign[step.column] * self.chain_means[:, [step.column]]
        moves = [step.exchange(int(members[np.abs(gaps).max(axis=0).argmax()]))]
        if cells.sign[step.column] == 0:
            boldest = members[np.abs(self.chain_means / self.spread).max(axis=0)[members].argmax()]
            there = step.exchange(int(boldest))
            moves.append(Move.negation(len(sign), step.column).then(there))
        found = (self._complete(move, [step]) for move in moves)
        return all(move is not None and not self.is_separating(move) for move in found)

    def _singled_out(self, cells: Cells, column: int) -> Cells:
        is_chosen = np.arange(len(cells.number)) == column
        sign = np.where(is_chosen & (cells.sign == 0), 1.0, cells.sign)
        number = np.unique(2 * cells.number + is_chosen, return_inverse=True)[1]
        return self._with_values(cells, number, sign)

    def _refine(self, cells: Cells) -> tuple[Cells, list[Round]]:
        """Split the cells by their slopes until they split no more."""
        rounds: list[Round] = []
        while len(rounds) < self.most_rounds and not cells.is_settled.all():
            (slopes,) = self.probe.slopes(cells.point[None])
            noise = self.probe.noise(cells.point, slopes)
            after = self._split(cells, slopes, noise)
            rounds.append(Round(cells, slopes, noise, after))
            if np.array_equal(after.point, cells.point):
                break
            cells = after
        return cells, rounds

    def _split(self, cells: Cells, slopes: Array, noise: float) -> Cells:
        keys = cells.keys(slopes)
        order = np.lexsort((keys, cells.number))
        is_new = np.diff(cells.number[order]) > 0
        is_new |= _differ(keys[order][1:], keys[order][:-1], noise)
        number = np.empty_like(cells.number)
        number[order] = np.r_[0, np.cumsum(is_new)]
        has_slope = ~np.isin(number, number[keys <= noise])
        sign = np.where((cells.sign == 0) & has_slope, np.sign(slopes), cells.sign)
        return self._with_values(cells, number, sign)

    def _with_values(self, cells: Cells, number: Indices, sign: Array) -> Cells:
        """Give the cells that are new their values.

        One that leaves zero takes the pivot's value. The parts of any other stay close together, so
        that no component of a mixture hides the others.
        """
        first = np.unique(number, return_index=True)[1][number]
        from_pivot = sign * sign[first] * self.pivot[first]
        has_split = np.bincount(number)[number] < np.bincount(cells.number)[cells.number]
        least_spread = np.full(cells.number.max() + 1, np.inf)
        np.minimum.at(least_spread, cells.number, self.spread)
        shares = np.random.default_rng(number.max()).uniform(-0.3, 0.3, len(number))
        nudged = cells.point + has_split * sign * shares[number] * least_spread[cells.number]
        return Cells(number, sign, np.where(cells.sign == 0, from_pivot, nudged))

    def _level(self, steps: list[Step]) -> Level:
        """Find a symmetry for each choice of the first step that has one."""
        step = steps[0]
        identity = Move.identity(len(self.pivot))
        orbit = {_origin(identity, step.column): identity}
        for choice in self._promising(step):
            if _origin(choice.inverse(), step.column) in orbit:
                continue
            self._dead_ends = 0
            if (symmetry := self._complete(choice, steps)) is not None:
                self.generators.append(symmetry)
                orbit = _orbit(step.column, self.generators)
        columns = np.flatnonzero(step.after.is_settled & ~step.before.is_settled)
        return Level(columns, list(orbit.values()))

    def _promising(self, step: Step, batch: int = 32) -> Iterator[Move]:
        """Yield the choices that pass the first round, which is tried for many at once."""
        choices = islice(step.choices(), 1, None)
        if not step.rounds:
            yield from choices
            return
        first = step.rounds[0]
        while some := list(islice(choices, batch)):
            found = self.probe.slopes(np.array([move(first.before.point) for move in some]))
            for move, slopes in zip(some, found, strict=True):
                if first.replay(move, slopes) is not None:
                    yield move

    def _complete(self, start: Move, steps: list[Step]) -> Move | None:
        """Extend a choice at the first step to a symmetry, by a depth-first search."""
        move = self._replay(start, steps[0])
        if move is not None and self.probe.is_symmetry(move):
            return move
        if move is not None and len(steps) > 1:
            for choice in steps[1].choices():
                found = self._complete(choice.then(move), steps[1:])
                if found is not None or self._dead_ends > self.patience:
                    return found
        self._dead_ends += 1
        return None

    def _replay(self, move: Move, step: Step) -> Move | None:
        for round_ in step.rounds:
            (slopes,) = self.probe.slopes(move(round_.before.point)[None])
            if (mended := round_.replay(move, slopes)) is None:
                return None
            move = mended
        return move


def _differ(first: Array, second: Array, noise: float, relative: float = 1e-7) -> Mask:
    return np.abs(first - second) > noise + relative * np.abs(first)


def _origin(move: Move, column: int) -> tuple[int, float]:
    """Return the column and the sign from which a move fills one column."""
    return int(move.source[column]), float(move.sign[column])


def _orbit(column: int, generators: list[Move]) -> dict[tuple[int, float], Move]:
    """Return a product of the generators for each way in which they can fill a column."""
    moves = [Move.identity(len(generators[0].source))]
    orbit = {_origin(moves[0], column): moves[0]}
    for move in moves:
        source, sign = _origin(move, column)
        for generator in generators:
            origin = int(generator.source[source]), sign * float(generator.sign[source])
            if origin not in orbit:
                orbit[origin] = generator.then(move)
                moves.append(orbit[origin])
    return orbit
