"""Hypotheses from stored draws and priors: what they can support, and a flag for the rest."""

import numpy as np
import pytest
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError, EvidenceWarning
from tests.hypotheses.known import AGE, DOSE, KNOWN, SEX, assert_factors, regression_fit
from tests.inputs.fits import container, dataset
from tests.models.fits import GRID

EXACT = {
    "beta[sex] = 0": KNOWN.at(SEX, 0),
    "beta[sex] > 0": KNOWN.above(SEX, 0),
    "beta[age] = beta[dose]": KNOWN.at(AGE - DOSE, 0),
    "beta[age] > beta[dose]": KNOWN.above(AGE - DOSE, 0),
}


@pytest.mark.parametrize("groups", [("log_prior",), ("prior",), ("log_prior", "log_likelihood")])
def test_nulls_and_regions_among_the_draws(groups):
    table = assert_factors(regression_fit(groups), EXACT, 0.15)
    if "log_likelihood" in groups:
        np.testing.assert_allclose(table.log_evidence - table.log_bf, KNOWN.log_evidence, atol=0.02)
    else:
        assert table.log_evidence.isna().all()


@pytest.mark.parametrize("text", ["beta[age] = 0", "beta[age] < 0", "beta = 0", "sigma = 0"])
def test_what_the_draws_do_not_reach(text):
    with pytest.warns(EvidenceWarning, match="Pass model="):
        assert not az_evidence.hypothesis(regression_fit(("log_prior",)), text).reliable.any()


def test_functions_and_alternatives():
    positive = np.exp(KNOWN.above(SEX, 0)) / 2
    beyond = np.exp(KNOWN.above(SEX, 0.1)) + np.exp(KNOWN.above(-SEX, 0.1))
    exact = {
        "exp(beta[sex]) > 1": np.log(2 * positive),
        "abs(beta[sex]) > 0.1": np.log(beyond / 2),
        "beta[sex] * sigma > 0": np.log(2 * positive),
        "beta[sex] * exp(beta[age]) ^ 3 > 1e-9": np.log(2 * positive),
    }
    assert_factors(regression_fit(("log_prior",)), exact, 0.1)


def test_weights_count():
    # The draws are twice as wide as the posterior, N(1, 0.5) under a standard normal prior.
    x = np.random.default_rng(0).normal(1, 1, GRID)
    groups = {"posterior": {"x": x}, "log_prior": {"x": stats.norm.logpdf(x)}}
    fit = container({name: dataset(own) for name, own in groups.items()})
    weights = stats.norm.pdf(x, 1, 0.5) / stats.norm.pdf(x, 1, 1)
    exact = {"x < 0.5": np.log(stats.norm.cdf(-1) / stats.norm.cdf(0.5))}
    assert_factors(fit, exact, 0.15, weights=weights)


def test_a_fit_that_does_not_show_its_prior():
    with pytest.warns(EvidenceWarning, match="does not show the prior"):
        az_evidence.hypothesis(regression_fit(), "beta[sex] > 0")


@pytest.mark.parametrize(
    ("texts", "options", "cause"),
    [
        ([], {}, "as text"),
        ([0], {}, "as text"),
        ("sigma < 0", {}, "no probability"),
        ("beta[sex] > 0", {"prior_potentials": "x"}, "model="),
    ],
)
def test_bad_input(texts, options, cause):
    with pytest.raises(EvidenceError, match=cause):
        az_evidence.hypothesis(regression_fit(("log_prior",)), texts, **options)
