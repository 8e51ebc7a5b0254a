"""The resampled distribution of each estimate."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import Model
from arviz_evidence.options import REFERENCE_METHODS
from arviz_evidence.plots.canvas import Canvas, Visuals, documented
from arviz_evidence.plots.labels import Labeller, interval_name
from arviz_evidence.plots.marks import GUIDE, mark_failed, method_panels
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scales import edge, padded
from arviz_evidence.plots.sources import Names, result_of
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import best_among, row_of

if TYPE_CHECKING:
    from arviz_plots import PlotCollection

_KEYS = ("histogram", "estimate", "interval", "benchmark", "off_scale", "failed")
_MOST_BINS = 40


@documented(_KEYS)
def plot_resamples(
    data: Any,
    *,
    model: Model | None = None,
    method: Names = None,
    plot_collection: "PlotCollection | None" = None,
    backend: str | None = None,
    labeller: Labeller | None = None,
    visuals: Visuals | None = None,
    **pc_kwargs: Any,
) -> "PlotCollection":
    """Plot the log evidence over resampled halves of the draws, a panel a method.

    One even hump means that the interval describes the noise. Two humps or a long tail mean
    that a few draws hold the estimate. Bias shows only as distance from the best estimate.

    Parameters
    ----------
    data : xarray.Dataset, DataTree or InferenceData
        A result, or a fit to compute one from.
    model : pymc.Model or bambi.Model, optional
        With a fit, as for `compute`.
    method : str or list of str, optional
        The methods to show; by default all those of the result.
    {shared}

    Examples
    --------
    >>> az_evidence.plot_resamples(idata, n_resamples=500)  # doctest: +SKIP
    """
    canvas = Canvas(_KEYS, plot_collection, backend, labeller, visuals, pc_kwargs)
    result = result_of(data, canvas.options, model, method)
    if not result.n_resamples:
        raise EvidenceError("The result holds no resamples. Compute it with n_resamples above 0.")
    record = decode_plot_data(result)["methods"]
    for name, panel in method_panels(
        canvas, result, {"method": list(result.method.values)}
    ).items():
        offsets = record[name].get("resamples", np.empty(0))
        if np.isfinite(offsets).any():
            _draw_resamples(panel, result, offsets[np.isfinite(offsets)])
        else:
            mark_failed(panel, "no resamples")
    return canvas.finish()


def _draw_resamples(panel: Panel, result: xr.Dataset, offsets: Array) -> None:
    row = row_of(result, panel.name)
    value, ends = float(row.log_evidence), [float(row.ci_lower), float(row.ci_upper)]
    counts, edges = np.histogram(offsets, min(int(1.4 * len(offsets) ** 0.5), _MOST_BINS))
    limits, top = padded(value + edges, ends, value, margin=0.1), 1.15 * counts.max()
    panel.band("interval", ends, 0, top, color="B3", label=interval_name(result.ci_prob))
    style = {"color": "C0", "alpha": 0.8, "item": ("method", panel.name)}
    panel.histogram("histogram", counts, value + edges, label="resamples", **style)
    panel.line("estimate", [value, value], [0, top], color="B1", label="estimate")
    benchmark = best_among(result, REFERENCE_METHODS)
    if benchmark is not None and benchmark != panel.name:
        best = float(row_of(result, benchmark).log_evidence)
        label = panel.canvas.names.method(result, benchmark)
        if limits[0] <= best <= limits[1]:
            panel.line("benchmark", [best, best], [0, top], label=label, **GUIDE)
        else:
            above = best > limits[1]
            arrow = {"marker": "<>"[above], "size": 55, "color": "B2"}
            label += ", off the scale"
            panel.points("off_scale", edge(limits, above), 0.93 * top, label=label, **arrow)
    panel.numbers("x", limits)
    panel.numbers("y", (0, top))
    panel.label("log evidence", "resamples")
