"""Read a result, fresh or saved: recognise it, choose its best row, and tabulate it."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from arviz_evidence.common.formatting import decimals
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import CLEAN, RELIABLE, UNRELIABLE, without_verdict
from arviz_evidence.options import METHODS
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.results.rows import best_method
from arviz_evidence.results.tables import DECIMALS, Table
from arviz_evidence.version import FORMAT_VERSION

_REQUIRED = ("log_evidence", "mcse", "ci_lower", "ci_upper", "reliable", "diagnosis")
_ROUNDED = ["log_evidence", "mcse", "ci_lower", "ci_upper"]
# In the diagnosis of an evidence that annealing repaired, the faults of the draws follow this.
FAULTY_DRAWS = "your posterior draws are still faulty."


def as_result(data: object) -> xr.Dataset | None:
    """Return `data` as a result with a `method` dimension, or None if it is something else."""
    if isinstance(data, xr.DataTree) and not data.children:
        data = data.to_dataset()
    if not isinstance(data, xr.Dataset) or "log_evidence" not in data.data_vars:
        return None
    missing = [name for name in (*_REQUIRED, "method") if name not in data.variables]
    missing += [name for name in ("format_version", "best_method") if name not in data.attrs]
    if missing:
        raise EvidenceError(f"The result lacks {', '.join(missing)}. Compute it again.")
    if data.attrs["format_version"] > FORMAT_VERSION:
        raise EvidenceError(
            f"The result has format version {data.attrs['format_version']}, and this release "
            f"reads up to {FORMAT_VERSION}. Upgrade arviz-evidence."
        )
    # A result is small, and one opened lazily has no values to compare or print.
    data = data.compute()
    data = data if "method" in data.dims else data.expand_dims("method")
    # Each file format gives text back in a type of its own.
    data = data.assign({name: data[name].astype(object) for name in ("method", "diagnosis")})
    return _from_format_1(data) if data.attrs["format_version"] == 1 else data


def _from_format_1(result: xr.Dataset) -> xr.Dataset:
    """Add what format 2 added: NaN, 0 or null where format 1 did not record it."""
    diagnoses = []
    for reliable, diagnosis in zip(result.reliable.values, result.diagnosis.values, strict=True):
        remarks = without_verdict(diagnosis)
        verdict = UNRELIABLE if not reliable else RELIABLE if remarks else CLEAN
        diagnoses.append(f"{verdict} {remarks}".strip())
    unknown = ("method", np.full(len(diagnoses), np.nan))
    return result.assign(
        diagnosis=("method", np.array(diagnoses, dtype=object)),
        bias_allowance=unknown,
        n_temperatures=unknown,
    ).assign_attrs(
        improper_elements=json.dumps(_improper_elements_of_format_1(result)),
        target_mcse=0.0,
        max_evaluations=0,
        format_version=2,
    )


def _improper_elements_of_format_1(result: xr.Dataset) -> list[str] | None:
    """Read them from the labels kept for the plots; None if those stop too early."""
    names = set(json.loads(result.attrs.get("improper_priors", "[]")))
    labels = decode_plot_data(result)["labels"] if names and "plot_data" in result.attrs else []
    owners = [label.partition("[")[0] for label in labels]
    cut_short = owners[-1:] if len(labels) != result.attrs.get("n_parameters") else []
    if not names <= set(owners) - set(cut_short):
        return None
    return [label for label, owner in zip(labels, owners, strict=True) if owner in names]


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
    >>> row = az_evidence.best(az_evidence.compute(idata))  # doctest: +SKIP
    >>> float(row.log_evidence), float(row.mcse), bool(row.reliable)  # doctest: +SKIP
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
    diagnostics = [name for name in DECIMALS if name in table]
    return Table(table.round(DECIMALS)[[*_ROUNDED, *diagnostics, "reliable", "best", "diagnosis"]])
