"""Bokeh."""

from typing import Any, ClassVar

import numpy as np
from bokeh.models import BasicTickFormatter, ColumnDataSource, PlainText
from bokeh.models.annotations.legends import ColorBar, Legend
from bokeh.transform import linear_cmap

from arviz_evidence.plots.backends.base import Backend, Cells, Entry, Style

# The legend's width in dots: its keys, and a letter.
_KEYS = 60
_LETTER = 6


class Adapter(Backend):
    """See `Backend`."""

    markers: ClassVar = {"o": "circle", "s": "square", "D": "diamond", "X": "x"} | dict.fromkeys(
        "^<v>", "triangle"
    )

    def translate(self, function: str, style: Style) -> Style:
        if function == "text":
            style = style | {"size": 13}
        if function == "scatter":
            # Bokeh takes a marker's diameter, not its area, and turns its one triangle.
            style = style | {"size": 1.3 * style["size"] ** 0.5}
            if style.get("marker", "o") in "^<v>":
                style["angle"] = "^<v>".index(style["marker"]) * np.pi / 2
        return super().translate(function, style)

    def literal(self, text: str) -> Any:
        return PlainText(text=text)

    def literal_text(self, text: str) -> str:
        return text

    def plain_ticks(self, target: Any, axis: str, count: int) -> None:
        line = getattr(target, f"{axis}axis")[0]
        line.formatter = BasicTickFormatter(use_scientific=False)
        line.ticker.desired_num_ticks = max(count - 1, 2)

    def cells(self, cells: Cells, target: Any, **style: Any) -> Any:
        (left, bottom) = cells.lower.T
        (right, top) = cells.upper.T
        sides = {"left": left, "right": right, "bottom": bottom, "top": top}
        colours = linear_cmap("value", "Viridis256", cells.values.min(), cells.values.max())
        return target.quad(
            **{side: side for side in sides},
            source=ColumnDataSource(sides | {"value": cells.values}),
            **{"fill_color": colours, "line_color": "white"} | style,
        )

    def colorbar(self, cells: Any, label: str, target: Any, **style: Any) -> Any:
        mapper = getattr(cells.glyph.fill_color, "transform", None)
        if mapper is None:
            return None
        colorbar = ColorBar(color_mapper=mapper, title=label)
        colorbar.update(**style)
        target.add_layout(colorbar, "right")
        return colorbar

    def legend(self, entries: list[Entry], figure: Any, target: Any, **style: Any) -> Any:
        items = [(entry.label, [self.key(entry, target)]) for entry in entries]
        legend = Legend(border_line_color=None)
        legend.update(items=items, **style)
        target.add_layout(legend, "right")
        if target.width is not None:
            target.width += _KEYS + _LETTER * max(len(entry.label) for entry in entries)
        return legend
