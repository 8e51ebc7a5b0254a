"""Recognise fits of the same observed data."""

import hashlib
from typing import Any

import numpy as np

from arviz_evidence.inputs.containers import stored_group


def data_fingerprint(data: Any) -> str:
    """Hash the observed values, or return "" if the fit does not hold them.

    Only the collection of values counts: not their names, order, dtype or split over
    variables. Missing values are left out, as PyMC leaves them out when it imputes.
    """
    observed = stored_group(data, "observed_data")
    if observed is None:
        return ""
    numeric = [part for part in observed.data_vars.values() if part.dtype.kind in "fiub"]
    if not numeric:
        return ""
    # Single precision makes a float32 copy of the data agree with its float64 original.
    with np.errstate(over="ignore"):
        values = np.concatenate([part.values.astype("<f4").ravel() for part in numeric])
    values = np.sort(values[~np.isnan(values)])
    values[values == 0] = 0  # -0.0 and 0.0 differ in their bytes
    return hashlib.sha256(values.tobytes()).hexdigest()[:16] if values.size else ""
