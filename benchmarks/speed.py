"""Time and memory in 10 dimensions, against building a scipy.spatial.cKDTree."""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

import arviz_evidence as az_evidence
from benchmarks.report import print_table
from benchmarks.targets import gaussian, paper_log_likelihood

K = 10


def seconds(call: Callable[[], object], repeats: int) -> float:
    """Return the shortest of several timings."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(call: Callable[[], object]) -> int:
    """Return the most memory that a call allocates at once."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure(n: int) -> list[dict[str, object]]:
    """Return a row for the classic VTA and one for the default call."""
    target, repeats = gaussian(K), 3 if n < 5e6 else 1
    draws = target.draw(np.random.default_rng(0), 4, n // 4)
    log_likelihood = paper_log_likelihood(draws)
    compute = partial(
        az_evidence.compute_from_arrays,
        draws,
        log_likelihood=log_likelihood,
        log_prior=target.log_density(draws) - log_likelihood,
        progressbar=False,
    )
    tree = seconds(lambda: cKDTree(draws.reshape(n, K), leafsize=32), repeats)
    calls = {
        "vta_classic": partial(compute, method="vta_classic", n_resamples=0),
        "default": compute,
    }
    rows = []
    for name, call in calls.items():
        taken, result = seconds(call, repeats), call()
        rows.append(
            {
                "draws": f"{n:,}",
                "call": name,
                "seconds": taken,
                "time / cKDTree's": taken / tree,
                "peak memory / draws, the draws included": 1 + peak_bytes(call) / draws.nbytes,
                "error": float(az_evidence.best(result).log_evidence) - target.exact,
            }
        )
    return rows


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[400_000, 4_000_000, 10_000_000])
    with warnings.catch_warnings(action="ignore", category=az_evidence.EvidenceWarning):
        rows = [row for n in parser.parse_args().sizes for row in measure(n)]
    for row, first in zip(rows, rows[:2] * len(rows), strict=False):
        row["time / first size's"] = f"{row['seconds'] / first['seconds']:.1f}"
    print_table("Time and memory", rows)


if __name__ == "__main__":
    main()
