"""The examples in the docstrings run."""

import doctest

import pytest

from arviz_evidence.comparison import averaging, factor, ranking


@pytest.mark.parametrize("module", [averaging, factor, ranking], ids=lambda module: module.__name__)
def test_the_example_runs(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted > 0
    assert outcome.failed == 0
