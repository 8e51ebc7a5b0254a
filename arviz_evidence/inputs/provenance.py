"""What `read_chains` learnt from the files, kept with the fit as one attribute of JSON text."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from arviz_evidence.common.formatting import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import UNRECORDED, Findings, flag_of, gather, problem
from arviz_evidence.inputs.fit import Fit

ATTRIBUTE = "arviz_evidence_files"


@dataclass(frozen=True)
class Provenance:
    """The defaults of `compute` for a fit, and what holds for any estimate from it.

    Attributes
    ----------
    parameters
        The free variables; empty if the files do not tell.
    densities
        The stored variable for `log_posterior`, `log_likelihood` or `log_prior`.
    unnormalised, unnormalised_text
        The priors whose constant the files do not fix, and the problem that says so.
    rows_per_draw
        The rows read, after burn-in, for each draw of the fit.
    flags
        The code of each of the `problems`; empty in a fit that an earlier release saved.
    """

    parameters: list[str] = field(default_factory=list)
    densities: dict[str, str] = field(default_factory=dict)
    bounds: dict[str, list[float | None]] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    unnormalised: list[str] = field(default_factory=list)
    unnormalised_text: str = ""
    rows_per_draw: float = 1.0
    flags: list[str] = field(default_factory=list)

    def with_findings(self, findings: Findings) -> "Provenance":
        """Record the problems, with their codes, and the notes."""
        flags = list(map(flag_of, findings.problems))
        return replace(
            self, problems=list(findings.problems), flags=flags, notes=list(findings.notes)
        )

    def as_attributes(self) -> dict[str, str]:
        """Return what the posterior group carries."""
        return {ATTRIBUTE: json.dumps(asdict(self))}

    def with_densities(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """Add the files' densities to those that the user named, unless they name the whole."""
        named = {option: value for option, value in stored.items() if value is not None}
        if "weights" in named and "log_posterior" in self.densities:
            raise EvidenceError("read_chains has applied the files' weights. Leave out weights=.")
        return named if "log_posterior" in named else self.densities | named

    def checked_parameters(self, var_names: Sequence[str] | None) -> Sequence[str] | None:
        """Return the free variables, of which the user may change only the order."""
        if var_names is None:
            return self.parameters or None
        if self.parameters and set(var_names) != set(self.parameters):
            raise EvidenceError(
                f"The files' parameters are {name_some(self.parameters)}, and the evidence "
                "integrates over them all. If they are not, give var_names= to read_chains."
            )
        return var_names

    def findings(self, allow_improper: bool) -> Findings:
        """Return the findings; a missing constant may be allowed as an improper prior's is."""
        flags = self.flags or [UNRECORDED] * len(self.problems)
        findings = gather(map(problem, self.problems, flags)) + Findings(notes=tuple(self.notes))
        if not (names := tuple(self.unnormalised)):
            return findings
        if allow_improper:
            return findings + Findings(improper_priors=names, improper_elements=names)
        return problem(self.unnormalised_text, flag="prior_constant") + findings


def provenance_of(fit: Fit) -> Provenance:
    """Read the attribute; a fit from elsewhere has the defaults."""
    try:
        return Provenance(**json.loads(fit.attributes.get(ATTRIBUTE, "{}")))
    except (TypeError, ValueError) as error:
        raise EvidenceError(
            f"The fit's attribute {ATTRIBUTE} is damaged, or from a later release. Read the "
            "chains again."
        ) from error
