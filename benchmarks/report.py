"""What the benchmarks share: a quiet, timed call and Markdown tables."""

import os
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from arviz_evidence import EvidenceWarning


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    """Return the result of `compute` or `compute_from_arrays`, and the seconds taken."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EvidenceWarning)
        start = time.perf_counter()
        result = function(*args, progressbar=False, **options)
    return result, time.perf_counter() - start


def cpu_seconds() -> float:
    """Return the CPU time of this process, and of those that it has waited for."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def rms(values: Any) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def print_table(title: str, rows: Sequence[dict[str, Any]]) -> None:
    """Print rows as a Markdown table; floats get two significant digits."""

    def text(value: Any) -> str:
        if isinstance(value, float):
            return np.format_float_positional(value, 2, fractional=False, trim="-")
        return str(value)

    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [[text(row.get(name, "")) for name in columns] for row in rows]
    print(f"\n{title}\n", *("| " + " | ".join(line) + " |" for line in lines), sep="\n", flush=True)
