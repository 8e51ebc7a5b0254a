"""The resampled distribution of each estimate."""

from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import UserModel
from arviz_evidence.options import REFERENCE_METHODS
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import interval_name
from arviz_evidence.plots.marks import GUIDE, arrowhead, mark_failed, method_panels
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import edge, padded
from arviz_evidence.plots.sources import Names, result_of
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import best_among, row_of


@public_plot(visuals=("histogram", "estimate", "interval", "benchmark", "off_scale", "failed"))
def plot_resamples(
    canvas: Canvas, data: Any, *, model: UserModel | None = None, method: Names = None
) -> None:
    """Plot the log evidence over resampled halves of the draws, a panel a method.

    One even hump means that the interval describes the noise. Two humps or a long tail mean
    that a few draws hold the estimate. Bias shows only as distance from the best estimate.

    Parameters
    ----------
    {data}
    {model}
    method : str or list of str, optional
        The methods to show; by default all those of the result.
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_resamples(idata, n_resamples=100)
    """
    result = result_of(data, canvas.options, model, method)
    if not result.n_resamples:
        raise EvidenceError("The result holds no resamples. Compute it with n_resamples above 0.")
    record = decode_plot_data(result)["methods"]
    panels = method_panels(canvas, result, {"method": list(result.method.values)})
    for name, panel in panels.items():
        offsets = record[name].get("resamples", np.empty(0))
        if np.isfinite(offsets).any():
            _draw_resamples(panel, result, offsets[np.isfinite(offsets)])
        else:
            mark_failed(panel, "no resamples")


def _draw_resamples(panel: Panel, result: xr.Dataset, offsets: Array, most_bins: int = 40) -> None:
    row = row_of(result, panel.name)
    value = float(row.log_evidence)
    ends = [float(row.ci_lower), float(row.ci_upper)]
    counts, edges = np.histogram(offsets, min(int(1.4 * len(offsets) ** 0.5), most_bins))
    limits = padded(value + edges, ends, value, margin=0.1)
    top = 1.15 * counts.max()
    panel.band("interval", ends, 0, top, color="B3", label=interval_name(result.ci_prob))
    style = {"color": "C0", "alpha": 0.8, "item": ("method", panel.name)}
    panel.histogram("histogram", counts, value + edges, label="resamples", **style)
    panel.line("estimate", [value, value], [0, top], color="B1", label="estimate")
    benchmark = best_among(result, REFERENCE_METHODS)
    if benchmark is not None and benchmark != panel.name:
        best = float(row_of(result, benchmark).log_evidence)
        label = panel.names.method(result, benchmark)
        if limits[0] <= best <= limits[1]:
            panel.line("benchmark", [best, best], [0, top], label=label, **GUIDE)
        else:
            above = best > limits[1]
            arrow = {"marker": arrowhead("x", above), "size": 55, "color": "B2"}
            label += ", off the scale"
            panel.points("off_scale", edge(limits, above), 0.93 * top, label=label, **arrow)
    panel.numbers("x", limits)
    panel.numbers("y", (0, top))
    panel.label("log evidence", "resamples")
