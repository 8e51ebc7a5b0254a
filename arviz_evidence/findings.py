"""What every check, and every step that reads an input, has to tell the user."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

# A diagnosis starts with its verdict: the first if there is nothing to add.
CLEAN = "No problem found."
RELIABLE = "Reliable."
UNRELIABLE = "Not reliable."
# The flag of a problem that was saved before problems had codes.
UNRECORDED = "unrecorded"


class Problem(str):
    """A reason not to trust an estimate, with the short code by which scripts know its cause."""

    flag: str


@dataclass(frozen=True)
class Correction:
    """A constant added to the log of the integral to make it the log evidence."""

    reason: str
    log_value: float
    mcse: float = 0.0


@dataclass(frozen=True)
class Findings:
    """Findings are gathered by adding them, likely causes first.

    Attributes
    ----------
    problems
        Reasons not to trust an estimate, each a sentence or two with its remedy.
    notes
        What the user should know that leaves the estimate trustworthy.
    statistics
        Numeric diagnostics, by their name in the result.
    corrections
        Constants that the log density lacks.
    improper_priors
        Variables whose prior has an arbitrary constant, by the user's choice.
    improper_elements
        Text that identifies each element of those priors. Their constants cancel only between
        models that have the same ones.
    """

    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    statistics: dict[str, float] = field(default_factory=dict)
    corrections: tuple[Correction, ...] = ()
    improper_priors: tuple[str, ...] = ()
    improper_elements: tuple[str, ...] = ()

    def __add__(self, other: "Findings") -> "Findings":
        """Join two findings."""
        return Findings(
            tuple(dict.fromkeys(self.problems + other.problems)),
            tuple(dict.fromkeys(self.notes + other.notes)),
            self.statistics | other.statistics,
            self.corrections + other.corrections,
            self.improper_priors + other.improper_priors,
            self.improper_elements + other.improper_elements,
        )

    @property
    def diagnosis(self) -> str:
        """The verdict, the problems and the notes. A shared remedy follows its last cause."""
        verdict = verdict_of(not self.problems, bool(self.notes))
        last_first = dict.fromkeys(reversed(_sentences(self.problems)))
        sentences = [verdict, *reversed(last_first), *_sentences(self.notes)]
        return " ".join(filter(None, dict.fromkeys(sentences)))

    @property
    def flags(self) -> tuple[str, ...]:
        """The problems' codes, each once and in their order."""
        return tuple(dict.fromkeys(map(flag_of, self.problems)))


def _sentences(texts: Iterable[str]) -> list[str]:
    return re.split(r"(?<=\.) (?=\S)", " ".join(texts))


def flag_of(text: str) -> str:
    """Return the code of one of `Findings.problems`."""
    return text.flag if isinstance(text, Problem) else UNRECORDED


def verdict_of(reliable: bool, has_remarks: bool) -> str:
    """Return the sentence with which a diagnosis starts."""
    if not reliable:
        return UNRELIABLE
    return RELIABLE if has_remarks else CLEAN


def gather(findings: Iterable[Findings]) -> Findings:
    """Add up findings."""
    return sum(findings, Findings())


def problem(text: str, flag: str) -> Findings:
    """Report a reason not to trust the estimate, under a code that docs/diagnostics.md lists."""
    found = Problem(text)
    found.flag = flag
    return Findings(problems=(found,))


def note(text: str) -> Findings:
    """Report something that leaves the estimate trustworthy."""
    return Findings(notes=(text,))


def correction(reason: str, log_value: float, mcse: float = 0.0) -> Findings:
    """Report a constant that the log density lacks."""
    return Findings(corrections=(Correction(reason, log_value, mcse),))


def problem_if(failed: object, text: str, flag: str, **statistics: float) -> Findings:
    """Return the statistics, with the problem if the check failed."""
    found = problem(text, flag) if failed else Findings()
    return found + Findings(statistics=statistics)


def note_if(applies: object, text: str) -> Findings:
    """Return the note if it applies."""
    return note(text) if applies else Findings()


def without_verdict(diagnosis: str) -> str:
    """Return what a diagnosis says after its verdict."""
    for verdict in (CLEAN, RELIABLE, UNRELIABLE):
        diagnosis = diagnosis.removeprefix(verdict)
    return diagnosis.strip()
