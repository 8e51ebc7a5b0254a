"""Bring a result that an earlier release saved up to the present format.

Each step adds what the next format added, as NaN, 0 or null where it was not recorded.
"""

import json

import numpy as np
import xarray as xr

from arviz_evidence.errors import EvidenceError
from arviz_evidence.findings import UNRECORDED, verdict_of, without_verdict
from arviz_evidence.results.plot_data import decode_plot_data
from arviz_evidence.version import FORMAT_VERSION


def in_present_format(result: xr.Dataset) -> xr.Dataset:
    """Return a result of any format up to the present one in that format."""
    version = result.attrs["format_version"]
    if version > FORMAT_VERSION:
        raise EvidenceError(
            f"The result has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade arviz-evidence."
        )
    if version < 2:
        result = _from_1_to_2(result)
    if version < 3:
        result = _from_2_to_3(result)
    return result


def _from_1_to_2(result: xr.Dataset) -> xr.Dataset:
    """Add the verdict to each diagnosis, the allowance for bias, and the annealing's figures."""
    diagnoses = []
    for reliable, diagnosis in zip(result.reliable.values, result.diagnosis.values, strict=True):
        remarks = without_verdict(diagnosis)
        diagnoses.append(f"{verdict_of(reliable, bool(remarks))} {remarks}".strip())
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


def _from_2_to_3(result: xr.Dataset) -> xr.Dataset:
    """Add the flags, the priors as text, and the record of a search that was never made."""
    flags = np.where(result.reliable.values, "", UNRECORDED).astype(object)
    return result.assign(flags=("method", flags)).assign_attrs(
        priors="{}",
        provenance="{}",
        search_setting="False",
        search="{}",
        modes="[]",
        format_version=3,
    )


def _improper_elements_of_format_1(result: xr.Dataset) -> list[str] | None:
    """Read them from the labels kept for the plots; None if those stop too early."""
    names = set(json.loads(result.attrs.get("improper_priors", "[]")))
    if not names:
        return []
    if "plot_data" not in result.attrs:
        return None
    labels = decode_plot_data(result)["labels"]
    owners = [label.partition("[")[0] for label in labels]
    whole = set(owners)
    if owners and len(labels) != result.attrs.get("n_parameters"):
        whole.remove(owners[-1])
    if not names <= whole:
        return None
    return [label for label, owner in zip(labels, owners, strict=True) if owner in names]
