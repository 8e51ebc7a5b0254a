"""Results and comparisons as text for people, and as JSON for programs."""

import json
import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from arviz_evidence.common.formatting import decimals, with_error
from arviz_evidence.findings import CLEAN
from arviz_evidence.reporting.paragraph import report
from arviz_evidence.results.reading import best_among

_WIDTH = 100
_JSON_ATTRIBUTES = ("corrections", "improper_priors", "improper_elements")


def result_text(result: xr.Dataset) -> str:
    """Lay out the methods, the estimate to report and the diagnoses."""
    table = result.to_dataframe()
    shown = pd.DataFrame({"log evidence": _column(table, "log_evidence", "mcse")})
    shown["reliable"] = table["reliable"].map({True: "yes", False: "no"})
    lines = [shown.rename_axis(None).to_string()]
    if (name := best_among(result)) is not None:
        best = table.loc[name]
        ends = (f"{end:.{decimals(best['mcse'])}f}" for end in best[["ci_lower", "ci_upper"]])
        lines.append(
            f"Best estimate ({name}{'' if best['reliable'] else ', NOT RELIABLE'}): "
            f"{shown.loc[name, 'log evidence']}, {result.attrs['ci_prob'] * 100:g}% interval "
            + " to ".join(ends)
        )
    return "\n\n".join(lines + _diagnoses(table))


def comparison_text(table: pd.DataFrame) -> str:
    """Lay out the ranking and its diagnoses."""
    shown = pd.DataFrame(
        {
            "log evidence": _column(table, "log_evidence", "mcse"),
            "log Bayes factor": _column(table, "log_bf", "log_bf_mcse"),
            "probability": table["probability"].map("{:.4g}".format),
            "method": table["method"],
            "reliable": table["reliable"].map({True: "yes", False: "no"}),
        }
    )
    return "\n\n".join([shown.to_string(), *_diagnoses(table)])


def factors_text(table: pd.DataFrame) -> str:
    """Lay out the Bayes factors of hypotheses or of terms, and their diagnoses."""
    shown = pd.DataFrame({"log Bayes factor": _column(table, "log_bf", "log_bf_mcse")})
    shown["odds"] = table["odds"]
    shown["strength"] = table["strength"]
    if "inclusion_odds" in table:
        shown["inclusion odds"] = table["inclusion_odds"]
    shown["reliable"] = table["reliable"].map({True: "yes", False: "no"})
    direction = "Odds are for the hypothesis, over the fitted model."
    if "null" in table:
        direction = "Odds are for the term: the fitted model over the model without it."
    return "\n\n".join([shown.rename_axis(None).to_string(), direction, *_diagnoses(table)])


def paragraph_text(found: Any) -> str:
    """Lay out the paragraph of a result or a table."""
    return textwrap.fill(report(found), _WIDTH, break_on_hyphens=False, break_long_words=False)


def as_json(table: xr.Dataset) -> str:
    """Write the attributes, and the rows under the plural of their dimension; NaN becomes null."""
    record = {
        name: json.loads(value) if name in _JSON_ATTRIBUTES else np.asarray(value).tolist()
        for name, value in table.attrs.items()
        if name != "plot_data"
    }
    (dimension,) = table.dims
    record["hypotheses" if dimension == "hypothesis" else f"{dimension}s"] = {
        name: {column: _finite_or_none(value) for column, value in row.items()}
        for name, row in table.to_dataframe().to_dict("index").items()
    }
    return json.dumps(record, indent=2, allow_nan=False, default=str)


def _column(table: pd.DataFrame, value: str, error: str) -> pd.Series:
    return pd.Series(list(map(with_error, table[value], table[error])), table.index)


def _diagnoses(table: pd.DataFrame) -> list[str]:
    """Give each diagnosis once, after the rows that it concerns."""
    return [
        textwrap.fill(
            f"{', '.join(rows.index)}: {diagnosis}",
            _WIDTH,
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
        for diagnosis, rows in table.groupby("diagnosis", sort=False)
        if diagnosis != CLEAN
    ]


def _finite_or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not np.isfinite(value) else value
