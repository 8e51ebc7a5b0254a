"""The paragraph states what the table holds, and no flagged number."""

import doctest
import re
import warnings

import numpy as np
import pytest

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError
from arviz_evidence.hypotheses import hypothesis_table, syntax, term_table
from arviz_evidence.reporting import paragraph
from tests.hypotheses.known import AGE, KNOWN, regression_fit

NAME = "<b>{x}</b> $a_1$ \\ 100%"


@pytest.fixture(scope="module")
def result():
    return az_evidence.compute(regression_fit(), model=KNOWN.model())


def numbers_in(text):
    return [float(x) for x in re.findall(r"-?\d+\.\d+", text)]


def test_a_result_gives_its_value_method_and_priors(result):
    text = az_evidence.report(result)
    assert numbers_in(text)[0] == pytest.approx(KNOWN.log_evidence, abs=0.02)
    for part in ("bridge sampling", "sigma ~ HalfNormal", "Meng, X.-L.", az_evidence.__version__):
        assert part in text
    for compared in (
        az_evidence.bayes_factor(result, -80.0),
        az_evidence.compare({1: result, 2: -80}),
    ):
        assert "sigma ~ HalfNormal" in az_evidence.report(compared)


def test_a_flagged_result_has_no_value(result):
    flagged = result.assign(reliable=result.reliable & False)
    flagged["diagnosis"] = flagged.diagnosis.copy(
        data=["Not reliable. A funnel."] * len(result.method)
    )
    text = az_evidence.report(flagged)
    assert "A funnel." in text
    assert not np.isclose(numbers_in(text), KNOWN.log_evidence, atol=1).any()

    with warnings.catch_warnings(action="ignore"):
        table = az_evidence.compare({"doubted": flagged, "a": -90.0, "b": -92.0})
        pair = az_evidence.bayes_factor(flagged, -90.0)
    text = az_evidence.report(table)
    assert text.startswith('The data favour "a" over "b" by a Bayes factor of 7.39')
    assert 'No Bayes factor is reported for "doubted"' in text
    assert "posterior probability" not in text
    assert "favour" not in az_evidence.report(pair)


def test_a_factor_reads_above_one_and_names_stay_text():
    table = az_evidence.compare({"plain": -9.0, NAME: -6.0})
    text = az_evidence.report(table)
    assert f'favour "{NAME}" over "plain" by a Bayes factor of 20.1' in text
    assert "posterior probability of 0.953" in text
    text = az_evidence.report(az_evidence.bayes_factor(-9.0, -7.5))
    assert "the second model over the first model by a Bayes factor of 4.48" in text
    text = az_evidence.report(az_evidence.inclusion(table, {"slope": "plain"}))
    assert "20.1" in text


def test_hypotheses_and_terms(result):
    options = {"model": KNOWN.model(), "result": result}
    table = az_evidence.hypothesis(regression_fit(), "beta[age] = 0", **options)
    text = az_evidence.report(table)
    assert text == az_evidence.report(table.iloc[0])
    assert 'favour the unrestricted model over the hypothesis "beta[age] = 0"' in text
    log_bf = float(re.search(r"natural log ([\d.]+)", text)[1])
    assert log_bf == pytest.approx(-KNOWN.at(AGE, 0), abs=0.02)

    with warnings.catch_warnings(action="ignore"):
        table = az_evidence.terms(regression_fit(("log_prior",)), ["beta[age]", "beta[income]"])
    text = az_evidence.report(table)
    assert text.startswith('The data favour the model without "beta[income]"')
    assert 'No Bayes factor is reported for "beta[age]"' in text
    assert "Dickey, J. M." in text


def test_a_robustness_curve_gives_its_ends(result):
    options = {"model": KNOWN.model(), "result": result, "scale": [1, 2]}
    curve = az_evidence.prior_sensitivity(regression_fit(), hypothesis="beta = 0", **options)
    text = az_evidence.report(curve)
    assert text.startswith("With the prior of beta stretched by a factor of 1, the data favour")
    stated = [float(x) for x in re.findall(r"natural log ([\d.]+)", text)]
    np.testing.assert_allclose(stated, -curve.log_bf, atol=0.01)


@pytest.mark.parametrize("given", [regression_fit(), 3.0, "text", None])
def test_what_cannot_be_reported(given):
    with pytest.raises(EvidenceError, match="report takes"):
        az_evidence.report(given)


@pytest.mark.parametrize("module", [paragraph, syntax, hypothesis_table, term_table])
def test_the_examples_in_docstrings(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted > 0
    assert outcome.failed == 0
