"""Separate modes, funnels, ridges and heavy tails."""

import arviz as az
import numpy as np
import pytest

import arviz_evidence as az_evidence
from benchmarks import problems
from benchmarks.targets import HARD, stuck_modes
from tests.core.fits import quietly, result_of
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.model.fits import fit_of, sample

PUBLISHED = {"funnel16": -63.4947, "banana32": -127.364, "cauchy48": -254.6265, "ring64": -114.4918}


@pytest.mark.parametrize(("k", "weights"), [(1, (0.1, 0.9)), (10, (0.02, 0.28, 0.7))])
def test_chains_stuck_in_modes_in_the_wrong_proportions(k, weights):
    result = result_of(stuck_modes(k, weights))
    for method in ("nla", "vta"):
        assert_evidence(result, 0.0, 0.03, method)
    np.testing.assert_allclose(result.mode_weights, sorted(weights, reverse=True), rtol=0.05)
    assert "no chain visited" in result.diagnosis.sel(method="nla").item()


@pytest.mark.parametrize("name", HARD)
def test_the_hard_targets(name):
    target = HARD[name]()
    assert target.exact == pytest.approx(PUBLISHED[name], abs=1e-3)
    result = result_of(target, shape=(4, 3000), density=True)
    assert_evidence(result, target.exact, 0.1, "bridge")
    assert_right_or_flagged(result, target.exact)


def test_a_thin_bent_ridge():
    problem = problems.saturation()
    fit = sample(problem.model, target_accept=0.95, nuts_sampler="nutpie", tune=1000)
    assert_evidence(
        quietly(az_evidence.compute, fit, model=problem.model), problem.exact, 0.05, reliable=None
    )


def test_a_hierarchy_of_500_parameters():
    problem = problems.groups(500)
    assert_evidence(
        az_evidence.compute(sample(problem.model), model=problem.model), problem.exact, 0.05
    )


def test_the_centred_eight_schools_that_arviz_ships():
    problem = problems.schools(centred=True)
    assert problem.exact == pytest.approx(-31.311347, abs=1e-6)
    shipped = az.load_arviz_data("centered_eight")
    assert_right_or_flagged(
        quietly(az_evidence.compute, shipped, model=problem.model), problem.exact
    )
    # Without the record of its divergences, the draws themselves must give it away.
    bare = fit_of(**{name: shipped.posterior[name].values for name in ("mu", "tau", "theta")})
    assert_right_or_flagged(quietly(az_evidence.compute, bare, model=problem.model), problem.exact)
