"""Real PyMC fits, read from their groups alone."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

from arviz_evidence import EvidenceError, EvidenceWarning, compute
from arviz_evidence.inputs.groups import sample_from_groups
from tests.harness import assert_evidence
from tests.inputs.fits import edited

QUIET = {"cores": 1, "progressbar": False, "compute_convergence_checks": False, "random_seed": 0}


def uncompiled():
    """Evaluate graphs in Python, which beats compiling them where the calls are few."""
    return pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")


def with_groups(fit, model):
    with uncompiled():
        if model.observed_RVs:
            pm.compute_log_likelihood(fit, model=model, progressbar=False)
        pm.stats.compute_log_prior(fit, model=model, progressbar=False)
    return fit


def brief_nuts(model, chains=1, draws=200):
    """Sample by default just enough to show a model's structure."""
    with model, uncompiled():
        step = pm.NUTS(max_treedepth=3, early_max_treedepth=3)
        return with_groups(pm.sample(draws, tune=50, chains=chains, step=step, **QUIET), model)


@pytest.fixture(scope="module")
def many_kinds():
    """A nutpie fit of independent parts, and the sum of their evidences."""
    counts, contrast = np.array([[0, 9, 1], [3, 3, 4]]), np.array([[1, -2, 1], [-1, 2, -1]]) / 2
    with pm.Model() as model:
        shares = pm.Dirichlet("shares", np.ones((2, 3)))
        pm.Multinomial("counts", 10, shares, observed=counts)
        effects = pm.ZeroSumNormal("effects", shape=(2, 3), n_zerosum_axes=2)
        pm.Normal("contrast", effects, observed=contrast)
        piled = pm.Uniform("piled", 2.5, 7)
        pm.Normal("low", piled, observed=2.0)
        mu = pm.Normal("mu")
        pm.Normal("y", mu, observed=np.ma.masked_invalid([np.nan, 1, 2, 3]))
        pm.Deterministic("product", mu * piled)
        fit = pm.sample(1000, chains=4, nuts_sampler="nutpie", **QUIET)
    # The contrast lies in the plane of the effects: variance 2 in 2 directions, 1 in the other 4.
    zero_sum = -3 * np.log(2 * np.pi) - np.log(2) - (contrast**2).sum() / 4
    uniform = np.log((stats.norm.cdf(5) - stats.norm.cdf(0.5)) / 4.5)
    imputed = stats.multivariate_normal(cov=np.eye(3) + 1).logpdf([1, 2, 3])
    return with_groups(fit, model), -2 * np.log(66) + zero_sum + uniform + imputed


@pytest.mark.filterwarnings("ignore:Data in y contains missing values")
@pytest.mark.parametrize("edits", [{}, {"sample_stats": None}], ids=["whole", "no sample_stats"])
def test_nutpie_on_simplexes_zero_sums_bounds_and_imputed_data(many_kinds, edits):
    fit, exact = many_kinds
    result = compute(edited(fit, **edits))
    assert_evidence(result, exact, 0.05)
    assert result.n_parameters == 9


@pytest.fixture(scope="module")
def small():
    """A normal mean and a Poisson rate, and their evidence."""
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=0.7)
        pm.Poisson("k", pm.Exponential("rate", 1), observed=3)
    return model, stats.norm(0, np.sqrt(2)).logpdf(0.7) - 4 * np.log(2)


@pytest.mark.parametrize("step", [pm.NUTS, pm.Metropolis, pm.DEMetropolisZ])
def test_pymc_step_methods(small, step):
    model, exact = small
    with model:
        fit = pm.sample(1000, tune=500, chains=4, step=step(), **QUIET)
    assert_evidence(compute(with_groups(fit, model)), exact, 0.05)


def test_smc_agrees_with_its_own_estimate(small):
    model, exact = small
    fit = pm.sample_smc(1000, chains=4, model=model, **QUIET)
    result = compute(with_groups(fit, model))
    assert_evidence(result, exact, 0.05)
    stages = np.hstack(fit.sample_stats["log_marginal_likelihood"].values.ravel()).astype(float)
    own = stages[np.isfinite(stages)]
    assert len(own) == 4
    assert result.log_evidence.sel(method=result.best_method) == pytest.approx(own.mean(), abs=0.1)


def test_variational_draws_are_flagged(small):
    model, _ = small
    with model, uncompiled():
        fit = pm.fit(300, progressbar=False, random_seed=0).sample(1000, random_seed=0)
    with pytest.warns(EvidenceWarning, match="variational"):
        assert not compute(with_groups(fit, model)).reliable.any()


def test_what_only_the_model_can_settle_is_flagged():
    with pm.Model() as model:
        pm.Normal("a", [-9, 9], transform=pm.distributions.transforms.ordered)
        scales = pm.Exponential.dist(1.0)
        pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=scales, compute_corr=False)
        x = pm.Normal("x")
        pm.Potential("penalty", -abs(x))
        pm.Normal("y", x, observed=0.0)
    concerns = " ".join(sample_from_groups(brief_nuts(model)).concerns)
    for expected in ("a is in increasing order", "chol looks like a covariance", "Potential"):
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
    fit = brief_nuts(model)
    with pytest.raises(EvidenceError, match=r"prior of (half_)?flat and (half_)?flat is flat"):
        compute(fit)
    (concern,) = sample_from_groups(fit, allow_improper=True).concerns
    assert concern.startswith("a is in increasing order")


def test_a_model_without_data_needs_no_likelihood():
    with pm.Model() as model:
        pm.ZeroSumNormal("z", shape=3)
    assert_evidence(compute(brief_nuts(model, chains=4, draws=500)), 0.0, 0.05)
