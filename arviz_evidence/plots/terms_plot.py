"""The Bayes factor of each term, on an axis of odds."""

from typing import Any

import numpy as np
import pandas as pd

from arviz_evidence.comparison.grades import odds_text
from arviz_evidence.errors import EvidenceError
from arviz_evidence.options import checked_ci_prob
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import interval_name, wrapped
from arviz_evidence.plots.marks import ESTIMATE_KEYS, GUIDE, Mark, alignment, mark_estimate
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import Limits, window
from arviz_evidence.plots.sources import refuse_options, require
from arviz_evidence.results.reading import half_width


@public_plot(visuals=(*ESTIMATE_KEYS, "value", "even", "weak"))
def plot_terms(canvas: Canvas, table: pd.DataFrame, *, inclusion: bool = False) -> None:
    """Plot each term's Bayes factor with its interval, on a logarithmic axis of odds.

    The data favour the terms on the right, and the model without them on the left. Evidence inside
    the shaded band is "not worth more than a bare mention". A term far beyond the others is an
    arrowhead at the edge. The odds are written above each mark.

    Parameters
    ----------
    table : pandas.DataFrame
        From `terms`.
    inclusion : bool
        Plot the inclusion factors, which the table must hold.
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_terms(az_evidence.terms(idata, "mu"))
    """
    if not isinstance(table, pd.DataFrame):
        raise EvidenceError(
            f"plot_terms takes the table from arviz_evidence.terms, not {type(table).__name__}."
        )
    refuse_options(canvas.options, "a table of terms", but=("ci_prob",))
    column = "inclusion_log_bf" if inclusion else "log_bf"
    source = "arviz_evidence.terms" + (" with inclusion=True" if inclusion else "")
    require((column, f"{column}_mcse", "null", "reliable"), table, source)
    if table.empty:
        raise EvidenceError("The table has no terms left. Select at least one.")
    ci_prob = checked_ci_prob(canvas.options.get("ci_prob"))
    value = table[column].to_numpy(float)
    error = table[f"{column}_mcse"].to_numpy(float)
    lower = value - half_width(ci_prob, error)
    upper = value + half_width(ci_prob, error)
    limits = window(np.log([1 / 30, 30]), value, lower, upper, widths=1.5)

    names = [canvas.names.value("term", name, index) for index, name in enumerate(table.index)]
    labels = [wrapped(name, 24) for name in names]
    lines = [label.split("\n") for label in labels]
    width = 620 + 8 * max(len(line) for label in lines for line in label)
    height = 130 + len(labels) * max(46, 22 * max(map(len, lines)))
    coords: dict[str, list[Any]] = {"term": list(map(str, table.index))}
    (panel,) = canvas.open(["terms"], (width, height), coords=coords)

    ends = (-0.5, len(table) - 0.2)
    # Kass and Raftery's lowest grade ends where twice the log factor is 2.
    panel.band("weak", [-1, 1], *ends, color="B3", label="a bare mention")
    panel.line("even", [0, 0], ends, **GUIDE)
    places = range(len(table) - 1, -1, -1)
    rows = zip(table.index, value, error, lower, upper, table["reliable"], strict=True)
    for place, (name, *row) in zip(places, rows, strict=True):
        _draw_term(panel, Mark(("term", str(name)), *row), place, limits, interval_name(ci_prob))
    panel.ticks("y", places, labels)
    panel.limit("y", ends)
    panel.limit("x", limits)
    panel.ticks("x", *_odds_ticks(limits))
    kind = "inclusion Bayes factor" if inclusion else "Bayes factor"
    panel.label(x=f"{kind}, with the term : without it")


def _draw_term(panel: Panel, mark: Mark, place: int, limits: Limits, interval: str) -> None:
    if np.isnan(mark.value):
        panel.text("failed", sum(limits) / 2, place, "no Bayes factor", color="B2", item=mark.item)
        return
    x = mark_estimate(panel, mark, place, limits, interval, "x")
    panel.text(
        "value",
        x,
        place + 0.14,
        odds_text(mark.value) + ("" if mark.reliable else ", unreliable"),
        item=mark.item,
        vertical_align="bottom",
        horizontal_align=alignment(x, limits),
    )


def _odds_ticks(limits: Limits, most: int = 6) -> tuple[list[float], list[str]]:
    """Return the places of some powers of ten, and their odds."""
    low, high = np.divide(limits, np.log(10))
    step = int(np.ceil((high - low) / most))
    powers = [power for power in range(int(low), int(high) + 1) if power % step == 0]
    sizes = [f"{10 ** abs(power):,}" if abs(power) < 5 else f"1e{abs(power)}" for power in powers]
    labels = [
        f"{x} : 1" if power > 0 else f"1 : {x}" for power, x in zip(powers, sizes, strict=True)
    ]
    return [power * np.log(10) for power in powers], labels
