"""Read back what a plot drew on the back end "none"."""

import io
import json

import matplotlib as mpl
import numpy as np
from bokeh.embed import json_item

import arviz_evidence as az_evidence

BACKENDS = ["matplotlib", "plotly", "bokeh"]
RESULT_PLOTS = [
    "plot_evidence",
    "plot_lebesgue",
    "plot_tessellation",
    "plot_threshold",
    "plot_convergence",
    "plot_resamples",
    "plot_reference",
]
PLOTS = [*RESULT_PLOTS, "plot_compare", "plot_prior_sensitivity"]


def draw(name, data, backend="none", **options):
    return getattr(az_evidence, name)(data, backend=backend, **options)


def rendered(plot):
    """Lay a figure out, or serialise it, as showing it would."""
    figure = plot.viz["figure"].item()
    if plot.backend == "plotly":
        return figure.to_json()
    if plot.backend == "bokeh":
        return json.dumps(json_item(figure))
    buffer = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(buffer, format="svg")
    return buffer.getvalue()


def mark(collection, visual, panel=None, **item):
    """Return one artist; `panel` may be left out where the visual is on only one."""
    group = collection.viz[visual].dataset
    (artists,) = group.data_vars.values() if panel is None else [group[panel]]
    return artists.sel(item).item()


def items(collection, visual):
    """List the methods, models or powers that have this visual."""
    if visual not in collection.viz.children:
        return []
    (index,) = collection.viz[visual].indexes.values()
    return list(index)


def setting(collection, panel, function):
    """Return a panel's last call of a function such as xlim or yticks."""
    calls = collection.viz["plot"][panel].item()
    return [call for call in calls if call["function"] == function][-1]


def panels(collection):
    return list(collection.viz["plot"].data_vars)


def numbers(collection):
    """Return every coordinate drawn, as one vector."""
    calls = [call for panel in panels(collection) for call in collection.viz["plot"][panel].item()]
    return np.concatenate([np.ravel(call[key]) for call in calls for key in "xy" if key in call])
