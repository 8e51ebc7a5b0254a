"""A million-row Cobaya chain, read and computed, against a bare `pandas.read_csv` of it."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import arviz_evidence as az_evidence
from benchmarks.report import print_table
from benchmarks.targets import normal_chains

N_CHAINS, HALF_WIDTH = 4, 20.0


def write_run(root: Path, n_rows: int, d: int, temperature: float) -> float:
    """Write a run on a normal likelihood in a box, with a burn-in; return its log evidence."""
    rng, names = np.random.default_rng(0), [f"x{index}" for index in range(d)]
    volume = d * np.log(2 * HALF_WIDTH)
    header = ["weight", "minuslogpost", *names, "radius", "minuslogprior", "minuslogprior__0"]
    for number in range(1, N_CHAINS + 1):
        x = np.sqrt(temperature) * normal_chains(rng, (1, n_rows // N_CHAINS, d), 0.9)[0]
        x[:500] += np.linspace(8, 0, 500)[:, None]
        squares = (x * x).sum(axis=1)
        chi2, prior = squares + d * np.log(2 * np.pi), np.full(len(x), volume)
        sampled, weights = (prior + chi2 / 2) / temperature, rng.geometric(0.3, len(x))
        np.savetxt(
            f"{root}.{number}.txt",
            np.c_[weights, sampled, x, np.sqrt(squares), prior, prior, chi2, chi2],
            fmt="%15.8g",
            header=" ".join([*header, "chi2", "chi2__normal"]),
        )
    priors = "".join(f"  {name}: {{prior: [{-HALF_WIDTH}, {HALF_WIDTH}]}}\n" for name in names)
    Path(f"{root}.updated.yaml").write_text(f"params:\n{priors}")
    return -volume


def measure(n_rows: int, d: int, temperature: float) -> dict[str, object]:
    """Return the CPU seconds of each step, and the result's error."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder, "run")
        exact = write_run(root, n_rows, d, temperature)
        times = [time.process_time()]
        for path in root.parent.glob("*.txt"):
            pd.read_csv(path, sep=r"\s+", header=None, skiprows=1)
        times.append(time.process_time())
        fit = az_evidence.read_chains(root)
        times.append(time.process_time())
        row = az_evidence.best(az_evidence.compute(fit, progressbar=False))
        times.append(time.process_time())
    bare, reading, computing = np.diff(times).tolist()
    return {
        "parameters": d,
        "temperature": temperature,
        "read_csv, s": bare,
        "read_chains, s": reading,
        "compute, s": computing,
        "ratio": (reading + computing) / bare,
        "error": float(row.log_evidence) - exact,
        "mcse": float(row.mcse),
        "reliable": bool(row.reliable),
    }


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    n_rows = parser.parse_args().rows
    rows = [measure(n_rows, d, temperature) for d, temperature in ((2, 1), (6, 2), (27, 1))]
    print_table(f"{n_rows:,} rows in {N_CHAINS} files", rows)


if __name__ == "__main__":
    main()
