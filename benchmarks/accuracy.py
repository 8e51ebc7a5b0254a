"""Accuracy and time on seven problems, beside bridgesampling, harmonic and MorphZ."""

import argparse
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

import arviz_evidence as az_evidence
from benchmarks.fits import fits
from benchmarks.peers.runner import Peer, bridgesampling, python_peer, write_inputs
from benchmarks.problems import SEVEN
from benchmarks.report import cpu_seconds, print_table, rms, timed

# MorphZ takes many minutes a run above this dimension.
MORPHZ_DIMENSION = 50
# The evaluations that bridgesampling's methods take for 4,000 draws.
BUDGETS = {"normal": 4000, "warp3": 8000}


def ours(name: str, fit: Any, **options: Any) -> list[float]:
    """Return the best row's estimate, the CPU seconds, and the density and gradient evaluations."""
    start = cpu_seconds()
    result, _ = timed(az_evidence.compute, fit, **options)
    seconds = cpu_seconds() - start
    best = az_evidence.best(result)
    if not best.reliable:
        print(f"{name}: flagged. {best.diagnosis.item()}")
    evaluations = (result.n_draws + best.n_evaluations + best.n_gradients).fillna(0)
    return [float(best.log_evidence), seconds, float(evaluations)]


def within(budget: int, name: str, fit: Any, model: Any) -> list[float]:
    """Spend half of the evaluations at the draws, and the rest on gradients and proposals."""
    posterior = fit.posterior.to_dataset()
    step = 2 * posterior.sizes["chain"] * posterior.sizes["draw"] // budget
    fit = xr.DataTree.from_dict({"posterior": posterior.isel(draw=slice(None, None, step))})
    options = {"model": model, "method": "bridge", "search": False}
    row = ours(name, fit, n_evaluations=budget // 2, **options)
    # A fit that falls back on the latent variables may be over the budget, as its row then shows.
    if 0 < (excess := int(row[2]) - budget) < budget // 2 - 100:
        row = ours(name, fit, n_evaluations=budget // 2 - excess, **options)
    return row


def measure(name: str, runs: int, peers: list[tuple[Peer, int]]) -> dict[str, np.ndarray]:
    """Return (run, 3) for each method: the error, seconds and density evaluations."""
    problem = SEVEN[name]()
    samples = list(fits(name, problem, runs))
    measured = {
        "draws only": np.array([ours(name, fit) for fit in samples]),
        "with model": np.array([ours(name, fit, model=problem.model) for fit in samples]),
    }
    for method, budget in BUDGETS.items():
        rows = [within(budget, name, fit, problem.model) for fit in samples]
        measured[f"as {method}"] = np.array(rows)
    dimension = sum(x.size for x in problem.model.initial_point().values())
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder), problem, samples)
        for peer, peer_runs in peers:
            if peer.method != "morphZ" or dimension <= MORPHZ_DIMENSION:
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
            method = min(BUDGETS, key=lambda method: rms(methods[method][:, 0]))
            peer, alone = methods[method], methods["draws only"]
            labels = {"draws only": "draws only", "with model": "with model"}
            labels["with model, as many evaluations"] = f"as {method}"
            row = {f"RMSE, {k}": rms(methods[v][:, 0]) / rms(peer[:, 0]) for k, v in labels.items()}
            row["time, draws only"] = float(np.median(alone[:, 1]) / np.median(peer[:, 1]))
            ratios.append({"problem": name} | row)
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
