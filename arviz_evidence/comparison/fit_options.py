"""Names that have moved to `opening`."""

from collections.abc import Mapping
from typing import Any

from arviz_evidence.opening import READING, SETTINGS, open_fit
from arviz_evidence.sample import Sample

__all__ = ["READING", "SETTINGS", "sample_of"]


def sample_of(fit: Any, options: Mapping[str, Any]) -> Sample:
    """Read a fit as `compute` does, and estimate nothing."""
    with open_fit(fit, **options) as opened:
        return opened.sample
