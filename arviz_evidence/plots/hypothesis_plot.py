"""The prior and posterior of a tested quantity, with the null or region and the odds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from arviz_evidence.common.ndarrays import Array
from arviz_evidence.hypotheses.hypothesis_table import studying, table_of
from arviz_evidence.hypotheses.quantities import Quantity, tested_quantities
from arviz_evidence.inputs.fit import Container
from arviz_evidence.models import UserModel
from arviz_evidence.plots.canvas import Canvas
from arviz_evidence.plots.labels import typeset
from arviz_evidence.plots.marks import SMALL_POINTS
from arviz_evidence.plots.panel import Panel
from arviz_evidence.plots.scaffold import public_plot
from arviz_evidence.plots.scales import Limits, padded

_COLOURS = {"prior": "C1", "posterior": "C0"}
_MOST_QUANTITIES = 6


@public_plot(visuals=("posterior", "prior", "null", "region", "odds"), options=("result",))
def plot_hypothesis(
    canvas: Canvas,
    data: Container,
    hypotheses: str | Sequence[str],
    *,
    model: UserModel | None = None,
) -> None:
    """Plot the prior and posterior of what a hypothesis tests, with its null or region and odds.

    The odds are those of `hypothesis`, and are not read off the curves. A hypothesis about several
    quantities gets a panel for each of the first six. Its odds are those of all the parts
    together, and stand in its first panel only.

    Parameters
    ----------
    data : DataTree or InferenceData
        The fit.
    hypotheses : str or list of str
        As for `hypothesis`, whose other options, such as `result`, are passed on.
    model : pymc.Model, bambi.Model or callable, optional
        As for `hypothesis`.
    {shared}

    Examples
    --------
    {fit}
    >>> plot = az_evidence.plot_hypothesis(idata, "mu = 0")
    """
    with studying(data, hypotheses, model, **canvas.options) as study:
        table = table_of(study)
        tested = {text: tested_quantities(study, text) for text in table.index}
    shown = [(text, q) for text, own in tested.items() for q in own[:_MOST_QUANTITIES]]
    names = [f"{text}: {q.label}" if len(tested[text]) > 1 else text for text, q in shown]
    size = (620, 380) if len(shown) == 1 else (440, 330)
    # A slash would split the name of a panel into a path.
    panels = canvas.open([name.replace("/", "\N{DIVISION SLASH}") for name in names], size, 3)
    for panel, (text, quantity) in zip(panels, shown, strict=True):
        _draw(panel, quantity, _caption(table.loc[text], quantity, tested[text]))
        height = "probability" if quantity.is_discrete else "density"
        panel.label(canvas.names.element(quantity.label), height, text)


def _draw(panel: Panel, quantity: Quantity, caption: str, most_bars: int = 60) -> None:
    view = _view(quantity)
    top = 0.0
    for name, draws in {"prior": quantity.prior, "posterior": quantity.posterior}.items():
        if draws is None:
            continue
        style = {"color": _COLOURS[name], "label": name}
        if quantity.is_discrete:
            step = np.ceil((view[1] - view[0]) / most_bars)
            edges = np.arange(view[0], view[1] + step - 0.5, step)
            heights = np.histogram(draws, edges)[0] / len(draws)
            panel.histogram(name, heights, edges, alpha=0.5, **style)
        else:
            x, heights = _density(draws, view)
            panel.line(name, x, heights, **style)
        top = max(top, heights.max(initial=0))
    # The room above the curves is for the caption.
    top = 1.4 * (top or 1.0)
    if quantity.lower == quantity.upper:
        null = {"color": "B1", "linestyle": "C1", "width": 1.3, "label": "null"}
        panel.line("null", [quantity.lower] * 2, [0, 0.76 * top], **null)
    else:
        pieces = [(quantity.lower, quantity.upper), *quantity.more_intervals]
        for number, piece in enumerate(pieces):
            item = ("piece", number) if quantity.more_intervals else None
            ends = np.clip(piece, *view)
            panel.band("region", ends, 0, 0.76 * top, color="B3", label="region", item=item)
    panel.text("odds", sum(view) / 2, 0.88 * top, caption, size=SMALL_POINTS + 2)
    panel.numbers("x", view)
    panel.numbers("y", (0, top))


def _caption(row: pd.Series, quantity: Quantity, parts: Sequence[Quantity]) -> str:
    """Give a hypothesis's odds, so that nobody takes a joint test's for those of one part."""
    if len(parts) == 1:
        return _odds(row)
    if quantity is parts[0]:
        return f"all {len(parts)} parts together, not this one alone:\n{_odds(row)}"
    return "one part of a joint test,\nwhose odds are in its first panel"


def _odds(row: pd.Series) -> str:
    if np.isnan(row.log_bf):
        return "no Bayes factor: see the warning"
    value = typeset(row.log_bf, row.log_bf_mcse) + ("" if row.reliable else ", unreliable")
    return f"odds {row.odds} over the fitted model\nlog Bayes factor {value}"


def _view(quantity: Quantity) -> Limits:
    """Hold the posterior and the limits, and as much of the prior as does not squash them."""
    if quantity.is_discrete:
        every = np.r_[quantity.posterior, [] if quantity.prior is None else quantity.prior]
        first, last = np.quantile(every, [0.001, 0.999], method="nearest")
        return float(first - 0.5), float(last + 0.5)
    limits = (quantity.lower, quantity.upper, *quantity.more_intervals)
    low, high = padded(_between(quantity.posterior, 0.001), *limits)
    if quantity.prior is None:
        return low, high
    reach = high - low
    bulk = np.clip(_between(quantity.prior, 0.02), low - reach, high + reach)
    return padded(low, high, bulk, margin=0)


def _between(draws: Array, tail: float) -> Array:
    return np.nanquantile(draws, [tail, 1 - tail], method="nearest")


def _density(draws: Array, view: Limits, fewest_draws: int = 10) -> tuple[Array, Array]:
    """Smooth the draws in and around the view. Far tails would only spoil the bandwidth."""
    low, high = padded(view, _between(draws, 0.25), margin=0.3)
    near = draws[(draws >= low) & (draws <= high)]
    if len(np.unique(near)) < fewest_draws:
        return np.zeros(0), np.zeros(0)
    grid, density, _ = array_stats.kde(near, bw="silverman")
    x = np.linspace(max(view[0], grid[0]), min(view[1], grid[-1]), len(grid))
    return x, np.interp(x, grid, density) * len(near) / len(draws)
