"""Decide whether even exact evidences of some models could be compared."""

from collections import Counter
from collections.abc import Hashable, Mapping

from arviz_evidence.common.formatting import name_some
from arviz_evidence.comparison.estimates import Entry
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note, problem, problem_if


def check_comparable(entries: Mapping[Hashable, Entry], same_data: bool) -> Findings:
    """Check that the models share their improper priors, and their data unless `same_data`."""
    return (Findings() if same_data else _check_data(entries)) + _check_improper(entries)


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
