"""What the panels of one figure share: the user's styles, and the record of what is drawn."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.plots.backends.base import Backend, Entry, Style

Visuals = Mapping[str, Mapping[str, Any] | bool]
# A dimension and one of its values, such as ("method", "nla").
Item = tuple[str, Hashable]


class Artists:
    """Styles each mark of a figure, and keeps the object that the back end makes for it.

    Attributes
    ----------
    collection
        The figure, an `arviz_plots.PlotCollection`.
    entries
        The lines of the legend, by their words.
    """

    def __init__(self, collection: Any, backend: Backend, visuals: Visuals) -> None:
        self.collection = collection
        self.backend = backend
        self.entries: dict[str, Entry] = {}
        self._visuals = visuals
        self._kept: dict[str, dict[str, dict[Item | None, Any]]] = defaultdict(dict)

    def style(self, visual: str, function: str, defaults: Style, item: Item | None) -> Style | None:
        """Lay the user's `aes` and `visuals` over the defaults; None if the visual is off."""
        chosen = self._visuals.get(visual, True)
        if chosen is False:
            return None
        style = self.backend.translate(function, defaults)
        if item is not None:
            style = style | self._mapped_style((*defaults, "alpha"), item)
        if chosen is True:
            return style
        return style | dict(chosen)

    def keep(self, visual: str, panel: str, item: Item | None, artist: Any) -> None:
        """Note an artist for the collection's `viz`."""
        self._kept[visual].setdefault(panel, {})[item] = artist

    def add_legend(self, target: Any) -> None:
        """Put the legend beside the panel `target`, unless the figure has one already."""
        viz = self.collection.viz
        style = self.style("legend", "legend", {}, None)
        if style is None or not self.entries or "legend" in viz.children:
            return
        entries = list(self.entries.values())
        legend = self.backend.legend(entries, viz["figure"].item(), target, **style)
        self.keep("legend", "marks", None, legend)

    def file(self) -> None:
        """Put each artist in the collection's `viz`, under its visual and its panel."""
        viz = self.collection.viz
        for visual, panels in self._kept.items():
            arrays = [_as_array(artists).rename(panel) for panel, artists in panels.items()]
            group = xr.merge(arrays, join="outer", compat="override")
            inherited = {dim: viz.indexes[dim] for dim in group.dims if dim in viz.indexes}
            viz[visual] = xr.DataTree(group.reindex(inherited, copy=False))

    def _mapped_style(self, aesthetics: tuple[str, ...], item: Item) -> Style:
        """Return those of the `aesthetics` that the user's `aes` maps onto an item."""
        dim, value = item
        style: Style = {}
        for name, mapping in self.collection.aes.children.items():
            if name in aesthetics and value in mapping.indexes.get(dim, ()):
                style |= self.collection.get_aes_kwargs([name], "mapping", {dim: value})
        return style


def _as_array(artists: dict[Item | None, Any]) -> xr.DataArray:
    """Hold one artist as a scalar, and several along the dimension of their items."""
    held = np.empty(len(artists), dtype=object)
    for index, artist in enumerate(artists.values()):
        held[index] = artist
    items = [item for item in artists if item is not None]
    if not items:
        return xr.DataArray(held.reshape(()))
    dim = items[0][0]
    return xr.DataArray(held, coords={dim: [value for _, value in items]})
