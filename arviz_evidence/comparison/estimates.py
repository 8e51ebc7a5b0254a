"""One model's estimate, read from a result, a number or a row of hypotheses."""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.common.formatting import name_some
from arviz_evidence.common.ndarrays import Array
from arviz_evidence.comparison.remarks import with_verdict
from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import CLEAN
from arviz_evidence.results.reading import best_among, methods_of, row_of

EXACT = "exact"
HYPOTHESIS = "hypothesis"
_ROW = ("log_evidence", "mcse", "log_bf", "log_bf_mcse", "reliable", "diagnosis")
_UNCHECKED = (
    "This row has lost the attrs of its table, so its data and priors could not be checked "
    "against the other models'."
)


@dataclass(frozen=True)
class Restriction:
    """How a hypothesis hangs on the fitted model that it restricts.

    Attributes
    ----------
    fitted
        That model's log evidence. If it is NaN, the entry holds only a log Bayes factor over it.
    loadings, fitted_loadings
        The error of each hypothesis of the table, by its text, and that of `fitted`, as loadings
        on independent errors of unit size.
    """

    text: Hashable
    fitted: float
    loadings: Mapping[Hashable, Sequence[float]]
    fitted_loadings: Sequence[float]

    def is_beside(self, other: "Restriction") -> bool:
        """Tell whether two hypotheses are rows of one table."""
        ours, theirs = ((each.fitted, dict(each.loadings)) for each in (self, other))
        # As text, NaN equals NaN.
        return repr(ours) == repr(theirs)

    @property
    def with_fitted(self) -> float:
        """The covariance of its error with that of `fitted`."""
        return float(np.dot(self.loadings[self.text], self.fitted_loadings))


@dataclass(frozen=True)
class Entry:
    """One model's estimate, and what decides whether it can be set against another.

    Attributes
    ----------
    improper_elements
        None if the result does not say what they are.
    priors
        JSON: each variable's prior as text, if the model was at hand.
    """

    method: str
    log_evidence: float
    mcse: float
    reliable: bool
    diagnosis: str
    data_fingerprint: str = ""
    improper_priors: tuple[str, ...] = ()
    improper_elements: tuple[str, ...] | None = ()
    restriction: Restriction | None = None
    priors: str = "{}"

    @property
    def is_relative(self) -> bool:
        """Whether `log_evidence` is known only up to that of a fitted model."""
        return self.restriction is not None and bool(np.isnan(self.restriction.fitted))


def read_entry(name: Hashable, result: xr.Dataset, method: str | None = None) -> Entry:
    """Take a result's row of `method`, else its best row."""
    held = methods_of(result)
    method = method or best_among(result) or held[0]
    if method not in held:
        raise EvidenceError(
            f"The result of {name!r} holds {name_some(held)} but not {method}. Choose one of "
            "those with method=, or compute it again."
        )
    row = row_of(result, method)
    if not np.isfinite(row["log_evidence"]):
        raise EvidenceError(f"{name!r} has no evidence by {method}. {row['diagnosis'].item()}")
    return Entry(
        method,
        float(row["log_evidence"]),
        float(row["mcse"]),
        bool(row["reliable"]),
        str(row["diagnosis"].item()),
        **_provenance(result.attrs),
    )


def _provenance(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    elements = json.loads(attrs.get("improper_elements", "null"))
    return {
        "data_fingerprint": attrs.get("data_fingerprint", ""),
        "improper_priors": tuple(sorted(json.loads(attrs.get("improper_priors", "[]")))),
        "improper_elements": None if elements is None else tuple(elements),
        "priors": attrs.get("priors", "{}"),
    }


def stated_entry(item: object) -> Entry | None:
    """Read a number or a row of hypotheses; None if `item` is neither."""
    if isinstance(item, xr.DataArray) and item.name == "log_evidence":
        raise EvidenceError("Pass the whole result, so that its error and its flag go with it.")
    if isinstance(item, pd.DataFrame) and "log_evidence" in item:
        if len(item) != 1 or "log_bf" not in item:
            raise EvidenceError("Pass a result, or one row of hypotheses: table.loc[text].")
        item = item.iloc[0]
    if isinstance(item, pd.Series):
        return _from_row(item)
    number = item[()] if isinstance(item, np.ndarray) and not item.ndim else item
    if isinstance(number, bool) or not isinstance(number, Real):
        return None
    if not np.isfinite(float(number)):
        raise EvidenceError(f"An exact log evidence must be finite, not {number}.")
    return Entry(EXACT, float(number), 0.0, True, CLEAN)


def _from_row(row: pd.Series) -> Entry:
    if missing := [name for name in _ROW if name not in row.index]:
        raise EvidenceError(
            f"The row lacks {name_some(missing)}. Pass a whole row of the table that hypothesis "
            "returns: table.loc[text]."
        )
    value, mcse, log_bf, log_bf_mcse = (float(row[name]) for name in _ROW[:4])
    reliable = bool(row["reliable"])
    diagnosis = str(row["diagnosis"])
    restriction = None
    if row.name in (loadings := row.attrs.get("shared_errors", {})):
        fitted = row.attrs["fitted_log_evidence"]
        if np.isnan(value):
            # Only the factor over the fitted model is known.
            value = log_bf
            mcse = log_bf_mcse
            fitted = np.nan
        restriction = Restriction(row.name, fitted, loadings, row.attrs["fitted_errors"])
    else:
        diagnosis = with_verdict(reliable, [diagnosis, _UNCHECKED])
    if not np.isfinite(value):
        raise EvidenceError(f"The hypothesis {row.name!r} has no evidence. {row['diagnosis']}")
    return Entry(
        HYPOTHESIS,
        value,
        mcse,
        reliable,
        diagnosis,
        restriction=restriction,
        **_provenance(row.attrs),
    )


def covariance_of(entries: Sequence[Entry]) -> Array:
    """Return the covariance of the errors. Only a fit and its hypotheses share any."""
    covariance = np.diag([entry.mcse**2 for entry in entries])
    for (i, first), (j, second) in combinations(enumerate(entries), 2):
        covariance[i, j] = covariance[j, i] = _shared(first, second) or _shared(second, first)
    return covariance


def error_of(slopes: Array, covariance: Array) -> Array:
    """Return the error of each function whose slopes by the log evidences are a row of `slopes`."""
    unknown = np.isnan(covariance)
    variance = ((slopes @ np.where(unknown, 0.0, covariance)) * slopes).sum(axis=-1)
    # An unknown error spoils only what depends on it.
    return np.where((slopes != 0) @ np.diag(unknown), np.nan, np.sqrt(np.maximum(variance, 0)))


def _shared(first: Entry, second: Entry) -> float:
    """Return the covariance of two errors, if the first is a hypothesis that shares any."""
    one = first.restriction
    other = second.restriction
    if one is None:
        return 0.0
    if other is None:
        return one.with_fitted if second.mcse and second.log_evidence == one.fitted else 0.0
    if one.is_beside(other):
        if one.text == other.text:
            return first.mcse * second.mcse
        return float(np.dot(one.loadings[one.text], other.loadings[other.text]))
    # Two calls on one fit are known to share only its evidence.
    variance = float(np.dot(one.fitted_loadings, one.fitted_loadings))
    is_one_fit = one.fitted == other.fitted and variance > 0
    return one.with_fitted * other.with_fitted / variance if is_one_fit else 0.0
