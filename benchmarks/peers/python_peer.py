"""Run harmonic or MorphZ, perhaps in another environment, and print as bridge.R does."""

import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.peers.densities import log_density


def harmonic(draws: np.ndarray, values: np.ndarray, _: object) -> float:
    """The learnt harmonic mean: RealNVP, 20 epochs, trained on half of the chains."""
    import harmonic as hm

    chains = hm.Chains(draws.shape[1])
    chains.add_chains_3d(draws.reshape(4, -1, draws.shape[1]), values.reshape(4, -1))
    training, rest = hm.utils.split_data(chains, training_proportion=0.5)
    model = hm.model.RealNVPModel(draws.shape[1], standardize=True, temperature=0.8)
    model.fit(training.samples, epochs=20)
    evidence = hm.Evidence(rest.nchains, model)
    evidence.add_chains(rest)
    return -float(evidence.ln_evidence_inv)


def morphz(draws: np.ndarray, values: np.ndarray, density: object) -> float:
    """MorphZ with its default pairwise proposal."""
    import morphZ

    return morphZ.evidence(draws, density, values, n_resamples=2000, show_progress=False)[0][0]


def main(folder: Path, kind: str, method: str, runs: int) -> None:
    """Print a line a run."""
    data = {
        name: np.loadtxt(path)
        for name in ("x", "y", "sigma")
        if (path := folder / f"{name}.txt").exists()
    }
    calls = []

    def density(point: np.ndarray) -> float:
        calls.append(1)
        return log_density(kind, data, point)

    for run in range(runs):
        draws, values = (np.loadtxt(folder / f"{name}{run}.txt") for name in ("draws", "values"))
        calls.clear()
        start = time.perf_counter()
        estimate = {"harmonic": harmonic, "morphZ": morphz}[method](draws, values, density)
        print("\nRESULT", estimate, time.perf_counter() - start, len(calls))


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2], sys.argv[3], int(sys.argv[4]))
