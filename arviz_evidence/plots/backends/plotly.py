"""Plotly."""

import html
from typing import Any, ClassVar

from plotly import graph_objects

from arviz_evidence.plots.backends.base import Backend, Cells, Entry, Style

# Room in dots for the default template's margins, and between panels for their labels.
_MARGINS = 110
_GAP = 125


class Adapter(Backend):
    """See `Backend`."""

    markers: ClassVar = {
        "o": "circle",
        "s": "square",
        "D": "diamond",
        "X": "x",
        "<": "triangle-left",
        ">": "triangle-right",
        "^": "triangle-up",
        "v": "triangle-down",
    }

    def figure_defaults(self, width: float, height: float, rows: int, columns: int) -> Style:
        width = width + _MARGINS
        height = height + _MARGINS
        return super().figure_defaults(width, height, rows, columns) | {
            "plot_hspace": min(_GAP / width, 0.5 / columns),
            "vertical_spacing": min(_GAP / height, 0.5 / rows),
        }

    def literal(self, text: str) -> str:
        return html.escape(text, quote=False).replace("$", "&#36;").replace("\n", "<br>")

    def plain_ticks(self, target: Any, axis: str, count: int) -> None:
        update = getattr(target, f"update_{axis}axes")
        update(exponentformat="none", nticks=count + 1, automargin=True, zeroline=False)

    def cells(self, cells: Cells, target: Any, **style: Any) -> Any:
        (left, bottom) = cells.lower.T
        (width, height) = (cells.upper - cells.lower).T
        marker = {"color": cells.values, "colorscale": "Viridis", "line": {"color": "white"}}
        bars = graph_objects.Bar(
            x=left, y=height, base=bottom, width=width, offset=0, marker=marker, showlegend=False
        )
        if "alpha" in style:
            style["opacity"] = style.pop("alpha")
        target.add_trace(bars.update(style))
        return target.figure.data[-1]

    def colorbar(self, cells: Any, label: str, target: Any, **style: Any) -> Any:
        colorbar = {"title": {"text": label, "side": "right"}} | style
        return cells.marker.update(showscale=True, colorbar=colorbar).colorbar

    def legend(self, entries: list[Entry], figure: Any, target: Any, **style: Any) -> Any:
        for entry in entries:
            self.key(entry, target, name=self.literal(entry.label), showlegend=True)
        place = {"orientation": "h", "yref": "container", "y": 0, "yanchor": "bottom"}
        # The keys stand for the marks and cannot hide them.
        inert = {"itemclick": False, "itemdoubleclick": False, "traceorder": "normal"}
        return figure.update_layout(showlegend=True, legend=place | inert | style).layout.legend
