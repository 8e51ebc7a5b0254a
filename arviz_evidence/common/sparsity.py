"""Find which outputs of a function depend on which inputs, by group testing (Dorfman 1943).

An output that stays the same while some inputs move depends on none of them. Blocks of inputs are
halved until they are single, so the number of tests grows as the log of the number of inputs.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from arviz_evidence.common.ndarrays import Indices, Mask

# From (test, input) masks of the inputs that move, to (test, output) masks of what changes.
Changes = Callable[[Mask], Mask]

# With k true blocks, each false one survives this many times k tests with chance exp(-8 / e) = 5%.
_TESTS_PER_BLOCK = 8
_ELEMENTS_AT_ONCE = 2**21


def probe_inputs(changes: Changes, inputs: Indices, n_inputs: int) -> sparse.csr_array:
    """Move some inputs one at a time; return (input moved, output)."""
    pieces = np.array_split(
        inputs, min(len(inputs) * n_inputs // _ELEMENTS_AT_ONCE + 1, len(inputs))
    )
    found = [sparse.csr_array(changes(piece[:, None] == np.arange(n_inputs))) for piece in pieces]
    return sparse.vstack(found, format="csr")


def find_dependence(
    changes: Changes, n_outputs: int, n_inputs: int, rng: np.random.Generator
) -> tuple[sparse.csr_array, Mask]:
    """Return the (output, input) pattern, and the outputs left out for having too many inputs.

    The pattern may hold a few false entries.
    """
    n_levels = (n_inputs - 1).bit_length()
    rows: Indices = np.arange(n_outputs)
    blocks: Indices = np.zeros(n_outputs, np.intp)
    dense = np.zeros(n_outputs, bool)
    # The last level runs three times, since no later one would catch its false entries.
    for step, level in enumerate([*range(n_levels - 1, -1, -1), 0, 0]):
        counts = np.bincount(rows, minlength=n_outputs)
        # Each dense output is taken to cost one test, of its own.
        choices = np.unique(counts[rows])
        beyond = n_outputs - np.searchsorted(np.sort(counts), choices, side="right")
        costs = _TESTS_PER_BLOCK * choices * (level + 3) + beyond
        degree = int(choices[costs.argmin()]) if len(rows) and costs.min() < n_outputs else 0
        dense |= counts > 2 * degree
        rows, blocks = rows[~dense[rows]], blocks[~dense[rows]]
        if not len(rows):
            break
        if step < n_levels:
            rows, blocks = rows.repeat(2), (2 * blocks[:, None] + np.arange(2)).ravel()
            rows, blocks = (x[blocks << level < n_inputs] for x in (rows, blocks))
        n_blocks, n_tests = ((n_inputs - 1) >> level) + 1, _TESTS_PER_BLOCK * (degree + 1)
        if n_blocks <= n_tests:
            tests = np.eye(n_blocks, dtype=bool)
        else:
            tests = rng.integers(degree + 1, size=(n_tests, n_blocks)) == 0
        for piece in np.array_split(tests, -(-len(tests) // 8)):
            still = ~changes(piece[:, np.arange(n_inputs) >> level])
            kept = np.packbits(piece, axis=0)[0, blocks] & np.packbits(still, axis=0)[0, rows] == 0
            rows, blocks = rows[kept], blocks[kept]
    entries = np.ones(len(rows), bool), (rows, blocks)
    return sparse.csr_array(entries, shape=(n_outputs, n_inputs)), dense
