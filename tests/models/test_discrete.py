"""Discrete parameters are summed out."""

import pickle
from itertools import product

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import arviz_evidence as az_evidence
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.models.fits import GRID, fit_of, read


def log_poisson_gamma(counts):
    """The evidence of Poisson counts whose rate is Exponential(1)."""
    counts = counts[~np.isnan(counts)]
    total = counts.sum()
    factorials = special.gammaln(counts + 1).sum()
    return special.gammaln(total + 1) - (total + 1) * np.log(len(counts) + 1) - factorials


def test_change_point_with_missing_counts():
    counts = np.random.default_rng(0).poisson(np.repeat([4, 1.5], 15)).astype(float)
    counts[[4, 22]] = np.nan
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        switch = pm.DiscreteUniform("switch", 1, 29)
        early, late = pm.Exponential("early", 1), pm.Exponential("late", 1)
        pm.Poisson("y", pt.switch(np.arange(30) < switch, early, late), observed=counts)
    splits = [log_poisson_gamma(counts[:k]) + log_poisson_gamma(counts[k:]) for k in range(1, 30)]
    exact = special.logsumexp(splits) - np.log(29)

    rng, seen = np.random.default_rng(0), ~np.isnan(counts)
    switch = rng.choice(np.arange(1, 30), GRID, p=special.softmax(splits))
    before = np.arange(30) < switch[..., None]
    early, late = (
        rng.gamma(1 + side @ np.nan_to_num(counts), 1 / (1 + (side & seen).sum(axis=-1)))
        for side in (before, ~before)
    )
    missing = rng.poisson(np.where(before[..., ~seen], early[..., None], late[..., None]))
    fit = fit_of(switch=switch, early=early, late=late, y_unobserved=missing)
    result = az_evidence.compute(fit, model=model)
    assert_evidence(result, exact, 0.03)
    assert_right_or_flagged(result, exact)


def test_indicators_that_choose_a_prior():
    y, scales = np.array([0.3, 2.5, -1.0]), np.array([0.5, 3.0])
    with pm.Model() as model:
        chosen = pm.Bernoulli("chosen", 0.3, shape=3)
        pm.Normal("y", pm.Normal("b", 0, pt.as_tensor(scales)[chosen]), observed=y)
    rng = np.random.default_rng(0)
    joint = [0.7, 0.3] * stats.norm.pdf(y[:, None], 0, np.hypot(scales, 1))
    states = (rng.random((*GRID, 3)) < joint[:, 1] / joint.sum(axis=1)).astype(int)
    shrinkage = (scales**2 / (1 + scales**2))[states]
    fit = fit_of(chosen=states, b=rng.normal(shrinkage * y, np.sqrt(shrinkage)))
    assert_evidence(az_evidence.compute(fit, model=model), np.log(joint.sum(axis=1)).sum(), 0.03)

    summed = read(fit, model)
    points, step = summed.points[:5], 1e-6 * np.eye(3)
    slopes = [summed.log_density(points + h) - summed.log_density(points - h) for h in step]
    gradient = pickle.loads(pickle.dumps(summed.gradient))
    np.testing.assert_allclose(gradient(points), np.transpose(slopes) / 2e-6, atol=1e-6)


def test_an_unbounded_count():
    with pm.Model() as model:
        pm.Binomial("y", pm.Poisson("n", 40), pm.Beta("p", 4, 4), observed=12)
    n, rng = np.arange(12, 200), np.random.default_rng(0)
    joint = stats.poisson.pmf(n, 40) * stats.betabinom.pmf(12, n, 4, 4)
    draws = rng.choice(n, GRID, p=joint / joint.sum())
    result = az_evidence.compute(fit_of(n=draws, p=rng.beta(16, draws - 8)), model=model)
    assert_evidence(result, np.log(joint.sum()), 0.03)


def test_a_wholly_discrete_model_is_exact_even_if_the_chains_never_moved():
    with pm.Model() as model:
        first = pm.DiscreteUniform("first", 0, 5)
        pm.Normal("y", pm.DiscreteUniform("second", first, 6) - first, observed=2.2)
    exact = sum(
        stats.norm.pdf(2.2, second - first) / 6 / (7 - first)
        for first, second in product(range(6), range(7))
        if second >= first
    )
    fit = fit_of(first=np.full(GRID, 3), second=np.full(GRID, 5))
    assert_evidence(az_evidence.compute(fit, model=model), np.log(exact), 1e-6)


@pytest.mark.parametrize("moving", [True, False])
def test_too_many_states_are_refused(moving):
    with pm.Model() as model:
        z = pm.Categorical("z", [0.5, 0.5], shape=40)
        pm.Normal("y", pm.Normal("mu", shape=2)[z], observed=np.zeros(40))
    rng = np.random.default_rng(0)
    fit = fit_of(z=moving * rng.integers(2, size=(*GRID, 40)), mu=rng.normal(size=(*GRID, 2)))
    with pytest.raises(az_evidence.EvidenceError, match=r"\(z\) have more than 4096.*Marginalise"):
        az_evidence.compute(fit, model=model)
