"""Marginal likelihoods and Bayes factors from MCMC draws, for PyMC and ArviZ."""

from arviz_evidence.errors import EvidenceError, EvidenceWarning
from arviz_evidence.version import __version__

__all__ = ["EvidenceError", "EvidenceWarning", "__version__"]
