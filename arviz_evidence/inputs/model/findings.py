"""What the steps of the model route have to tell the user."""

from dataclasses import dataclass, field

from arviz_evidence.sample import Correction


@dataclass
class Findings:
    """The fields of a Sample that several steps add to."""

    corrections: list[Correction] = field(default_factory=list)
    concerns: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    improper_priors: list[str] = field(default_factory=list)
