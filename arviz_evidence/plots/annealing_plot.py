"""The log weights of the annealed runs, forward and backward."""

from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import UserModel
from arviz_evidence.options import ANNEALED
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import interval_name, typeset
from arviz_evidence.plots.marks import SMALL_POINTS, arrowhead, mark_failed, without_parameters
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import Limits, edge, padded
from arviz_evidence.plots.sources import result_of
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import methods_of, row_of

_RUNS = {
    "forward": ("C0", "forward, from the reference"),
    "backward": ("C1", "backward, from the draws"),
}


@public_plot(
    visuals=(
        "forward",
        "backward",
        "estimate",
        "interval",
        "off_scale",
        "off_scale_share",
        "failed",
    )
)
def plot_annealing(canvas: Canvas, data: Any, *, model: UserModel | None = None) -> None:
    """Plot the forward and backward log weights of `annealed_bridge`, with its estimate.

    On average the forward ones lie below the log evidence and the backward ones above it, and
    their densities cross there (Crooks 1999). They should overlap well. Backward runs start from
    the posterior draws, so if those are faulty the crossing moves and the estimate does not.

    Parameters
    ----------
    data : xarray.Dataset, DataTree or InferenceData
        A result that holds `annealed_bridge`; or a fit, which is annealed even if it is easy.
    {model}
    {shared}

    Examples
    --------
    {fit}
    >>> def log_density(x):
    ...     return stats.norm.logpdf(x[0]) + stats.norm.logpdf(0.8, x[0])
    >>> plot = az_evidence.plot_annealing(idata, log_density_fn=log_density)
    """
    method = canvas.options.pop("method", None)
    result = result_of(data, canvas.options, model, method, default=ANNEALED)
    if not result.n_parameters:
        without_parameters(canvas, "annealing")
        return
    if ANNEALED not in methods_of(result):
        raise EvidenceError(
            f"The result has no {ANNEALED}, which by default runs only where the bridge falls "
            f"short. Pass the fit with model=, or a result computed with method={ANNEALED!r}."
        )
    row = row_of(result, ANNEALED)
    curves = decode_plot_data(result)["methods"][ANNEALED]
    (panel,) = canvas.open(["annealing"], (660, 380))
    title = canvas.names.method(result, ANNEALED)
    if "forward" in curves:
        _draw_weights(panel, row, {name: curves[name] for name in _RUNS})
        steps = int(row.n_temperatures)
        panel.label("log weight", "share of runs", f"{title}, {steps} step{'s' * (steps != 1)}")
    else:
        mark_failed(panel)
        panel.label(title=title)


def _draw_weights(
    panel: Panel, row: xr.Dataset, offsets: dict[str, Array], most_bins: int = 48
) -> None:
    """Draw a histogram of each direction's log weights, given as `offsets` from the estimate."""
    value = float(row.log_evidence)
    ends = [float(row.ci_lower), float(row.ci_upper)]
    weights = {name: value + own for name, own in offsets.items()}
    low, high = padded(*map(_bulk, weights.values()), ends, value, margin=1e-6)
    bins = min(int(2 * sum(map(len, weights.values())) ** 0.5), most_bins)
    edges = np.linspace(low, high, bins + 1)
    limits = padded(low, high)
    shares = {name: np.histogram(own, edges)[0] / len(own) for name, own in weights.items()}
    top = 1.2 * max(*map(np.max, shares.values()), 0.01)
    panel.band("interval", ends, 0, top, color="B3", label=interval_name(row.ci_prob))
    for line, (name, (colour, label)) in enumerate(_RUNS.items()):
        panel.histogram(name, shares[name], edges, color=colour, alpha=0.55, label=label)
        for above, beyond in ((False, weights[name] < low), (True, weights[name] > high)):
            if beyond.any():
                height = (0.94 - 0.08 * line) * top
                _mark_beyond(panel, name, beyond.mean(), limits, above, height)
    label = f"estimate, {typeset(value, float(row.mcse))}"
    panel.line("estimate", [value, value], [0, top], color="B1", label=label)
    panel.numbers("x", limits)
    panel.numbers("y", (0, top))


def _bulk(weights: Array, ranges: float = 3.0) -> Array:
    """Keep the weights within so many interquartile `ranges` of their quartiles."""
    finite = weights[np.isfinite(weights)]
    if not finite.size:
        return finite
    first, third = np.quantile(finite, [0.25, 0.75])
    reach = ranges * (third - first)
    return finite[(finite >= first - reach) & (finite <= third + reach)]


def _mark_beyond(
    panel: Panel, name: str, share: float, limits: Limits, above: bool, height: float
) -> None:
    x = edge(limits, above)
    item = ("runs", f"{name} {'above' if above else 'below'}")
    style = {"color": _RUNS[name][0], "item": item}
    panel.points("off_scale", x, height, marker=arrowhead("x", above), size=55, **style)
    panel.text(
        "off_scale_share",
        x + (-0.02 if above else 0.02) * (limits[1] - limits[0]),
        height,
        f"{100 * share:.2g}% off the scale",
        size=SMALL_POINTS,
        horizontal_align="right" if above else "left",
        **style,
    )
