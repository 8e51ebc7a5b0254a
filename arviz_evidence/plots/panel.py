"""One pair of axes, on any back end."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from arviz_evidence.plots.artists import Artists
from arviz_evidence.plots.backends.base import Cells, Entry, Style
from arviz_evidence.plots.labels import Namer, wrapped
from arviz_evidence.plots.scales import Limits, tick_count

_DOTS_PER_LETTER = 11


class Panel:
    """One pair of axes.

    Each mark belongs to a visual. Beside its default style it may take a `label` for the legend,
    and the `item` under which its artist is filed.
    """

    def __init__(
        self, name: str, target: Any, size: tuple[float, float], artists: Artists, names: Namer
    ) -> None:
        self.name = name
        self.target = target
        self.size = size
        self.names = names
        self._artists = artists
        self._backend = artists.backend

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
        style = self._artists.style(visual, "cells", {}, None)
        if style is None:
            return
        artist = self._backend.cells(cells, self.target, **style)
        self._artists.keep(visual, self.name, None, artist)
        style = self._artists.style("colorbar", "colorbar", {}, None)
        if style is not None:
            colorbar = self._backend.colorbar(artist, meaning, self.target, **style)
            self._artists.keep("colorbar", self.name, None, colorbar)

    def label(self, x: str = "", y: str = "", title: str = "") -> None:
        """Name the axes and the panel; ``{"text": ...}`` in `visuals` replaces the words."""
        for visual, words in (("xlabel", x), ("ylabel", y), ("title", title)):
            style = self._artists.style(visual, visual, {}, None)
            if style is not None and (words or "text" in style):
                room = self.size[1] if visual == "ylabel" else self.size[0]
                letters = int(room // _DOTS_PER_LETTER)
                text = style.pop("text", None) or self._backend.literal(wrapped(words, letters))
                artist = getattr(self._backend.core, visual)(text, self.target, **style)
                self._artists.keep(visual, self.name, None, artist)

    def limit(self, axis: str, limits: Limits) -> None:
        """Set an axis's range, keeping in view what earlier plots drew on this panel."""
        earlier = self._artists.collection.viz.attrs.setdefault("limits", {})
        ends = (*limits, *earlier.get((self.name, axis), ()))
        limits = (float(min(ends)), float(max(ends)))
        earlier[self.name, axis] = limits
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
        label = defaults.pop("label", "")
        item = defaults.pop("item", None)
        style = self._artists.style(visual, function, defaults, item)
        if style is None:
            return
        artist = getattr(self._backend.core, function)(*arguments, self.target, **style)
        self._artists.keep(visual, self.name, item, artist)
        if function in ("fill_between_y", "hist"):
            # The legend shows a shaded area as a thick line.
            function = "line"
            style = {"color": style["color"], "alpha": style["alpha"], "width": 8}
        if label:
            self._artists.entries.setdefault(label, Entry(label, function, style))
