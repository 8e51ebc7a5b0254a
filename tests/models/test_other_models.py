"""The evidence of another model, from the fit in hand."""

import numpy as np
import pytest
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError
from tests.harness import ERRORS_ALLOWED, assert_evidence
from tests.models import twins
from tests.models.fits import fit_of
from tests.models.twins import GRID, X, Y, log_evidence_of_mean, middles, normal_mean, on_a_line

norm = stats.norm


def robust(m):
    m.sample("y", "StudentT", 3.0, m.sample("mu", "Normal", 0.0, 1.0), 1.0, observed=Y)


def negative(m):
    m.sample("y", "Normal", m.sample("mu", "Uniform", -3.0, -1.0), 1.0, observed=Y)


def with_slope(m):
    mean = m.sample("mu", "Normal", 0.0, 1.0) + m.sample("b", "Normal", 0.0, 30.0) * X
    m.sample("y", "Normal", mean, 1.0, observed=Y)


def with_indicator(m):
    mean = m.sample("mu", "Normal", 0.0, 1.0) + m.sample("k", "Bernoulli", 0.5)
    m.sample("y", "Normal", mean, 1.0, observed=Y)


def of_robust(mu):
    return norm.logpdf(mu) + stats.t.logpdf(Y, 3, mu[:, None]).sum(axis=1)


OTHERS = {
    "a near prior": (normal_mean(0.0, 1.3), log_evidence_of_mean(0.0, 1.3)),
    "a prior 20 sd away": (normal_mean(9.0, 0.3), log_evidence_of_mean(9.0, 0.3)),
    "another support": (negative, on_a_line(twins.log_likelihood, middles(-3, -1))[0] - np.log(2)),
    "another likelihood": (robust, on_a_line(of_robust, middles(-6, 6))[0]),
    "an added variable": (with_slope, log_evidence_of_mean(slope_width=30.0)),
    "an added discrete variable": (
        with_indicator,
        special.logsumexp([log_evidence_of_mean(centre) for centre in (0.0, 1.0)], b=0.5),
    ),
    "no variable": (lambda m: m.sample("y", "Normal", 0.0, 1.0, observed=Y), norm.logpdf(Y).sum()),
}
CASES = [("pymc", name) for name in OTHERS] + [("numpyro", "an added variable")]


@pytest.mark.parametrize(("library", "name"), CASES)
def test_the_evidence_of_another_model(library, name):
    (other, exact), build = OTHERS[name], twins.library(library)
    result = az_evidence.compute(
        twins.fit_of_mean(), model=build(other), fitted=build(normal_mean())
    )
    assert_evidence(result, exact, 0.03)
    is_near = name in ("a near prior", "another likelihood")
    assert ("by reweighting" in az_evidence.best(result).diagnosis.item()) == is_near


def test_a_dropped_variable_enters_compare_and_a_hypothesis():
    build, rng = twins.library("pymc"), np.random.default_rng(1)
    precision = X @ X + 30.0**-2
    fit = fit_of(
        mu=twins.fit_of_mean().posterior.mu.values,
        b=rng.normal(X @ Y / precision, precision**-0.5, GRID),
    )
    full, small = build(with_slope), build(normal_mean())
    results = {
        "full": az_evidence.compute(fit, model=full),
        "small": az_evidence.compute(fit, model=small, fitted=full),
    }
    table = az_evidence.compare(results)
    assert table.log_evidence["small"] == pytest.approx(log_evidence_of_mean(), abs=0.01)

    options = {"model": small, "fitted": full}
    row = az_evidence.hypothesis(fit, "mu = 0", result=results["small"], **options).iloc[0]
    exact = norm.logpdf(Y).sum() - log_evidence_of_mean()
    assert abs(row.log_bf - exact) < ERRORS_ALLOWED * row.log_bf_mcse < 0.03
    with pytest.raises(EvidenceError, match="same model"):
        az_evidence.hypothesis(fit, "mu = 0", result=results["full"], **options)


def test_a_constraint_that_is_lifted_is_not_reweighted():
    def constrained(m):
        mu = m.sample("mu", "Normal", 0.0, 1.0)
        m.factor("above", m.xp.where(mu > 1, 0, -np.inf))
        m.sample("y", "Normal", mu, 1.0, observed=Y)

    build = twins.library("pymc")
    _, mu = on_a_line(lambda x: norm.logpdf(x) + twins.log_likelihood(x), middles(1, 5))
    result = az_evidence.compute(
        fit_of(mu=mu), model=build(normal_mean()), fitted=build(constrained)
    )
    assert_evidence(result, log_evidence_of_mean(), 0.01)


def test_refusals():
    build = twins.library("pymc")
    fit, fitted = twins.fit_of_mean(), build(normal_mean())
    elsewhere = build(
        lambda m: m.sample("y", "Normal", m.sample("mu", "Normal"), 1, observed=Y + 1)
    )
    with pytest.raises(EvidenceError, match="different observations"):
        az_evidence.compute(fit, model=elsewhere, fitted=fitted)
    with pytest.raises(EvidenceError, match="Pass the other one as model="):
        az_evidence.compute(fit, fitted=fitted)
