"""Read a result, fresh or saved: recognise it, choose its best row, and tabulate it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from arviz_evidence.common.formatting import decimals
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import UNRECORDED
from arviz_evidence.options import METHODS
from arviz_evidence.results.formats import in_present_format
from arviz_evidence.results.rows import best_method
from arviz_evidence.results.tables import DECIMALS, Table

REQUIRED = ("log_evidence", "mcse", "ci_lower", "ci_upper", "reliable", "diagnosis")
_ROUNDED = ["log_evidence", "mcse", "ci_lower", "ci_upper"]
# In the diagnosis of an evidence that annealing repaired, the faults of the draws follow this.
FAULTY_DRAWS = "your posterior draws are still faulty."


def as_result(data: object) -> xr.Dataset | None:
    """Return `data` as a result with a `method` dimension, or None if it is something else."""
    if isinstance(data, xr.DataTree) and not data.children:
        data = data.to_dataset()
    if not isinstance(data, xr.Dataset) or "log_evidence" not in data.data_vars:
        return None
    missing = [name for name in (*REQUIRED, "method") if name not in data.variables]
    missing += [name for name in ("format_version", "best_method") if name not in data.attrs]
    if missing:
        raise EvidenceError(f"The result lacks {', '.join(missing)}. Compute it again.")
    # A result is small, and one opened lazily has no values to compare or print.
    data = data.compute()
    if "method" not in data.dims:
        data = data.expand_dims("method")
    # Each file format gives text back in a type of its own.
    texts = [name for name in ("method", "diagnosis", "flags") if name in data.variables]
    return in_present_format(data.assign({name: data[name].astype(object) for name in texts}))


def faults_of_draws(diagnosis: str) -> str | None:
    """Return what is wrong with the draws behind a repaired evidence; None if it was not one."""
    _, found, faults = diagnosis.partition(FAULTY_DRAWS)
    return faults.strip() if found else None


def half_width(ci_prob: float, mcse: Any) -> Any:
    """Return how far an interval of probability `ci_prob` reaches on each side of its estimate."""
    return float(special.ndtri((1 + ci_prob) / 2)) * mcse


def required_result(data: object, function: str) -> xr.Dataset:
    """Return `data` as a result, or refuse it."""
    result = as_result(data)
    if result is None:
        raise EvidenceError(
            f"{function} takes a result, not {type(data).__name__}. "
            f"Call {function}(compute(idata))."
        )
    return result


def methods_of(result: xr.Dataset) -> list[str]:
    """List a result's methods, in its order."""
    if not result.sizes["method"]:
        raise EvidenceError("The result has no methods left. Select at least one.")
    return [str(name) for name in result.method.values]


def row_of(result: xr.Dataset, method: str) -> xr.Dataset:
    """Return one method's row."""
    return result.isel(method=methods_of(result).index(method))


def best_among(result: xr.Dataset, choices: Sequence[str] = METHODS) -> str | None:
    """Name the best of these methods in a result; None if none has a value."""
    rows = zip(methods_of(result), result.log_evidence.values, result.reliable.values, strict=True)
    return best_method(
        {name: ok for name, value, ok in rows if name in choices and np.isfinite(value)}
    )


def best(result: xr.Dataset) -> xr.Dataset:
    """Return the row of a result to report: that of its best method.

    Parameters
    ----------
    result : xarray.Dataset
        From `compute` or `compute_from_arrays`. If rows were dropped, the best of the rest.

    Returns
    -------
    xarray.Dataset
        The result's variables as scalars, with the method's name in `method`.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import arviz_evidence as az_evidence
    >>> draws = np.random.default_rng(0).normal(size=(4, 1000, 1))
    >>> log_posterior = stats.norm.logpdf(draws[..., 0]) - 3
    >>> result = az_evidence.compute_from_arrays(draws, log_posterior=log_posterior)
    >>> row = az_evidence.best(result)
    >>> round(float(row.log_evidence), 1), bool(row.reliable), row.flags.item()
    (-3.0, True, '')
    """
    result = required_result(result, "best")
    return row_of(result, best_among(result) or methods_of(result)[0])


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
        `best` (the row to report) and `diagnosis`. A diagnostic is NaN where that method's verdict
        does not rest on it; the result itself holds them all.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import arviz_evidence as az_evidence
    >>> draws = np.random.default_rng(0).normal(size=(4, 1000, 1))
    >>> log_posterior = stats.norm.logpdf(draws[..., 0]) - 3
    >>> result = az_evidence.compute_from_arrays(draws, log_posterior=log_posterior)
    >>> az_evidence.summary(result)["best"].idxmax()
    'nla'
    """
    dataset = required_result(result, "summary")
    table = dataset.to_dataframe()
    for method, mcse in table["mcse"].items():
        table.loc[method, _ROUNDED] = table.loc[[method], _ROUNDED].round(decimals(mcse)).iloc[0]
    table["best"] = table.index == best_among(dataset)
    diagnostics = [name for name in DECIMALS if name in table]
    for name, is_idle in _idle_diagnostics(table).items():
        table.loc[is_idle, name] = np.nan
    return Table(table.round(DECIMALS)[[*_ROUNDED, *diagnostics, "reliable", "best", "diagnosis"]])


def _idle_diagnostics(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Mark the rows on whose verdict a diagnostic has no bearing.

    Pareto k is not judged where all the weights are close to their mean, since the shape of so
    short a tail is noise. That shows as a k beyond the limit of Vehtari et al. (2024) with no flag
    for it. R-hat describes the user's chains, and says nothing of an evidence from our own draws.
    """
    idle = {}
    if "pareto_k" in table:
        flags = table.get("flags", pd.Series(UNRECORDED, table.index))
        was_judged = flags.str.contains(f"heavy_tail|{UNRECORDED}") & ~table["reliable"]
        idle["pareto_k"] = (table["pareto_k"] > 0.7) & ~was_judged
    if "r_hat" in table:
        idle["r_hat"] = table["diagnosis"].str.contains(FAULTY_DRAWS, regex=False)
    return idle
