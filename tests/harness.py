"""The known-answer check that every estimator and every input route goes through."""

from pathlib import Path

import pytest

import arviz_evidence as az_evidence

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

# A reliable estimate is this many errors off about once in 100,000 runs.
ERRORS_ALLOWED = 4.5


def assert_evidence(result, exact, tolerance, method=None, reliable=True, exact_error=0.0):
    """Assert that a method, by default the best, is near the exact value and honest about it.

    `reliable` is the flag expected, or None for either. Whatever is marked reliable must lie
    within its error bar, widened by `exact_error` where the known value is itself an estimate.
    """
    row = result.sel({"method": method}) if method else az_evidence.best(result)
    error, mcse = float(row.log_evidence) - exact, float(row.mcse)
    report = f"{row.method.item()} is off by {error:.4g} (mcse {mcse:.2g}): {row.diagnosis.item()}"
    assert abs(error) <= tolerance, report
    if reliable is not None:
        assert bool(row.reliable) == reliable, report
    if row.reliable:
        assert abs(error) <= ERRORS_ALLOWED * mcse + exact_error + 1e-6, report


def assert_right_or_flagged(result, exact, exact_error=0.0):
    """Assert that no method is both wrong and marked reliable.

    This passes if everything is flagged, so each use has a partner that needs a reliable answer.
    """
    for method in result.method.values[result.reliable.values]:
        assert_evidence(result, exact, float("inf"), method, exact_error=exact_error)


def shared_data(name):
    """Return the path of a published data set, which the repository does not hold, or skip."""
    path = SHARED_DATA / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return path
