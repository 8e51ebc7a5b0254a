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


def probe_inputs(
    changes: Changes, inputs: Indices, n_inputs: int, elements_at_once: int = 2**21
) -> sparse.csr_array:
    """Move some inputs one at a time; return (input moved, output)."""
    pieces = np.array_split(
        inputs, min(len(inputs) * n_inputs // elements_at_once + 1, len(inputs))
    )
    found = [sparse.csr_array(changes(piece[:, None] == np.arange(n_inputs))) for piece in pieces]
    return sparse.vstack(found, format="csr")


def find_dependence(
    changes: Changes,
    n_outputs: int,
    n_inputs: int,
    rng: np.random.Generator,
    tests_per_block: int = 8,
) -> tuple[sparse.csr_array, Mask]:
    """Return the (output, input) pattern, and the outputs left out for having too many inputs.

    The pattern may hold a few false entries. An output with k true blocks gets `tests_per_block`
    times k tests on each level, and at 8 a false block survives them with chance exp(-8 / e) = 5%.
    """
    n_levels = (n_inputs - 1).bit_length()
    # The (output, block of inputs) pairs that are still suspected.
    rows: Indices = np.arange(n_outputs)
    blocks: Indices = np.zeros(n_outputs, np.intp)
    dense = np.zeros(n_outputs, bool)
    # The last level runs three times, since no later one would catch its false entries.
    for step, level in enumerate([*reversed(range(n_levels)), 0, 0]):
        counts = np.bincount(rows, minlength=n_outputs)
        # Each dense output is taken to cost one test, of its own.
        choices = np.unique(counts[rows])
        beyond = n_outputs - np.searchsorted(np.sort(counts), choices, side="right")
        costs = tests_per_block * choices * (level + 3) + beyond
        degree = int(choices[costs.argmin()]) if len(rows) and costs.min() < n_outputs else 0
        dense |= counts > 2 * degree
        rows, blocks = rows[~dense[rows]], blocks[~dense[rows]]
        if not len(rows):
            break
        if step < n_levels:
            # Halve each block.
            rows = rows.repeat(2)
            blocks = (2 * blocks[:, None] + np.arange(2)).ravel()
            rows, blocks = (x[blocks << level < n_inputs] for x in (rows, blocks))
        n_blocks = ((n_inputs - 1) >> level) + 1
        n_tests = tests_per_block * (degree + 1)
        if n_blocks <= n_tests:
            tests = np.eye(n_blocks, dtype=bool)
        else:
            tests = rng.integers(degree + 1, size=(n_tests, n_blocks)) == 0
        for piece in np.array_split(tests, -(-len(tests) // 8)):
            # A pair is cleared by any test that moves its block and leaves its output still.
            still = ~changes(piece[:, np.arange(n_inputs) >> level])
            kept = np.packbits(piece, axis=0)[0, blocks] & np.packbits(still, axis=0)[0, rows] == 0
            rows = rows[kept]
            blocks = blocks[kept]
    entries = np.ones(len(rows), bool), (rows, blocks)
    return sparse.csr_array(entries, shape=(n_outputs, n_inputs)), dense
