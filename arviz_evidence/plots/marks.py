"""Marks that mean the same on every plot."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.comparison.remarks import shared_remarks
from arviz_evidence.plots.artists import Item
from arviz_evidence.plots.backends.base import Style
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import typeset, wrapped
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scales import Limits, edge, padded
from arviz_evidence.results.reading import methods_of

GUIDE: Style = {"color": "B2", "linestyle": "C1", "width": 1.2}
ESTIMATE_KEYS = ("estimate", "unreliable", "interval", "off_scale", "failed")
_MARKER_AREA = 55
_LETTERS_PER_LINE = 24
SMALL_POINTS = 8
_CAPTION_LINE_DOTS = 16


@dataclass(frozen=True)
class Mark:
    """A value with its error and interval, and the item that it belongs to."""

    item: Item
    value: float
    error: float
    lower: float
    upper: float
    reliable: bool


def estimates_along(dataset: xr.Dataset, dim: str) -> list[Mark]:
    """Read the log evidences along a dimension."""
    names = ("log_evidence", "mcse", "ci_lower", "ci_upper", "reliable")
    columns = (dataset[name].values.tolist() for name in (dim, *names))
    return [Mark((dim, key), *row) for key, *row in zip(*columns, strict=True)]


def mark_estimate(
    panel: Panel, estimate: Mark, place: float, limits: Limits, interval: str, axis: str
) -> float:
    """Mark a finite estimate along `axis`, at `place` on the other; return where the mark is.

    An unreliable one is a hollow square with a dashed interval. One beyond `limits` is an
    arrowhead at the edge.
    """

    def placed(along: Any, across: Any) -> tuple[Any, Any]:
        return (along, across) if axis == "x" else (across, along)

    colour: Style = {"color": "C0" if estimate.reliable else "C1", "item": estimate.item}
    marker = colour | {"size": _MARKER_AREA, "width": 1.5}
    if not estimate.reliable:
        marker["facecolor"] = "B0"
    ends = np.clip([estimate.lower, estimate.upper], *limits)
    if ends[1] > ends[0]:
        dashes: Style = {"label": interval} if estimate.reliable else {"linestyle": "C1"}
        x, y = placed(ends, [place, place])
        panel.line("interval", x, y, **colour, **dashes)
    value = estimate.value
    if limits[0] <= value <= limits[1]:
        visual = "estimate" if estimate.reliable else "unreliable"
        shape = "o" if estimate.reliable else "s"
        label = "reliable" if estimate.reliable else "unreliable"
    else:
        above = bool(value > limits[1])
        visual = "off_scale"
        shape = arrowhead(axis, above)
        label = "off the scale"
        value = edge(limits, above)
    panel.points(visual, *placed(value, place), marker=shape, label=label, **marker)
    return value


def arrowhead(axis: str, above: bool) -> str:
    """Return the marker that points off the upper or the lower end of an axis."""
    if axis == "x":
        return ">" if above else "<"
    return "^" if above else "v"


def draw_rows(
    canvas: Canvas,
    name: str,
    estimates: Sequence[Mark],
    labels: Sequence[str],
    notes: Sequence[str],
    limits: Limits,
    interval: str,
    diagnoses: Mapping[str, str],
    headroom: int = 0,
) -> Panel:
    """Open a panel with a row for each estimate, from the top, and its value above it.

    What `diagnoses` say of any rows, by their labels, is written below the last. Above the first
    are `headroom` free lines of small text, at the heights that `lines_above` gives.
    """
    caption = _caption(diagnoses) if canvas.shows("diagnosis") else []
    interval += " (± is the mcse)"
    top = lines_above(labels, headroom + 1)[-1]
    row_height = _row_height(labels)
    labels = [wrapped(label, _LETTERS_PER_LINE) for label in labels]
    lines = [label.split("\n") for label in labels]
    caption_height = _CAPTION_LINE_DOTS * (len(caption) + bool(caption))
    height = row_height * len(labels) + caption_height + _CAPTION_LINE_DOTS * headroom + 90
    width = 620 + 8 * max(len(line) for label in lines for line in label)
    dim = estimates[0].item[0]
    coords = {dim: [estimate.item[1] for estimate in estimates]}
    (panel,) = canvas.open([name], (width, height), coords=coords)
    places = range(len(estimates) - 1, -1, -1)
    for estimate, place, note in zip(estimates, places, notes, strict=True):
        if not np.isfinite(estimate.value):
            panel.text("failed", sum(limits) / 2, place, "failed", color="B2", item=estimate.item)
            continue
        x = mark_estimate(panel, estimate, place, limits, interval, "x")
        words = typeset(estimate.value, estimate.error) + note
        panel.text(
            "value",
            x,
            place + 0.14,
            words + ("" if estimate.reliable else ", unreliable"),
            item=estimate.item,
            vertical_align="bottom",
            horizontal_align=alignment(x, limits),
        )
    panel.ticks("y", places, labels)
    if caption:
        panel.text(
            "diagnosis",
            limits[0] + 0.01 * (limits[1] - limits[0]),
            -0.5,
            canvas.backend.literal_text("\n".join(caption)),
            size=SMALL_POINTS,
            vertical_align="top",
            horizontal_align="left",
        )
    panel.limit("y", (-0.5 - caption_height / row_height, top))
    panel.numbers("x", limits)
    return panel


def lines_above(labels: Sequence[str], count: int) -> list[float]:
    """Return where each of `count` lines of small text starts, upward from the first row."""
    step = _CAPTION_LINE_DOTS / _row_height(labels)
    return [len(labels) - 0.3 + line * step for line in range(count)]


def _row_height(labels: Sequence[str]) -> int:
    return max(50, *(22 * len(wrapped(text, _LETTERS_PER_LINE).split("\n")) for text in labels))


def _caption(diagnoses: Mapping[str, str], letters: int = 88, most_lines: int = 14) -> list[str]:
    """Return the lines of the rows' problems and notes, each said once."""
    lines = [
        line
        for names, text in shared_remarks(diagnoses).items()
        for line in textwrap.wrap(f"{name_some(names)}: {text}", letters)
    ]
    if len(lines) > most_lines:
        lines[most_lines - 1 :] = ["(The rest is in the diagnosis.)"]
    return lines


