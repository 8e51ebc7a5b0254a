"""A call makes about as many evaluations as `max_evaluations` allows, whichever stages run."""

import numpy as np
import pymc as pm
import pytest

import arviz_evidence as az_evidence
from benchmarks.counting import counting_evaluations
from tests.models.fits import GRID, fit_of
from tests.search.test_models_with_modes import wave_and_effects
from tests.targets import quietly

BUDGET = 20_000
# The density is evaluated once at each draw, and some thousands of times to learn its structure.
BESIDES = np.prod(GRID) + 6000


@pytest.fixture
def counts():
    with counting_evaluations() as found:
        yield found


def an_angle_at_its_ends():
    with pm.Model() as model:
        pm.Potential("pull", 20 * pm.math.cos(pm.Uniform("angle", 0, 2 * np.pi)))
        pm.Normal("other")
    rng = np.random.default_rng(0)
    return model, fit_of(angle=np.abs(rng.vonmises(0, 20, GRID)), other=rng.normal(size=GRID))


@pytest.mark.parametrize("make", [an_angle_at_its_ends, lambda: wave_and_effects(40)[:2]])
def test_the_evidence_keeps_to_it(make, counts):
    model, fit = make()
    quietly(az_evidence.compute, fit, model=model, max_evaluations=BUDGET)
    assert BUDGET / 2 < sum(counts) < BUDGET + BESIDES


def test_a_hypothesis_keeps_to_it_and_does_not_search_the_fitted_model_again(counts):
    model, fit, _ = wave_and_effects(40)
    quietly(az_evidence.compute, fit, model=model, max_evaluations=BUDGET)
    counts.clear()
    quietly(az_evidence.hypothesis, fit, "a = 0.5", model=model, max_evaluations=BUDGET)
    assert BUDGET / 4 < sum(counts) < BUDGET + BESIDES
