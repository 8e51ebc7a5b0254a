"""Evidences of models with copies of a mode, and hypotheses in pieces or across those copies."""

import argparse
from typing import Any

import numpy as np

import arviz_evidence as az_evidence
from benchmarks.fits import fits
from benchmarks.hard_hypotheses import HARD
from benchmarks.report import cpu_seconds, print_table, rms, timed
from benchmarks.symmetric_models import SYMMETRIC


def summarised(runs: list[tuple[float, float, bool, float]], exact_error: float) -> dict[str, Any]:
    """Summarise the error, mcse, verdict and CPU seconds of some runs."""
    error, mcse, reliable, seconds = map(np.array, zip(*runs, strict=True))
    is_off = np.abs(error) > 4 * np.hypot(mcse, exact_error)
    return {
        "RMSE": rms(error),
        "mcse": float(np.median(mcse)),
        "flagged": int((~reliable).sum()),
        "reliable, over 4 mcse off": int((reliable & is_off).sum()),
        "CPU seconds": float(np.median(seconds)),
    }


def evidence_row(name: str, n_runs: int) -> dict[str, Any]:
    """Measure the evidence of one model, from default fits."""
    problem = SYMMETRIC[name]()
    runs = []
    for seed, fit in enumerate(fits(name, problem, n_runs)):
        start = cpu_seconds()
        result, _ = timed(az_evidence.compute, fit, model=problem.model, random_seed=seed)
        row = az_evidence.best(result)
        error = float(row.log_evidence) - problem.exact
        runs.append((error, float(row.mcse), bool(row.reliable), cpu_seconds() - start))
    return {"model": name, "exact": f"{problem.exact:.3f}"} | summarised(runs, problem.exact_error)


def hypothesis_rows(name: str, n_runs: int) -> list[dict[str, Any]]:
    """Measure each hypothesis about one model. The times leave out the fitted evidence."""
    hard = HARD[name]()
    runs: dict[str, list[tuple[float, float, bool, float]]] = {text: [] for text in hard.exact}
    for seed, fit in enumerate(fits(name, hard.problem, n_runs)):
        options = {"model": hard.problem.model, "random_seed": seed}
        options["result"], _ = timed(az_evidence.compute, fit, **options)
        for text, exact in hard.exact.items():
            start = cpu_seconds()
            row = timed(az_evidence.hypothesis, fit, text, **options)[0].iloc[0]
            seconds = cpu_seconds() - start
            runs[text].append((row.log_bf - exact, row.log_bf_mcse, row.reliable, seconds))
    return [
        {"model": name, "hypothesis": f"`{text}`", "exact": f"{hard.exact[text]:z.3f}"}
        | summarised(own, 0.0)
        for text, own in runs.items()
    ]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=[*SYMMETRIC, *HARD])
    parser.add_argument("--runs", type=int, default=5)
    arguments = parser.parse_args()
    if names := [name for name in arguments.problems if name in SYMMETRIC]:
        rows = [evidence_row(name, arguments.runs) for name in names]
        print_table("Error of the log evidence", rows)
    if names := [name for name in arguments.problems if name not in SYMMETRIC]:
        rows = [row for name in names for row in hypothesis_rows(name, arguments.runs)]
        print_table("Error of the log Bayes factor", rows)


if __name__ == "__main__":
    main()
