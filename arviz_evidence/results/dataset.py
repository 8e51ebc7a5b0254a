"""Build the result."""

import json
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import Options
from arviz_evidence.results.plot_data import encode_plot_data
from arviz_evidence.results.reading import half_width
from arviz_evidence.results.rows import Outcome, best_row
from arviz_evidence.sample import Sample
from arviz_evidence.version import FORMAT_VERSION, __version__

# Every result has these; a statistic that does not apply to a method is NaN.
_STATISTICS = (
    "r_hat",
    "ess",
    "pareto_k",
    "log_ratio_sd",
    "imbalance",
    "chain_spread",
    "kept_fraction",
    "log_j",
    "quadrature_lower",
    "quadrature_trapezoid",
    "quadrature_upper",
    "n_cells",
    "n_evaluations",
    "n_gradients",
    "n_temperatures",
    "log_evidence_q10",
    "log_evidence_q50",
    "log_evidence_q90",
)
_ON_THE_EVIDENCE_SCALE = ("quadrature_", "log_evidence_")


def build_result(sample: Sample, options: Options, outcome: Outcome) -> xr.Dataset:
    """Apply the sample's corrections to the outcome and lay them out by method."""
    rows = list(outcome.rows.values())
    if not any(np.isfinite(row.log_evidence) for row in rows):
        reasons = dict.fromkeys(problem for row in rows for problem in row.findings.problems)
        raise EvidenceError(f"{', '.join(outcome.rows)} gave no evidence. {' '.join(reasons)}")
    offset = sum(correction.log_value for correction in sample.findings.corrections)
    value = np.array([row.log_evidence for row in rows]) + offset
    mcse = np.array([row.budget.total for row in rows])
    reach = half_width(options.ci_prob, mcse)
    columns: dict[str, Any] = {
        "log_evidence": value,
        "mcse": mcse,
        "bias_allowance": np.array([row.budget.allowance for row in rows]),
        "ci_lower": value - reach,
        "ci_upper": value + reach,
        "reliable": np.array([row.reliable for row in rows]),
        "flags": np.array([row.flags for row in rows], dtype=object),
        "diagnosis": np.array([row.findings.diagnosis for row in rows], dtype=object),
    }
    for name in _STATISTICS:
        statistics = np.array(
            [row.findings.statistics.get(name, np.nan) for row in rows], dtype=float
        )
        columns[name] = statistics + (offset if name.startswith(_ON_THE_EVIDENCE_SCALE) else 0)
    return xr.Dataset(
        {name: ("method", column) for name, column in columns.items()},
        coords={"method": np.array(list(outcome.rows), dtype=object)},
        attrs=_attributes(sample, options, outcome),
    )


def _attributes(sample: Sample, options: Options, outcome: Outcome) -> dict[str, Any]:
    """Lists are JSON text, which netCDF and Zarr both give back unchanged."""
    corrections = [
        {"reason": item.reason, "log_value": float(item.log_value), "mcse": float(item.mcse)}
        for item in sample.findings.corrections
    ]
    attributes = {
        "best_method": best_row(outcome.rows),
        "n_draws": sample.n_given,
        "n_chains": len(sample.draws),
        "n_parameters": sample.n_parameters,
        "n_divergences": int(sample.divergences),
        **options.recorded(),
        "search": json.dumps(outcome.search),
        "modes": json.dumps(outcome.modes),
        "priors": json.dumps(sample.prior_texts),
        "provenance": "{}",
        "corrections": json.dumps(corrections),
        "improper_priors": json.dumps(list(sample.findings.improper_priors)),
        "improper_elements": json.dumps(list(sample.findings.improper_elements)),
        "data_fingerprint": sample.data_fingerprint,
        "format_version": FORMAT_VERSION,
        "arviz_evidence_version": __version__,
    }
    if outcome.mode_weights is not None:
        attributes["mode_weights"] = sorted(map(float, outcome.mode_weights), reverse=True)
    return attributes | {"plot_data": encode_plot_data(sample, outcome)}
