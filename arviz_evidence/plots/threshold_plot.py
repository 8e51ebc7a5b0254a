"""How the classic methods move with their settings."""

from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import without_verdict
from arviz_evidence.models import UserModel
from arviz_evidence.options import REFERENCE_METHODS
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import wrapped
from arviz_evidence.plots.marks import GUIDE, mark_failed, panel_size, without_parameters
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import Limits, decades, padded
from arviz_evidence.plots.sources import result_of
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import best_among, methods_of, row_of

_STYLES = {"nla_classic": ("C0", "o"), "vta_classic": ("C1", "D")}

# For each method, the positions along an axis and the values there.
Scans = dict[str, tuple[Array, Array]]


@public_plot(visuals=("curve", "points", "setting", "benchmark", "failed"))
def plot_threshold(canvas: Canvas, data: Any, *, model: UserModel | None = None) -> None:
    """Plot the classic methods' log evidence against the threshold h* and the cell size.

    The middle panel shows the draws that each threshold keeps. A classic estimate deserves
    trust only where its curves are flat and meet the line of the best estimate.

    Parameters
    ----------
    data : xarray.Dataset, DataTree or InferenceData
        A fit, or a result computed with `nla_classic` or `vta_classic` and with resamples.
        Without `nla_classic` only the cell size is shown.
    {model}
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_threshold(idata)
    """
    method = canvas.options.pop("method", None)
    result = result_of(data, canvas.options, model, method, default=["nla", *_STYLES])
    if not result.n_parameters:
        without_parameters(canvas, "cell_size")
        return
    record = decode_plot_data(result)["methods"]
    curves = {name: record[name] for name in methods_of(result) if "cell_sizes" in record[name]}
    failed = [
        n for n in methods_of(result) if n in _STYLES and np.isnan(row_of(result, n).log_evidence)
    ]
    if failed and not curves:
        (panel,) = canvas.open(["cell_size"], (620, 220))
        reason = wrapped(without_verdict(row_of(result, failed[0]).diagnosis.item()), 60)
        mark_failed(panel, canvas.backend.literal_text(reason))
        panel.label(title=name_some(canvas.names.method(result, name) for name in failed))
        return
    if not curves:
        raise EvidenceError(
            "The result holds no scan of the classic methods' settings. Pass the fit, or a result "
            f"computed with method={['nla', *_STYLES]!r} and n_resamples above 0."
        )
    level = {name: float(row_of(result, name).log_evidence) for name in curves}
    names = ["threshold", "kept", "cell_size"] if "nla_classic" in curves else ["cell_size"]
    size = panel_size(result, len(names))
    *by_threshold, by_size = canvas.open(names, size, 3, {"method": list(curves)})

    if by_threshold:
        scan = curves["nla_classic"]
        x = np.log10(scan["thresholds"])
        values = level["nla_classic"] + scan["by_threshold"], 100 * scan["kept_by_threshold"]
        for panel, y, words in zip(by_threshold, values, ("", "draws kept, %"), strict=True):
            limits = _draw(
                panel, result, {"nla_classic": (x, y)}, np.log10(result.threshold), words
            )
            panel.ticks("x", *decades(limits, most=4))
            panel.label(x="threshold h*")
    scans = {
        name: (np.log10(scan["cell_sizes"]), level[name] + scan["by_cell_size"])
        for name, scan in curves.items()
    }
    _draw(by_size, result, scans, np.log10(result.cell_size))
    sizes = next(iter(curves.values()))["cell_sizes"]
    sizes = sizes[np.log2(sizes) % 1 == 0]
    by_size.ticks("x", np.log10(sizes), [f"{size:.0f}" for size in sizes])
    by_size.label(x="cell size, draws")


def _draw(panel: Panel, result: xr.Dataset, scans: Scans, used: float, words: str = "") -> Limits:
    """Draw scans of the log evidence, or of what `words` name; return the horizontal range."""
    names = panel.names
    limits = padded(*(x for x, _ in scans.values()))
    heights: list[Any] = [y for _, y in scans.values()]
    for name, (x, y) in scans.items():
        colour, marker = _STYLES[name]
        style = {"color": colour, "item": ("method", name)}
        panel.line("curve", x, y, **style)
        panel.points(
            "points", x, y, marker=marker, size=25, label=names.method(result, name), **style
        )
    benchmark = best_among(result, REFERENCE_METHODS)
    if benchmark is not None and not words:
        value = float(row_of(result, benchmark).log_evidence)
        heights.append(value)
        label = names.method(result, benchmark)
        panel.line("benchmark", limits, [value, value], color="B1", width=1.4, label=label)
    ends = padded(*heights)
    if np.isfinite(used):
        panel.line("setting", [used, used], ends, label="setting used", **GUIDE)
    panel.limit("x", limits)
    panel.numbers("y", ends)
    panel.label(y=words or "log evidence")
    return limits
