"""Plots of evidences and their diagnostics, built on arviz-plots."""

from arviz_evidence.plots.annealing_plot import plot_annealing
from arviz_evidence.plots.compare_plot import plot_compare
from arviz_evidence.plots.convergence_plot import plot_convergence
from arviz_evidence.plots.evidence_plot import plot_evidence
from arviz_evidence.plots.hypothesis_plot import plot_hypothesis
from arviz_evidence.plots.lebesgue_plot import plot_lebesgue
from arviz_evidence.plots.modes_plot import plot_modes
from arviz_evidence.plots.prior_sensitivity_plot import plot_prior_sensitivity
from arviz_evidence.plots.reference_plot import plot_reference
from arviz_evidence.plots.resamples_plot import plot_resamples
from arviz_evidence.plots.terms_plot import plot_terms
from arviz_evidence.plots.tessellation_plot import plot_tessellation
from arviz_evidence.plots.threshold_plot import plot_threshold
