"""Modes that are copies of each other count in full, whichever of them the chains visit."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats

import arviz_evidence as az_evidence
from tests.harness import assert_evidence, assert_right_or_flagged, shared_data
from tests.models.fits import GRID, correction_for, fit_of, read

APART = np.array([-3.4, -2.9, -2.2, 2.4, 2.8, 3.1, 3.9])
OVERLAPPING = np.array([-1.9, -1.2, -0.6, 0.1, 0.9, 1.5, 2.2])


class Mixture:
    """Means ~ N(centres, 3), weights ~ Dirichlet(1), solved by listing the allocations."""

    def __init__(self, y, centres, noise=1.0):
        self.allocations = np.array(list(product(range(len(centres)), repeat=len(y))))
        member = self.allocations[:, :, None] == np.arange(len(centres))
        self.counts = member.sum(axis=1)
        self.precision = 1 / 9 + self.counts / np.square(noise)
        self.means = (np.divide(centres, 9) + y @ member / np.square(noise)) / self.precision
        at_mean = stats.norm.logpdf(y[:, None], self.means[:, None], noise) * member
        log_means = (
            stats.norm.logpdf(self.means, centres, 3) + np.log(2 * np.pi / self.precision) / 2
        )
        log_weights = special.gammaln(self.counts + 1).sum(axis=1) + special.gammaln(len(centres))
        self.log_joint = at_mean.sum(axis=(1, 2)) + log_means.sum(axis=1) + log_weights
        self.log_joint -= special.gammaln(len(y) + len(centres))
        self.exact = special.logsumexp(self.log_joint)

    def draws(self, orders):
        """Draw exactly, keeping in each chain only the draws whose means have a given order."""
        rng, chains = np.random.default_rng(0), []
        for order in orders:
            rows = rng.choice(len(self.log_joint), 40_000, p=special.softmax(self.log_joint))
            mu = rng.normal(self.means[rows], self.precision[rows] ** -0.5)
            w = rng.gamma(self.counts[rows] + 1)
            kept = np.flatnonzero((np.argsort(mu, axis=1) == order).all(axis=1))[: GRID[1]]
            chains.append((mu[kept], (w / w.sum(axis=1, keepdims=True))[kept], rows[kept]))
        mu, w, rows = map(np.array, zip(*chains, strict=True))
        return mu, w, self.allocations[rows]


def mixture_model(y, centres, noise=1.0):
    with pm.Model() as model:
        w = pm.Dirichlet("w", np.ones(len(centres)))
        pm.NormalMixture("y", w, pm.Normal("mu", centres, 3), noise, observed=y)
    return model


MIXTURES = {
    "one labelling": (APART, [0, 0], [[0, 1]] * 4),
    "different labellings": (APART, [0, 0], [[0, 1], [1, 0], [0, 1], [0, 1]]),
    "overlapping": (OVERLAPPING, [0, 0], [[0, 1]] * 4),
    "a spare component": (APART, [0, 0, 0], [[0, 1, 2], [2, 0, 1], [0, 1, 2], [1, 0, 2]]),
    "unequal priors": (APART, [-1, 1], [[0, 1]] * 4),
    "the lesser labelling": (APART, [-1, 1], [[1, 0]] * 4),
}


@pytest.mark.parametrize(("y", "centres", "orders"), MIXTURES.values(), ids=MIXTURES)
def test_mixtures_that_do_not_switch_labels(y, centres, orders):
    mixture = Mixture(y, centres)
    mu, w, _ = mixture.draws(orders)
    result = az_evidence.compute(fit_of(mu=mu, w=w), model=mixture_model(y, centres))
    assert_evidence(result, mixture.exact, 0.03)
    assert_right_or_flagged(result, mixture.exact)


def test_a_mixture_written_with_scalars():
    with pm.Model() as model:
        p = pm.Uniform("p")
        means = [pm.Normal("left", 0, 3), pm.Normal("right", 0, 3)]
        pm.Mixture("y", [p, 1 - p], [pm.Normal.dist(mean) for mean in means], observed=APART)
    mixture = Mixture(APART, [0, 0])
    mu, w, _ = mixture.draws([[0, 1]] * 4)
    fit = fit_of(p=w[..., 0], left=mu[..., 0], right=mu[..., 1])
    result = az_evidence.compute(fit, model=model)
    assert_evidence(result, mixture.exact, 0.03)
    assert correction_for(result, "left") == pytest.approx(np.log(2))

    folded = read(fit, model)
    copy = pickle.loads(pickle.dumps(folded.density))
    np.testing.assert_allclose(copy(folded.points), folded.log_posterior.ravel())


def test_a_mixture_with_indicators():
    y = APART[1:-1]
    with pm.Model() as model:
        z = pm.Categorical("z", pm.Dirichlet("w", np.ones(2)), shape=len(y))
        pm.Normal("y", pm.Normal("mu", 0, 3, shape=2)[z], observed=y)
    mixture = Mixture(y, [0, 0])
    mu, w, z = mixture.draws([[0, 1]] * 4)
    assert_evidence(az_evidence.compute(fit_of(mu=mu, w=w, z=z), model=model), mixture.exact, 0.03)


def test_an_imperfect_copy_is_found():
    y, noise = 2 * APART, np.array([1.0, 1.2])
    mixture = Mixture(y, [0, 0], noise)
    mu, w, _ = mixture.draws([[0, 1]] * 4)
    result = az_evidence.compute(fit_of(mu=mu, w=w), model=mixture_model(y, [0, 0], noise))
    assert_evidence(result, mixture.exact, 0.03)


def test_labellings_too_many_to_list_are_counted():
    y = 40.0 * np.arange(8) - 140
    with pm.Model() as model:
        pm.NormalMixture("y", np.full(8, 1 / 8), pm.Normal("mu", 0, 100, shape=8), 1, observed=y)
    mu = np.random.default_rng(0).normal(y / 1.0001, 1.0001**-0.5, (*GRID, 8))
    exact = special.gammaln(9) + (stats.norm.logpdf(y, 0, np.hypot(100, 1)) - np.log(8)).sum()
    assert_evidence(az_evidence.compute(fit_of(mu=mu), model=model, search=False), exact, 0.02)


def test_a_sign_flip():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a") * pm.Normal("b"), 0.5, observed=5.0)

    def marginal(a):
        return stats.norm.pdf(a) * stats.norm.pdf(5, 0, np.hypot(a, 0.5))

    rng, grid = np.random.default_rng(0), np.linspace(0, 8, 100_000)
    a = rng.choice(grid, GRID, p=marginal(grid) / marginal(grid).sum())
    precision = 1 + 4 * a**2
    fit = fit_of(a=a, b=rng.normal(20 * a / precision, precision**-0.5))
    exact = np.log(2 * integrate.quad(marginal, 0, 10)[0])
    assert_evidence(az_evidence.compute(fit, model=model), exact, 0.03)


def test_exchangeable_parameters_of_one_mode_are_left_alone():
    with pm.Model() as model:
        pm.Normal("y", pt.sum(pm.Normal("x", shape=9)), observed=0.0)
    x = np.random.default_rng(0).multivariate_normal(np.zeros(9), np.eye(9) - 0.1, GRID)
    sample = read(fit_of(x=x), model)
    assert not sample.findings.problems
    np.testing.assert_array_equal(sample.draws, x)


def gibbs_draws(y, k, warm_up=200):
    """Sample the galaxies' mixture. Each chain starts, and mostly stays, in its own labelling."""
    rng, (n_chains, n_draws) = np.random.default_rng(0), GRID
    mu = rng.permuted(np.tile(np.linspace(10, 11.5 * k - 2, k), (n_chains, 1)), axis=1)
    w, variance, draws = np.full(mu.shape, 1 / k), np.full((n_chains, 1), 4.0), []
    for _ in range(warm_up + n_draws):
        scores = np.log(w) - (y[:, None, None] - mu) ** 2 / (2 * variance)
        member = (scores + rng.gumbel(size=scores.shape)).argmax(axis=-1)[..., None] == range(k)
        counts = member.sum(axis=0)
        precision = 1 / 100 + counts / variance
        mean = (20 / 100 + np.tensordot(y, member, 1) / variance) / precision
        mu = rng.normal(mean, precision**-0.5)
        squares = (member * (y[:, None, None] - mu) ** 2).sum(axis=(0, 2))[:, None]
        variance = (20 + squares / 2) / rng.gamma(3 + len(y) / 2, size=squares.shape)
        w = rng.gamma(1 + counts)
        w /= w.sum(axis=1, keepdims=True)
        draws.append((mu, variance[:, 0], w))
    parts = (np.stack(part, axis=1) for part in zip(*draws[warm_up:], strict=True))
    return dict(zip(("mu", "variance", "w"), parts, strict=True))


