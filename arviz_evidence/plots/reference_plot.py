"""The reference density against the posterior."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import Model
from arviz_evidence.options import REFERENCE_METHODS
from arviz_evidence.plots.canvas import Canvas, Visuals, documented
from arviz_evidence.plots.labels import Labeller
from arviz_evidence.plots.marks import GUIDE, without_parameters
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scales import edge, padded
from arviz_evidence.plots.sources import Names, columns_named, other_parameters, result_of
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import best_among, row_of

if TYPE_CHECKING:
    from arviz_plots import PlotCollection

_KEYS = ("kept", "cut", "off_scale", "perfect_fit", "failed")
_GROUPS = 12
# A log ratio further than this many times the kept ones' range from them goes off the scale.
_REACH = 2.0


@documented(_KEYS)
def plot_reference(
    data: Any,
    *,
    var_names: Names = None,
    model: Model | None = None,
    plot_collection: "PlotCollection | None" = None,
    backend: str | None = None,
    labeller: Labeller | None = None,
    visuals: Visuals | None = None,
    **pc_kwargs: Any,
) -> "PlotCollection":
    """Plot the reference's log density against the posterior's, at held-out draws.

    The first panel should be a thin diagonal. The others show the difference, log Y, along a
    parameter, and so where the fit fails. Where the latent variables were integrated out, both
    densities are of the hyperparameters alone, and the posterior's is a noisy estimate.

    Parameters
    ----------
    data : xarray.Dataset, DataTree or InferenceData
        A result, or a fit to compute one from.
    var_names : str or list of str, optional
        Any of the first 16 parameters, such as ``"beta[age]"``; by default the one along which
        the fit changes most.
    model : pymc.Model or bambi.Model, optional
        With a fit, as for `compute`.
    {shared}

    Examples
    --------
    >>> az_evidence.plot_reference(idata, var_names="tau")  # doctest: +SKIP
    """
    canvas = Canvas(_KEYS, plot_collection, backend, labeller, visuals, pc_kwargs)
    method = canvas.options.pop("method", None)
    result = result_of(data, canvas.options, model, method, default="nla")
    if not result.n_parameters:
        return without_parameters(canvas, "density")
    record = decode_plot_data(result)
    labels, draws = record["labels"], record["draws"]
    columns = columns_named(var_names, labels, other_parameters(result, record))
    if "log_ratio" not in draws:
        raise EvidenceError(
            "No reference density was fitted for this result. Compute it with method='nla', and "
            "read its diagnosis if that fails."
        )
    log_integral = _log_integral(result, draws["log_ratio"])
    log_posterior, log_y = draws["log_posterior"] - log_integral, draws["log_ratio"] + log_integral
    kept = draws["kept"] > 0
    if labels and not columns:
        columns = [int(np.argmax([_explained(x, log_y) for x in draws["values"]]))]

    names = ["density", *(f"log_y_{index}" for index in range(len(columns)))]
    density, *panels = canvas.open(names, (430, 380), 2 if len(names) == 4 else 3)
    low, high = padded(log_y[kept], 0, margin=_REACH)
    near = (log_y >= low) & (log_y <= high)
    _draw(density, log_posterior, log_posterior + log_y, kept, near, slope=1)
    benchmark = best_among(result, REFERENCE_METHODS)
    doubted = benchmark is not None and not row_of(result, benchmark).reliable
    title = canvas.names.method(result, str(benchmark)) if doubted else ""
    kind = "hyperparameters' posterior" if record.get("reduced") else "posterior density"
    density.label(f"log {kind}", "log reference density", title)
    for panel, column in zip(panels, columns, strict=True):
        _draw(panel, draws["values"][column], log_y, kept, near, slope=0)
        panel.label(canvas.names.parameter(labels[column]), "log(reference / posterior)")
    return canvas.finish()


def _log_integral(result: xr.Dataset, log_ratio: Array) -> float:
    """Return the constant that normalises the recorded posterior density."""
    benchmark = best_among(result, REFERENCE_METHODS)
    if benchmark is None:
        return -float(np.median(log_ratio))
    corrections = sum(item["log_value"] for item in json.loads(result.corrections))
    return float(row_of(result, benchmark).log_evidence) - corrections


def _explained(x: Array, log_y: Array) -> float:
    """Measure how much the level and the spread of log Y change along `x`."""
    ranks = np.argsort(np.argsort(log_y)) / len(log_y) - 0.5
    groups = np.array_split(ranks[np.argsort(x)], _GROUPS)
    return float(np.var([[group.mean(), 2 * abs(group).mean()] for group in groups], axis=0).sum())


def _draw(panel: Panel, x: Array, y: Array, kept: Mask, near: Mask, slope: float) -> None:
    """Scatter the draws about the line of a perfect fit; those not `near` it set no scale."""
    across, heights = padded(x), padded(y[near], slope * x)
    shown = (y >= heights[0]) & (y <= heights[1])
    dots = {"color": "C0", "size": 12, "alpha": 0.6, "width": 0}
    panel.points("kept", x[kept], y[kept], label="draws kept", **dots)
    marks = {"color": "C1", "size": 40, "width": 1}
    panel.points("cut", x[shown & ~kept], y[shown & ~kept], marker="X", label="draws cut", **marks)
    for above, beyond in enumerate((y < heights[0], y > heights[1])):
        height = np.full(beyond.sum(), edge(heights, bool(above)))
        arrow = {"marker": "v^"[above], "item": ("side", ("below", "above")[above])}
        panel.points("off_scale", x[beyond], height, label="cut, off the scale", **arrow, **marks)
    panel.line("perfect_fit", across, slope * np.array(across), label="perfect fit", **GUIDE)
    panel.numbers("x", across)
    panel.numbers("y", heights)
