"""`fit.evidence`, on DataTree and on ArviZ's InferenceData."""

from typing import Any

import arviz
import pandas as pd
import xarray as xr

from arviz_evidence.api import compute
from arviz_evidence.comparison.sensitivity import prior_sensitivity
from arviz_evidence.results.selection import enable_selection_by_method
from arviz_evidence.results.table import summary


class EvidenceAccessor:
    """The package's functions, applied to one fit. Nothing is kept between calls."""

    def __init__(self, data: Any) -> None:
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


def register() -> None:
    """Attach the accessor to both containers, and let results be selected by method."""
    enable_selection_by_method()
    xr.register_datatree_accessor("evidence")(EvidenceAccessor)
    # ArviZ 1 answers for this name with a warning, so look in the module's own namespace.
    legacy = vars(arviz).get("InferenceData")
    if legacy is not None and legacy is not xr.DataTree:
        legacy.evidence = property(EvidenceAccessor)
