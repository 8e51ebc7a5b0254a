"""The evidence from ordinary fits of posteriors with several modes."""

import argparse
import json
import time
from typing import Any

import numpy as np

import arviz_evidence as az_evidence
from benchmarks.counting import counting_evaluations
from benchmarks.modes.cases import Case
from benchmarks.modes.factors import FACTORS
from benchmarks.modes.kinds import KINDS, UNSTARTED
from benchmarks.modes.label_filter import MIXTURES
from benchmarks.modes.published import PUBLISHED
from benchmarks.report import print_table, rms, timed

CASES = KINDS | UNSTARTED | MIXTURES | PUBLISHED | FACTORS


def run_once(case: Case, seed: int, **options: Any) -> dict[str, Any]:
    """Compute the evidence of one fit, and compare it with the known value."""
    fit = case.fit(seed)
    exact, exact_error = case.exact(seed)
    began = time.process_time()
    with counting_evaluations() as counts:
        result = timed(az_evidence.compute, fit, model=case.model, **options)[0]
    seconds = time.process_time() - began
    row = az_evidence.best(result)
    search = json.loads(result.attrs["search"])
    modes = json.loads(result.attrs["modes"])
    error = float(row.log_evidence) - exact
    return {
        "method": result.best_method,
        "error": error,
        "mcse": float(row.mcse),
        "z": error / np.hypot(float(row.mcse), exact_error),
        "reliable": bool(row.reliable),
        "diagnosis": row.diagnosis.item(),
        "missed": sum(mode["weight"] for mode in modes if not mode["share_of_draws"]),
        "n_modes": len(modes),
        "search": search,
        "evaluations": sum(counts),
        "gradients of sampling": fit.attrs["gradients"],
        "seconds": seconds,
        "sampling": fit.attrs["seconds"],
    }


def summarise(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Return one row of the table."""

    def values(name: str) -> np.ndarray:
        return np.array([run[name] for run in runs])

    return {
        "fits": len(runs),
        "missed over 5% of the mass": int((values("missed") > 0.05).sum()),
        "RMSE": rms(values("error")),
        "worst": float(np.abs(values("error")).max()),
        "mcse": float(np.median(values("mcse"))),
        "flagged": int((~values("reliable")).sum()),
        "reliable and over 4 mcse off": int((values("reliable") & (abs(values("z")) > 4)).sum()),
        "evaluations": f"{np.median(values('evaluations')):,.0f}",
        "seconds": float(np.median(values("seconds"))),
    }


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(KINDS), help=", ".join(CASES))
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--verbose", action="store_true", help="print every run")
    arguments = parser.parse_args()
    rows, everything = [], []
    for name in arguments.problems:
        case = CASES[name]()
        runs = []
        for seed in range(arguments.first, arguments.first + arguments.runs):
            run = run_once(case, seed)
            runs.append(run)
            is_amiss = not run["reliable"] or abs(run["z"]) > 3
            if arguments.verbose or is_amiss:
                print(
                    f"{name} {seed}: {run['error']:+.4f} ({run['mcse']:.4f}) by {run['method']}, "
                    f"{run['n_modes']} modes, missed {run['missed']:.3f}, particles "
                    f"{run['search'].get('particles')}, {run['evaluations']:,.0f} evaluations, "
                    f"{run['seconds']:.1f} s. {run['diagnosis'] if is_amiss else ''}",
                    flush=True,
                )
        rows.append({"model": name} | summarise(runs))
        everything += runs
    print_table("With the model, by default", [*rows, {"model": "all"} | summarise(everything)])


if __name__ == "__main__":
    main()
