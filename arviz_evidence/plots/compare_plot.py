"""Models against the best one."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from arviz_evidence.comparison import ranking
from arviz_evidence.comparison.factor import GRADES
from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import checked_ci_prob
from arviz_evidence.plots.canvas import Canvas, Visuals, documented
from arviz_evidence.plots.labels import Labeller, interval_name
from arviz_evidence.plots.marks import ESTIMATE_KEYS, Mark, draw_rows
from arviz_evidence.plots.scales import window
from arviz_evidence.plots.sources import refuse_options, require
from arviz_evidence.results.reading import half_width

if TYPE_CHECKING:
    from arviz_plots import PlotCollection

_KEYS = (*ESTIMATE_KEYS, "value", "grades", "diagnosis")
_COLUMNS = ("log_bf", "log_bf_mcse", "probability", "reliable")
# Where Kass and Raftery's positive, strong and very strong evidence begin.
_GRADES = tuple(-start / 2 for start in GRADES if start)


@documented(_KEYS)
def plot_compare(
    data: Any,
    *,
    plot_collection: "PlotCollection | None" = None,
    backend: str | None = None,
    labeller: Labeller | None = None,
    visuals: Visuals | None = None,
    **pc_kwargs: Any,
) -> "PlotCollection":
    """Plot each model's log Bayes factor against the best, with its interval and probability.

    Ticks under each model mark where the evidence against it becomes positive, strong and very
    strong. A model far beyond them is an arrowhead at the edge, with its value. The models'
    problems and notes are written below.

    Parameters
    ----------
    data : pandas.DataFrame or dict
        The table from `compare`; or ``{name: fit or result}``, which is passed to `compare`
        with any of its options, such as `models`, `prior_probs` and `same_data`.
    {shared}

    Examples
    --------
    >>> az_evidence.plot_compare({"linear": idata1, "quadratic": result2})  # doctest: +SKIP
    """
    more = ("models", "prior_probs", "same_data")
    canvas = Canvas(_KEYS, plot_collection, backend, labeller, visuals, pc_kwargs, more)
    if isinstance(data, pd.DataFrame):
        refuse_options(canvas.options, "a comparison", but=("ci_prob",))
        table = data
    else:
        table = ranking.compare(data, **canvas.options)
    require(_COLUMNS, table, "arviz_evidence.compare")
    if table.empty:
        raise EvidenceError("The comparison has no models left. Select at least one.")
    ci_prob = checked_ci_prob(canvas.options.get("ci_prob", table.attrs.get("ci_prob")))
    value, error = table["log_bf"].to_numpy(float), table["log_bf_mcse"].to_numpy(float)
    reach = half_width(ci_prob, error)
    lower, upper = value - reach, value + reach
    rows = zip(table.index, value, error, lower, upper, table["reliable"], strict=True)
    estimates = [Mark(("model", str(name)), *row) for name, *row in rows]
    labels = [canvas.names.value("model", name, index) for index, name in enumerate(table.index)]
    notes = [f", {_probability(share)}" for share in table["probability"]]
    limits = window([0, *_GRADES], value, lower, upper)
    diagnoses = dict(zip(labels, table.get("diagnosis", ()), strict=False))
    interval = interval_name(ci_prob)
    panel = draw_rows(canvas, "compare", estimates, labels, notes, limits, interval, diagnoses)
    # Short strokes, since whole lines would cross the values written above the marks.
    x, y = np.broadcast_arrays(
        np.array(_GRADES)[:, None, None], np.arange(len(table))[:, None] + [-0.3, 0.05, np.nan]
    )
    label = "positive, strong, very strong"
    panel.line("grades", x.ravel(), y.ravel(), color="B3", width=1.2, label=label)
    panel.label(x="log Bayes factor against the best")
    return canvas.finish()


def _probability(share: float) -> str:
    if share < 0.001:
        return "prob. < 0.001"
    return "prob. > 0.999" if share > 0.999 else f"prob. {share:.3f}"