@pytest.mark.parametrize(("k", "exact"), [(2, -239.764), (3, -226.803)])
def test_galaxies(k, exact):
    y = pd.read_csv(shared_data("galaxies.csv")).iloc[:, -1].to_numpy() / 1000
    with pm.Model() as model:
        mu = pm.Normal("mu", 20, 10, shape=k)
        sigma = pt.sqrt(pm.InverseGamma("variance", 3, 20))
        pm.NormalMixture("y", pm.Dirichlet("w", np.ones(k)), mu, sigma, observed=y)
    result = az_evidence.compute(fit_of(**gibbs_draws(y, k)), model=model)
    assert_evidence(result, exact, 0.15, exact_error=0.1)


def test_a_sign_for_each_factor_of_some_items():
    """Each factor's loadings are only some elements of one vector. The scores integrate out."""
    rng = np.random.default_rng(0)
    y = rng.normal(rng.normal(size=(12, 2))[:, [0, 0, 1, 1]] * 1.5, 0.4)
    with pm.Model() as model:
        scores = pm.Normal("f", shape=(12, 2))[:, [0, 0, 1, 1]]
        pm.Normal("y", scores * pm.Normal("w", shape=4), 0.4, observed=y)
    axis = (np.arange(400) + 0.5) / 100
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    exact, loadings, factors = 0.0, [], []
    for items in np.split(y, 2, axis=1):
        total = 0.16 + (grid**2).sum(axis=1)
        joint = ((grid @ items.T) ** 2).sum(axis=1) / (0.32 * total) - 6 * np.log(total / 0.16)
        joint += stats.norm.logpdf(items, 0, 0.4).sum() + stats.norm.logpdf(grid).sum(axis=1)
        exact += special.logsumexp(joint) + np.log(2 / 100**2)
        w = rng.choice(grid, GRID, p=special.softmax(joint)) + rng.uniform(
            -0.005, 0.005, (*GRID, 2)
        )
        total = 0.16 + (w**2).sum(axis=-1, keepdims=True)
        loadings.append(w)
        factors.append(rng.normal(w @ items.T / total, np.sqrt(0.16 / total)))
    fit = fit_of(w=np.concatenate(loadings, axis=-1), f=np.stack(factors, axis=-1))
    result = az_evidence.compute(fit, model=model)
    assert_evidence(result, exact, 0.03)
    assert correction_for(result, "w") == pytest.approx(np.log(4))


