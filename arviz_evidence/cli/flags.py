"""The commands and their flags."""

import argparse
from pathlib import Path

from arviz_evidence.cli.commands import run_compare, run_compute, run_hypothesis, run_terms
from arviz_evidence.cli.demo import run_demo
from arviz_evidence.options import DEFAULT_SEED, METHODS
from arviz_evidence.version import __version__

_FILE = (
    "a fit or a saved result, as netCDF or Zarr; or a run of Cobaya, CosmoMC, GetDist, emcee or "
    "CmdStan, by its root or any one of its files"
)
_FIT = "a fit, as netCDF or Zarr, with a log_prior or a prior group"


def _constant(text: str) -> float | None:
    return None if text.lower() == "none" else float(text)


def make_parser() -> argparse.ArgumentParser:
    """Build the parser; each command's function is in the attribute `run`."""
    parser = argparse.ArgumentParser(
        prog="arviz-evidence", description="Marginal likelihoods and Bayes factors from MCMC draws."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="command")

    compute = commands.add_parser("compute", help="estimate one model's log evidence")
    compute.add_argument("file", type=Path, nargs="+", help=f"{_FILE}; or just the chains to read")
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
    compute.add_argument(
        "--log-prior-constant",
        type=float,
        metavar="C",
        help="chain files: what their log density lacks for the prior to be normalised",
    )
    _add_shared(compute, ".nc, .zarr, .csv or .json")
    compute.set_defaults(run=run_compute)

    compare = commands.add_parser("compare", help="rank models by their evidence")
    compare.add_argument("files", type=Path, nargs="+", metavar="file", help=_FILE)
    compare.add_argument("--method", choices=METHODS, help="by default each model's best")
    compare.add_argument(
        "--prior-probs", type=float, nargs="+", metavar="P", help="one for each file, in order"
    )
    compare.add_argument(
        "--same-data", action="store_true", help="the data are the same, though coded differently"
    )
    compare.add_argument(
        "--log-prior-constant",
        type=_constant,
        nargs="+",
        metavar="C",
        help="as for compute; one for each file, in order, or 'none'",
    )
    _add_shared(compare, ".csv, .json, .nc or .zarr")
    compare.set_defaults(run=run_compare)

    hypothesis = commands.add_parser("hypothesis", help="test restrictions of one fitted model")
    hypothesis.add_argument("file", type=Path, help=_FIT)
    hypothesis.add_argument(
        "hypotheses", nargs="+", metavar="text", help="in quotes, such as 'abs(delta) < 0.1'"
    )
    _add_for_tests(hypothesis)
    hypothesis.set_defaults(run=run_hypothesis)

    terms = commands.add_parser("terms", help="give each term of one fitted model its Bayes factor")
    terms.add_argument("file", type=Path, help=_FIT)
    terms.add_argument(
        "names", nargs="+", metavar="name", help="a variable or an element, such as 'beta[age]'"
    )
    terms.add_argument(
        "--inclusion", action="store_true", help="also weigh the submodels with and without each"
    )
    _add_for_tests(terms)
    terms.set_defaults(run=run_terms)

    demo = commands.add_parser("demo", help="test an effect in Student's sleep data, with PyMC")
    demo.set_defaults(run=run_demo)
    return parser


def _add_shared(parser: argparse.ArgumentParser, formats: str) -> None:
    for flag, holds in (
        ("--log-posterior", "log(prior x likelihood), with every constant"),
        ("--log-likelihood", "the log likelihood"),
        ("--log-prior", "the log prior"),
        ("--weights", "the draws' weights"),
    ):
        parser.add_argument(flag, metavar="NAME", help=f"the stored variable that holds {holds}")
    parser.add_argument(
        "--burn-in",
        type=float,
        metavar="N",
        help="chain files: the rows to drop from each, or a share below 1; by default found",
    )
    parser.add_argument(
        "--temperature", type=float, metavar="T", help="chain files: that of the sampling"
    )
    parser.add_argument(
        "--target-mcse", type=float, metavar="E", help="the error at which work stops"
    )
    parser.add_argument(
        "--max-evaluations", type=int, metavar="N", help="the annealing's budget of evaluations"
    )
    parser.add_argument("--ci-prob", type=float, metavar="P", help="the intervals' probability")
    _add_for_all(parser, formats)


def _add_for_tests(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--weights", metavar="NAME", help="the stored variable that holds the draws' weights"
    )
    _add_for_all(parser, ".csv, .json, .nc or .zarr")


def _add_for_all(parser: argparse.ArgumentParser, formats: str) -> None:
    parser.add_argument("--seed", type=int, default=DEFAULT_SEED, help="default: %(default)s")
    parser.add_argument(
        "--allow-improper", action="store_true", help="accept priors with an arbitrary constant"
    )
    printed = parser.add_mutually_exclusive_group()
    printed.add_argument("--json", action="store_true", help="print JSON instead of a table")
    printed.add_argument("--report", action="store_true", help="print a paragraph for a paper")
    parser.add_argument("--output", type=Path, metavar="FILE", help=f"save as {formats}")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw as .png, .svg, .pdf or .html"
    )
