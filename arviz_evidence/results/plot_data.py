"""The small record from which a result is plotted without the fit.

It is one JSON attribute, so that the Dataset keeps `method` as its only dimension:

``methods``
    For each method, offsets from its log evidence: ``resamples``, and ``running`` as
    (chain, step) over equal steps of ``length`` draws of each chain (format 1 has no length); for
    `annealed_bridge`, some ``forward`` and ``backward`` log weights in place of those two.
    For the two NLAs, the quadrature: ``y``,
    ``measure``, ``k_lower`` and ``k_upper``, in units of exp(``log_unit``) if that is given.
    For the classic methods, unless there are no resamples, offsets under other settings:
    ``by_cell_size`` at ``cell_sizes`` and, for the NLA, ``by_threshold`` and
    ``kept_by_threshold`` at ``thresholds``.
``draws``
    Evenly spaced draws: ``chain``, ``log_posterior``, ``values`` as (parameter, draw) for the
    first parameters in their free coordinates and, where a reference was fitted, ``log_ratio``
    (log g - log q) and ``kept`` (1 inside the region).
``labels``
    The names of the rows of ``values``.
``reduced``
    Whether ``draws`` are of the hyperparameters alone, and their ``log_posterior`` a noisy
    estimate with the latent variables integrated out. Format 1 has no such key.
"""

import json
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import Array, thinned
from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import PLAIN_METHODS
from arviz_evidence.results.rows import SHOWN_DRAWS, Outcome
from arviz_evidence.sample import Sample

# These span many orders of magnitude and are drawn on log axes.
_RELATIVE = ("y", "measure", "k_lower", "k_upper", "thresholds")


def encode_plot_data(sample: Sample, outcome: Outcome, n_shown: int = 16) -> str:
    """Write the record, with the draws of the first `n_shown` parameters."""
    whole = sample
    sample = outcome.shown or whole
    is_reduced = sample.n_parameters < whole.n_parameters
    shown = thinned(sample.n_draws, SHOWN_DRAWS)
    draws = {
        "chain": (shown // sample.draws.shape[1]).tolist(),
        "log_posterior": _rounded(sample.log_posterior.ravel()[shown]),
        "values": [_rounded(column) for column in sample.points[shown, :n_shown].T],
    } | {name: _rounded(values) for name, values in outcome.reference.items()}
    methods: dict[str, dict[str, Any]] = {
        method: {
            name: [float(f"{x:.9g}") for x in values] if name in _RELATIVE else _rounded(values)
            for name, values in row.curves.items()
        }
        for method, row in outcome.rows.items()
    }
    for method, curves in methods.items():
        if "running" in curves:
            ran_on = whole if is_reduced and method not in PLAIN_METHODS else sample
            curves["length"] = ran_on.draws.shape[1]
    record = {
        "methods": methods,
        "draws": draws,
        "labels": sample.labels[:n_shown],
        "reduced": is_reduced,
    }
    return json.dumps(record, separators=(",", ":"))


def decode_plot_data(result: xr.Dataset) -> dict[str, Any]:
    """Read the record, with its lists of numbers as arrays."""

    def arrays(entries: dict[str, Any]) -> dict[str, Any]:
        return {
            name: np.array(value) if isinstance(value, list) and name != "labels" else value
            for name, value in entries.items()
        }

    if "plot_data" not in result.attrs:
        raise EvidenceError("The result lacks its attribute plot_data. Compute it again.")
    return json.loads(result.attrs["plot_data"], object_hook=arrays)


def _rounded(values: Array, digits: int = 5) -> list[Any]:
    """Keep a few digits of the values' spread, however far from zero they lie."""
    finite = values[np.isfinite(values)]
    spread = float(np.subtract(*np.quantile(finite, [0.9, 0.1]))) if finite.size else 0.0
    if spread > 0:
        values = np.round(values, min(digits - int(np.ceil(np.log10(spread))), 300))
    return values.tolist()
