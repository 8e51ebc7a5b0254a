"""Accuracy and time on seven problems, beside bridgesampling, harmonic and MorphZ."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import arviz_evidence as az_evidence
from benchmarks.fits import fits
from benchmarks.peers.runner import Peer, bridgesampling, python_peer, write_inputs
from benchmarks.problems import SEVEN
from benchmarks.report import print_table, rms, timed

# MorphZ takes many minutes a run above this dimension.
MORPHZ_DIMENSION = 50


def measure(name: str, runs: int, peers: list[tuple[Peer, int]]) -> dict[str, np.ndarray]:
    """Return (run, 3) for each method: the error, seconds and density evaluations."""
    problem = SEVEN[name]()
    samples = list(fits(name, problem, runs))
    measured = {}
    for label, options in (("draws only", {}), ("with model", {"model": problem.model})):
        rows = []
        for fit in samples:
            result, seconds = timed(az_evidence.compute, fit, **options)
            best = az_evidence.best(result)
            evaluations = (result.n_draws + best.n_evaluations + best.n_gradients).fillna(0)
            rows.append([best.log_evidence, seconds, evaluations])
            if not best.reliable:
                print(f"{name}, {label}: flagged. {best.diagnosis.item()}")
        measured[label] = np.array(rows)
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder), problem, samples)
        for peer, peer_runs in peers:
            if peer.method != "morphZ" or result.n_parameters <= MORPHZ_DIMENSION:
                measured[peer.method] = peer.run(Path(folder), problem.kind, min(peer_runs, runs))
    return {label: rows - [problem.exact, 0, 0] for label, rows in measured.items()}


def report(measured: dict[str, dict[str, np.ndarray]]) -> None:
    """Print the tables."""
    for title, figure in (
        ("RMSE of log Z", lambda rows: rms(rows[:, 0])),
        ("Seconds a run (median)", lambda rows: float(np.median(rows[:, 1]))),
        ("Density and gradient evaluations a run", lambda rows: int(rows[:, 2].mean())),
    ):
        table = [
            {"problem": name} | {label: figure(rows) for label, rows in methods.items()}
            for name, methods in measured.items()
        ]
        print_table(title, table)
    ratios = []
    for name, methods in measured.items():
        if "normal" in methods:
            peer = min(methods["normal"], methods["warp3"], key=lambda rows: rms(rows[:, 0]))
            ours = methods["draws only"]
            ratios.append(
                {
                    "problem": name,
                    "RMSE, draws only": rms(ours[:, 0]) / rms(peer[:, 0]),
                    "RMSE, with model": rms(methods["with model"][:, 0]) / rms(peer[:, 0]),
                    "time, draws only": float(np.median(ours[:, 1]) / np.median(peer[:, 1])),
                }
            )
    if ratios:
        means = {
            key: float(stats.gmean([row[key] for row in ratios])) for key in list(ratios[0])[1:]
        }
        ratios.append({"problem": "geometric mean"} | means)
        print_table("Ratio to the more accurate of bridgesampling's two methods", ratios)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(SEVEN))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--slow-runs", type=int, default=3, help="for harmonic and MorphZ")
    parser.add_argument("--harmonic-python", default=sys.executable)
    parser.add_argument("--morphz-python", default=sys.executable)
    arguments = parser.parse_args()
    peers = []
    for label, peer, runs in (
        ("R bridgesampling (normal)", bridgesampling("normal"), arguments.runs),
        ("R bridgesampling (warp3)", bridgesampling("warp3"), arguments.runs),
        ("harmonic", python_peer("harmonic", arguments.harmonic_python), arguments.slow_runs),
        ("MorphZ", python_peer("morphZ", arguments.morphz_python), arguments.slow_runs),
    ):
        if peer.installed():
            peers.append((peer, runs))
        else:
            print(f"Skipping {label}: it is not installed.")
    report({name: measure(name, arguments.runs, peers) for name in arguments.problems})


if __name__ == "__main__":
    main()
