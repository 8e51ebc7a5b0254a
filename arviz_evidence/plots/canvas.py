"""Named panels of a PlotCollection, and the arguments that every plot shares."""

import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import xarray as xr

from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import one_of, whole
from arviz_evidence.plots.backends import load_backend
from arviz_evidence.plots.backends.base import Entry, Style
from arviz_evidence.plots.labels import Labeller, Namer
from arviz_evidence.plots.panel import Item, Panel
from arviz_evidence.plots.sources import COMPUTE_OPTIONS

if TYPE_CHECKING:
    from arviz_plots import PlotCollection

Visuals = Mapping[str, Mapping[str, Any] | bool]
Plot = TypeVar("Plot", bound=Callable[..., Any])

_LAYOUT_ARGUMENTS = ("figure_kwargs", "col_wrap", "aes")
_EVERY_PLOT = ("xlabel", "ylabel", "title", "legend")
_LEGEND_HEIGHT = 40
_SHARED_PARAMETERS = """\
plot_collection : arviz_plots.PlotCollection, optional
    Draw into its first panels, in place of a new figure.
backend : {"matplotlib", "plotly", "bokeh", "none"}, optional
    By default that of `plot_collection`, or else ArviZ's ``rcParams["plot.backend"]``.
labeller : labeller, optional
    An ArviZ labeller, to rename methods, models or variables.
visuals : dict, optional
    For any of the keys below, a dict of style arguments, or False to leave that visual out:
    KEYS.
**pc_kwargs
    `figure_kwargs`, `col_wrap` and `aes`, for `arviz_plots.PlotCollection.wrap`. With a fit,
    also any option of `compute`.

Returns
-------
arviz_plots.PlotCollection"""


def documented(keys: Sequence[str]) -> Callable[[Plot], Plot]:
    """Fill in the shared part of a plot's docstring."""

    def fill(plot: Plot) -> Plot:
        shared = _SHARED_PARAMETERS.replace("KEYS", ", ".join((*keys, *_EVERY_PLOT)))
        plot.__doc__ = inspect.cleandoc(plot.__doc__ or "").replace("{shared}", shared)
        return plot

    return fill


