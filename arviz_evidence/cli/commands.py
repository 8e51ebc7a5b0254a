"""What each command does: read its files, call the library, then save and print."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
import xarray as xr

from arviz_evidence import plots
from arviz_evidence.api import compute
from arviz_evidence.cli.files import check_destinations, opened, plot_backend, save_plot, save_table
from arviz_evidence.cli.run_sources import Source, find_source
from arviz_evidence.cli.text import (
    as_json,
    comparison_text,
    factors_text,
    paragraph_text,
    result_text,
)
from arviz_evidence.comparison.ranking import compare
from arviz_evidence.comparison.remarks import remarks_of
from arviz_evidence.errors import EvidenceError, EvidenceWarning
from arviz_evidence.hypotheses.hypothesis_table import hypothesis
from arviz_evidence.hypotheses.term_table import terms
from arviz_evidence.options import checked_ci_prob
from arviz_evidence.results.reading import as_result, best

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
    _print(arguments, result, result, result_text)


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
    dataset = _as_dataset(table, "model", table.attrs)
    if arguments.output:
        save_table(dataset, arguments.output)
    if arguments.plot:
        save_plot(plots.plot_compare(table, backend=plot_backend(arguments.plot)), arguments.plot)
    _print(arguments, table, dataset, comparison_text)


def run_hypothesis(arguments: Namespace) -> None:
    """Test hypotheses about a saved fit."""
    with _saved_fit(arguments) as (data, options):
        table = hypothesis(data, arguments.hypotheses, **options)
        if arguments.plot:
            backend = plot_backend(arguments.plot)
            with warnings.catch_warnings(action="ignore", category=EvidenceWarning):
                plot = plots.plot_hypothesis(data, arguments.hypotheses, backend=backend, **options)
            save_plot(plot, arguments.plot)
    _finish_tests(arguments, table)


def run_terms(arguments: Namespace) -> None:
    """Give each named term of a saved fit its Bayes factor."""
    with _saved_fit(arguments) as (data, options):
        table = terms(data, arguments.names, inclusion=arguments.inclusion, **options)
    if arguments.plot:
        backend = plot_backend(arguments.plot)
        plot = plots.plot_terms(table, inclusion=arguments.inclusion, backend=backend)
        save_plot(plot, arguments.plot)
    _finish_tests(arguments, table)


@contextmanager
def _saved_fit(arguments: Namespace) -> Iterator[tuple[xr.DataTree, dict[str, Any]]]:
    """Open the fit that is to be tested, and gather the options for that."""
    check_destinations(arguments.output, arguments.plot, [arguments.file])
    options = {
        "weights": arguments.weights,
        "allow_improper": arguments.allow_improper,
        "random_seed": arguments.seed,
        "progressbar": sys.stderr.isatty(),
    }
    with opened(arguments.file) as data:
        yield data, options


def _finish_tests(arguments: Namespace, table: pd.DataFrame) -> None:
    kept = {name: table.attrs[name] for name in ("n_draws", "data_fingerprint")}
    dataset = _as_dataset(table, str(table.index.name), kept)
    if arguments.output:
        save_table(dataset, arguments.output)
    _print(arguments, table, dataset, factors_text)


def _print(
    arguments: Namespace, found: Any, dataset: xr.Dataset, as_text: Callable[[Any], str]
) -> None:
    if arguments.json:
        print(as_json(dataset))
    elif arguments.report:
        print(paragraph_text(found))
    else:
        print(as_text(found))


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


def _as_dataset(table: pd.DataFrame, dimension: str, attributes: Mapping[Any, Any]) -> xr.Dataset:
    columns = {name: (dimension, table[name].to_numpy()) for name in table}
    return xr.Dataset(columns, {dimension: table.index.to_numpy(dtype=object)}, attributes)


def _end(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError:
        raise EvidenceError(f"--bounds takes numbers or 'none', not {text!r}.") from None
