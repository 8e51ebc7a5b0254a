"""Every method's estimate, with its interval."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from arviz_evidence.models import Model
from arviz_evidence.options import REFERENCE_METHODS
from arviz_evidence.plots.canvas import Canvas, Visuals, documented
from arviz_evidence.plots.labels import Labeller, interval_name
from arviz_evidence.plots.marks import ESTIMATE_KEYS, draw_rows, estimates_along
from arviz_evidence.plots.scales import Limits, window
from arviz_evidence.plots.sources import Names, result_of
from arviz_evidence.results.reading import best, methods_of

if TYPE_CHECKING:
    from arviz_plots import PlotCollection

_KEYS = (*ESTIMATE_KEYS, "value", "diagnosis")


@documented(_KEYS)
def plot_evidence(
    data: Any,
    *,
    model: Model | None = None,
    method: Names = None,
    plot_collection: "PlotCollection | None" = None,
    backend: str | None = None,
    labeller: Labeller | None = None,
    visuals: Visuals | None = None,
    **pc_kwargs: Any,
) -> "PlotCollection":
    """Plot each method's log evidence, with its interval.

    The scale follows the most trustworthy methods. An estimate far from them is an arrowhead
    at the edge, with its value. Unreliable estimates are hollow. The problems and notes of the
    best method are written below.

    Parameters
    ----------
    data : xarray.Dataset, DataTree or InferenceData
        A result, or a fit to compute one from.
    model : pymc.Model or bambi.Model, optional
        With a fit, as for `compute`.
    method : str or list of str, optional
        The methods to show; by default all those of the result.
    {shared}

    Examples
    --------
    >>> az_evidence.plot_evidence(idata, model=model)  # doctest: +SKIP
    """
    canvas = Canvas(_KEYS, plot_collection, backend, labeller, visuals, pc_kwargs)
    result = result_of(data, canvas.options, model, method)
    labels = [
        canvas.names.value("method", name, index)
        + " (best)" * (name == result.attrs["best_method"])
        for index, name in enumerate(methods_of(result))
    ]
    estimates, interval = estimates_along(result, "method"), interval_name(result.ci_prob)
    notes = [""] * len(labels)
    row = best(result)
    name = row.method.item()
    name = canvas.names.value("method", name, methods_of(result).index(name))
    diagnoses = {name: row.diagnosis.item()}
    limits = _limits(result)
    panel = draw_rows(canvas, "evidence", estimates, labels, notes, limits, interval, diagnoses)
    panel.label(x="log evidence")
    return canvas.finish()


def _limits(result: xr.Dataset) -> Limits:
    """Fit the scale to the best kind of estimate that the result holds."""
    table = np.array([result[name].values for name in ("log_evidence", "ci_lower", "ci_upper")])
    methods, valued = np.array(methods_of(result)), np.isfinite(table[0])
    referenced = np.isin(methods, REFERENCE_METHODS)
    kinds = referenced & result.reliable.values, referenced, methods != "harmonic_mean"
    core = next((kind & valued for kind in kinds if (kind & valued).any()), valued)
    return window(table[:, core], *table)
