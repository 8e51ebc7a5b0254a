"""One pair of axes, on any back end."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from arviz_evidence.plots.backends.base import Cells, Entry, Style
from arviz_evidence.plots.labels import wrapped
from arviz_evidence.plots.scales import Limits, tick_count

if TYPE_CHECKING:
    from arviz_evidence.plots.canvas import Canvas

# A dimension and one of its values, such as ("method", "nla").
Item = tuple[str, Hashable]
_DOTS_PER_LETTER = 11


class Panel:
    """One pair of axes.

    Each mark belongs to a visual. Beside its default style it may take a `label` for the legend,
    and the `item` under which its artist is filed.
    """

    def __init__(self, canvas: "Canvas", name: str, target: Any, size: tuple[float, float]) -> None:
        self.canvas, self.name, self.target, self.size = canvas, name, target, size
        self._backend = canvas.backend

    def line(self, visual: str, x: Any, y: Any, **style: Any) -> None:
        """Join points."""
        self._draw(visual, "line", (np.asarray(x), np.asarray(y)), {"width": 1.8} | style)

    def points(self, visual: str, x: Any, y: Any, **style: Any) -> None:
        """Mark points, if there are any."""
        if np.size(x):
            self._draw(visual, "scatter", (np.atleast_1d(x), np.atleast_1d(y)), style)

    def band(self, visual: str, x: Any, lower: Any, upper: Any, **style: Any) -> None:
        """Shade between two curves or levels."""
        curves = tuple(np.array(curve) for curve in np.broadcast_arrays(x, lower, upper))
        self._draw(visual, "fill_between_y", curves, {"alpha": 0.3} | style)

    def histogram(self, visual: str, heights: Any, edges: Any, **style: Any) -> None:
        """Draw bars between edges."""
        self._draw(visual, "hist", (heights, edges[:-1], edges[1:]), style)

    def text(self, visual: str, x: float, y: float, words: str, **style: Any) -> None:
        """Write words inside the axes. Any that hold a user's names must be escaped first."""
        self._draw(visual, "text", (x, y, words), {"color": "B1"} | style)

    def cells(self, visual: str, cells: Cells, meaning: str) -> None:
        """Draw coloured rectangles, and the bar that gives the colours' `meaning`."""
        style = self.canvas.style(visual, "cells", {}, None)
        if style is None:
            return
        artist = self._backend.cells(cells, self.target, **style)
        self.canvas.keep(visual, self.name, None, artist)
        style = self.canvas.style("colorbar", "colorbar", {}, None)
        if style is not None:
            colorbar = self._backend.colorbar(artist, meaning, self.target, **style)
            self.canvas.keep("colorbar", self.name, None, colorbar)

    def label(self, x: str = "", y: str = "", title: str = "") -> None:
        """Name the axes and the panel; ``{"text": ...}`` in `visuals` replaces the words."""
        for visual, words in (("xlabel", x), ("ylabel", y), ("title", title)):
            style = self.canvas.style(visual, visual, {}, None)
            if style is not None and (words or "text" in style):
                letters = int(self.size[visual == "ylabel"] // _DOTS_PER_LETTER)
                text = style.pop("text", None) or self._backend.literal(wrapped(words, letters))
                artist = getattr(self._backend.core, visual)(text, self.target, **style)
                self.canvas.keep(visual, self.name, None, artist)

    def limit(self, axis: str, limits: Limits) -> None:
        """Set an axis's range, keeping in view what earlier plots drew on this panel."""
        earlier = self.canvas.collection.viz.attrs.setdefault("limits", {})
        ends = (*limits, *earlier.get((self.name, axis), ()))
        earlier[self.name, axis] = limits = float(min(ends)), float(max(ends))
        getattr(self._backend.core, f"{axis}lim")(limits, self.target)

    def numbers(self, axis: str, limits: Limits) -> None:
        """Set an axis's range, and write its ticks in full however far from zero they lie."""
        self.limit(axis, limits)
        count = tick_count(limits, self.size[0]) if axis == "x" else 6
        self._backend.plain_ticks(self.target, axis, count)

    def ticks(self, axis: str, positions: Any, labels: Sequence[str]) -> None:
        """Put named ticks on an axis."""
        texts = [self._backend.literal(label) for label in labels]
        getattr(self._backend.core, f"{axis}ticks")(
            np.asarray(positions).tolist(), texts, self.target
        )

    def _draw(self, visual: str, function: str, arguments: tuple, defaults: Style) -> None:
        label, item = defaults.pop("label", ""), defaults.pop("item", None)
        style = self.canvas.style(visual, function, defaults, item)
        if style is None:
            return
        artist = getattr(self._backend.core, function)(*arguments, self.target, **style)
        self.canvas.keep(visual, self.name, item, artist)
        if function in ("fill_between_y", "hist"):
            shade = {name: style[name] for name in ("color", "alpha")}
            function, style = "line", shade | {"width": 8}
        if label:
            self.canvas.entries.setdefault(label, Entry(label, function, style))
