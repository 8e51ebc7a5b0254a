"""The posterior's modes: their weights beside the draws' shares, and where they lie."""

from typing import Any

import numpy as np
import pandas as pd

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.models import UserModel
from arviz_evidence.options import one_of
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.sources import Names, listed, result_of
from arviz_evidence.results.mode_table import COLUMNS, modes

_MOST_ROWS = 12


@public_plot(visuals=("weight", "share_of_draws", "gap", "stem", "value"))
def plot_modes(
    canvas: Canvas, data: Any, *, model: UserModel | None = None, var_names: Names = None
) -> None:
    """Plot each mode's true weight beside its share of your draws, and where the modes lie.

    A filled circle is a mode's weight, and a hollow square its share of the draws. Where the two
    differ, the fit misrepresents the posterior. The first panel lists the twelve heaviest modes,
    and each further panel places all of them along one variable.

    Parameters
    ----------
    {data}
    {model}
    var_names : str or list of str, optional
        The variables to show; by default the one that best tells the modes apart. Of an array,
        the element that differs most between the modes is shown.
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_modes(idata)
    """
    table = modes(result_of(data, canvas.options, model))
    variables = tuple(table.columns[len(COLUMNS) :])
    names = [one_of("variable", name, variables) for name in listed("var_names", var_names)]
    if not names and len(table) > 1:
        telling = table.attrs["search"].get("told_apart_by")
        names = [telling if telling in variables else variables[0]]
    height = max(26 * min(len(table), _MOST_ROWS) + 130, 320)
    panels = canvas.open(["weights", *(f"by {name}" for name in names)], (480, height), 2)
    _draw_weights(panels[0], table)
    for panel, name in zip(panels[1:], names, strict=True):
        _draw_places(panel, table, *_most_varied(name, table[name]))


def _draw_weights(panel: Panel, table: pd.DataFrame) -> None:
    shown = table.head(_MOST_ROWS)
    places = np.arange(len(shown))[::-1]
    for place, weight, share in zip(places, shown.weight, shown.share_of_draws, strict=True):
        panel.line("gap", [weight, share], [place, place], color="B2", width=1.2)
        words = f"{weight:.3g}"
        panel.text("value", 1.08, place, words, horizontal_align="left", vertical_align="center")
    _draw_marks(panel, (shown.weight, places), (shown.share_of_draws, places))
    labels = [f"{number} ({found_by})" for number, found_by in shown.found_by.items()]
    panel.ticks("y", places, labels)
    panel.ticks("x", np.linspace(0, 1, 5), ["0", "0.25", "0.5", "0.75", "1"])
    panel.limit("x", (-0.05, 1.4))
    panel.limit("y", (-0.6, len(shown) - 0.4))
    title = f"The heaviest of {len(table)} modes" if len(table) > len(shown) else ""
    panel.label(x="share of the posterior", y="mode (found by)", title=title)


def _draw_places(panel: Panel, table: pd.DataFrame, label: str, values: Array) -> None:
    for value, weight in zip(values, table.weight, strict=True):
        panel.line("stem", [value, value], [0, weight], color="C0")
    _draw_marks(panel, (values, table.weight), (values, table.share_of_draws))
    panel.label(x=label, y="share of the posterior")


def _draw_marks(panel: Panel, weights: tuple[Any, Any], shares: tuple[Any, Any]) -> None:
    hollow = {"marker": "s", "facecolor": "B0", "color": "C1", "size": 90, "width": 1.5}
    panel.points("share_of_draws", *map(np.asarray, shares), label="share of draws", **hollow)
    filled = {"marker": "o", "color": "C0", "size": 40}
    panel.points("weight", *map(np.asarray, weights), label="true weight", **filled)


def _most_varied(name: str, cells: pd.Series) -> tuple[str, Array]:
    """Return the label and the values, by mode, of the element that differs most."""
    values = np.array(cells.tolist(), float)
    if values.ndim == 1:
        return name, values
    flat = values.reshape(len(values), -1)
    element = np.ptp(flat, axis=0).argmax()
    index = np.unravel_index(element, values.shape[1:])
    return f"{name}[{', '.join(map(str, index))}]", flat[:, element]
