"""The commands and their flags."""

import argparse
from pathlib import Path

from arviz_evidence.cli.commands import run_compare, run_compute
from arviz_evidence.cli.demo import run_demo
from arviz_evidence.options import DEFAULT_SEED, METHODS
from arviz_evidence.version import __version__

_FILE = "a fit or a saved result, as netCDF or Zarr"


def make_parser() -> argparse.ArgumentParser:
    """Build the parser; each command's function is in the attribute `run`."""
    parser = argparse.ArgumentParser(
        prog="arviz-evidence", description="Marginal likelihoods and Bayes factors from MCMC draws."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="command")

    compute = commands.add_parser("compute", help="estimate one model's log evidence")
    compute.add_argument("file", type=Path, help=_FILE)
    compute.add_argument(
        "--method", action="append", choices=METHODS, help="a method to run; may be repeated"
    )
    compute.add_argument("--var-names", nargs="+", metavar="NAME", help="the free variables")
    compute.add_argument(
        "--bounds",
        action="append",
        nargs=3,
        metavar=("NAME", "LOWER", "UPPER"),
        help="a variable's bounds, with 'none' for an open end; may be repeated",
    )
    _add_shared(compute, ".nc, .zarr, .csv or .json")
    compute.set_defaults(run=run_compute)

    compare = commands.add_parser("compare", help="rank models by their evidence")
    compare.add_argument("files", type=Path, nargs="+", metavar="file", help=_FILE)
    compare.add_argument("--method", choices=METHODS, help="by default each model's best")
    compare.add_argument(
        "--prior-probs", type=float, nargs="+", metavar="P", help="one for each file, in order"
    )
    _add_shared(compare, ".csv, .json, .nc or .zarr")
    compare.set_defaults(run=run_compare)

    demo = commands.add_parser("demo", help="sample two small PyMC models and compare them")
    demo.set_defaults(run=run_demo)
    return parser


def _add_shared(parser: argparse.ArgumentParser, formats: str) -> None:
    parser.add_argument("--ci-prob", type=float, metavar="P", help="the intervals' probability")
    parser.add_argument("--seed", type=int, default=DEFAULT_SEED, help="default: %(default)s")
    parser.add_argument(
        "--allow-improper", action="store_true", help="accept priors with an arbitrary constant"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--output", type=Path, metavar="FILE", help=f"save as {formats}")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw as .png, .svg, .pdf or .html"
    )
