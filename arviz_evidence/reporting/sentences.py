"""The sentences that paragraphs share. A user's names are only ever joined into them as text."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from arviz_evidence.common.formatting import decimals, name_some
from arviz_evidence.comparison.entries import within_noise
from arviz_evidence.comparison.grades import GRADES, odds_text, strength_of
from arviz_evidence.comparison.remarks import shared_remarks
from arviz_evidence.version import __version__

GRADING = "The grades of evidence are the usual ones (Kass and Raftery 1995)."


def quoted(name: object) -> str:
    """Put a name in quotes, on one line."""
    return f'"{" ".join(str(name).split())}"'


def listed(words: Iterable[str]) -> str:
    """Join all of some words, as in "a, b and c"."""
    every = list(words)
    return name_some(every, most=len(every))


def with_mcse(value: float, error: float) -> str:
    """Write a logarithm to two digits of its error, and that error."""
    if np.isnan(error):
        return f"{value:z.2f}, with an unknown Monte Carlo error"
    places = min(decimals(error), 4)
    if error == 0:
        return f"{value:z.{places}f}, with no Monte Carlo error"
    return f"{value:z.{places}f}, Monte Carlo error {max(error, 1e-4):.{places}f}"


def finding(first: str, second: str, log_bf: float, error: float) -> str:
    """State the Bayes factor of one thing over another, in the direction that reads above 1."""
    if log_bf < 0:
        return finding(second, first, -log_bf, error)
    size = odds_text(log_bf).removesuffix(" : 1")
    numbers = f"a Bayes factor of {size} (natural log {with_mcse(log_bf, error)})"
    if within_noise(log_bf, error) or log_bf == 0:
        return f"The data do not distinguish {first} from {second}, with {numbers}."
    strength = strength_of(log_bf)
    grade = f"is {strength}" if strength == GRADES[0] else f"is {strength} evidence"
    return f"The data favour {first} over {second} by {numbers}, which {grade}."


def for_or_against(name: str, log_bf: float, error: float) -> str:
    """Give a term's Bayes factor as a phrase, in the direction that reads above 1."""
    size = odds_text(abs(log_bf)).removesuffix(" : 1")
    side = "against" if log_bf < 0 else "for"
    return f"{size} {side} {name} (natural log {with_mcse(abs(log_bf), error)})"


def withheld(subject: str, diagnoses: Mapping[str, str]) -> str:
    """Say which numbers are not reported, and why; "" if there are none."""
    if not diagnoses:
        return ""
    return (
        f"No {subject} is reported for {listed(diagnoses)}, because the estimate failed its "
        f"checks. {remarks(diagnoses, len(diagnoses))}"
    )


def remarks(diagnoses: Mapping[str, str], n_rows: int) -> str:
    """Give each sentence of some diagnoses once, after its rows unless it concerns all `n_rows`."""
    return " ".join(
        text if len(names) == n_rows else f"For {listed(map(str, names))}: {text}"
        for names, text in shared_remarks(diagnoses).items()
    )


def priors(attributes: Mapping[Any, Any], most: int = 12) -> str:
    """State up to `most` priors, if the attributes hold them."""
    known = {
        name: text for name, text in json.loads(attributes.get("priors", "{}")).items() if text
    }
    if not known:
        return "A marginal likelihood depends on the priors, which are not recorded here."
    words = [f"{name} ~ {text}" for name, text in known.items()]
    if len(words) > most:
        words[most:] = [f"those of {len(words) - most} more variables"]
    return f"The priors were {listed(words)}." if len(known) > 1 else f"The prior was {words[0]}."


def software(attributes: Mapping[Any, Any]) -> str:
    """Name the package, in the version that made a result."""
    return f"arviz_evidence {attributes.get('arviz_evidence_version', __version__)}"
