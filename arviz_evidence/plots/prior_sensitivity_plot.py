"""The evidence as the prior widens and narrows."""

from typing import Any

import numpy as np
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.errors import EvidenceError
from arviz_evidence.models import UserModel
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import interval_name
from arviz_evidence.plots.marks import GUIDE, estimates_along, mark_estimate
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import edge, padded, window
from arviz_evidence.plots.sources import Names, refuse_options, require, with_interval
from arviz_evidence.sensitivity.power_scaling import prior_sensitivity

_VARIABLES = ("alpha", "width", "log_evidence", "mcse", "ci_lower", "ci_upper", "reliable")
_MOST_TICKS = 7


@public_plot(
    visuals=("estimate", "unreliable", "interval", "failed", "curve", "as_written"),
    options=("alpha", "result"),
)
def plot_prior_sensitivity(
    canvas: Canvas, data: Any, *, var_names: Names = None, model: UserModel | None = None
) -> None:
    """Plot the log evidence against the prior's width.

    A Bayes factor smaller than the rise and fall of this curve hangs on the choice of prior.
    Hollow marks show where reweighting the draws is not reliable.

    Parameters
    ----------
    data : xarray.Dataset, DataTree or InferenceData
        The Dataset from `prior_sensitivity`; or a fit, which is passed to `prior_sensitivity`
        with any of its options, such as `alpha` and `result`.
    var_names : str or list of str, optional
        With a fit, the variables whose priors are scaled; by default all that can be.
    {model}
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_prior_sensitivity(idata, var_names="mu")
    """
    curve = _curve(data, canvas.options | {"var_names": var_names, "model": model})
    x = np.log2(curve["width"].values)
    values = curve.log_evidence.values
    (panel,) = canvas.open(["sensitivity"], (660, 400), coords={"alpha": curve.alpha.values})
    across = padded(x, 0)
    heights = window(values, values, curve.ci_lower.values, curve.ci_upper.values)
    panel.line("as_written", [0, 0], heights, label="prior as written", **GUIDE)
    panel.line("curve", x, values, color="B3", width=1.2)
    interval = interval_name(curve.attrs.get("ci_prob"))
    for place, estimate in zip(x, estimates_along(curve, "alpha"), strict=True):
        if np.isfinite(estimate.value):
            mark_estimate(panel, estimate, place, heights, interval, "y")
        else:
            cross = {"marker": "X", "size": 55, "color": "B2", "item": estimate.item}
            panel.points("failed", place, edge(heights, upper=False), label="failed", **cross)
    step = 2.0 ** np.ceil(np.log2((across[1] - across[0]) / _MOST_TICKS))
    ticks = step * np.arange(np.ceil(across[0] / step), across[1] // step + 1)
    panel.ticks("x", ticks, [f"{2**tick:.3g}" for tick in ticks])
    panel.limit("x", across)
    panel.numbers("y", heights)
    scaled = [canvas.names.variable(name) for name in curve.attrs.get("scaled", "").split(", ")]
    title = f"Prior of {name_some(scaled)}" if any(scaled) else ""
    panel.label("relative prior width, 1 / sqrt(alpha)", "log evidence", title)


def _curve(data: Any, options: dict[str, Any]) -> xr.Dataset:
    """Return the sensitivity, in order of its powers."""
    if isinstance(data, xr.DataTree) and not data.children:
        data = data.to_dataset()
    if not (isinstance(data, xr.Dataset) and "alpha" in data.coords):
        return prior_sensitivity(data, **options)
    refuse_options(options, "a sensitivity", but=("ci_prob",))
    require(_VARIABLES, data.variables, "prior_sensitivity")
    if not data.alpha.size:
        raise EvidenceError("The sensitivity has no powers left. Select at least one.")
    if not data.alpha.ndim:
        data = data.expand_dims("alpha")
        data = data.assign_coords(width=("alpha", [data["width"].item()]))
    data = data.sortby("alpha")
    return with_interval(data, options["ci_prob"]) if "ci_prob" in options else data
