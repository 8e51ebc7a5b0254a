"""The running estimate, by chain."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import Model
from arviz_evidence.options import METHODS
from arviz_evidence.plots.canvas import Canvas, Visuals, documented
from arviz_evidence.plots.labels import Labeller, interval_name
from arviz_evidence.plots.marks import mark_failed, method_panels
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scales import padded
from arviz_evidence.plots.sources import Names, result_of
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import methods_of, row_of

if TYPE_CHECKING:
    from arviz_plots import PlotCollection

_KEYS = ("chain", "pooled", "interval", "failed")
# The classic methods are no means over draws, so they have no running value.
_CHOICES = tuple(name for name in METHODS if not name.endswith("_classic"))
# These average the draws' influence on log Z; the others average 1/Z.
_POOLED_IN_LOGS = ("vta", "laplace")
_MOST_COLOURS = 8
# The first steps rest on few draws, and do not set the scale.
_UNSETTLED_SHARE = 0.1


@documented(_KEYS)
def plot_convergence(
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
    """Plot the running log evidence of each chain and of all together, a panel a method.

    The chains should close in on one value. Large steps and drifts mean that a few draws, or
    one chain, hold the estimate. The reference density is the final one throughout.

    Parameters
    ----------
    data : xarray.Dataset, DataTree or InferenceData
        A result, or a fit to compute one from.
    model : pymc.Model or bambi.Model, optional
        With a fit, as for `compute`.
    method : str or list of str, optional
        The methods to show; by default all but the classic ones, which have no running value.
    {shared}

    Examples
    --------
    >>> az_evidence.plot_convergence(idata, method="nla")  # doctest: +SKIP
    """
    canvas = Canvas(_KEYS, plot_collection, backend, labeller, visuals, pc_kwargs)
    result = result_of(data, canvas.options, model, method, _CHOICES)
    result = result.isel(method=np.isin(methods_of(result), _CHOICES))
    if not result.sizes["method"]:
        raise EvidenceError(
            "The classic methods have no running value. Pass the fit, or a result with any of: "
            f"{', '.join(_CHOICES)}."
        )
    record = decode_plot_data(result)["methods"]
    panels = method_panels(canvas, result, {"chain": list(range(result.n_chains))})
    for name, panel in panels.items():
        row = row_of(result, name)
        if "running" in record[name]:
            _draw_running(panel, row, record[name]["running"])
        else:
            mark_failed(panel, "exact" if np.isfinite(row.log_evidence) else "failed")
    return canvas.finish()


def _draw_running(panel: Panel, row: xr.Dataset, offsets: Array) -> None:
    n_chains, steps = offsets.shape
    length, value = row.n_draws // n_chains, float(row.log_evidence)
    x = np.arange(1, steps + 1) * length // steps
    if panel.name in _POOLED_IN_LOGS:
        pooled = offsets.mean(axis=0)
    else:
        pooled = np.log(n_chains) - special.logsumexp(-offsets, axis=0)
    ends = float(row.ci_lower), float(row.ci_upper)
    if np.isfinite(ends).all():
        label = f"final {interval_name(row.ci_prob)}"
        panel.band("interval", [0, length], *ends, color="B3", label=label)
    for chain, curve in enumerate(offsets if n_chains > 1 else []):
        if n_chains <= _MOST_COLOURS:
            style = {"color": f"C{chain}", "label": f"chain {chain}"}
        else:
            style = {"color": "C0", "label": "each chain"}
        panel.line("chain", x, value + curve, width=1.2, item=("chain", chain), **style)
    label = "all chains" if n_chains > 1 else "running estimate"
    panel.line("pooled", x, value + pooled, color="B1", width=2.2, label=label)
    panel.numbers("x", (0, length))
    panel.numbers("y", padded(value + offsets[:, int(_UNSETTLED_SHARE * steps) :], ends))
    panel.label("draws per chain", "log evidence")
