"""The back end "none", which records what is drawn, and the interface of the others."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from arviz_evidence.common.ndarrays import Array

Style = dict[str, Any]


@dataclass(frozen=True)
class Entry:
    """A line of the legend: its words, and the function and style that draw its key."""

    label: str
    function: str
    style: Style


@dataclass(frozen=True)
class Cells:
    """Rectangles by their (cell, 2) corners, and the values that colour them."""

    lower: Array
    upper: Array
    values: Array


class Backend:
    """One plotting library; `core` holds arviz-plots' functions for it."""

    markers: ClassVar[dict[str, str]] = {}

    def __init__(self, name: str, core: ModuleType) -> None:
        self.name = name
        self.core = core

    def figure_defaults(self, width: float, height: float, rows: int, columns: int) -> Style:
        """Return the `figure_kwargs` of a figure of this size in dots."""
        return {"figsize": (width, height), "figsize_units": "dots"}

    def translate(self, function: str, style: Style) -> Style:
        """Put a default style, written in matplotlib's terms, into the library's."""
        if "marker" in style:
            return style | {"marker": self.markers.get(style["marker"], style["marker"])}
        return style

    def literal(self, text: str) -> Any:
        """Return a label that the library shows as it is, without markup or mathematics."""
        return text

    def literal_text(self, text: str) -> str:
        """Return the same for text inside the axes."""
        return str(self.literal(text))

    def plain_ticks(self, target: Any, axis: str, count: int) -> None:
        """Write about `count` ticks in full, without an offset or an exponent."""

    def cells(self, cells: Cells, target: Any, **style: Any) -> Any:
        """Draw coloured rectangles."""
        target.append({"function": "cells", **vars(cells), **style})
        return target[-1]

    def colorbar(self, cells: Any, label: str, target: Any, **style: Any) -> Any:
        """Explain the colours of what `cells` returned."""
        target.append({"function": "colorbar", "string": label, **style})
        return target[-1]

    def legend(self, entries: list[Entry], figure: Any, target: Any, **style: Any) -> Any:
        """Add a legend to the figure; `target` is its top right panel."""
        return {"function": "legend", "labels": [entry.label for entry in entries], **style}

    def key(self, entry: Entry, target: Any, **extra: Any) -> Any:
        """Draw nothing in an entry's style, for a legend to refer to."""
        nothing = np.array([np.nan])
        return getattr(self.core, entry.function)(nothing, nothing, target, **entry.style | extra)
