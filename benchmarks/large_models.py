"""Accuracy, time and memory on large models; with --cheap, coverage on smaller versions."""

import argparse

from benchmarks.cold import accuracy, calibration, cold_run, print_flags, time_ratios
from benchmarks.fits import fits
from benchmarks.large import CHEAP, LARGE
from benchmarks.peers import rivals
from benchmarks.report import print_table


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--cheap", action="store_true")
    parser.add_argument("--runs", type=int, help="by default 1, or 10 with --cheap")
    parser.add_argument("--peers", type=float, metavar="SECONDS", help="run each for so long")
    arguments = parser.parse_args()
    problems = CHEAP if arguments.cheap else LARGE
    rows, everything = [], []
    for name in arguments.problems or problems:
        problem, runs = problems[name](), []
        for fit in fits(name, problem, arguments.runs or (10 if arguments.cheap else 1)):
            runs.append(cold_run(problem, fit))
        print_flags(name, runs)
        row = {"model": name, "method": runs[0].method} | accuracy(runs)
        row["GB"] = max(run.gigabytes for run in runs)
        if limit := arguments.peers:
            row |= rivals.bridgesampling(problem, fit, limit) | rivals.smc(problem, limit)
        rows.append(row)
        everything += runs
    print_table("With the model", rows)
    print_table("Over all models", [calibration(everything) | time_ratios(rows)])


if __name__ == "__main__":
    main()
