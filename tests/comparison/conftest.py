"""Results with chosen values."""

import pytest

import arviz_evidence as az_evidence
from tests.comparison.normal_mean import normal_fit


@pytest.fixture(scope="session")
def stated():
    result = az_evidence.compute(normal_fit(1)[0], method="nla")

    def make(value, mcse=0.01, **changes):
        columns = {"log_evidence": value, "mcse": mcse} | changes
        return result.assign({name: ("method", [x]) for name, x in columns.items()})

    return make
