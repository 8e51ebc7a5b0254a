"""A result as a table."""

from typing import Any

import numpy as np
import pandas as pd

from arviz_evidence.errors import EvidenceError
from arviz_evidence.results.reading import as_result

_ROUNDED = ["log_evidence", "mcse", "ci_lower", "ci_upper"]
_DIAGNOSTICS = {"ess": 0, "pareto_k": 2, "r_hat": 3}
_DECIMALS_WITHOUT_ERROR = 3
_MOST_DECIMALS = 8


def summary(result: Any) -> pd.DataFrame:
    """Tabulate a result, a row a method, each rounded to two digits of its error.

    Parameters
    ----------
    result : xarray.Dataset
        From `compute` or `compute_from_arrays`.

    Returns
    -------
    pandas.DataFrame
        `log_evidence`, `mcse`, `ci_lower`, `ci_upper`, `ess`, `pareto_k`, `r_hat`, `reliable`,
        `best` (the row to report) and `diagnosis`.

    Examples
    --------
    >>> az_evidence.summary(az_evidence.compute(idata))  # doctest: +SKIP
    """
    dataset = as_result(result)
    if dataset is None:
        raise EvidenceError(
            f"summary takes a result, not {type(result).__name__}. Call summary(compute(idata))."
        )
    table = dataset.to_dataframe()
    for method, mcse in table["mcse"].items():
        table.loc[method, _ROUNDED] = table.loc[[method], _ROUNDED].round(decimals(mcse)).iloc[0]
    table["best"] = table.index == dataset.attrs["best_method"]
    diagnostics = [name for name in _DIAGNOSTICS if name in table]
    return table.round(_DIAGNOSTICS)[[*_ROUNDED, *diagnostics, "reliable", "best", "diagnosis"]]


def decimals(error: float) -> int:
    """Return the decimal places that show two digits of `error`."""
    if not 0 < error < np.inf:
        return _DECIMALS_WITHOUT_ERROR
    return int(np.clip(1 - np.floor(np.log10(error)), 0, _MOST_DECIMALS))
