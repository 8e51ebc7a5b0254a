"""Tables that hold plain numbers, and print each to the digits that its error supports."""

import textwrap
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import pandas as pd

from arviz_evidence.common.formatting import name_some, to_its_error
from arviz_evidence.findings import CLEAN

DECIMALS = {"ess": 0, "pareto_k": 2, "r_hat": 3}
# Where the error of a column is, unless in the column of its name with "_mcse" added.
_ERRORS = {
    "log_evidence": ("mcse",),
    "ci_lower": ("mcse", "log_bf_mcse"),
    "ci_upper": ("mcse", "log_bf_mcse"),
    "log10_bf": ("log_bf_mcse",),
}


class Table(pd.DataFrame):
    """A DataFrame that differs only in how it prints."""

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def __repr__(self) -> str:
        """Write every column, so that no flag is hidden, and then each diagnosis once."""
        shown = self._shown({})
        below = []
        is_short = len(self) <= (pd.get_option("display.max_rows") or len(self))
        if is_short and list(self.columns).count("diagnosis") == 1 < len(self.columns):
            below = diagnoses_text(shown.pop("diagnosis"))
        with pd.option_context("display.max_columns", None, "display.expand_frame_repr", False):
            return "\n\n".join([repr(shown), *below])

    def to_string(self, *args: Any, **options: Any) -> Any:
        """Write the table as text."""
        return self._shown(options).to_string(*args, **options)

    def to_html(self, *args: Any, **options: Any) -> Any:
        """Write the table as HTML."""
        return self._shown(options).to_html(*args, **options)

    def _repr_html_(self) -> str | None:
        with _as_plain_text():
            return self._shown({})._repr_html_()

    def _shown(self, options: Mapping[str, Any]) -> pd.DataFrame:
        """Return a plain copy with its estimates as text, unless the user chose a format."""
        shown = pd.DataFrame(self).copy()
        chosen = options.get("formatters"), options.get("float_format")
        if any(chosen) or pd.get_option("display.float_format") or not self.columns.is_unique:
            return shown
        floats = [name for name, kind in self.dtypes.items() if kind == "float64"]
        rows = [_written(row) for row in shown[floats].to_dict("records")]
        for name in rows[0] if rows else ():
            shown[name] = [row[name] for row in rows]
        return shown


class Record(pd.Series):
    """One row, as a Series that differs only in how it prints."""

    def __repr__(self) -> str:
        """Write the row as text, with its diagnosis whole."""
        shown = self._shown()
        width = max(map(len, map(str, shown.index)), default=0)
        return "\n".join(f"{name!s:<{width}}  {value}" for name, value in shown.items())

    def _repr_html_(self) -> str | None:
        with _as_plain_text():
            return self._shown().to_frame()._repr_html_()

    def _shown(self) -> pd.Series:
        row = self.to_dict()
        floats = {name: value for name, value in row.items() if isinstance(value, float)}
        return pd.Series(row | _written(floats), name=self.name, dtype=object)


def diagnoses_text(diagnoses: pd.Series, width: int = 100) -> list[str]:
    """Give each diagnosis that says anything once, after the rows that it concerns."""
    rows: dict[str, list[object]] = {}
    for name, diagnosis in diagnoses.items():
        if isinstance(diagnosis, str) and diagnosis != CLEAN:
            rows.setdefault(diagnosis, []).append(name)
    return [
        textwrap.fill(f"{name_some(names)}: {diagnosis}", width, subsequent_indent="  ")
        for diagnosis, names in rows.items()
    ]


def _written(row: Mapping[Any, float]) -> dict[str, str]:
    """Write those numbers of a row whose precision is known."""
    written = {}
    for name, value in row.items():
        if not isinstance(name, str):
            continue
        holders = (name,) if name.endswith("mcse") else _ERRORS.get(name, (f"{name}_mcse",))
        errors = [row[holder] for holder in holders if holder in row]
        is_share = "probability" in name
        if name in DECIMALS:
            written[name] = f"{value:z.{DECIMALS[name]}f}".replace("nan", "NaN")
        elif errors or is_share:
            error = errors[0] if errors else 0.0
            written[name] = to_its_error(value, error, is_share or name.endswith("mcse"))
    return written


def _as_plain_text() -> AbstractContextManager[Any]:
    """Show a diagnosis whole, and keep a notebook from reading "$" in a name as mathematics."""
    return pd.option_context("display.max_colwidth", None, "display.html.use_mathjax", False)
