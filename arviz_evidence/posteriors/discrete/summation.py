"""Sum discrete variables out, a factor at a time; along a chain, by the forward algorithm.

Rabiner (1989), A tutorial on hidden Markov models.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from arviz_evidence.common.layout import Layout, Points, count, take
from arviz_evidence.common.ndarrays import Array, Indices, log_or_minus_inf, thinned
from arviz_evidence.common.parallel import track
from arviz_evidence.models.model import Sums
from arviz_evidence.posteriors.discrete.factors import Factors


@dataclass(frozen=True)
class Summation:
    """The log of the sum of exp(`terms`) over the variables in `layout`.

    Attributes
    ----------
    values, sizes
        (element, position): the values summed over, padded with the last; and their numbers.
    kept
        The states still summed over, if some have been dropped. A state is a position for each
        colour.
    """

    terms: Sums
    layout: Layout
    factors: Factors
    values: Indices
    sizes: Indices
    kept: Indices | None = None

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of positions of each colour."""
        return tuple(int(size) for size in self._member_sizes.max(axis=0))

    @cached_property
    def states(self) -> Indices:
        """The states, each of which costs one evaluation of the terms."""
        every = product(*map(range, self.shape))
        return np.array(list(every), np.intp) if self.kept is None else self.kept

    @property
    def cost(self) -> float:
        """Roughly, the elements computed for one point."""
        return len(self.states) * self.terms.cost

    def __call__(self, points: Points) -> Array:
        """Evaluate at `points` of the other variables."""
        return np.concatenate([self._sum(part)[0] for part in self._pieces(points)])

    def gradient(self, layout: Layout, points: Points) -> Array:
        """Weigh each atom's gradient in each state by that state's conditional probability."""
        shapes = [x.shape[1:] for x in self.terms(take(points, [0]), {})]
        atoms = Layout({str(index): shape for index, shape in enumerate(shapes)})
        pieces = []
        for part in self._pieces(points):
            n = count(part)
            shares = self._sum(part, with_shares=True)[1]
            # The atoms that no element enters are shared out evenly over the states.
            shares = np.concatenate([shares, np.full((len(shares), 1, n), 1 / len(shares))], axis=1)
            slopes = np.zeros((n, layout.size))
            for block, stacked, state in self._blocks(part):
                by_row = shares[block].transpose(0, 2, 1).reshape(len(block) * n, -1)
                weights = list(atoms.split(by_row @ self.factors.atoms).values())
                own = self.terms.gradient(layout, stacked, state, weights)
                if np.isnan(own).all() and np.all(by_row > 0):
                    return np.full((count(points), layout.size), np.nan)
                # An impossible state has no slope, and no weight.
                slopes += np.nan_to_num(own, posinf=0, neginf=0).reshape(len(block), n, -1).sum(0)
            pieces.append(slopes)
        return np.vstack(pieces)

    def atoms(self, points: Points, state: Points) -> Array:
        """Return the atoms as (point, atom)."""
        return np.hstack([x.reshape(len(x), -1) for x in self.terms(points, state)])

    def at_positions(self, positions: Indices) -> Points:
        """Return the variables' values at (point, element) positions in their supports."""
        return self.layout.split(self.values[np.arange(len(self.sizes)), positions])

    def drawn(self, points: Points, rng: np.random.Generator) -> Points:
        """Draw the summed variables given the others, each factor from its own probabilities."""
        elements = np.arange(len(self.sizes))
        colour = self.factors.colour
        positions = []
        for part in self._pieces(points):
            shares = self._sum(part, with_shares=True)[1]
            states = (shares.cumsum(axis=0) < rng.random(shares.shape[1:])).sum(axis=0)
            states = np.minimum(states[self.factors.factor_of(elements)], len(shares) - 1)
            positions.append(self.states[states, colour[:, None]].T)
        return self.at_positions(np.minimum(np.vstack(positions), self.sizes - 1))

    def shares(self, draws: Points, n_probes: int = 200) -> Array:
        """Estimate the posterior probability of each (state, factor), from some of the draws."""
        probes = take(draws, thinned(count(draws), n_probes))
        parts = [self._sum(part, with_shares=True)[1] for part in self._pieces(probes)]
        return np.sum([part.sum(axis=-1) for part in parts], axis=0) / count(probes)

    def holds(
        self, draws: Points, visited: Indices, rng: np.random.Generator, n_checks: int = 16
    ) -> bool:
        """Check that the factors give the atoms' own values, at visited states and random ones."""
        rows = thinned(count(draws), n_checks)
        points, states = take(draws, rows), visited[rows]
        states[1::2] = rng.integers(self.sizes, size=states[1::2].shape)
        direct = self.factors.atoms @ self.atoms(points | self.at_positions(states), {}).T
        table = self._table(points)
        own = np.c_[states, np.zeros(len(rows), np.intp)][:, self.factors.members]
        index = np.ravel_multi_index(tuple(own.T), self.shape)
        looked_up = np.take_along_axis(table[:, :-1], index[None], axis=0)[0]
        return np.allclose(looked_up, direct[:-1], 1e-9) and np.allclose(
            table[:, -1], direct[-1], 1e-9
        )

    def pruned(self, draws: Points, visited: Indices, negligible: float = 1e-6) -> "Summation":
        """Drop the states that no chain visited and that hold next to no posterior mass."""
        if len(self.factors.members) > 1:
            return self
        shares = self.shares(draws)[:, 0]
        order = np.argsort(shares)
        kept = np.empty(len(shares), bool)
        kept[order] = np.cumsum(shares[order]) > negligible
        kept[np.ravel_multi_index(tuple(visited[:, self.factors.members[0]].T), self.shape)] = True
        return replace(self, kept=self.states[kept])

    @cached_property
    def _member_sizes(self) -> Indices:
        return np.append(self.sizes, 1)[self.factors.members]

    def _blocks(
        self, points: Points, call_cost: float = 2**18
    ) -> Iterator[tuple[Indices, Points, Points]]:
        """Yield blocks of states, each with the points and the state at which to evaluate it.

        Many points are evaluated a state at a time, which shares the work that depends on the
        state alone. Few are stacked for several states, until that is worth the cost of a call.
        """
        n = count(points)
        size = max(int(call_cost / (n * self.terms.cost + 1)), 1)
        for start in track(range(0, len(self.states), size), "Summing discrete states"):
            block = np.arange(start, min(start + size, len(self.states)))
            positions = np.minimum(self.states[block][:, self.factors.colour], self.sizes - 1)
            if size == 1:
                yield block, points, take(self.at_positions(positions), 0)
            else:
                repeated = take(points, np.tile(np.arange(n), len(block)))
                yield block, repeated | self.at_positions(positions.repeat(n, axis=0)), {}

    def _pieces(self, points: Points, table_elements: int = 2**22) -> list[Points]:
        size = max(len(self.states) * len(self.factors.members), self.factors.atoms.shape[1])
        step = max(table_elements // size, 1)
        return [take(points, slice(i, i + step)) for i in range(0, count(points), step)]

    def _table(self, points: Points) -> Array:
        """Return each factor's log value as (state, factor, point)."""
        table = np.empty((len(self.states), self.factors.atoms.shape[0], count(points)))
        for block, stacked, state in self._blocks(points):
            by_factor = self.factors.atoms @ self.atoms(stacked, state).T
            table[block] = by_factor.reshape(len(by_factor), len(block), -1).swapaxes(0, 1)
        is_padding = (self.states[:, None] >= self._member_sizes).any(axis=2)
        table[:, :-1][is_padding] = -np.inf
        return table

    def _sum(self, points: Points, with_shares: bool = False) -> tuple[Array, Array]:
        """Return the log sum, and if asked the probability of each (state, factor, point)."""
        table = self._table(points)
        rest, table = table[0, -1], table[:, :-1]
        with np.errstate(all="ignore"):
            peak = np.nan_to_num(table.max(axis=0), neginf=0)
            table = np.exp(table - peak)
            if self.factors.is_chain:
                sums, table = _forward_backward(
                    table.reshape(*self.shape, *peak.shape), with_shares
                )
            else:
                sums = table.sum(axis=0)
                table = table / sums if with_shares else table
            total = log_or_minus_inf(rest + (peak + np.log(sums)).sum(axis=0))
        return total, np.nan_to_num(table.reshape(-1, *peak.shape)) if with_shares else table


def _forward_backward(table: Array, with_shares: bool) -> tuple[Array, Array]:
    """Take (even, odd, step, point) factors; return each step's scale, and the pairs' shares."""
    steps = [
        table[:, :, t] if t % 2 else table[:, :, t].swapaxes(0, 1) for t in range(table.shape[2])
    ]
    sums = np.empty(table.shape[2:])
    belief = np.ones((1, table.shape[-1]))
    for t, pair in enumerate(steps):
        pair *= belief[:, None]
        belief = pair.sum(axis=0)
        sums[t] = belief.sum(axis=0)
        belief /= sums[t]
    later = belief
    for pair in reversed(steps if with_shares else []):
        pair *= later / np.maximum(pair.sum(axis=0), np.finfo(float).tiny)
        later = pair.sum(axis=1)
    return sums, table
