"""Real fits by each of PyMC's samplers, read from their groups and with their model."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from arviz_evidence import EvidenceError, EvidenceWarning, compute
from arviz_evidence.inputs.groups import sample_from_groups
from tests.harness import assert_evidence
from tests.models.fits import brief_nuts, external_nuts, read, sample, uncompiled, with_densities

EXACT = stats.norm(0, np.sqrt(2)).logpdf(0.7) - 4 * np.log(2)


@pytest.fixture
def small():
    """A normal mean and a Poisson rate."""
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=0.7)
        pm.Poisson("k", pm.Exponential("rate", 1), observed=3)
    return model


def assert_both_routes(fit, model):
    assert_evidence(compute(fit, model=model), EXACT, 0.03)
    result = compute(with_densities(fit, model))
    assert_evidence(result, EXACT, 0.05)
    return result


@pytest.mark.parametrize("step", [pm.NUTS, pm.Metropolis, pm.DEMetropolisZ])
def test_step_methods(small, step):
    options = {"compile_kwargs": {"mode": "JAX"}} if step is pm.NUTS else {}
    with uncompiled():
        fit = sample(small, step=step(model=small, **options))
    result = assert_both_routes(fit, small)
    assert ("may go unseen" in result.diagnosis.values[0]) == (step is not pm.NUTS)


def test_nutpie(small):
    result = assert_both_routes(external_nuts(small, "nutpie"), small)
    assert result.diagnosis.values[0] == "No problem found."


def test_smc_agrees_with_its_own_estimate(small):
    with small, uncompiled():
        fit = pm.sample_smc(1000, chains=4, cores=1, random_seed=0, progressbar=False)
    result = assert_both_routes(fit, small)
    stages = np.hstack(fit.sample_stats["log_marginal_likelihood"].values.ravel()).astype(float)
    own = stages[np.isfinite(stages)]
    assert len(own) == 4
    assert result.log_evidence.sel(method=result.best_method) == pytest.approx(own.mean(), abs=0.1)


def test_variational_draws_are_flagged_and_the_model_makes_up_for_them(small):
    with small, uncompiled():
        fit = pm.fit(300, progressbar=False, random_seed=0).sample(500, random_seed=0)
    with pytest.warns(EvidenceWarning, match="variational"):
        assert not compute(with_densities(fit, small)).reliable.any()
    result = compute(fit, model=small)
    assert result.best_method == "annealed_bridge"
    assert not result.reliable.sel(method="bridge")
    assert_evidence(result, EXACT, 0.03)


def test_a_density_recorded_between_two_steps_is_no_disagreement():
    with pm.Model() as model, uncompiled():
        x, z = pm.Normal("x"), pm.Normal("z")
        pm.Normal("y", x + z, observed=1.0)
        fit = sample(model, draws=100, tune=20, chains=2, step=[pm.NUTS(x), pm.Slice(z)])
    assert not read(fit, model).findings.problems
    assert not sample_from_groups(with_densities(fit, model)).findings.problems


def test_what_only_the_model_can_settle_is_flagged():
    with pm.Model() as model:
        pm.Normal("a", [-9, 9], transform=pm.distributions.transforms.ordered)
        scales = pm.Exponential.dist(1.0)
        pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=scales, compute_corr=False)
        pm.CAR("area", np.zeros(2), 1 - np.eye(2, dtype=int), 0.5, 1.0)
        x = pm.Normal("x")
        pm.Potential("penalty", -abs(x))
        pm.Normal("y", x, observed=0.0)
    concerns = " ".join(
        sample_from_groups(with_densities(brief_nuts(model), model)).findings.problems
    )
    for expected in ("a is in increasing", "chol looks like a covariance", "CAR", "Potential"):
        assert expected in concerns


def test_flat_priors_are_named_and_ordinary_transforms_are_no_potentials():
    with pm.Model() as model:
        flat, half_flat = pm.Flat("flat"), pm.HalfFlat("half_flat")
        pm.Normal("a", [-9, 9], transform=pm.distributions.transforms.ordered)
        pm.Normal("apart", [-9, 9])
        others = [
            pm.Uniform("unit"),
            pm.Uniform("wide", -1e4, 1e4),
            pm.TruncatedNormal("above", upper=1.3),
            pm.VonMises("angle", 0, 1),
        ]
        pm.Normal("y", pm.math.stack([flat, half_flat, *others]), 0.1, observed=np.full(6, 0.5))
    fit = with_densities(brief_nuts(model), model)
    with pytest.raises(EvidenceError, match=r"prior of (half_)?flat and (half_)?flat is flat"):
        compute(fit)
    first, *others = sample_from_groups(fit, allow_improper=True).findings.problems
    assert first.startswith("a is in increasing order")
    assert all(concern.startswith("The prior of a does") for concern in others)


def test_a_model_without_data_needs_no_likelihood():
    with pm.Model() as model:
        pm.ZeroSumNormal("z", shape=3)
    fit = with_densities(brief_nuts(model, chains=2, draws=500), model)
    assert_evidence(compute(fit), 0.0, 0.05)
