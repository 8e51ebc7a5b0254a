"""`fit.evidence`, on DataTree and on ArviZ's InferenceData."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from arviz_evidence import plots
from arviz_evidence.api import compute
from arviz_evidence.compat import attach_to_inference_data, enable_selection_by_method
from arviz_evidence.errors import EvidenceError
from arviz_evidence.inputs.fit import Container
from arviz_evidence.results.summary import summary
from arviz_evidence.sensitivity.power_scaling import prior_sensitivity

if TYPE_CHECKING:
    from arviz_plots import PlotCollection


class EvidenceAccessor:
    """The package's functions, applied to one fit. Nothing is kept between calls."""

    def __init__(self, data: Container) -> None:
        self._data = data

    def compute(self, **options: Any) -> xr.Dataset:
        """Estimate the log evidence; see `arviz_evidence.compute`."""
        return compute(self._data, **options)

    def summary(self, **options: Any) -> pd.DataFrame:
        """Compute and tabulate; see `arviz_evidence.summary`."""
        return summary(self.compute(**options))

    def prior_sensitivity(self, **options: Any) -> xr.Dataset:
        """Widen and narrow the prior; see `arviz_evidence.prior_sensitivity`."""
        return prior_sensitivity(self._data, **options)

    def plot_evidence(self, **options: Any) -> "PlotCollection":
        """Plot each method's estimate; see `arviz_evidence.plot_evidence`."""
        return plots.plot_evidence(self._data, **options)

    def plot_lebesgue(self, **options: Any) -> "PlotCollection":
        """Plot the quadrature of the NLA; see `arviz_evidence.plot_lebesgue`."""
        return plots.plot_lebesgue(self._data, **options)

    def plot_tessellation(self, **options: Any) -> "PlotCollection":
        """Plot a kd-tree's cells; see `arviz_evidence.plot_tessellation`."""
        return plots.plot_tessellation(self._data, **options)

    def plot_threshold(self, **options: Any) -> "PlotCollection":
        """Plot the classic methods by setting; see `arviz_evidence.plot_threshold`."""
        return plots.plot_threshold(self._data, **options)

    def plot_convergence(self, **options: Any) -> "PlotCollection":
        """Plot the running estimate; see `arviz_evidence.plot_convergence`."""
        return plots.plot_convergence(self._data, **options)

    def plot_resamples(self, **options: Any) -> "PlotCollection":
        """Plot the resampled estimates; see `arviz_evidence.plot_resamples`."""
        return plots.plot_resamples(self._data, **options)

    def plot_reference(self, **options: Any) -> "PlotCollection":
        """Plot the fit of the reference; see `arviz_evidence.plot_reference`."""
        return plots.plot_reference(self._data, **options)

    def plot_prior_sensitivity(self, **options: Any) -> "PlotCollection":
        """Plot by prior width; see `arviz_evidence.plot_prior_sensitivity`."""
        return plots.plot_prior_sensitivity(self._data, **options)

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
