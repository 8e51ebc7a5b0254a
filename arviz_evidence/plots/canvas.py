"""One figure: check the arguments that every plot shares, and lay out named panels."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import one_of, whole
from arviz_evidence.plots.artists import Artists, Visuals
from arviz_evidence.plots.backends import load_backend
from arviz_evidence.plots.labels import Labeller, Namer
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.sources import COMPUTE_OPTIONS

if TYPE_CHECKING:
    from arviz_plots import PlotCollection

VISUALS_OF_EVERY_PLOT = ("xlabel", "ylabel", "title", "legend")
_LAYOUT_ARGUMENTS = ("figure_kwargs", "col_wrap", "aes")


class Canvas:
    """One call of a plot. Making it checks the arguments, before anything is computed.

    Attributes
    ----------
    options
        The keywords that are meant for `compute`, or are named in `more_options`.
    names
        Names methods, models and variables, by the user's labeller.
    """

    def __init__(
        self,
        keys: tuple[str, ...],
        more_options: Sequence[str],
        /,
        plot_collection: "PlotCollection | None" = None,
        backend: str | None = None,
        labeller: Labeller | None = None,
        visuals: Visuals | None = None,
        **pc_kwargs: Any,
    ) -> None:
        self.visuals = _checked_visuals(visuals, keys)
        self.names = Namer(labeller)
        self.options, self._layout = _options_and_layout(pc_kwargs, more_options)
        if plot_collection is not None:
            backend = _backend_of(plot_collection, backend, self._layout)
        self.backend = load_backend(backend)
        self._given_collection = plot_collection

    def shows(self, visual: str) -> bool:
        """Tell whether the user has left a visual on."""
        return self.visuals.get(visual) is not False

    def open(
        self,
        names: Sequence[str],
        size: tuple[float, float],
        columns: int = 1,
        coords: Mapping[str, Sequence[Any]] | None = None,
    ) -> list[Panel]:
        """Make a panel of `size` dots for each name; `aes` can map onto the `coords`."""
        collection: Any = self._given_collection
        if collection is None:
            collection = self._new_collection(names, size, columns, coords or {})
        targets = _targets_of(collection)
        if len(targets) < len(names):
            raise EvidenceError(
                f"This plot needs {len(names)} panels, and plot_collection has {len(targets)}."
            )
        in_first_row = min(self._layout.get("col_wrap", columns), len(names))
        self._top_right = targets[in_first_row - 1]
        self._artists = Artists(collection, self.backend, self.visuals)
        return [
            Panel(name, target, size, self._artists, self.names)
            for name, target in zip(names, targets, strict=False)
        ]

    def finish(self) -> "PlotCollection":
        """Add the legend, and return the figure with its artists filed in `viz`."""
        self._artists.add_legend(self._top_right)
        self._artists.file()
        return self._artists.collection

    def _new_collection(
        self,
        names: Sequence[str],
        size: tuple[float, float],
        columns: int,
        coords: Mapping[str, Sequence[Any]],
        legend_height: int = 40,
    ) -> "PlotCollection":
        from arviz_plots import PlotCollection

        layout: dict[str, Any] = {"col_wrap": columns} | self._layout
        layout["col_wrap"] = whole("col_wrap", layout["col_wrap"], 1)
        for dims in layout.get("aes", {}).values():
            for dim in dims or ():
                one_of("aes dimension", dim, tuple(coords))

        columns = min(layout["col_wrap"], len(names))
        rows = math.ceil(len(names) / columns)
        width = columns * size[0]
        height = rows * size[1] + legend_height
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


def _options_and_layout(
    keywords: Mapping[str, Any], more_options: Sequence[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Part the keywords that say what to compute from those that lay out the figure."""
    for name in ("aes", "figure_kwargs"):
        if not isinstance(keywords.get(name) or {}, Mapping):
            raise EvidenceError(f"{name} must be a dict, not {keywords[name]!r}.")
    option_names = (*more_options, *COMPUTE_OPTIONS)
    aesthetics = keywords.get("aes") or ()
    for name in keywords:
        one_of("argument", name, (*_LAYOUT_ARGUMENTS, *aesthetics, *option_names))
    layout = {name: value for name, value in keywords.items() if value is not None}
    options = {name: layout.pop(name) for name in option_names if name in layout}
    return options, layout


def _targets_of(collection: Any) -> list[Any]:
    """Return a collection's axes, row by row."""
    plots = collection.viz["plot"]
    arrays = plots.data_vars.values() if isinstance(plots, xr.DataTree) else [plots]
    return [target for array in arrays for target in array.values.flat]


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
