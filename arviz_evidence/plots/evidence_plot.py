"""Every method's estimate, with its interval."""

from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.models import UserModel
from arviz_evidence.options import REFERENCE_METHODS
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import interval_name
from arviz_evidence.plots.marks import ESTIMATE_KEYS, draw_rows, estimates_along
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import Limits, window
from arviz_evidence.plots.sources import Names, result_of
from arviz_evidence.results.reading import best, methods_of


@public_plot(visuals=(*ESTIMATE_KEYS, "value", "diagnosis"))
def plot_evidence(
    canvas: Canvas, data: Any, *, model: UserModel | None = None, method: Names = None
) -> None:
    """Plot each method's log evidence, with its interval.

    The scale follows the most trustworthy methods. An estimate far from them is an arrowhead
    at the edge, with its value. Unreliable estimates are hollow. The problems and notes of the
    best method are written below.

    Parameters
    ----------
    {data}
    {model}
    method : str or list of str, optional
        The methods to show; by default all those of the result.
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_evidence(idata)
    """
    result = result_of(data, canvas.options, model, method)
    labels = [
        canvas.names.value("method", name, index)
        + " (best)" * (name == result.attrs["best_method"])
        for index, name in enumerate(methods_of(result))
    ]
    estimates = estimates_along(result, "method")
    interval = interval_name(result.ci_prob)
    notes = [""] * len(labels)
    row = best(result)
    name = row.method.item()
    name = canvas.names.value("method", name, methods_of(result).index(name))
    diagnoses = {name: row.diagnosis.item()}
    limits = _limits(result)
    panel = draw_rows(canvas, "evidence", estimates, labels, notes, limits, interval, diagnoses)
    panel.label(x="log evidence")


def _limits(result: xr.Dataset) -> Limits:
    """Fit the scale to the best kind of estimate that the result holds."""
    table = np.array([result[name].values for name in ("log_evidence", "ci_lower", "ci_upper")])
    methods = np.array(methods_of(result))
    valued = np.isfinite(table[0])
    referenced = np.isin(methods, REFERENCE_METHODS)
    kinds = referenced & result.reliable.values, referenced, methods != "harmonic_mean"
    core = next((kind & valued for kind in kinds if (kind & valued).any()), valued)
    return window(table[:, core], *table)
