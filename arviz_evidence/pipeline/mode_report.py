"""Weigh the modes, list them for the result, and tell the user what they mean for the posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from arviz_evidence.common.ndarrays import Array, Indices, thinned
from arviz_evidence.diagnostics.error_budget import ErrorBudget
from arviz_evidence.estimators.mode_weights import share_resting_on_counts, weigh_modes
from arviz_evidence.findings import Findings, note, note_if, problem_if
from arviz_evidence.pipeline.stage import Stage
from arviz_evidence.results.reading import FAULTY_DRAWS
from arviz_evidence.sample import Sample
from arviz_evidence.search.found import CHAINS, Mode, Search
from arviz_evidence.symmetry.merged_density import copies_of, to_original


@dataclass(frozen=True)
class ModeReport:
    """The record of the search, an entry for each mode, their weights if several, and findings."""

    record: dict[str, Any]
    table: list[dict[str, Any]] = field(default_factory=list)
    weights: Array | None = None
    findings: Findings = field(default_factory=Findings)


def allow_for_isolated_modes(search: Search, stage: Stage, tolerated: float = 0.005) -> Stage:
    """Allow for modes that neither our walkers nor the reference have weighed.

    If they hold more than `tolerated`, the draws count as faulty, and annealing measures them.
    """
    if stage.contributions is None or stage.start is None or search.labels is None:
        return stage
    labels = search.labels[stage.used]
    isolated = [label for label, mode in enumerate(search.modes) if mode.is_isolated]
    shares = [share_resting_on_counts(stage.contributions, labels == label) for label in isolated]
    share = max(shares, default=0.0)
    return replace(
        stage,
        budget=stage.budget + ErrorBudget(unseen_mass=share**2),
        start=replace(stage.start, is_faulty=stage.start.is_faulty or share > tolerated),
    )


def report_modes(search: Search, stage: Stage) -> ModeReport:
    """Measure the modes by the best plain estimate."""
    if stage.contributions is None or stage.used is None:
        return ModeReport(search.record, findings=search.findings)
    modes, labels = _modes_and_labels(search, stage)
    weights, errors = weigh_modes(stage.contributions, labels, len(modes))
    # Laplace's method may well be off by its own size.
    for label in np.setdiff1d(np.arange(len(modes)), labels):
        weights[label] = errors[label] = modes[label].rough_weight
    weights /= weights.sum()
    table = [
        {
            "weight": float(weights[label]),
            "weight_mcse": float(errors[label]),
            "share_of_draws": modes[label].share_of_draws,
            "found_by": modes[label].found_by,
        }
        | _at_the_top(search.sample, modes[label].row)
        for label in np.argsort(-weights)
    ]
    findings = search.findings + _tell_of_other_faults(search, has_one_mode=len(modes) == 1)
    if len(modes) == 1:
        return ModeReport(search.record, table, None, findings)
    findings += _tell(table, search) + _check_coverage(labels, search)
    record = search.record | {"told_apart_by": _most_telling(search.sample, modes, stage, labels)}
    return ModeReport(record, table, weights, findings)


def _modes_and_labels(search: Search, stage: Stage) -> tuple[tuple[Mode, ...], Indices]:
    """Take the search's modes, unless the reference tells more of them apart in the same draws."""
    assert stage.used is not None
    sample = search.sample
    if search.labels is not None and (search.is_own or len(search.modes) >= stage.n_modes):
        return search.modes, search.labels[stage.used]
    labels = np.zeros(stage.used.shape, np.intp)
    if stage.mode is not None:
        labels = np.unique(stage.mode, return_inverse=True)[1].reshape(labels.shape)
    modes = []
    for label in range(labels.max() + 1):
        rows = stage.used[labels == label]
        highest = rows[sample.log_posterior.ravel()[rows].argmax()]
        modes.append(Mode(sample.points[highest], len(rows) / labels.size, CHAINS))
    return tuple(modes), labels


def _most_telling(sample: Sample, modes: tuple[Mode, ...], stage: Stage, labels: Indices) -> str:
    """Name the variable in which the modes lie farthest apart, for the width of the largest."""
    assert stage.used is not None
    largest = stage.used[labels == np.bincount(labels.ravel()).argmax()]
    widths = sample.points[largest[thinned(len(largest), 200)]].std(axis=0)
    column = int(np.argmax(np.ptp([mode.row for mode in modes], axis=0) / widths))
    places = {} if sample.density is None else sample.density.layout.columns
    return next((name for name, at in places.items() if column in at), sample.labels[column])


def _at_the_top(sample: Sample, row: Array) -> dict[str, Any]:
    """Return a mode's copies, and each variable there: as the fit reports it, if that is known."""
    rows = row[None]
    copies = 1
    if sample.density is not None:
        copies = round(copies_of(sample.density, rows)[0])
        rows = to_original(sample.density, rows)
    if sample.prior is None:
        values = dict(zip(sample.labels, rows[0].tolist(), strict=True))
    else:
        values = {name: x[0].tolist() for name, x in sample.prior.values(rows).items()}
    return {"copies": copies, "values": values}


def _tell(table: list[dict[str, Any]], search: Search, notable: float = 0.02) -> Findings:
    """Describe several modes, and say so if the draws misplace a `notable` share of the mass.

    Chains that move between modes still give them shares with some error, of which a tenth of the
    mass is allowed.
    """
    weights = np.array([entry["weight"] for entry in table])
    shares = np.array([entry["share_of_draws"] for entry in table])
    listed = ", ".join(f"{weight:.3g}" for weight in weights[:6]) + ", ..." * (len(table) > 6)
    if search.labels is None:
        return note(
            f"The draws lie in {len(table)} separate modes, whose true weights are {listed}. "
            "A mode that no chain visited is not counted."
        )
    text = f"The posterior has {len(table)} separate modes, whose true weights are {listed}."
    missed = weights[shares == 0].sum()
    misplaced = np.abs(weights - shares).sum() / 2
    if missed > notable:
        fault = f"No chain visited modes that hold {missed:.0%} of the posterior"
    elif misplaced > 5 * notable:
        fault = f"{misplaced:.0%} of them belong in another mode"
    else:
        return note(text)
    return note(
        f"{text} The evidence counts them all, but {FAULTY_DRAWS} {fault}, so means and intervals "
        "from this fit are wrong. See modes(result), whose rows serve as initvals."
    )


def _tell_of_other_faults(search: Search, has_one_mode: bool, notable: float = 0.02) -> Findings:
    """Give the faults of the draws that ours replaced, such as a spike with a `notable` share."""
    faults = list(search.of_given)
    if has_one_mode and search.share_above > notable:
        faults.append(
            f"No chain entered a narrow peak that holds at least {search.share_above:.0%} of the "
            "posterior. See modes(result), whose row serves as initvals."
        )
    return note_of_faulty_draws(faults)


def note_of_faulty_draws(faults: Sequence[str]) -> Findings:
    """Say that our own draws mend the evidence, and leave any faults of the user's as they are."""
    text = f"The evidence rests on our own draws, but {FAULTY_DRAWS} {' '.join(faults)}"
    return note_if(faults, text)


def _check_coverage(mode: Indices, search: Search) -> Findings:
    """Without a settled search, chains that never agree on a (chain, draw) mode suggest more."""
    chains_in_mode = [(mode == label).any(axis=1).sum() for label in np.unique(mode)]
    return problem_if(
        not search.is_settled and not search.is_own and len(mode) > 2 and max(chains_in_mode) == 1,
        "No two chains found the same mode, so more modes are likely. Run more chains from "
        "dispersed starting points.",
        flag="missed_mode",
    )
