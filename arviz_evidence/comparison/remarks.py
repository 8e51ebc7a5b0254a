"""Take diagnoses apart, and put several together so that each sentence is said once."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from arviz_evidence.findings import CLEAN, RELIABLE, UNRELIABLE, verdict_of

_BETWEEN_SENTENCES = re.compile(r"(?<=\.)\s+")


def remarks_of(diagnosis: str) -> list[str]:
    """Return the sentences of a diagnosis, less its verdict."""
    sentences = dict.fromkeys(_BETWEEN_SENTENCES.split(diagnosis.strip()))
    return [text for text in sentences if text not in ("", CLEAN, RELIABLE, UNRELIABLE)]


def with_verdict(reliable: bool, texts: Iterable[str]) -> str:
    """Write a diagnosis: the verdict, then each sentence of the texts once."""
    remarks = remarks_of(" ".join(texts))
    return " ".join([verdict_of(reliable, bool(remarks)), *remarks])


def shared_remarks(diagnoses: Mapping[Any, str]) -> dict[tuple[Hashable, ...], str]:
    """Gather the sentences of several diagnoses under the names that share them.

    What few share comes first, so that causes stand before a remedy common to them all.
    """
    holders: dict[str, list[Hashable]] = {}
    for name, diagnosis in diagnoses.items():
        for sentence in remarks_of(diagnosis):
            holders.setdefault(sentence, []).append(name)
    groups: dict[tuple[Hashable, ...], list[str]] = {}
    for sentence, names in holders.items():
        groups.setdefault(tuple(names), []).append(sentence)
    return {names: " ".join(groups[names]) for names in sorted(groups, key=len)}
