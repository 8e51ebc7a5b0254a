"""Hypotheses with the model, against closed forms and quadrature."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, special, stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError, EvidenceWarning
from benchmarks import restrictions
from tests.hypotheses.known import (
    AGE,
    KNOWN,
    Hierarchy,
    assert_factors,
    from_grid,
    regression_fit,
)
from tests.models.fits import GRID, fit_of


def test_nulls_and_regions_far_from_any_draw():
    questions = restrictions.regression()
    table = assert_factors(regression_fit(), questions.exact, 0.02, model=questions.problem.model)
    np.testing.assert_allclose(table.log_evidence - table.log_bf, KNOWN.log_evidence, atol=0.01)


def test_several_nulls_at_once_and_a_whole_vector():
    def evidence(kept):
        x = KNOWN.x[:, kept]

        def given(sigma):
            covariance = x @ x.T + sigma**2 * np.eye(len(x))
            return stats.multivariate_normal(cov=covariance).logpdf(KNOWN.y)

        sigma, step = np.linspace(0.3, 3, 100, retstep=True)
        return special.logsumexp(stats.halfnorm.logpdf(sigma) + list(map(given, sigma)), b=step)

    exact = {"beta[age] = 0 and beta[sex] = 0": evidence([1, 3]), "beta = 0": evidence([])}
    exact = {text: value - KNOWN.log_evidence for text, value in exact.items()}
    assert_factors(regression_fit(), exact, 0.02, model=KNOWN.model())


def test_a_null_in_a_larger_model_reweighs_the_draws():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 14)) + rng.normal(size=(40, 1))
    y = rng.normal(x[:, 0] - 0.2 * x[:, 1])
    with pm.Model() as model:
        pm.Normal("y", x @ pm.Normal("b", shape=14), 1, observed=y)
    covariance = np.linalg.inv(np.eye(14) + x.T @ x)
    mean = covariance @ x.T @ y
    at_zero = stats.norm.logpdf(0, mean, np.sqrt(covariance.diagonal())) - stats.norm.logpdf(0)
    fit = fit_of(b=rng.multivariate_normal(mean, covariance, GRID))
    table = assert_factors(fit, {"b[0] = 0": at_zero[0], "b[1] = 0": at_zero[1]}, 0.02, model=model)
    assert set(table.attrs["ways"].values()) == {"reweighting"}


def test_rows_enter_comparisons_and_a_result_is_reused():
    fit, model = regression_fit(), KNOWN.model()
    result, texts = az_evidence.compute(fit, model=model), ["beta[age] > 0", "beta[age] = 0"]
    table = fit.evidence.hypothesis(texts, model=model, result=result)
    assert table.equals(az_evidence.hypothesis(fit, texts, model=model))
    entries = {"positive": table.iloc[0], "zero": table.iloc[1], "any": result}
    ranking = az_evidence.compare(entries)
    assert list(ranking.index) == ["positive", "any", "zero"]
    exact = KNOWN.at(AGE, 0) - KNOWN.above(AGE, 0)
    assert ranking.log_bf["zero"] == pytest.approx(exact, abs=0.02)
    other = fit_of(x=np.random.default_rng(0).normal(size=GRID))
    with pm.Model() as wrong:
        pm.Normal("x")
    with pytest.raises(EvidenceError, match="this same fit"):
        az_evidence.hypothesis(other, "x > 0", model=wrong, result=result)


def test_the_paired_t_test_on_students_sleep_data():
    questions, rng, y = restrictions.sleep(), np.random.default_rng(0), restrictions.SLEEP
    delta, log_variance = np.meshgrid(np.linspace(-1.5, 4, 800), np.linspace(-2, 4.5, 800))
    sigma = np.exp(log_variance / 2)
    joint = stats.norm.logpdf(y[:, None, None], delta * sigma, sigma).sum(axis=0)
    joint += stats.cauchy.logpdf(delta, 0, restrictions.SLEEP_SCALE)
    cells = rng.choice(joint.size, GRID, p=special.softmax(joint).ravel())
    jitter = rng.uniform(-0.5, 0.5, (2, *GRID)) / 799
    fit = fit_of(
        delta=delta.flat[cells] + 5.5 * jitter[0],
        log_variance=log_variance.flat[cells] + 6.5 * jitter[1],
    )
    options = {"model": questions.problem.model, "allow_improper": True}
    table = assert_factors(fit, questions.exact, 0.02, **options)
    assert np.exp(-table.log_bf["delta = 0"]) == pytest.approx(17.259, rel=0.02)
    one_sided = az_evidence.bayes_factor(table.loc["delta > 0"], table.loc["delta = 0"])
    assert np.exp(one_sided.log_bf) == pytest.approx(34.417, rel=0.02)
    with pytest.raises(EvidenceError, match="log_variance is improper"):
        az_evidence.hypothesis(fit, "log_variance = 0", **options)


@pytest.mark.parametrize("centred", [True, False])
def test_a_hierarchys_scale_contrast_and_order(centred):
    known = Hierarchy()
    shares, y = special.softmax(known.joint), known.Y
    shrinkage = known.tau**2 / (1 + known.tau**2)
    gap = stats.norm(shrinkage * (y[0] - y[1]), np.sqrt(2 * shrinkage))
    at_zero = np.exp(known.log_prior) @ stats.norm.pdf(0, 0, np.sqrt(2) * known.tau)
    exact = {
        "tau = 0": known.given(0) - known.log_evidence,
        "tau = 3": known.given(3) - known.log_evidence,
        "theta[0] = theta[1]": np.log(shares @ gap.pdf(0) / at_zero),
        "theta[0] < theta[1]": np.log(shares @ gap.cdf(0) / 0.5),
    }
    fit, model = known.fitted(centred)
    assert_factors(fit, exact, 0.05, model=model)


def test_a_variable_is_fixed_and_leaves_its_parents_prior_alone():
    known = Hierarchy()
    rest = stats.norm.logpdf(known.Y[1:], 0, np.hypot(1, known.tau[:, None])).sum(axis=1)
    fixed = special.logsumexp(known.log_prior + rest) + stats.norm.logpdf(known.Y[0])
    exact = {"theta[0] = 0": fixed, "theta = 0": known.given(0)}
    fit, model = known.fitted(centred=True)
    exact = {text: value - known.log_evidence for text, value in exact.items()}
    assert_factors(fit, exact, 0.03, model=model)


def test_a_contrast_whose_prior_density_is_infinite_gets_no_reliable_number():
    fit, model = Hierarchy(prior=(1, 0.5)).fitted(centred=True)
    with pytest.warns(EvidenceWarning, match="infinite"):
        az_evidence.hypothesis(fit, "theta[0] = theta[1]", model=model)


def test_an_order_of_three_against_the_data():
    y, sd = np.array([2.0, 0.5, -1.0]), np.sqrt(0.2)
    with pm.Model(coords={"group": list("abc")}) as model:
        pm.Normal("y", pm.Normal("mu", 0, 1, dims="group"), 0.5, observed=y)
    a, b, c = (stats.norm(0.8 * value, sd) for value in y)
    share = integrate.quad(lambda x: a.cdf(x) * b.pdf(x) * c.sf(x), -3, 3, epsabs=0)[0]
    fit = fit_of(mu=np.random.default_rng(0).normal(0.8 * y, sd, (*GRID, 3)))
    fit["posterior"] = (
        fit["posterior"].to_dataset().rename(mu_dim_0="group").assign_coords(group=list("abc"))
    )
    assert_factors(fit, {"mu[a] < mu[b] < mu[c]": np.log(6 * share)}, 0.03, model=model)


@pytest.fixture(scope="module")
def coin():
    with pm.Model() as model:
        p = pm.Beta("p", 2, 3)
        pm.Deterministic("odds", p / (1 - p))
        pm.Deterministic("spread", (p - 0.5) ** 2)
        pm.Binomial("y", 60, p, observed=45)
    return fit_of(p=np.random.default_rng(0).beta(47, 18, GRID)), model


def test_bounded_parameters_and_deterministics(coin):
    prior, posterior = stats.beta(2, 3), stats.beta(47, 18)

    def between(low, high):
        return np.log(np.diff(posterior.cdf([low, high])) / np.diff(prior.cdf([low, high])))[0]

    exact = {
        "p = 0.5": posterior.logpdf(0.5) - prior.logpdf(0.5),
        "odds = 1": posterior.logpdf(0.5) - prior.logpdf(0.5),
        "odds < 0.5": between(0, 1 / 3),
        "spread < 0.0025": between(0.45, 0.55),
        "p > -1": 0.0,
    }
    assert_factors(coin[0], exact, 0.04, model=coin[1])


@pytest.mark.parametrize(
    ("text", "cause"),
    [("p = 2", "does not reach"), ("p > 1", "no probability"), ("p = 0", "impossible")],
)
def test_what_the_prior_or_the_data_rule_out(coin, text, cause):
    with pytest.raises(EvidenceError, match=cause):
        az_evidence.hypothesis(coin[0], text, model=coin[1])


def test_an_element_of_a_dependent_prior_is_conditioned_on():
    covariance, y = np.array([[1, 0.8], [0.8, 1]]), np.array([1.5, 2.0])
    with pm.Model() as model:
        pm.Normal("y", pm.MvNormal("b", np.zeros(2), covariance), 0.5, observed=y)
    posterior = np.linalg.inv(np.linalg.inv(covariance) + 4 * np.eye(2))
    mean = posterior @ (4 * y)
    fit = fit_of(b=np.random.default_rng(0).multivariate_normal(mean, posterior, GRID))
    exact = stats.norm.logpdf(0, mean[0], posterior[0, 0] ** 0.5) - stats.norm.logpdf(0)
    table = assert_factors(fit, {"b[0] = 0": exact}, 0.02, model=model)
    assert "conditions on b[0]" in table.diagnosis.iloc[0]


def test_an_indicator():
    y, rng = 1.8, np.random.default_rng(0)
    with pm.Model() as model:
        pm.Normal("y", pm.Bernoulli("on", 0.3) * pm.Normal("b", 0, 2), 1, observed=y)
    evidences = stats.norm.pdf(y, 0, [1, np.sqrt(5)])
    total = evidences @ [0.7, 0.3]
    on = rng.random(GRID) < 0.3 * evidences[1] / total
    b = np.where(on, rng.normal(0.8 * y, np.sqrt(0.8), GRID), rng.normal(0, 2, GRID))
    exact = dict(zip(["on = 0", "on > 0"], np.log(evidences / total), strict=True))
    assert_factors(fit_of(on=on.astype(int), b=b), exact, 0.06, model=model)


def test_a_prior_that_a_potential_truncates():
    with pm.Model() as model:
        b = pm.Normal("b", 0, 1)
        pm.Potential("tilt", -(b**4))
        pm.Normal("y", b, 0.5, observed=1.0)
    grid = np.linspace(-4, 4, 8001)
    prior = special.log_softmax(-(grid**2) / 2 - grid**4)
    posterior = special.log_softmax(prior + stats.norm.logpdf(1, grid, 0.5))
    below = grid < -0.5 + 5e-4
    exact = {
        "b = 0": (posterior - prior)[4000],
        "b < -0.4995": special.logsumexp(posterior[below]) - special.logsumexp(prior[below]),
    }
    fit = fit_of(b=from_grid(grid, posterior, np.random.default_rng(0)))
    assert_factors(fit, exact, 0.03, model=model, prior_potentials="tilt")
