"""The Lebesgue quadrature behind the NLA."""

from typing import Any

import numpy as np

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import UserModel
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.marks import GUIDE, mark_failed
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import decades, padded
from arviz_evidence.plots.sources import Names, result_of
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.reading import methods_of, row_of

_MEANING_OF_Y = {"nla": "reference / posterior", "nla_classic": "L_max / L"}


@public_plot(visuals=("measure", "lower_sum", "upper_sum", "cut", "failed"))
def plot_lebesgue(
    canvas: Canvas, data: Any, *, model: UserModel | None = None, method: Names = None
) -> None:
    """Plot the share M(Y) of draws above Y, and its running integral K(Y).

    The lower and upper sums for K should level off together well before the cut. If they
    still climb there, a few draws hold the estimate.

    Parameters
    ----------
    {data}
    {model}
    method : {"nla", "nla_classic"} or list of them, optional
        By default those that a result holds, and `nla` for a fit.
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_lebesgue(idata)
    """
    result = result_of(data, canvas.options, model, method, tuple(_MEANING_OF_Y), "nla")
    methods = [name for name in methods_of(result) if name in _MEANING_OF_Y]
    if not methods:
        raise EvidenceError(
            "Only nla and nla_classic have a quadrature, and the result holds neither. Pass the "
            "fit, or a result with one of them."
        )
    record = decode_plot_data(result)["methods"]
    names = [f"{name}_{part}" for name in methods for part in ("measure", "integral")]
    panels = canvas.open(names, (440, 340), 2)
    for name, measure, integral in zip(methods, panels[::2], panels[1::2], strict=True):
        title = canvas.names.method(result, name)
        if "y" in record[name]:
            _draw_quadrature(measure, integral, record[name])
            kept = 100 * float(row_of(result, name).kept_fraction)
            x = f"log Y, Y = {_MEANING_OF_Y[name]}"
            measure.label(x, "M(Y), share of draws above", title)
            integral.label(x, "K(Y) / K", f"{kept:.4g}% of draws kept")
        else:
            mark_failed(measure, "no quadrature")
            mark_failed(integral, "no quadrature")
            measure.label(title=title)


def _draw_quadrature(measure: Panel, integral: Panel, curves: dict[str, Array]) -> None:
    # The smallest Y can underflow to zero.
    shown = curves["y"] > 0
    log_y = np.log(curves["y"][shown]) + curves.get("log_unit", 0.0)
    log_measure = np.log10(curves["measure"][shown])
    lower, upper = (curves[name][shown] / curves["k_lower"][-1] for name in ("k_lower", "k_upper"))
    measure.line("measure", log_y, log_measure, color="B1")
    integral.line("lower_sum", log_y, lower, color="C0", label="lower sum")
    integral.line("upper_sum", log_y, upper, color="C1", linestyle="C2", label="upper sum")
    heights = padded(log_measure, 0)
    measure.limit("y", heights)
    measure.ticks("y", *decades(heights))
    sums = padded(lower, upper)
    integral.numbers("y", sums)
    for panel, ends in ((measure, heights), (integral, sums)):
        panel.line("cut", log_y[[-1, -1]], ends, label="cut: the largest Y kept", **GUIDE)
        panel.numbers("x", padded(log_y))
