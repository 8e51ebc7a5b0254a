"""Matplotlib."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import MaxNLocator

from arviz_evidence.plots.backends.base import Backend, Cells, Entry, Style

# Sizes in dots are for tick labels of 10 points at this many dots an inch.
_DOTS_PER_INCH = 105


class Adapter(Backend):
    """See `Backend`."""

    def figure_defaults(self, width: float, height: float, rows: int, columns: int) -> Style:
        points = FontProperties(size=mpl.rcParams["xtick.labelsize"]).get_size_in_points()
        scale = max(points / 10, 1) ** 0.75 / _DOTS_PER_INCH
        size = width * scale, height * scale
        return {"figsize": size, "figsize_units": "inches", "layout": "constrained"}

    def literal(self, text: str) -> str:
        return text.replace("$", r"\$") if mpl.rcParams["text.parse_math"] else text

    def plain_ticks(self, target: Any, axis: str, count: int) -> None:
        getattr(target, f"{axis}axis").set_major_locator(MaxNLocator(count, steps=[1, 2, 5, 10]))
        target.ticklabel_format(axis=axis, style="plain", useOffset=False)

    def cells(self, cells: Cells, target: Any, **style: Any) -> Any:
        (left, bottom) = cells.lower.T
        (right, top) = cells.upper.T
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        collection = PolyCollection(list(corners.transpose(2, 0, 1)), array=cells.values)
        collection.set(**{"cmap": "viridis", "edgecolor": "white", "linewidth": 0.4} | style)
        return target.add_collection(collection)

    def colorbar(self, cells: Any, label: str, target: Any, **style: Any) -> Any:
        return target.figure.colorbar(cells, ax=target, **{"label": label} | style)

    def legend(self, entries: list[Entry], figure: Any, target: Any, **style: Any) -> Any:
        handles = [self.key(entry, target) for entry in entries]
        labels = [self.literal(entry.label) for entry in entries]
        defaults = {"loc": "outside lower center", "frameon": False, "fontsize": "medium"}
        for columns in range(len(entries), 0, -1):
            legend = figure.legend(handles, labels, **defaults | {"ncols": columns} | style)
            if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
                break
            legend.remove()
        for handle in handles:
            handle.remove()
        return legend
