"""Marginal likelihoods and Bayes factors from MCMC draws, for PyMC and ArviZ."""

from arviz_evidence import accessor as _accessor
from arviz_evidence.api import compute, compute_from_arrays
from arviz_evidence.errors import EvidenceError, EvidenceWarning
from arviz_evidence.results.table import summary
from arviz_evidence.version import __version__

__all__ = [
    "EvidenceError",
    "EvidenceWarning",
    "__version__",
    "compute",
    "compute_from_arrays",
    "summary",
]

_accessor.register()
