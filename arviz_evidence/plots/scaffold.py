"""The frame of every public plot: its shared arguments, their checks and their documentation.

A plot is written as a function that draws on a `Canvas`:

    @public_plot(visuals=("curve", "points"))
    def plot_something(canvas, data, *, model=None):
        (panel,) = canvas.open(["something"], size=(620, 380))
        panel.line("curve", x, y)

`public_plot` turns it into the function that users call. That one takes the arguments of
arviz-plots in place of `canvas`, and returns the `PlotCollection`.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, Protocol

from arviz_evidence.plots.artists import Visuals
from arviz_evidence.plots.canvas import VISUALS_OF_EVERY_PLOT, Canvas
from arviz_evidence.plots.labels import Labeller

if TYPE_CHECKING:
    from arviz_plots import PlotCollection

_RESULT_OR_FIT = """\
data : xarray.Dataset, DataTree or InferenceData
    A result, or a fit to compute one from."""

_MODEL = """\
model : pymc.Model, bambi.Model or callable, optional
    With a fit, as for `compute`."""

_SHARED = """\
plot_collection : arviz_plots.PlotCollection, optional
    Draw into its first panels, in place of a new figure.
backend : {"matplotlib", "plotly", "bokeh", "none"}, optional
    By default that of `plot_collection`, or else ArviZ's ``rcParams["plot.backend"]``.
labeller : labeller, optional
    An ArviZ labeller, to rename methods, models or variables.
visuals : dict, optional
    For any of the keys below, a dict of style arguments, or False to leave that visual out:
    KEYS.
**pc_kwargs
    `figure_kwargs`, `col_wrap` and `aes`, for `arviz_plots.PlotCollection.wrap`. With a fit,
    also any option of `compute`.

Returns
-------
arviz_plots.PlotCollection"""

# Opens an example with a fit that needs no sampler.
_EXAMPLE_FIT = """\
>>> import numpy as np, xarray as xr
>>> from scipy import stats
>>> import arviz_evidence as az_evidence
>>> mu = np.random.default_rng(0).normal(0.4, 0.5**0.5, (4, 500))  # the posterior, as y = 0.8
>>> draws = ("chain", "draw")
>>> idata = xr.DataTree.from_dict({
...     "posterior": xr.Dataset({"mu": (draws, mu)}),
...     "log_prior": xr.Dataset({"mu": (draws, stats.norm.logpdf(mu))}),
...     "log_likelihood": xr.Dataset({"y": (draws, stats.norm.logpdf(0.8, mu))}),
... })"""


class PublicPlot(Protocol):
    """A plot as users call it."""

    def __call__(
        self,
        *args: Any,
        plot_collection: "PlotCollection | None" = None,
        backend: str | None = None,
        labeller: Labeller | None = None,
        visuals: Visuals | None = None,
        **pc_kwargs: Any,
    ) -> "PlotCollection": ...


def public_plot(
    visuals: Sequence[str], options: Sequence[str] = ()
) -> Callable[[Callable[..., None]], PublicPlot]:
    """Make a public plot of a function that draws on a canvas, its first argument.

    In its docstring, ``{shared}`` stands for the shared arguments and the return value, ``{data}``
    and ``{model}`` for the usual text of those two, and ``{fit}`` for the lines of an example that
    make a small fit, `idata`.

    Parameters
    ----------
    visuals
        The names of the plot's marks, which users may style or turn off.
    options
        Keywords, beside those of `compute`, that are gathered in `canvas.options`.
    """
    keys = (*visuals, *VISUALS_OF_EVERY_PLOT)

    def decorate(draw: Callable[..., None]) -> PublicPlot:
        _, *own = inspect.signature(draw).parameters.values()

        @wraps(draw)
        def plot(*args: Any, **keywords: Any) -> "PlotCollection":
            for_drawing = {p.name: keywords.pop(p.name) for p in own if p.name in keywords}
            canvas = Canvas(keys, options, **keywords)
            draw(canvas, *args, **for_drawing)
            return canvas.finish()

        plot.__doc__ = _filled_in(draw.__doc__ or "", keys)
        plot.__signature__ = _public_signature(own)  # type: ignore[attr-defined]
        return plot

    return decorate


def _public_signature(own: Sequence[inspect.Parameter]) -> inspect.Signature:
    """Return what `help` shows: a plot's own parameters, and then the shared ones."""
    template = inspect.signature(PublicPlot.__call__)
    _self, _args, *shared = template.parameters.values()
    return template.replace(parameters=[*own, *shared])


def _filled_in(docstring: str, keys: Sequence[str]) -> str:
    passages = {
        "{data}": _RESULT_OR_FIT,
        "{model}": _MODEL,
        "{shared}": _SHARED.replace("KEYS", ", ".join(keys)),
        "{fit}": _EXAMPLE_FIT,
    }
    text = inspect.cleandoc(docstring)
    for placeholder, passage in passages.items():
        text = text.replace(placeholder, passage)
    return text
