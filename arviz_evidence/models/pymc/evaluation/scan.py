"""Run a scan's steps in turn, each on the whole stack of points."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
from pytensor.graph import Apply

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.models.pymc.evaluation.indexing import all_stacked

# From inputs that are all stacked but for the fixed ones, to outputs that broadcast to a stack.
Body = Callable[[Sequence[Array], Sequence[bool]], list[Array]]


def is_plain_scan(node: Apply) -> bool:
    """Tell whether a node is a scan of a fixed length over arrays, which `run_scan` can do."""
    info = getattr(node.op, "info", None)
    return hasattr(info, "n_nit_sot") and not (info.as_while or info.n_untraced_sit_sot)  # type: ignore[union-attr]


def run_scan(
    body: Body, node: Apply, inputs: Sequence[Array], stacked: Sequence[bool]
) -> list[Array] | None:
    """Follow `pytensor.scan.op.Scan`, in which each state lies in a circular buffer."""
    info = node.op.info
    taps = [*info.mit_mot_in_slices, *info.mit_sot_in_slices, *info.sit_sot_in_slices]
    n_moving = 1 + info.n_seqs + len(taps)
    if stacked[0] or any(stacked[n_moving : n_moving + info.n_nit_sot]) or inputs[0] < 1:
        return None
    n_steps, n_points = int(inputs[0]), len(inputs[stacked.index(True)])
    # Time comes first here, so that each step reads and writes contiguous memory.
    moving = (np.moveaxis(x, 0, 1) for x in all_stacked(inputs, stacked)[1:n_moving])
    sequences = [np.ascontiguousarray(x) for x in islice(moving, info.n_seqs)]
    buffers = [np.array(x, float if x.dtype.kind == "f" else x.dtype, order="C") for x in moving]
    lengths = inputs[n_moving : n_moving + info.n_nit_sot]
    fixed = list(inputs[n_moving + info.n_nit_sot :])
    starts = [-min(own) for own in taps]
    reads = [
        (b, start + tap) for b, start, own in zip(buffers, starts, taps, strict=True) for tap in own
    ]
    written = [*info.mit_mot_out_slices, *[(0,)] * (len(taps) - info.n_mit_mot)]
    writes = [
        (b, start + tap)
        for b, start, own in zip(buffers, starts, written, strict=True)
        for tap in own
    ]
    flags = [True] * (len(sequences) + len(reads)) + list(stacked[n_moving + info.n_nit_sot :])
    for step in range(n_steps):
        state = [buffer[(step + offset) % len(buffer)].copy() for buffer, offset in reads]
        results = body([x[step] for x in sequences] + state + fixed, flags)
        if step == 0:
            for length, x in zip(lengths, results[len(writes) :], strict=True):
                buffers.append(np.zeros((int(length), n_points, *x.shape[1:]), x.dtype))
                writes.append((buffers[-1], 0))
                starts.append(0)
        for (buffer, offset), x in zip(writes, results, strict=True):
            buffer[(step + offset) % len(buffer)] = x
    for index in range(info.n_mit_mot, len(buffers)):
        end = n_steps + starts[index]
        if len(buffers[index]) < end:
            buffers[index] = np.roll(buffers[index], -end, axis=0)
        buffers[index][end:] = 0
    return [np.moveaxis(buffer, 0, 1) for buffer in buffers]
