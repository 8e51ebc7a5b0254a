"""Split the terms that discrete variables enter into factors of a few elements each.

An *atom* is one element of one term. Which discrete elements each atom depends on is found by
changing them, and the factors that follow are checked at other states.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from arviz_evidence.common.ndarrays import Array, Indices, Mask, thinned
from arviz_evidence.common.sparsity import find_dependence, probe_inputs


@dataclass(frozen=True)
class Factors:
    """Groups of atoms, and a colouring under which no factor has two elements of one colour.

    Giving all the elements of each colour one value then tries every factor at once.

    Attributes
    ----------
    atoms
        (factor, atom): 1 where an atom belongs to a factor. The last factor has no element.
    members
        (factor, colour): the element of each colour, or -1.
    colour
        Each element's colour.
    is_chain
        Whether factor t holds elements t - 1 and t of a sequence, coloured alternately.
        Otherwise no two factors share an element.
    """

    atoms: sparse.csr_array
    members: Indices
    colour: Indices
    is_chain: bool = False

    def factor_of(self, elements: Indices) -> Indices:
        """Return a factor that holds each of some elements."""
        factors = np.empty(len(self.colour) + 1, np.intp)
        factors[self.members] = np.arange(len(self.members))[:, None]
        return factors[elements]


def one_factor(n_atoms: int, n_elements: int) -> Factors:
    """Take all the elements together, which is always right."""
    everything = np.arange(n_elements)
    return _factors(np.zeros(n_atoms, np.intp), everything[None], everything)


def find_scopes(
    atoms: Callable[[int, Indices], Array],
    sizes: Indices,
    n_draws: int,
    rng: np.random.Generator,
    n_bases: int = 8,
    probed_singly: int = 1000,
) -> sparse.csr_array | None:
    """Return (atom, element): what each atom depends on; None if some depend on very many.

    `atoms` evaluates them at one draw, for (state, element) positions in the elements' supports.
    Elements are changed from `n_bases` states: 8 miss once in 256 times a dependence that is hidden
    at half of all states. Past `probed_singly` elements, they are changed in groups.
    """
    found = []
    for base_number, row in enumerate(thinned(n_draws, n_bases)):
        # The first bases are uniform, since one element often switches another's effect off.
        base = rng.integers(sizes) if base_number > 1 else base_number * (sizes - 1)
        other = (base + rng.integers(1, np.maximum(sizes, 2))) % sizes
        before = atoms(row, base[None])

        def changes(
            moved: Mask,
            row: int = row,
            base: Indices = base,
            other: Indices = other,
            before: Array = before,
        ) -> Mask:
            return ~np.isclose(atoms(row, np.where(moved, other, base)), before, 1e-12, 1e-12)

        if len(sizes) <= probed_singly:
            found.append(probe_inputs(changes, np.arange(len(sizes)), len(sizes)).T.tocsr())
            continue
        pattern, dense = find_dependence(changes, before.size, len(sizes), rng)
        if dense.any():
            return None
        found.append(pattern)
    return sum(found[1:], found[0])


def clusters(scopes: sparse.csr_array) -> Factors:
    """Make a factor of each set of elements that atoms connect."""
    n_factors, factor = csgraph.connected_components(scopes.T @ scopes, directed=False)
    order = np.argsort(factor, kind="stable")
    colour = np.empty(len(factor), np.intp)
    colour[order] = np.arange(len(factor)) - np.searchsorted(factor[order], factor[order])
    members = np.full((n_factors, colour.max() + 1), -1)
    members[factor, colour] = np.arange(len(factor))
    return _factors(_last(scopes, factor), members, colour)


def chain(scopes: sparse.csr_array) -> Factors | None:
    """Put the elements in a sequence in which atoms join only neighbours, if there is one."""
    links = sparse.csr_array(scopes.T @ scopes)
    # Breadth first from the ends of the paths, which is what this ordering does.
    order = csgraph.reverse_cuthill_mckee(links, symmetric_mode=True).astype(np.intp)
    place = np.argsort(order)
    first, second = links.nonzero()
    if np.abs(place[first] - place[second]).max(initial=0) > 1:
        return None
    steps = np.arange(len(order))
    members = np.empty((len(order), 2), np.intp)
    members[steps, steps % 2], members[steps, 1 - steps % 2] = order, np.r_[-1, order[:-1]]
    return replace(_factors(_last(scopes, place), members, place % 2), is_chain=True)


def _last(scopes: sparse.csr_array, factor: Indices) -> Indices:
    """Return the highest factor among each atom's elements, or -1."""
    last = np.full(scopes.shape[0], -1)
    atom, element = scopes.nonzero()
    np.maximum.at(last, atom, factor[element])
    return last


def _factors(factor_of_atom: Indices, members: Indices, colour: Indices) -> Factors:
    n_atoms, n_rows = len(factor_of_atom), len(members) + 1
    entries = np.ones(n_atoms), (factor_of_atom % n_rows, np.arange(n_atoms))
    return Factors(sparse.csr_array(entries, shape=(n_rows, n_atoms)), members, colour)
