"""The answer and the verdict, as they stand at the top of a printed result."""

import html
import textwrap

import xarray as xr

from arviz_evidence.common.formatting import with_error
from arviz_evidence.findings import UNRECORDED, without_verdict
from arviz_evidence.results.reading import REQUIRED, best
from arviz_evidence.version import FORMAT_VERSION


def headline_text(dataset: xr.Dataset, width: int = 100) -> str:
    """Return the lines to print above a Dataset; "" unless it is a result or a row of one."""
    return "".join(f"{textwrap.fill(line, width)}\n\n" for line in _lines(dataset))


def headline_html(dataset: xr.Dataset) -> str:
    """Return the same for a notebook. The classes keep a "$" in a name from starting a formula."""
    return "".join(
        f'<p class="tex2jax_ignore mathjax_ignore">{html.escape(line)}</p>'
        for line in _lines(dataset)
    )


def _lines(dataset: xr.Dataset) -> list[str]:
    if not _is_intact_result(dataset):
        return []
    row = best(dataset)
    value = with_error(float(row.log_evidence), float(row.mcse))
    verdict = "reliable" if row.reliable else f"NOT RELIABLE ({row['flags'].item() or UNRECORDED})"
    answer = f"Log evidence {value} by {row.method.item()}: {verdict}."
    remarks = without_verdict(row.diagnosis.item())
    return [answer, remarks] if remarks else [answer]


def _is_intact_result(dataset: xr.Dataset) -> bool:
    """Tell whether `best` can read a Dataset. What a user has reshaped prints as any other."""
    if "arviz_evidence_version" not in dataset.attrs or "best_method" not in dataset.attrs:
        return False
    version = dataset.attrs.get("format_version", 0)
    if version not in range(1, FORMAT_VERSION + 1):
        return False
    added = ("flags",) if version >= 3 else ()
    if not {*REQUIRED, *added} <= set(dataset.data_vars) or "method" not in dataset.coords:
        return False
    if set(dataset.dims) - {"method"} or dataset["method"].size == 0:
        return False
    kinds = {"log_evidence": "f", "mcse": "f", "reliable": "b", "diagnosis": "OUT"}
    return all(
        dataset[name].dims == dataset["method"].dims and dataset[name].dtype.kind in kind
        for name, kind in kinds.items()
    ) and all(isinstance(text, str) for text in dataset["diagnosis"].values.flat)