def alignment(x: float, limits: Limits) -> str:
    """Align text at `x` so that it stays inside the axes."""
    share = (x - limits[0]) / (limits[1] - limits[0])
    if share < 0.35:
        return "left"
    if share > 0.65:
        return "right"
    return "center"


def panel_size(result: xr.Dataset, count: int) -> tuple[float, float]:
    """Size one of `count` panels, with room for the digits of the result's log evidences."""
    digits = len(f"{np.abs(np.nan_to_num(result.log_evidence.values)).max():.0f}")
    return (620, 380) if count == 1 else (390 + 22 * max(digits - 3, 0), 310)


def method_panels(
    canvas: Canvas, result: xr.Dataset, coords: dict[str, list[object]]
) -> dict[str, Panel]:
    """Open a titled panel for each method."""
    methods = methods_of(result)
    size = panel_size(result, len(methods))
    panels = canvas.open(methods, size, 2 if len(methods) == 4 else 3, coords)
    for method, panel in zip(methods, panels, strict=True):
        panel.label(title=canvas.names.method(result, method))
    return dict(zip(methods, panels, strict=True))


def without_parameters(canvas: Canvas, name: str) -> None:
    """Draw the plot of a model that leaves no parameter to integrate over."""
    (panel,) = canvas.open([name], (620, 160))
    mark_failed(panel, "no continuous parameter: the evidence is exact")


def mark_failed(panel: Panel, words: str = "failed") -> None:
    """Fill a panel that has nothing to show."""
    panel.text("failed", 0.0, 0.0, words, color="B2")
    for axis in "xy":
        panel.limit(axis, padded(0))
        panel.ticks(axis, [], [])
