"""Marginal likelihoods and Bayes factors from MCMC draws, for PyMC and ArviZ."""

from arviz_evidence import accessor as _accessor
from arviz_evidence.api import compute, compute_from_arrays
from arviz_evidence.comparison.averaging import average
from arviz_evidence.comparison.factor import bayes_factor
from arviz_evidence.comparison.inclusion_table import inclusion
from arviz_evidence.comparison.ranking import compare
from arviz_evidence.errors import EvidenceError, EvidenceWarning
from arviz_evidence.hypotheses.hypothesis_table import hypothesis
from arviz_evidence.hypotheses.term_table import terms
from arviz_evidence.inputs.files.chain_files import read_chains
from arviz_evidence.plots import (
    plot_annealing,
    plot_compare,
    plot_convergence,
    plot_evidence,
    plot_hypothesis,
    plot_lebesgue,
    plot_modes,
    plot_prior_sensitivity,
    plot_reference,
    plot_resamples,
    plot_terms,
    plot_tessellation,
    plot_threshold,
)
from arviz_evidence.reporting.paragraph import report
from arviz_evidence.results.mode_table import modes
from arviz_evidence.results.reading import best, summary
from arviz_evidence.sensitivity.robustness import prior_sensitivity
from arviz_evidence.version import __version__

__all__ = [
    "EvidenceError",
    "EvidenceWarning",
    "__version__",
    "average",
    "bayes_factor",
    "best",
    "compare",
    "compute",
    "compute_from_arrays",
    "hypothesis",
    "inclusion",
    "modes",
    "plot_annealing",
    "plot_compare",
    "plot_convergence",
    "plot_evidence",
    "plot_hypothesis",
    "plot_lebesgue",
    "plot_modes",
    "plot_prior_sensitivity",
    "plot_reference",
    "plot_resamples",
    "plot_terms",
    "plot_tessellation",
    "plot_threshold",
    "prior_sensitivity",
    "read_chains",
    "report",
    "summary",
    "terms",
]

_accessor.register()
