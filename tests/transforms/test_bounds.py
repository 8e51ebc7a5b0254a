"""Posteriors that are piled against a bound or cut at one."""

import numpy as np
import pytest
from scipy import stats

from arviz_evidence import EvidenceError, EvidenceWarning, compute, compute_from_arrays
from arviz_evidence.inputs.arrays import sample_from_arrays
from tests.harness import assert_evidence
from tests.inputs.fits import SHAPE, Conjugate

# Each density is normalised, so the evidence is 1.
BOUNDED = {
    "half-normal": stats.halfnorm(),
    "shifted exponential": stats.expon(-3.7, 0.2),
    "cut above": stats.truncnorm(-np.inf, 0.3, 12, 5),
    "cut twice": stats.truncnorm(-1, 0.5, 100, 3),
    "one per cent cut": stats.truncnorm(-2.326, np.inf, 1.3),
    "uniform": stats.uniform(-2.3, 7.1),
    "u-shaped": stats.beta(0.5, 0.5, 2.2, 3),
    "pareto": stats.pareto(1.5, scale=2.7),
    "sparse gamma": stats.gamma(0.1),
    "angle": stats.truncnorm(-np.pi / 4, np.pi / 4, scale=4),
}


def draw(distributions, seed=0):
    rng = np.random.default_rng(seed)
    draws = np.dstack([one.rvs(SHAPE, random_state=rng) for one in distributions])
    return draws, sum(one.logpdf(draws[..., i]) for i, one in enumerate(distributions))


@pytest.mark.parametrize("stated", [False, True], ids=["found", "stated"])
@pytest.mark.parametrize("name", BOUNDED)
def test_no_mass_outside_the_support_is_counted(name, stated):
    draws, log_posterior = draw([BOUNDED[name], stats.norm()])
    bounds = {0: BOUNDED[name].support()} if stated else None
    result = compute_from_arrays(draws, log_posterior=log_posterior, bounds=bounds)
    assert_evidence(result, 0.0, 0.005)


def test_many_bounds_at_once():
    draws, log_posterior = draw(list(BOUNDED.values()))
    assert_evidence(compute_from_arrays(draws, log_posterior=log_posterior), 0.0, 0.05)


@pytest.mark.parametrize("correlation", [0.8, 0.9999])
def test_cut_across_a_ridge(correlation):
    normal = stats.multivariate_normal([1, 2, 3], (1 - correlation) * np.eye(3) + correlation)
    pool = normal.rvs(12_000, random_state=0)
    draws = pool[pool[:, 0] > 0.6][:4000].reshape(*SHAPE, 3)
    result = compute_from_arrays(draws, log_posterior=normal.logpdf(draws))
    assert_evidence(result, stats.norm.logsf(-0.4), 0.005)
    sample = sample_from_arrays(draws, log_density_fn=normal.logpdf, bounds={0: (0.6, None)})
    np.testing.assert_allclose(sample.density(sample.draws[0]), sample.log_posterior[0])


@pytest.mark.parametrize("seed", range(3))
def test_correlated_columns_that_are_both_positive(seed):
    normal = stats.multivariate_normal([0, 0], [[1, 0.9], [0.9, 1]])
    pool = normal.rvs(12_000, random_state=seed)
    draws = pool[(pool > 0).all(axis=1)][:4000].reshape(*SHAPE, 2)
    result = compute_from_arrays(draws, log_posterior=normal.logpdf(draws))
    assert_evidence(result, np.log(0.25 + np.arcsin(0.9) / (2 * np.pi)), 0.01)


def test_an_estimated_edge_adds_its_uncertainty():
    draws, log_posterior = draw([BOUNDED["shifted exponential"]])
    sample = sample_from_arrays(draws, log_posterior=log_posterior, var_names=["shift"])
    (correction,) = sample.findings.corrections
    assert "shift" in correction.reason
    assert correction.mcse == pytest.approx(1 / 4000, rel=0.5)
    assert "shift > -3.7" in sample.findings.notes[0]


def test_the_density_function_gives_the_edge_exactly():
    cut = BOUNDED["one per cent cut"]
    draws, _ = draw([cut])
    sample = sample_from_arrays(draws, log_density_fn=lambda x: cut.logpdf(x[:, 0]))
    grid = np.linspace(-40, 40, 20_001)
    mass = np.trapezoid(np.exp(sample.density(grid[:, None])), grid)
    assert mass == pytest.approx(1, abs=1e-6)
    assert not sample.findings.corrections


def test_every_way_of_stating_bounds_means_the_same():
    draws, log_posterior = draw([BOUNDED["uniform"], BOUNDED["cut above"]])
    ways = [
        {"a": (-2.3, 4.8), "b": (None, 13.5)},
        {0: [-2.3, 4.8], -1: (-np.inf, 13.5)},
        [(-2.3, 4.8), (None, 13.5)],
        np.array([[-2.3, 4.8], [-np.inf, 13.5]]),
    ]
    first, *others = (
        sample_from_arrays(draws, log_posterior=log_posterior, var_names=["a", "b"], bounds=way)
        for way in ways
    )
    assert not first.findings.corrections
    for other in others:
        np.testing.assert_array_equal(other.draws, first.draws)


def test_bounds_by_variable_by_element_and_by_label():
    bounds = {"mu": ([-50, None], 50), "mu[1]": (-40, None), "rate": (0, None), "p": (0, 1)}
    assert_evidence(compute(Conjugate().fit(), bounds=bounds), Conjugate.exact, 0.02)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"sigma": (0, None)}, "'sigma', which is no parameter"),
        ({"rate": (2, None)}, "draws of rate run from"),
        ({"p": (1, 0)}, "lower < upper"),
        ({"p": (np.nan, 1)}, "lower < upper"),
        ({"p": 0}, "must be a pair"),
        ({"mu": ([0, 0, 0], None)}, "must be a pair"),
        ([(0, 1)], "1 entries for 4 parameters"),
        ("positive", "must be a list of pairs"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(EvidenceError, match=message):
        compute(Conjugate().fit(), bounds=bounds)


def test_draws_rounded_onto_a_bound_name_their_variable():
    beta = stats.beta(0.01, 0.01)
    draws, log_posterior = draw([beta])
    with pytest.raises(EvidenceError, match="rounded onto a bound"):
        compute_from_arrays(draws, log_posterior=log_posterior)
    clipped = np.clip(draws, 1e-12, 1 - 1e-12)
    with pytest.warns(EvidenceWarning, match="draws of share lie exactly on a bound"):
        compute_from_arrays(clipped, log_posterior=beta.logpdf(clipped), var_names=["share"])


def test_one_draw_on_a_bound_does_no_harm():
    draws, _ = draw([stats.halfnorm()])
    draws.flat[draws.argmin()] = 0
    result = compute_from_arrays(draws, log_posterior=stats.halfnorm.logpdf(draws[..., 0]))
    assert_evidence(result, 0.0, 0.005)


def test_a_slanted_edge_is_flagged():
    draws = np.sort(np.random.default_rng(0).normal(size=(*SHAPE, 2)), axis=-1)
    with pytest.warns(EvidenceWarning):
        compute_from_arrays(draws, log_posterior=stats.norm.logpdf(draws).sum(axis=-1))
