"""Find the peers and hand them draws."""

import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers.densities import log_density, unconstrained
from benchmarks.problems import Problem


@dataclass(frozen=True)
class Peer:
    """The command that runs a peer, and one that succeeds only if it is installed."""

    method: str
    command: tuple[str, ...]
    probe: tuple[str, ...]

    def installed(self) -> bool:
        """Run the probe."""
        try:
            return subprocess.run(self.probe, capture_output=True).returncode == 0
        except OSError:
            return False

    def run(self, folder: Path, kind: str, runs: int) -> np.ndarray:
        """Return (run, 3): the log evidence, seconds and density evaluations."""
        command = [*self.command, str(folder), kind, self.method, str(runs)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"{self.method} failed:\n{done.stderr}")
        lines = [line.split()[1:] for line in done.stdout.splitlines() if line.startswith("RESULT")]
        return np.array(lines, dtype=float)


def bridgesampling(method: str) -> Peer:
    """R's bridgesampling, with the method "normal" or "warp3"."""
    script = str(Path(__file__).with_name("bridge.R"))
    return Peer(method, ("Rscript", script), ("Rscript", "-e", "library(bridgesampling)"))


def python_peer(module: str, python: str) -> Peer:
    """harmonic or morphZ, in the environment of the interpreter `python`."""
    command = (python, "-m", "benchmarks.peers.python_peer")
    return Peer(module, command, (python, "-c", f"import {module}"))


def write_inputs(folder: Path, problem: Problem, fits: Sequence[Any]) -> None:
    """Write the data, and each run's draws and log densities, as text."""
    for name, values in problem.data.items():
        np.savetxt(folder / f"{name}.txt", values)
    for run, fit in enumerate(fits):
        draws = np.vstack(unconstrained(problem.kind, fit.posterior))
        np.savetxt(folder / f"draws{run}.txt", draws)
        values = [log_density(problem.kind, problem.data, point) for point in draws]
        np.savetxt(folder / f"values{run}.txt", values)
