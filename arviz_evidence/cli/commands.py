"""`compute` and `compare`, and the flags of all commands."""

import argparse
import sys
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from arviz_evidence import plots
from arviz_evidence.api import compute
from arviz_evidence.cli.demo import run_demo
from arviz_evidence.cli.files import check_destinations, opened, plot_backend, save_plot, save_table
from arviz_evidence.cli.run_sources import Source, find_source
from arviz_evidence.cli.text import as_json, comparison_text, result_text
from arviz_evidence.comparison.ranking import compare
from arviz_evidence.comparison.remarks import remarks_of
from arviz_evidence.errors import EvidenceError, EvidenceWarning
from arviz_evidence.options import DEFAULT_SEED, METHODS, checked_ci_prob
from arviz_evidence.results.reading import as_result, best
from arviz_evidence.version import __version__

_FILE = (
    "a fit or a saved result, as netCDF or Zarr; or a run of Cobaya, CosmoMC, GetDist, emcee or "
    "CmdStan, by its root or any one of its files"
)
_STORED = ("log_posterior", "log_likelihood", "log_prior", "weights")
_OF_CHAINS = ("burn_in", "temperature", "log_prior_constant")


def run_compute(arguments: Namespace) -> None:
    """Estimate one model's evidence, or show the result that a file holds."""
    source = find_source(arguments.file)
    check_destinations(arguments.output, arguments.plot, source.paths)
    _check_chain_flags(arguments, [source])
    bounds = {name: (_end(lower), _end(upper)) for name, lower, upper in arguments.bounds or ()}
    result = _result(
        source,
        arguments,
        arguments.log_prior_constant,
        var_names=arguments.var_names,
        bounds=bounds or None,
    )
    if not (row := best(result)).reliable:
        verdict = f"The evidence by {row.method.item()} is not reliable."
        reasons = remarks_of(row.diagnosis.item())
        warnings.warn(" ".join([verdict, *reasons]), EvidenceWarning, stacklevel=1)
    if arguments.output:
        save_table(result, arguments.output)
    if arguments.plot:
        save_plot(plots.plot_evidence(result, backend=plot_backend(arguments.plot)), arguments.plot)
    print(as_json(result) if arguments.json else result_text(result))


def run_compare(arguments: Namespace) -> None:
    """Rank the models in several files."""
    sources = [find_source([path]) for path in arguments.files]
    paths = [path for source in sources for path in source.paths]
    check_destinations(arguments.output, arguments.plot, paths)
    if len({path.resolve() for path in paths}) < len(paths):
        raise EvidenceError(
            "The same file is given twice. Name each model once, and a run by one of its files."
        )
    _check_chain_flags(arguments, sources)
    constants = arguments.log_prior_constant or [None] * len(sources)
    if len(constants) != len(sources):
        raise EvidenceError("--log-prior-constant takes one value for each file, or 'none'.")
    names = [source.name for source in sources]
    names = names if len(set(names)) == len(names) else list(map(str, arguments.files))
    for source in sources:  # A bad file is reported before the long work on the others.
        if source.run is None:
            with opened(source.paths[0]):
                pass
    table = compare(
        {
            name: _result(source, arguments, constant)
            for name, source, constant in zip(names, sources, constants, strict=True)
        },
        prior_probs=arguments.prior_probs,
        method=arguments.method,
        ci_prob=arguments.ci_prob,
        same_data=arguments.same_data,
    )
    dataset = _as_dataset(table)
    if arguments.output:
        save_table(dataset, arguments.output)
    if arguments.plot:
        save_plot(plots.plot_compare(table, backend=plot_backend(arguments.plot)), arguments.plot)
    print(as_json(dataset) if arguments.json else comparison_text(table))


def _result(
    source: Source, arguments: Namespace, constant: float | None, **options: Any
) -> xr.Dataset:
    """Read or compute a result. The command warns of it, once and alike in both cases."""
    ci_prob = checked_ci_prob(arguments.ci_prob)
    if source.run is None:
        reading = opened(source.paths[0])
    else:
        told = {"burn_in": arguments.burn_in, "temperature": arguments.temperature, **options}
        reading, options = source.read(log_prior_constant=constant, **told), {}
    with reading as data, warnings.catch_warnings(action="ignore", category=EvidenceWarning):
        if (saved := as_result(data)) is not None:
            return saved
        return compute(
            data,
            method=arguments.method,
            ci_prob=ci_prob,
            random_seed=arguments.seed,
            allow_improper=arguments.allow_improper,
            progressbar=sys.stderr.isatty(),
            target_mcse=arguments.target_mcse,
            max_evaluations=arguments.max_evaluations,
            **{name: getattr(arguments, name) for name in _STORED},
            **options,
        )


def _check_chain_flags(arguments: Namespace, sources: list[Source]) -> None:
    """Refuse a flag that no file would heed."""
    given = [name for name in _OF_CHAINS if getattr(arguments, name) is not None]
    unheeded = not any(source.run for source in sources)
    if isinstance(constants := arguments.log_prior_constant, list):
        pairs = zip(sources, constants, strict=False)
        if any(source.run is None and constant is not None for source, constant in pairs):
            given, unheeded = ["log_prior_constant"], True
    if given and unheeded:
        flag = given[0].replace("_", "-")
        raise EvidenceError(f"--{flag} is for a sampler's chain files, and not for netCDF or Zarr.")


def _as_dataset(table: pd.DataFrame) -> xr.Dataset:
    columns = {name: ("model", table[name].to_numpy()) for name in table}
    return xr.Dataset(columns, {"model": table.index.to_numpy(dtype=object)}, table.attrs)


def _end(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise EvidenceError(f"--bounds takes numbers or 'none', not {text!r}.") from None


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

    demo = commands.add_parser("demo", help="sample two small PyMC models and compare them")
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
    parser.add_argument("--seed", type=int, default=DEFAULT_SEED, help="default: %(default)s")
    parser.add_argument(
        "--allow-improper", action="store_true", help="accept priors with an arbitrary constant"
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--output", type=Path, metavar="FILE", help=f"save as {formats}")
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw as .png, .svg, .pdf or .html"
    )
