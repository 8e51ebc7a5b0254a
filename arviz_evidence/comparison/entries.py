"""Take fits or results to one estimate each."""

import json
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.parallel import one_blas_thread, run_tasks
from arviz_evidence.comparison.remarks import shared_remarks
from arviz_evidence.errors import EvidenceError, EvidenceWarning
from arviz_evidence.options import Options
from arviz_evidence.pipeline.run import evaluate
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import as_result, best_among, methods_of, row_of
from arviz_evidence.routes import sample_from_fit


@dataclass(frozen=True)
class Entry:
    """One model's estimate, and what decides whether it can be set against another.

    `improper_elements` is None if the result does not say what they are.
    """

    method: str
    log_evidence: float
    mcse: float
    reliable: bool
    diagnosis: str
    data_fingerprint: str
    improper_priors: tuple[str, ...]
    improper_elements: tuple[str, ...] | None = ()


def read_entries(
    items: Mapping[Any, Any], models: Mapping[Any, Any], options: Options, allow_improper: bool
) -> dict[Hashable, Entry]:
    """Compute the items that are fits, and take one row of each result.

    A model in context is ignored, since it can belong to only one of the fits.
    """
    if len(options.methods) > 1:
        raise EvidenceError("A comparison takes one method, or None for each model's best.")
    results, samples = {}, {}
    with one_blas_thread():
        for name, item in items.items():
            try:
                results[name] = as_result(item)
                if results[name] is None:
                    samples[name] = sample_from_fit(
                        item,
                        model=models.get(name),
                        allow_improper=allow_improper,
                        rng=options.rng("input"),
                    )
            except EvidenceError as error:
                raise EvidenceError(f"Model {name!r}: {error}") from error
        # Several fits are a task each; a single one spreads its own work.
        across = options.executor if len(samples) > 1 else None
        task = partial(evaluate, options=replace(options, executor=None) if across else options)
        computed = run_tasks(task, list(samples.values()), across, "Models")
    results |= dict(zip(samples, computed, strict=True))
    method = options.methods[0] if options.methods else None
    return {
        name: read_entry(name, result, method)
        for name, result in results.items()
        if result is not None
    }


def read_entry(name: Hashable, result: xr.Dataset, method: str | None = None) -> Entry:
    """Take the row of `method`, else the best row."""
    held = methods_of(result)
    method = method or best_among(result) or held[0]
    if method not in held:
        raise EvidenceError(
            f"The result of {name!r} holds {name_some(held)} but not {method}. Choose one of "
            "those with method=, or compute it again."
        )
    row = row_of(result, method)
    if not np.isfinite(row["log_evidence"]):
        raise EvidenceError(f"{name!r} has no evidence by {method}. {row['diagnosis'].item()}")
    improper = tuple(sorted(json.loads(result.attrs.get("improper_priors", "[]"))))
    return Entry(
        method,
        float(row["log_evidence"]),
        float(row["mcse"]),
        bool(row["reliable"]),
        str(row["diagnosis"].item()),
        result.attrs.get("data_fingerprint", ""),
        improper,
        _improper_elements(result, improper),
    )


def _improper_elements(result: xr.Dataset, names: tuple[str, ...]) -> tuple[str, ...] | None:
    elements = json.loads(result.attrs.get("improper_elements", "[]"))
    if elements or not names:
        return tuple(elements)
    # Format 1 has no such list, but keeps the labels of the first few parameters for the plots.
    labels = decode_plot_data(result)["labels"] if "plot_data" in result.attrs else []
    owners = [label.partition("[")[0] for label in labels]
    cut_short = owners[-1:] if len(labels) != result.attrs.get("n_parameters") else []
    if not set(names) <= set(owners) - set(cut_short):
        return None
    return tuple(label for label, owner in zip(labels, owners, strict=True) if owner in names)


def warn_of_doubts(entries: Mapping[Hashable, Entry], problems: Sequence[str]) -> None:
    """Warn the caller of a public function, once, of everything that is not reliable."""
    doubted = {name: entry.diagnosis for name, entry in entries.items() if not entry.reliable}
    doubts = list(problems)
    if doubted:
        doubts.append(f"The evidence of {name_some(map(repr, doubted))} is not reliable.")
    doubts += [
        text if len(doubted) == 1 else f"{name_some(map(repr, names))}: {text}"
        for names, text in shared_remarks(doubted).items()
    ]
    if doubts:
        warnings.warn(" ".join(doubts), EvidenceWarning, stacklevel=3)


def within_noise(first: Entry, second: Entry) -> bool:
    """Tell whether two evidences are less than two errors of their difference apart."""
    gap = abs(first.log_evidence - second.log_evidence)
    return bool(gap <= 2 * np.hypot(first.mcse, second.mcse))
