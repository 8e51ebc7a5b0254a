"""What arviz-plots leaves to each plotting library, loaded only when a plot is drawn."""

from importlib import import_module
from importlib.util import find_spec

from arviz_evidence.options import one_of
from arviz_evidence.plots.backends.base import Backend

# The packages that each back end needs besides the `plot` extra.
_PACKAGES = {"matplotlib": "", "plotly": " plotly webcolors", "bokeh": " bokeh", "none": ""}


def load_backend(name: str | None) -> Backend:
    """Load a back end, by default that of ArviZ's rcParams."""
    if name is None:
        name = import_module("arviz_base").rcParams["plot.backend"]
        # ArviZ falls back on "none" where no library is installed, and would draw nothing.
        if name == "none" and find_spec("matplotlib") is None:
            name = "matplotlib"
    name = one_of("backend", name, tuple(_PACKAGES))
    try:
        core = import_module(f"arviz_plots.backend.{name}")
        if name == "none":
            return Backend(name, core)
        return import_module(f"{__name__}.{name}").Adapter(name, core)
    except ImportError as error:
        raise ImportError(
            f"Plotting with {name} needs a package that is missing ({error}). Install the plot "
            f"extra; in a clone: pip install '.[plot]'{_PACKAGES[name]}"
        ) from error
