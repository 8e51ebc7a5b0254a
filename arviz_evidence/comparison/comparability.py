"""Decide whether even exact evidences of some models could be compared."""

import json
from collections import Counter
from collections.abc import Hashable, Mapping

from arviz_evidence.common.formatting import name_some
from arviz_evidence.comparison.estimates import Entry
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note, note_if, problem, problem_if


def check_comparable(entries: Mapping[Hashable, Entry], same_data: bool) -> Findings:
    """Check that the models share their improper priors, and their data unless `same_data`."""
    of_data = Findings() if same_data else _check_data(entries)
    return of_data + _check_improper(entries) + _note_moved_priors(entries)


def checked_same_data(same_data: object) -> bool:
    """Refuse anything but a truth value, since any text would count as true."""
    if same_data not in (True, False):
        raise EvidenceError(f"same_data must be True or False, not {same_data!r}.")
    return bool(same_data)


def _check_data(entries: Mapping[Hashable, Entry]) -> Findings:
    by_data: dict[str, list[str]] = {}
    for name, entry in entries.items():
        if entry.data_fingerprint:
            by_data.setdefault(entry.data_fingerprint, []).append(repr(name))
    groups = " against ".join(name_some(names) for names in by_data.values())
    return problem_if(
        len(by_data) > 1,
        f"The models were fitted to different observed data ({groups}), so their evidences "
        "cannot be compared. Fit them all to the same values, on the same scale. If the data are "
        "the same and only coded differently, in a way that needs no Jacobian, as counts y and "
        "y + 1 are, pass same_data=True (--same-data on the command line).",
        flag="different_data",
    )


def _note_moved_priors(entries: Mapping[Hashable, Entry]) -> Findings:
    """Say when regressions with different terms also differ in the priors of what they share.

    Bambi scales its default prior for the intercept by the predictors, so dropping a term from the
    formula is not the same as setting its coefficient to zero.
    """
    priors = [json.loads(entry.priors) for entry in entries.values()]
    regressions = [own for own in priors if "Intercept" in own]
    if len({frozenset(own) for own in regressions}) < 2:
        return Findings()
    texts: dict[str, set[str]] = {}
    for own in regressions:
        for name, text in own.items():
            texts.setdefault(name, set()).add(text)
    moved = [name for name, found in texts.items() if len(found) > 1]
    return note_if(
        moved,
        f"The prior of {name_some(moved)} differs between the models, as Bambi's default priors do "
        "when the formula changes. The Bayes factor reflects that too, so it differs from that of "
        "hypothesis or terms, which keep the other priors as they are. To make them agree, give "
        "every model the same priors.",
    )


def _check_improper(entries: Mapping[Hashable, Entry]) -> Findings:
    """Each element of an improper prior has an arbitrary constant of its own."""
    variables = [set(entry.improper_priors) for entry in entries.values()]
    names = name_some(sorted(set.union(*variables)))
    if not names or len(entries) < 2:
        return Findings()
    if unshared := sorted(set.union(*variables) - set.intersection(*variables)):
        return _no_factor(unshared)
    if unknown := [repr(name) for name, e in entries.items() if e.improper_elements is None]:
        return problem(
            f"The improper prior of {names} cancels only if it has the same elements in every "
            f"model, and the result of {name_some(unknown)} was saved without them. Compute it "
            "again.",
            flag="improper_prior",
        )
    counts = Counter(
        label for e in entries.values() for label in dict.fromkeys(e.improper_elements or ())
    )
    if unshared := [label for label, count in counts.items() if count < len(entries)]:
        return _no_factor(unshared)
    return note(
        f"The improper prior of {names} was taken to cancel, which holds only if it has the same "
        "meaning and units in every model."
    )


def _no_factor(unshared: list[str]) -> Findings:
    return problem(
        f"No Bayes factor exists: the improper prior of {name_some(unshared)} is not in every "
        "model, so its arbitrary constant does not cancel. Use a proper prior.",
        flag="improper_prior",
    )
