"""Models against the best one."""

from typing import Any

import numpy as np
import pandas as pd

from arviz_evidence.comparison import ranking
from arviz_evidence.comparison.grades import GRADES
from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import checked_ci_prob
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import interval_name
from arviz_evidence.plots.marks import ESTIMATE_KEYS, SMALL_POINTS, Mark, draw_rows, lines_above
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import window
from arviz_evidence.plots.sources import refuse_options, require
from arviz_evidence.results.reading import half_width

_COLUMNS = ("log_bf", "log_bf_mcse", "probability", "reliable")
# Where Kass and Raftery's positive, strong and very strong evidence begin.
_GRADES = {-start / 2: name for start, name in GRADES.items() if start}
# The share of the axis that the longest of their names takes, with some space.
_NAME_WIDTH = 0.15


@public_plot(
    visuals=(*ESTIMATE_KEYS, "value", "grades", "grade_names", "diagnosis"),
    options=("models", "prior_probs", "same_data"),
)
def plot_compare(canvas: Canvas, data: Any) -> None:
    """Plot each model's log Bayes factor against the best, with its interval and probability.

    Named ticks mark where the evidence against a model becomes positive, strong and very
    strong. A model far beyond them is an arrowhead at the edge, with its value. The models'
    problems and notes are written below.

    Parameters
    ----------
    data : pandas.DataFrame or dict
        The table from `compare`; or the dict that `compare` takes, which is passed to it
        with any of its options, such as `models`, `prior_probs` and `same_data`.
    {shared}

    Examples
    --------
    {fit}
    >>> result = az_evidence.compute(idata)
    >>> plot = az_evidence.plot_compare({"a result": result, "its fit": idata})
    """
    if isinstance(data, pd.DataFrame):
        refuse_options(canvas.options, "a comparison", but=("ci_prob",))
        table = data
    else:
        table = ranking.compare(data, **canvas.options)
    require(_COLUMNS, table, "arviz_evidence.compare")
    if table.empty:
        raise EvidenceError("The comparison has no models left. Select at least one.")
    ci_prob = checked_ci_prob(canvas.options.get("ci_prob", table.attrs.get("ci_prob")))
    value = table["log_bf"].to_numpy(float)
    error = table["log_bf_mcse"].to_numpy(float)
    reach = half_width(ci_prob, error)
    lower = value - reach
    upper = value + reach
    rows = zip(table.index, value, error, lower, upper, table["reliable"], strict=True)
    estimates = [Mark(("model", str(name)), *row) for name, *row in rows]
    labels = [canvas.names.value("model", name, index) for index, name in enumerate(table.index)]
    notes = [f", {_probability(share)}" for share in table["probability"]]
    low, high = window([0, *_GRADES], value, lower, upper)
    limits = min(low, (min(_GRADES) - _NAME_WIDTH * high) / (1 - _NAME_WIDTH)), high
    diagnoses = dict(zip(labels, table.get("diagnosis", ()), strict=False))
    interval = interval_name(ci_prob)
    # Names that do not fit between the ticks stand on a line each.
    is_crowded = _NAME_WIDTH * (limits[1] - limits[0]) > 2
    headroom = 0
    if canvas.shows("grades") and canvas.shows("grade_names"):
        headroom = len(_GRADES) if is_crowded else 1
    panel = draw_rows(
        canvas, "compare", estimates, labels, notes, limits, interval, diagnoses, headroom
    )
    _draw_grades(panel, len(table), lines_above(labels, headroom + 1), limits[1] - limits[0])
    panel.label(x="log Bayes factor against the best")


def _draw_grades(panel: Panel, n_models: int, levels: list[float], width: float) -> None:
    """Tick each grade in every row, and name it on one of the lines between `levels`."""
    x: list[float] = []
    y: list[float] = []
    for index, (place, name) in enumerate(reversed(_GRADES.items())):
        # Short strokes, since whole lines would cross the values written above the marks.
        strokes = [(row - 0.3, row + 0.05) for row in range(n_models)]
        if len(levels) > 1:
            line = min(index, len(levels) - 2)
            strokes.append((levels[0] - 0.1, levels[line + 1]))
            panel.text(
                "grade_names",
                place - 0.008 * width,
                (levels[line] + levels[line + 1]) / 2 - 0.03,
                name,
                item=("grade", name),
                size=SMALL_POINTS,
                color="B2",
                horizontal_align="right",
            )
        x += [place] * 3 * len(strokes)
        y += [end for stroke in strokes for end in (*stroke, np.nan)]
    panel.line("grades", x, y, color="B3", width=1.2, label="evidence against a model")


def _probability(share: float) -> str:
    if share < 0.001:
        return "prob. < 0.001"
    return "prob. > 0.999" if share > 0.999 else f"prob. {share:.3f}"
