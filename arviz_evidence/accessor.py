"""`fit.evidence`, on DataTree and on ArviZ's InferenceData."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
import xarray as xr

from arviz_evidence import plots
from arviz_evidence.api import compute
from arviz_evidence.compat import attach_to_inference_data, enable_selection_by_method
from arviz_evidence.errors import EvidenceError
from arviz_evidence.hypotheses.hypothesis_table import hypothesis
from arviz_evidence.hypotheses.term_table import terms
from arviz_evidence.inputs.fit import Container
from arviz_evidence.results.reading import summary
from arviz_evidence.sensitivity.robustness import prior_sensitivity

if TYPE_CHECKING:
    from arviz_plots import PlotCollection

R = TypeVar("R")


def _on_fit(function: Callable[..., R]) -> Callable[..., R]:
    """Make a method that passes the accessor's fit as the first argument."""

    @wraps(function)
    def method(self: "EvidenceAccessor", *args: Any, **options: Any) -> R:
        return function(self._data, *args, **options)

    return method


class EvidenceAccessor:
    """The package's functions, applied to one fit. Nothing is kept between calls."""

    def __init__(self, data: Container) -> None:
        self._data = data

    compute = _on_fit(compute)
    hypothesis = _on_fit(hypothesis)
    terms = _on_fit(terms)
    prior_sensitivity = _on_fit(prior_sensitivity)
    plot_evidence = _on_fit(plots.plot_evidence)
    plot_annealing = _on_fit(plots.plot_annealing)
    plot_hypothesis = _on_fit(plots.plot_hypothesis)
    plot_modes = _on_fit(plots.plot_modes)
    plot_lebesgue = _on_fit(plots.plot_lebesgue)
    plot_tessellation = _on_fit(plots.plot_tessellation)
    plot_threshold = _on_fit(plots.plot_threshold)
    plot_convergence = _on_fit(plots.plot_convergence)
    plot_resamples = _on_fit(plots.plot_resamples)
    plot_reference = _on_fit(plots.plot_reference)
    plot_prior_sensitivity = _on_fit(plots.plot_prior_sensitivity)

    def summary(self, **options: Any) -> pd.DataFrame:
        """Compute and tabulate; see `arviz_evidence.summary`."""
        return summary(self.compute(**options))

    def plot_compare(
        self, others: Mapping[Any, Any], *, name: str = "this model", **options: Any
    ) -> "PlotCollection":
        """Plot this fit, called `name`, among `others`; see `arviz_evidence.plot_compare`.

        `others` is ``{name: fit or result}``. `model` is this fit's; give theirs in `models`.
        """
        if not isinstance(others, Mapping) or hasattr(others, "groups"):
            raise EvidenceError("others takes a dict of models: {name: fit or result, ...}.")
        if name in others:
            raise EvidenceError(f"Another model is called {name!r}. Pass a different name=.")
        model = options.pop("model", None)
        if model is not None:
            options["models"] = {name: model, **(options.get("models") or {})}
        return plots.plot_compare({name: self._data, **others}, **options)


def register() -> None:
    """Attach the accessor to both containers, and let results be selected by method."""
    enable_selection_by_method()
    xr.register_datatree_accessor("evidence")(EvidenceAccessor)
    attach_to_inference_data(EvidenceAccessor)
