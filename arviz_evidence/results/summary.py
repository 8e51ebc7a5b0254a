"""A result as a table."""

import pandas as pd
import xarray as xr

from arviz_evidence.common.formatting import decimals
from arviz_evidence.results.reading import best_among, required_result

_ROUNDED = ["log_evidence", "mcse", "ci_lower", "ci_upper"]
_DIAGNOSTICS = {"ess": 0, "pareto_k": 2, "r_hat": 3}


def summary(result: xr.Dataset) -> pd.DataFrame:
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
    dataset = required_result(result, "summary")
    table = dataset.to_dataframe()
    for method, mcse in table["mcse"].items():
        table.loc[method, _ROUNDED] = table.loc[[method], _ROUNDED].round(decimals(mcse)).iloc[0]
    table["best"] = table.index == best_among(dataset)
    diagnostics = [name for name in _DIAGNOSTICS if name in table]
    return table.round(_DIAGNOSTICS)[[*_ROUNDED, *diagnostics, "reliable", "best", "diagnosis"]]
