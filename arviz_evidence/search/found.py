"""What the search hands to the later stages."""

from dataclasses import dataclass, field
from typing import Any

from arviz_evidence.common.ndarrays import Array, Indices
from arviz_evidence.findings import Findings, problem
from arviz_evidence.sample import Sample

# A mode's `found_by`, if the user's draws have been there; and else the search that found it.
CHAINS = "chains"
CLIMBS = "climbs"
POPULATION = "population"
UNMIXED = problem(
    "Our own draws over the modes have not mixed well. Raise max_evaluations, or sample again with "
    "the rows of modes(result) as initvals.",
    flag="unmixed_modes",
)


@dataclass(frozen=True)
class Mode:
    """A mode, as the search knows it.

    Attributes
    ----------
    row
        Shape (d,): its top.
    share_of_draws
        The share of the user's draws that lie in it.
    rough_weight
        Its share of the mass by Laplace's method, which stands if no draw is there to measure it.
    is_isolated
        Whether none of our walkers entered or left it, so that their share there means nothing.
    """

    row: Array
    share_of_draws: float
    found_by: str
    rough_weight: float = 0.0
    is_isolated: bool = False


@dataclass(frozen=True)
class Search:
    """The draws on which the estimates are to rest, and what is known of their modes.

    Attributes
    ----------
    is_own
        Whether we made the draws of `sample`.
    modes, labels
        The modes, and the (n,) mode of each draw. Empty and None without a search.
    unseen_mass
        The rough share of the mass in peaks that were found and not drawn from.
    share_above
        The share of our own draws that have more density than any of the user's.
    of_given
        What speaks against the user's draws, if ours have replaced them.
    is_settled
        Whether a search was made, and its last round found little that was new.
    record
        How hard it searched, for the result.
    """

    sample: Sample
    is_own: bool = False
    modes: tuple[Mode, ...] = ()
    labels: Indices | None = None
    unseen_mass: float = 0.0
    share_above: float = 0.0
    of_given: tuple[str, ...] = ()
    is_settled: bool = False
    findings: Findings = field(default_factory=Findings)
    record: dict[str, Any] = field(default_factory=lambda: {"kind": "none"})

    @property
    def spent(self) -> int:
        """The evaluations of the density and of its gradient."""
        return self.record.get("n_evaluations", 0) + self.record.get("n_gradients", 0)
