"""The reference density against the posterior."""

import json
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import Array, Mask
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import UserModel
from arviz_evidence.options import REFERENCE_METHODS
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.marks import GUIDE, arrowhead, without_parameters
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import edge, padded
from arviz_evidence.plots.sources import Names, columns_named, other_parameters, result_of
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import best_among, row_of


@public_plot(visuals=("kept", "cut", "off_scale", "perfect_fit", "failed"))
def plot_reference(
    canvas: Canvas, data: Any, *, var_names: Names = None, model: UserModel | None = None
) -> None:
    """Plot the reference's log density against the posterior's, at held-out draws.

    The first panel should be a thin diagonal. The others show the difference, log Y, along a
    parameter, and so where the fit fails. Where the latent variables were integrated out, both
    densities are of the hyperparameters alone, and the posterior's is a noisy estimate.

    Parameters
    ----------
    {data}
    var_names : str or list of str, optional
        Any of the first 16 parameters, such as ``"beta[age]"``; by default the one along which
        the fit changes most.
    {model}
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_reference(idata, var_names="mu")
    """
    method = canvas.options.pop("method", None)
    result = result_of(data, canvas.options, model, method, default="nla")
    if not result.n_parameters:
        without_parameters(canvas, "density")
        return
    record = decode_plot_data(result)
    labels = record["labels"]
    draws = record["draws"]
    columns = columns_named(var_names, labels, other_parameters(result, record))
    if "log_ratio" not in draws:
        raise EvidenceError(
            "No reference density was fitted for this result. Compute it with method='nla', and "
            "read its diagnosis if that fails."
        )
    log_integral = _log_integral(result, draws["log_ratio"])
    log_posterior = draws["log_posterior"] - log_integral
    log_y = draws["log_ratio"] + log_integral
    kept = draws["kept"] > 0
    if labels and not columns:
        columns = [int(np.argmax([_explained(x, log_y) for x in draws["values"]]))]

    names = ["density", *(f"log_y_{index}" for index in range(len(columns)))]
    density, *panels = canvas.open(names, (430, 380), 2 if len(names) == 4 else 3)
    # A log ratio further from the kept ones than twice their range goes off the scale.
    low, high = padded(log_y[kept], 0, margin=2.0)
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


def _log_integral(result: xr.Dataset, log_ratio: Array) -> float:
    """Return the constant that normalises the recorded posterior density."""
    benchmark = best_among(result, REFERENCE_METHODS)
    if benchmark is None:
        return -float(np.median(log_ratio))
    corrections = sum(item["log_value"] for item in json.loads(result.corrections))
    return float(row_of(result, benchmark).log_evidence) - corrections


def _explained(x: Array, log_y: Array, n_groups: int = 12) -> float:
    """Measure how much the level and the spread of log Y change along `x`."""
    ranks = np.argsort(np.argsort(log_y)) / len(log_y) - 0.5
    groups = np.array_split(ranks[np.argsort(x)], n_groups)
    return float(np.var([[group.mean(), 2 * abs(group).mean()] for group in groups], axis=0).sum())


def _draw(panel: Panel, x: Array, y: Array, kept: Mask, near: Mask, slope: float) -> None:
    """Scatter the draws about the line of a perfect fit; those not `near` it set no scale."""
    across = padded(x)
    heights = padded(y[near], slope * x)
    shown = (y >= heights[0]) & (y <= heights[1])
    dots = {"color": "C0", "size": 12, "alpha": 0.6, "width": 0}
    panel.points("kept", x[kept], y[kept], label="draws kept", **dots)
    marks = {"color": "C1", "size": 40, "width": 1}
    panel.points("cut", x[shown & ~kept], y[shown & ~kept], marker="X", label="draws cut", **marks)
    for above, beyond in ((False, y < heights[0]), (True, y > heights[1])):
        height = np.full(beyond.sum(), edge(heights, above))
        arrow = {"marker": arrowhead("y", above), "item": ("side", "above" if above else "below")}
        panel.points("off_scale", x[beyond], height, label="cut, off the scale", **arrow, **marks)
    panel.line("perfect_fit", across, slope * np.array(across), label="perfect fit", **GUIDE)
    panel.numbers("x", across)
    panel.numbers("y", heights)