def test_an_angle_whose_chains_stay_on_one_side_of_its_ends():
    with pm.Model() as model:
        phase = pm.Uniform("phase", 0, 2 * np.pi)
        pm.VonMises("y", phase, 20, observed=0.1)
    draws = np.random.default_rng(0).vonmises(0.1, 20, 20_000)
    fit = fit_of(phase=draws[draws > 0][: np.prod(GRID)].reshape(GRID))
    result = az_evidence.compute(fit, model=model, search=False)
    assert_evidence(result, -np.log(2 * np.pi), 0.01)


def test_the_gradient_of_a_merged_density():
    mu, w, _ = Mixture(APART, [0, 0, 0]).draws([[0, 1, 2]] * 4)
    sample = read(fit_of(mu=mu, w=w), mixture_model(APART, [0, 0, 0]))
    assert sample.density.names == ("w", "mu")
    # At this draw the labelling is most in doubt, so its weight has a slope.
    log_weights = sample.density(sample.points) - sample.density.inner(sample.points)
    row = sample.points[[log_weights.argmin()]]
    steps = 1e-5 * np.eye(5)
    slopes = (sample.density(row + steps) - sample.density(row - steps)) / 2e-5
    np.testing.assert_allclose(sample.density.gradient_by(["w", "mu"])(row)[0], slopes, atol=1e-3)
