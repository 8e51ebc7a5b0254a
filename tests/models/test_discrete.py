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
    slopes = [summed.density(points + h) - summed.density(points - h) for h in step]
    gradient = pickle.loads(
        pickle.dumps(summed.density.gradient_by(list(summed.density.layout.shapes)))
    )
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


def on_a_grid(log_joint, low=-6.0, high=6.0):
    """Return exact draws of one parameter, and the log of its integral."""
    grid = np.linspace(low, high, 4001)
    values = log_joint(grid)
    mass = np.cumsum(np.exp(values - values.max()))
    draws = np.interp(np.random.default_rng(0).uniform(size=GRID), mass / mass[-1], grid)
    return draws, np.log(mass[-1] * (grid[1] - grid[0])) + values.max()


def test_an_indicator_for_every_observation():
    y = np.random.default_rng(0).standard_t(3, 80)
    with pm.Model() as model:
        outlier = pm.Bernoulli("outlier", 0.1, shape=80)
        pm.Normal("y", pm.Normal("mu"), 1 + 4 * outlier, observed=y)

    def parts(mu):
        return [0.9, 0.1] * stats.norm.pdf(y[:, None], mu[..., None, None], [1, 5])

    mu, exact = on_a_grid(lambda mu: stats.norm.logpdf(mu) + np.log(parts(mu).sum(-1)).sum(-1))
    states = np.random.default_rng(1).random((*GRID, 80)) < parts(mu)[..., 1] / parts(mu).sum(-1)
    result = az_evidence.compute(fit_of(mu=mu, outlier=states.astype(int)), model=model)
    assert_evidence(result, exact, 0.01)
    assert result.n_parameters == 1


def test_a_hidden_markov_chain():
    moves, rng = np.array([[0.9, 0.1], [0.2, 0.8]]), np.random.default_rng(0)
    y = rng.normal(np.repeat([0, 2, 0, 2], 10))
    with pm.Model() as model:
        state = pm.Bernoulli("state", 0.5, shape=40)
        # The Potential turns independent states into a chain.
        pm.Potential("moves", pt.as_tensor(np.log(2 * moves))[state[:-1], state[1:]].sum())
        pm.Normal("y", state * pm.Normal("shift", 2, 1), observed=y)

    def forward(shift):
        ahead, total = np.full((len(shift), 2), 0.5), stats.norm.logpdf(shift, 2)
        for value in y:
            ahead = ahead * stats.norm.pdf(value, np.outer(shift, [0, 1]))
            total += np.log(ahead.sum(1))
            ahead = ahead / ahead.sum(1, keepdims=True) @ moves
        return total

    shift, exact = on_a_grid(forward)
    # The states are summed out, so it does not matter how well they were sampled.
    fit = fit_of(shift=shift, state=rng.integers(2, size=(*GRID, 40)))
    result = az_evidence.compute(fit, model=model, prior_potentials=[])
    assert_evidence(result, exact, 0.01)
    assert result.n_parameters == 1


def test_missing_values_in_zero_inflated_counts():
    seen = np.array([0, 0, 3, 5, 0, 2, 4, 0, 6, 1.0])
    with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
        rate = pt.exp(pm.Normal("log_rate", 1, 1))
        pm.ZeroInflatedPoisson("y", 0.7, rate, observed=np.r_[seen, [np.nan] * 5])

    def log_joint(log_rate):
        counts = 0.7 * stats.poisson.pmf(seen, np.exp(log_rate)[:, None]) + 0.3 * (seen == 0)
        return stats.norm.logpdf(log_rate, 1) + np.log(counts).sum(1)

    log_rate, exact = on_a_grid(log_joint, -2, 3)
    rng = np.random.default_rng(1)
    missing = rng.poisson(np.exp(log_rate)[..., None] * (rng.random((*GRID, 5)) < 0.7))
    fit = fit_of(log_rate=log_rate, y_unobserved=missing)
    assert_evidence(az_evidence.compute(fit, model=model), exact, 0.01)


def test_indicators_that_the_likelihood_couples():
    p, rng = 10, np.random.default_rng(0)
    x = rng.normal(size=(30, p)) + rng.normal(size=(30, 1))
    y = rng.normal(x[:, :2] @ [0.8, -0.5])
    with pm.Model() as model:
        b = pm.Bernoulli("included", 0.3, shape=p) * pm.Normal("slab", shape=p)
        pm.Normal("y", x @ b, observed=y)
    states = np.array(list(product([0, 1], repeat=p)))
    designs = x * states[:, None]
    covariances = np.linalg.inv(designs.mT @ designs + np.eye(p))
    pulls = y @ designs
    means = np.einsum("sij,sj->si", covariances, pulls)
    joint = ((pulls * means).sum(1) + np.linalg.slogdet(covariances)[1]) / 2
    joint += stats.norm.logpdf(y).sum() + stats.bernoulli.logpmf(states, 0.3).sum(1)
    drawn = rng.choice(len(states), GRID, p=special.softmax(joint))
    noise = np.linalg.cholesky(covariances)[drawn] @ rng.normal(size=(*GRID, p, 1))
    fit = fit_of(included=states[drawn], slab=means[drawn] + noise[..., 0])
    assert_evidence(az_evidence.compute(fit, model=model), special.logsumexp(joint), 0.1)
