"""Take fits, results, numbers and hypotheses to one estimate each."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.parallel import run_tasks
from arviz_evidence.common.process_state import for_one_call
from arviz_evidence.comparison.estimates import Entry, read_entry, stated_entry
from arviz_evidence.comparison.remarks import shared_remarks
from arviz_evidence.errors import EvidenceError, EvidenceWarning
from arviz_evidence.opening import OpenFit, Reading
from arviz_evidence.options import Options
from arviz_evidence.pipeline.run import evaluate
from arviz_evidence.results.reading import as_result


def read_entries(
    items: Mapping[Any, Any], models: Mapping[Any, Any], options: Options, allow_improper: bool
) -> dict[Hashable, Entry]:
    """Compute the items that are fits, and take one row of each result.

    A model in context is ignored, since it can belong to only one of the fits.
    """
    if len(options.methods) > 1:
        raise EvidenceError("A comparison takes one method, or None for each model's best.")
    stated = {}
    results = {}
    samples = {}
    with for_one_call():
        for name, item in items.items():
            try:
                if (entry := stated_entry(item)) is not None:
                    stated[name] = entry
                elif (result := as_result(item)) is not None:
                    results[name] = result
                else:
                    reading = Reading(models.get(name), allow_improper=allow_improper)
                    samples[name] = OpenFit(item, reading, options).sample
            except EvidenceError as error:
                raise EvidenceError(f"Model {name!r}: {error}") from error
        _check_relative(stated, len(items))
        # Several fits are a task each; a single one spreads its own work.
        across = options.executor if len(samples) > 1 else None
        task = partial(evaluate, options=replace(options, executor=None) if across else options)
        computed = run_tasks(task, list(samples.values()), across, "Models")
    results |= dict(zip(samples, computed, strict=True))
    method = options.methods[0] if options.methods else None
    return {name: stated.get(name) or read_entry(name, results[name], method) for name in items}


def _check_relative(stated: Mapping[Hashable, Entry], count: int) -> None:
    relative = {key: e.restriction for key, e in stated.items() if e.restriction and e.is_relative}
    rows = list(relative.values())
    if rows and (len(rows) < count or not all(rows[0].is_beside(row) for row in rows)):
        raise EvidenceError(
            f"For {name_some(map(repr, relative))} there is a Bayes factor over the fitted model "
            "but no evidence, so only rows of that one table can be compared. Call hypothesis "
            "again and pass model=."
        )


def warn_of_doubts(entries: Mapping[Hashable, Entry], problems: Sequence[str]) -> None:
    """Warn the caller of a public function, once, of everything that is not reliable."""
    doubted = {name: entry.diagnosis for name, entry in entries.items() if not entry.reliable}
    if doubts := [*problems, *doubts_about(doubted)]:
        warnings.warn(" ".join(doubts), EvidenceWarning, stacklevel=3)


def doubts_about(diagnoses: Mapping[Hashable, str]) -> list[str]:
    """Say that these models' evidences are not reliable, and why."""
    if not diagnoses:
        return []
    return [f"The evidence of {name_some(map(repr, diagnoses))} is not reliable."] + [
        text if len(diagnoses) == 1 else f"{name_some(map(repr, names))}: {text}"
        for names, text in shared_remarks(diagnoses).items()
    ]


def within_noise(gap: float, error: float) -> bool:
    """Tell whether two evidences are less than two errors of their difference apart."""
    return bool(abs(gap) < 2 * error)
