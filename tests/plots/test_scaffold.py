"""What `public_plot` gives every plot."""

import doctest
import inspect

import pytest

import arviz_evidence as az_evidence

NAMES = [name for name in az_evidence.__all__ if name.startswith("plot_")]


@pytest.mark.parametrize("name", NAMES)
def test_the_signature_shows_the_shared_arguments_and_no_canvas(name):
    names = list(inspect.signature(getattr(az_evidence, name)).parameters)
    assert names[-5:] == ["plot_collection", "backend", "labeller", "visuals", "pc_kwargs"]
    assert "canvas" not in names


def test_the_data_can_be_passed_by_name(result):
    assert az_evidence.plot_evidence(data=result, backend="none").backend == "none"


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(
        getattr(az_evidence, name).__doc__, {}, name, "", 0
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0
