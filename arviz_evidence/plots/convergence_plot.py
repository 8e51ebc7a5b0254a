"""The running estimate, by chain."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import UserModel
from arviz_evidence.options import ANNEALED, METHODS
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import interval_name
from arviz_evidence.plots.marks import GUIDE, mark_failed, method_panels
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import padded
from arviz_evidence.plots.sources import Names, result_of
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import best_among, methods_of, row_of

# The classic methods are no means over draws, so they have no running value.
_CHOICES = tuple(name for name in METHODS if not name.endswith("_classic"))
# These average the draws' influence on log Z; the others average 1/Z.
_POOLED_IN_LOGS = ("vta", "laplace")


@public_plot(visuals=("chain", "pooled", "interval", "benchmark", "failed"))
def plot_convergence(
    canvas: Canvas, data: Any, *, model: UserModel | None = None, method: Names = None
) -> None:
    """Plot the running log evidence of each chain and of all together, a panel a method.

    The chains should close in on one value. Large steps and drifts mean that a few draws, or
    one chain, hold the estimate. The reference density is the final one throughout.
    Where `annealed_bridge` is best, a dashed level shows it.

    Parameters
    ----------
    {data}
    {model}
    method : str or list of str, optional
        The methods to show; by default all that have a running value, which `annealed_bridge`
        and the classic ones do not.
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_convergence(idata, method="nla")
    """
    result = result_of(data, canvas.options, model, method, _CHOICES)
    is_annealed = best_among(result) == ANNEALED
    level = float(row_of(result, ANNEALED).log_evidence) if is_annealed else np.nan
    label = canvas.names.method(result, ANNEALED) if is_annealed else ""
    shown = [name for name in methods_of(result) if name in _CHOICES]
    shown = [name for name in shown if name != ANNEALED] or shown
    result = result.isel(method=np.isin(methods_of(result), shown))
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
            length = record[name].get("length", row.n_draws // row.n_chains)
            _draw_running(panel, row, record[name]["running"], length, level)
            if is_annealed:
                panel.line("benchmark", [0, length], [level, level], label=label, **GUIDE)
        elif "forward" in record[name]:
            mark_failed(panel, "no running value: see plot_annealing")
        else:
            mark_failed(panel, "exact" if np.isfinite(row.log_evidence) else "failed")


def _draw_running(
    panel: Panel,
    row: xr.Dataset,
    offsets: Array,
    length: int,
    level: float,
    most_colours: int = 8,
    unsettled_share: float = 0.1,
) -> None:
    """Draw the (chain, step) `offsets` from the final estimate, over chains of `length` draws.

    The first `unsettled_share` of the steps rests on few draws, and does not set the scale.
    """
    n_chains, steps = offsets.shape
    value = float(row.log_evidence)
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
        if n_chains <= most_colours:
            style = {"color": f"C{chain}", "label": f"chain {chain}"}
        else:
            style = {"color": "C0", "label": "each chain"}
        panel.line("chain", x, value + curve, width=1.2, item=("chain", chain), **style)
    label = "all chains" if n_chains > 1 else "running estimate"
    panel.line("pooled", x, value + pooled, color="B1", width=2.2, label=label)
    panel.numbers("x", (0, length))
    panel.numbers("y", padded(value + offsets[:, int(unsettled_share * steps) :], ends, level))
    panel.label("draws per chain", "log evidence")
