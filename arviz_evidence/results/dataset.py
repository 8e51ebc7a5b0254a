"""Build the result."""

import json
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import METHODS, REFERENCE_METHODS, Options
from arviz_evidence.pipeline.repeats import gather_repeats
from arviz_evidence.pipeline.row import Row
from arviz_evidence.pipeline.run import Outcome, run_methods
from arviz_evidence.results.intervals import half_width
from arviz_evidence.results.plot_data import encode_plot_data
from arviz_evidence.sample import Sample
from arviz_evidence.version import FORMAT_VERSION, __version__

# Every result has these; a figure that does not apply to a method is NaN.
_FIGURES = (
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
    "log_evidence_q10",
    "log_evidence_q50",
    "log_evidence_q90",
)
_ON_THE_EVIDENCE_SCALE = ("quadrature_", "log_evidence_")
CLEAN = "No problem found."


def evaluate(sample: Sample, options: Options) -> xr.Dataset:
    """Run the methods on a sample and return the result."""
    sample = gather_repeats(sample)
    # Overflow in a poor trial fit is expected; a value that is not finite fails its method.
    with np.errstate(all="ignore"):
        return _build_result(sample, options, run_methods(sample, options))


def _build_result(sample: Sample, options: Options, outcome: Outcome) -> xr.Dataset:
    """Apply the sample's corrections to the outcome and lay them out by method."""
    rows = list(outcome.rows.values())
    if not any(np.isfinite(row.log_evidence) for row in rows):
        reasons = dict.fromkeys(problem for row in rows for problem in row.check.problems)
        raise EvidenceError(f"{', '.join(outcome.rows)} gave no evidence. {' '.join(reasons)}")
    offset = sum(correction.log_value for correction in sample.corrections)
    added_variance = sum(correction.mcse**2 for correction in sample.corrections)
    value = np.array([row.log_evidence for row in rows]) + offset
    mcse = np.sqrt(np.array([row.mcse**2 + row.check.variance for row in rows]) + added_variance)
    reach = half_width(options.ci_prob, mcse)
    columns: dict[str, Any] = {
        "log_evidence": value,
        "mcse": mcse,
        "ci_lower": value - reach,
        "ci_upper": value + reach,
        "reliable": np.array([row.reliable for row in rows]),
        "diagnosis": np.array([_diagnosis(row) for row in rows], dtype=object),
    }
    for name in _FIGURES:
        figures = np.array([row.check.figures.get(name, np.nan) for row in rows], dtype=float)
        columns[name] = figures + (offset if name.startswith(_ON_THE_EVIDENCE_SCALE) else 0)
    return xr.Dataset(
        {name: ("method", column) for name, column in columns.items()},
        coords={"method": np.array(list(outcome.rows), dtype=object)},
        attrs=_attributes(sample, options, outcome),
    )


def best_method(rows: dict[str, Row]) -> str:
    """Take the first reliable of bridge, nla and vta; failing that, the first with a value.

    The order is fixed, since picking the smallest error would favour errors that are too small.
    """
    valued = [name for name in METHODS if name in rows and np.isfinite(rows[name].log_evidence)]
    reliable = [name for name in valued if name in REFERENCE_METHODS and rows[name].reliable]
    return (reliable or valued)[0]


def _diagnosis(row: Row) -> str:
    return " ".join((row.check.problems or (CLEAN,)) + row.check.notes)


def _attributes(sample: Sample, options: Options, outcome: Outcome) -> dict[str, Any]:
    """Lists are JSON text, which netCDF and Zarr both give back unchanged."""
    corrections = [
        {"reason": item.reason, "log_value": float(item.log_value), "mcse": float(item.mcse)}
        for item in sample.corrections
    ]
    attributes = {
        "best_method": best_method(outcome.rows),
        "n_draws": sample.n_draws,
        "n_chains": len(sample.draws),
        "n_parameters": sample.n_parameters,
        "n_divergences": int(sample.divergences),
        **options.recorded(),
        "corrections": json.dumps(corrections),
        "improper_priors": json.dumps(list(sample.improper_priors)),
        "data_fingerprint": sample.data_fingerprint,
        "format_version": FORMAT_VERSION,
        "arviz_evidence_version": __version__,
    }
    if outcome.mode_weights is not None:
        attributes["mode_weights"] = sorted(map(float, outcome.mode_weights), reverse=True)
    return attributes | {"plot_data": encode_plot_data(sample, outcome)}
