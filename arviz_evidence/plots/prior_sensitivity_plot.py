"""The evidence, or a Bayes factor, as the prior widens and narrows."""

from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.comparison.grades import GRADES, odds_text
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import UserModel
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import interval_name
from arviz_evidence.plots.marks import GUIDE, estimates_along, mark_estimate
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import Limits, edge, padded, window
from arviz_evidence.plots.sources import Names, refuse_options, require, with_interval
from arviz_evidence.results.reading import half_width
from arviz_evidence.sensitivity.robustness import prior_sensitivity


@public_plot(
    visuals=(
        *("estimate", "unreliable", "interval", "failed", "curve", "as_written"),
        *("grades", "grade_names", "turning_points"),
    ),
    options=("alpha", "scale", "hypothesis", "result"),
)
def plot_prior_sensitivity(
    canvas: Canvas, data: Any, *, var_names: Names = None, model: UserModel | None = None
) -> None:
    """Plot the log evidence, or the Bayes factor of a hypothesis, against the prior's width.

    A Bayes factor is drawn over Kass and Raftery's grades of evidence, with the scales at which it
    changes sides. One that is smaller than the rise and fall of the evidence hangs on the choice of
    prior. Hollow marks are not reliable.

    Parameters
    ----------
    data : xarray.Dataset, DataTree or InferenceData
        The Dataset from `prior_sensitivity`; or a fit, which is passed to `prior_sensitivity`
        with any of its options, such as `hypothesis`, `scale` and `result`.
    var_names : str or list of str, optional
        With a fit, the variables whose priors change.
    {model}
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_prior_sensitivity(idata, hypothesis="mu = 0", scale=[0.5, 1, 1.2])
    """
    curve, dim = _curve(data, canvas.options | {"var_names": var_names, "model": model})
    x = np.log2(curve["width" if dim == "alpha" else dim].values)
    (panel,) = canvas.open(["sensitivity"], (700, 420), coords={dim: list(curve[dim].values)})
    scaled = [canvas.names.variable(name) for name in curve.attrs.get("scaled", "").split(", ")]
    title = f"Prior of {name_some(scaled)}" if any(scaled) else ""
    x_label = "relative prior width, 1 / sqrt(alpha)"
    if dim == "scale":
        x_label = "prior scale, relative to the one fitted"

    across = padded(x, 0)
    if hypothesis := curve.attrs.get("hypothesis"):
        # The names of the grades get a margin of their own, which the curve does not enter.
        across = (across[0], across[1] + 0.2 * (across[1] - across[0]))
        _draw_factors(panel, _with_factors_as_values(curve), x, across)
        panel.label(
            x_label,
            "Bayes factor, hypothesis : model",
            f"{hypothesis}: {title.replace('Prior', 'prior', 1)}",
        )
    else:
        values = curve.log_evidence.values
        heights = window(values, values, curve.ci_lower.values, curve.ci_upper.values)
        _draw_curve(panel, curve, dim, x, heights, with_bars=True)
        panel.numbers("y", heights)
        panel.label(x_label, "log evidence", title)
    ticks = _whole_steps(across)
    panel.ticks("x", ticks, [f"{2**tick:.3g}" for tick in ticks])
    panel.limit("x", across)


def _draw_curve(
    panel: Panel, curve: xr.Dataset, dim: str, x: Array, heights: Limits, with_bars: bool
) -> None:
    panel.line("as_written", [0, 0], heights, label="prior as written", **GUIDE)
    panel.line("curve", x, curve.log_evidence.values, color="B3", width=1.2)
    interval = interval_name(curve.attrs.get("ci_prob"))
    if not with_bars:
        shown = np.isfinite(curve.mcse.values)
        ends = curve.ci_lower.values[shown], curve.ci_upper.values[shown]
        panel.band("interval", x[shown], *ends, color="C0", label=interval)
        curve = curve.assign(ci_lower=curve.ci_lower * np.nan, ci_upper=curve.ci_upper * np.nan)
    for place, estimate in zip(x, estimates_along(curve, dim), strict=True):
        if np.isfinite(estimate.value):
            mark_estimate(panel, estimate, place, heights, interval, "y")
        else:
            cross = {"marker": "X", "size": 55, "color": "B2", "item": estimate.item}
            panel.points("failed", place, edge(heights, upper=False), label="failed", **cross)


