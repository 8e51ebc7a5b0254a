"""What every format's reader returns, and what the user may tell it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import Findings
from arviz_evidence.inputs.bounds import read_bounds

CONSTANT_OPTION = "log_prior_constant= of read_chains (--log-prior-constant)"
NAMES_OPTION = "var_names= of read_chains (--var-names)"


@dataclass(frozen=True)
class Told:
    """The options of `read_chains`."""

    var_names: list[str] | None = None
    bounds: Mapping[str, Any] | None = None
    burn_in: float | None = None
    temperature: float | None = None
    log_prior_constant: float | None = None

    def parameters(self, columns: Sequence[str], default: Sequence[str]) -> list[str]:
        """Return the columns that the user named, or else the files' own choice."""
        names = list(dict.fromkeys(default if self.var_names is None else self.var_names))
        if (unknown := [name for name in names if name not in columns]) or not names:
            raise EvidenceError(
                f"var_names must name columns of the chains ({name_some(columns)}); got "
                f"{name_some(unknown) or 'none'}."
            )
        return names

    def limits(self, names: Sequence[str], stored: Mapping[str, Sequence[float]]) -> Array:
        """Return (parameter, 2) ends: the user's, and else the files'."""
        given = read_bounds(self.bounds, names, {})
        held = np.array([stored.get(name, (-np.inf, np.inf)) for name in names], dtype=float)
        return np.where(np.isfinite(given), given, held)


@dataclass(frozen=True)
class Run:
    """Chains end to end, as the files hold them.

    Attributes
    ----------
    log_posterior
        At temperature 1, and without `log_constant`.
    log_prior
        Likewise, if the files hold it apart.
    weights
        Those of the density that was sampled, which is the posterior to the power 1/`temperature`.
    log_constant, constant_reason
        What normalises the prior, as far as the files tell, and a phrase that names it.
    unnormalised, unnormalised_cause
        The priors whose constant is still missing, and a sentence that says why.
    has_burn_in
        Whether the chains may begin with one.
    is_ensemble
        Whether the chains are walkers, which share their burn-in.
    """

    library: str
    names: list[str]
    points: Array
    lengths: list[int]
    log_posterior: Array
    bounds: Array
    log_prior: Array | None = None
    weights: Array | None = None
    temperature: float = 1.0
    log_constant: float = 0.0
    constant_reason: str = ""
    unnormalised: list[str] = field(default_factory=list)
    unnormalised_cause: str = ""
    has_burn_in: bool = True
    is_ensemble: bool = False
    findings: Findings = field(default_factory=Findings)
