"""Tell the Potentials that belong to the prior from those that belong to the likelihood."""

from collections.abc import Sequence

from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings, note_if
from arviz_evidence.models.pymc.graph import ModelGraph


def check_potentials(graph: ModelGraph, chosen: Sequence[str] | None) -> Findings:
    """Check `prior_potentials`, which is None if the user has not said."""
    chosen = chosen or ()
    if unknown := [name for name in chosen if name not in graph.potentials]:
        raise EvidenceError(
            f"prior_potentials names {', '.join(map(str, unknown))}, but the model's Potentials "
            f"are: {', '.join(graph.potentials) or 'none'}."
        )
    rest = [name for name in graph.potentials if name not in chosen]
    return note_if(
        rest,
        f"Potentials counted as likelihood: {', '.join(rest)}. Name any that belong to the "
        "prior in prior_potentials.",
    )