class Canvas:
    """One call of a plot. Making it checks the arguments, before anything is computed.

    Attributes
    ----------
    options
        The arguments that are meant for `compute`, or are named in `more_options`.
    """

    def __init__(
        self,
        keys: Sequence[str],
        plot_collection: "PlotCollection | None",
        backend: str | None,
        labeller: Labeller | None,
        visuals: Visuals | None,
        pc_kwargs: Mapping[str, Any],
        more_options: Sequence[str] = (),
    ) -> None:
        self.visuals = _checked_visuals(visuals, (*keys, *_EVERY_PLOT))
        self.names = Namer(labeller)
        options = (*more_options, *COMPUTE_OPTIONS)
        for name in ("aes", "figure_kwargs"):
            if not isinstance(pc_kwargs.get(name) or {}, Mapping):
                raise EvidenceError(f"{name} must be a dict, not {pc_kwargs[name]!r}.")
        for name in pc_kwargs:
            one_of("argument", name, (*_LAYOUT_ARGUMENTS, *(pc_kwargs.get("aes") or ()), *options))
        given = {name: value for name, value in pc_kwargs.items() if value is not None}
        self.options = {name: given.pop(name) for name in options if name in given}
        self._layout = given
        if plot_collection is not None:
            backend = _backend_of(plot_collection, backend, self._layout)
        self.backend = load_backend(backend)
        self.collection: Any = plot_collection
        self.entries: dict[str, Entry] = {}
        self._artists: dict[str, dict[str, dict[Item | None, Any]]] = defaultdict(dict)

    def open(
        self,
        names: Sequence[str],
        size: tuple[float, float],
        columns: int = 1,
        coords: Mapping[str, Sequence[Any]] | None = None,
    ) -> list[Panel]:
        """Make a panel of `size` dots for each name; `aes` can map onto the `coords`."""
        if self.collection is None:
            self.collection = self._wrap(names, size, columns, coords or {})
        plots = self.collection.viz["plot"]
        arrays = plots.data_vars.values() if isinstance(plots, xr.DataTree) else [plots]
        targets = [target for array in arrays for target in array.values.flat]
        if len(targets) < len(names):
            raise EvidenceError(
                f"This plot needs {len(names)} panels, and plot_collection has {len(targets)}."
            )
        self._legend_target = targets[min(self._layout.get("col_wrap", columns), len(names)) - 1]
        return [Panel(self, name, targets[index], size) for index, name in enumerate(names)]

    def style(self, visual: str, function: str, defaults: Style, item: Item | None) -> Style | None:
        """Lay the user's style over the defaults; None if the visual is turned off."""
        chosen = self.visuals.get(visual, True)
        if chosen is False:
            return None
        style = self.backend.translate(function, defaults)
        for name, mapping in self.collection.aes.children.items():
            if (
                item
                and name in (*defaults, "alpha")
                and item[1] in mapping.indexes.get(item[0], ())
            ):
                style = style | self.collection.get_aes_kwargs([name], "mapping", dict([item]))
        return style if chosen is True else style | dict(chosen)

    def keep(self, visual: str, panel: str, item: Item | None, artist: Any) -> None:
        """Note an artist for the collection's `viz`."""
        self._artists[visual].setdefault(panel, {})[item] = artist

    def finish(self) -> "PlotCollection":
        """Add the legend, and file each artist in `viz` under its visual and its panel."""
        viz = self.collection.viz
        style = self.style("legend", "legend", {}, None)
        if self.entries and style is not None and "legend" not in viz.children:
            figure, entries = viz["figure"].item(), list(self.entries.values())
            legend = self.backend.legend(entries, figure, self._legend_target, **style)
            self.keep("legend", "marks", None, legend)
        for visual, panels in self._artists.items():
            arrays = [_as_array(artists).rename(panel) for panel, artists in panels.items()]
            group = xr.merge(arrays, join="outer", compat="override")
            inherited = {dim: viz.indexes[dim] for dim in group.dims if dim in viz.indexes}
            viz[visual] = xr.DataTree(group.reindex(inherited, copy=False))
        return self.collection

    def _wrap(
        self,
        names: Sequence[str],
        size: tuple[float, float],
        columns: int,
        coords: Mapping[str, Sequence[Any]],
    ) -> "PlotCollection":
        from arviz_plots import PlotCollection

        layout: dict[str, Any] = {"col_wrap": columns} | self._layout
        layout["col_wrap"] = whole("col_wrap", layout["col_wrap"], 1)
        for dims in layout.get("aes", {}).values():
            for dim in dims or ():
                one_of("aes dimension", dim, tuple(coords))
        columns = min(layout["col_wrap"], len(names))
        rows = -(-len(names) // columns)
        width, height = columns * size[0], rows * size[1] + _LEGEND_HEIGHT
        figure = self.backend.figure_defaults(width, height, rows, columns)
        chosen = layout.pop("figure_kwargs", {})
        if "figsize" in chosen:
            del figure["figsize_units"]
        blank = xr.DataArray(np.nan, coords=dict(coords), dims=list(coords))
        return PlotCollection.wrap(
            xr.Dataset(dict.fromkeys(names, blank)),
            cols=["__variable__"],
            backend=self.backend.name,
            figure_kwargs=figure | dict(chosen),
            **layout,
        )


def _checked_visuals(visuals: Visuals | None, keys: tuple[str, ...]) -> Visuals:
    if visuals is None:
        return {}
    if not isinstance(visuals, Mapping):
        raise EvidenceError(f"visuals must be a dict with any of the keys: {', '.join(keys)}.")
    for key, value in visuals.items():
        one_of("visuals key", key, keys)
        if not isinstance(value, Mapping | bool):
            raise EvidenceError(f"visuals[{key!r}] must be a dict, True or False, not {value!r}.")
    return visuals


def _backend_of(collection: Any, backend: str | None, layout: Mapping[str, Any]) -> str:
    if not (hasattr(collection, "viz") and hasattr(collection, "backend")):
        raise EvidenceError(
            f"plot_collection must be a PlotCollection, not {type(collection).__name__}."
        )
    if backend not in (None, collection.backend):
        raise EvidenceError(f"plot_collection uses {collection.backend}. Leave out backend=.")
    if layout:
        raise EvidenceError(f"plot_collection is laid out already. Leave out {', '.join(layout)}.")
    return collection.backend


def _as_array(artists: dict[Item | None, Any]) -> xr.DataArray:
    """Hold one artist as a scalar, and several along the dimension of their items."""
    held = np.empty(len(artists), dtype=object)
    for index, artist in enumerate(artists.values()):
        held[index] = artist
    items = [item for item in artists if item is not None]
    if not items:
        return xr.DataArray(held.reshape(()))
    return xr.DataArray(held, coords={items[0][0]: [value for _, value in items]})
