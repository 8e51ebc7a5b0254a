"""Error bars, false alarms and time on everyday models of public data."""

import argparse

from benchmarks.cold import accuracy, calibration, cold_run, print_flags, time_ratios
from benchmarks.fits import fits
from benchmarks.peers.rivals import smc
from benchmarks.real import REAL
from benchmarks.report import print_table


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(REAL))
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--smc", type=float, metavar="SECONDS", help="also run SMC, for so long")
    arguments = parser.parse_args()
    rows, everything = [], []
    for name in arguments.problems:
        problem = REAL[name]()
        runs = [cold_run(problem, fit) for fit in fits(name, problem, arguments.runs)]
        print_flags(name, runs)
        row = {"model": name} | accuracy(runs)
        rows.append(row | (smc(problem, arguments.smc) if arguments.smc else {}))
        everything += runs
    print_table("With the model", rows)
    print_table("Over all models", [calibration(everything) | time_ratios(rows)])


if __name__ == "__main__":
    main()