def _draw_factors(panel: Panel, curve: xr.Dataset, x: Array, across: Limits) -> None:
    """Draw log Bayes factors, which stand in the place of the log evidences."""
    values = curve.log_evidence.values
    heights = padded(values, curve.ci_lower.values, curve.ci_upper.values, [-1.1, 1.1], margin=0.1)
    _draw_grades(panel, across, heights)
    _draw_curve(panel, curve, "scale", x, heights, with_bars=False)

    turns = _turning_points(x, np.where(curve.reliable.values, values, np.nan))
    label = f"changes sides at {name_some(f'{2**turn:.2g}' for turn in turns)}"
    style = {"marker": "d", "size": 70, "color": "C1", "label": label}
    panel.points("turning_points", turns, np.zeros(len(turns)), **style)

    # Round odds: halves of a power of ten are 3 : 1, 30 : 1 and so on.
    halves = _whole_steps((2 * heights[0] / np.log(10), 2 * heights[1] / np.log(10)), most=9)
    halves = halves[halves % 1 == 0]
    log_odds = np.sign(halves) * (np.abs(halves) // 2 * np.log(10) + np.abs(halves) % 2 * np.log(3))
    texts = [
        odds_text(x).replace(".00", "").replace(".0 ", " ").removesuffix(".0") for x in log_odds
    ]
    panel.ticks("y", log_odds, texts)
    panel.limit("y", heights)


def _draw_grades(panel: Panel, across: Limits, heights: Limits, least_share: float = 0.06) -> None:
    """Shade the grades of evidence on both sides, and name those that fill `least_share`."""
    edges = [*(start / 2 for start in GRADES), np.inf]
    for side, favoured in ((1, "for"), (-1, "against")):
        for rank, (name, ends) in enumerate(zip(GRADES.values(), pairwise(edges), strict=True)):
            low, high = np.clip(sorted(side * np.array(ends)), *heights)
            if rank and high > low:
                panel.band("grades", across, low, high, color="B2", alpha=0.07 * rank)
            if high - low > least_share * (heights[1] - heights[0]):
                words = f"{name}, {favoured}" if rank else f"barely {favoured}"
                place = across[1] - 0.01 * (across[1] - across[0])
                style = {"horizontal_align": "right", "color": "B2", "size": 9}
                panel.text("grade_names", place, (low + high) / 2, words, **style)
    panel.line("grades", across, [0, 0], color="B2", width=0.8)


def _turning_points(x: Array, values: Array) -> Array:
    """Return where a curve crosses zero, by a line between its neighbours."""
    left = np.flatnonzero(values[:-1] * values[1:] < 0)
    return x[left] + np.diff(x)[left] * values[left] / -np.diff(values)[left]


def _whole_steps(limits: Limits, most: int = 7) -> Array:
    """Return up to about `most` places within limits, a power of two apart."""
    step = 2.0 ** np.ceil(np.log2((limits[1] - limits[0]) / most))
    return step * np.arange(np.ceil(limits[0] / step), limits[1] // step + 1)


def _with_factors_as_values(curve: xr.Dataset) -> xr.Dataset:
    require(("log_bf", "log_bf_mcse"), curve.variables, "prior_sensitivity")
    reach = half_width(curve.attrs["ci_prob"], curve.log_bf_mcse)
    ends = {"ci_lower": curve.log_bf - reach, "ci_upper": curve.log_bf + reach}
    return curve.assign(log_evidence=curve.log_bf, mcse=curve.log_bf_mcse, **ends)


def _curve(data: Any, options: dict[str, Any]) -> tuple[xr.Dataset, str]:
    """Return the sensitivity in order, and the name of its dimension."""
    if isinstance(data, xr.DataTree) and not data.children:
        data = data.to_dataset()
    if isinstance(data, xr.Dataset) and {"alpha", "scale"} & set(data.coords):
        refuse_options(options, "a sensitivity", but=("ci_prob",))
        data = with_interval(data, options["ci_prob"]) if "ci_prob" in options else data
    else:
        data = prior_sensitivity(data, **options)
    dim = "alpha" if "alpha" in data.coords else "scale"
    shown = ["log_evidence", "mcse", "ci_lower", "ci_upper", "reliable"]
    require([*shown, "width" if dim == "alpha" else dim], data.variables, "prior_sensitivity")
    if not data[dim].size:
        what = "powers" if dim == "alpha" else "scales"
        raise EvidenceError(f"The sensitivity has no {what} left. Select at least one.")
    if not data[dim].ndim:
        widths = {"width": (dim, [data["width"].item()])} if dim == "alpha" else {}
        data = data.expand_dims(dim).assign_coords(widths)
    return data.sortby(dim), dim
