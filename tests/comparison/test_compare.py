"""compare and bayes_factor."""

import json

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence.findings import CLEAN, RELIABLE, note, problem
from tests.comparison.normal_mean import Y, normal_fit
from tests.inputs.fits import Conjugate, make_fit


def test_fits_results_and_models_together():
    (narrow, wide, right), exact = zip(*map(normal_fit, (0.1, 20, 1)), strict=True)
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu", 0, 20), observed=Y)
        # The model in context belongs to one fit only.
        table = az_evidence.compare({"narrow": narrow, "wide": wide}, models={"wide": model})
    assert table["method"].to_dict() == {"narrow": "nla", "wide": "bridge"}
    items = {"wide": wide, "narrow": az_evidence.compute(narrow), "right": right}
    table = az_evidence.compare(items)
    assert list(table.index) == ["right", "narrow", "wide"]
    assert table["rank"].tolist() == [0, 1, 2]
    expected = np.array(exact)[[2, 0, 1]]
    np.testing.assert_allclose(table["log_bf"], expected - expected[0], atol=0.03)
    np.testing.assert_allclose(table["probability"], special.softmax(expected), atol=0.01)
    assert table["reliable"].all()
    factor = az_evidence.bayes_factor(wide, right, models=(model, None))
    assert factor.log_bf == pytest.approx(exact[1] - exact[2], abs=0.03)


def test_errors_carry_into_factors_and_probabilities(stated):
    values, errors = np.array([0.0, -0.5, -1.5]), np.array([0.03, 0.04, 0.1])
    table = az_evidence.compare(dict(enumerate(map(stated, values, errors))))
    np.testing.assert_allclose(table["log_bf_mcse"], [0, 0.05, np.hypot(0.03, 0.1)])
    simulated = special.softmax(np.random.default_rng(0).normal(values, errors, (10**5, 3)), axis=1)
    np.testing.assert_allclose(table["probability_mcse"], simulated.std(axis=0), rtol=0.02)


@pytest.mark.parametrize("prior_probs", [[1, 9], {"b": 0.9, "a": 0.1}])
def test_prior_probabilities_leave_the_order(stated, prior_probs):
    table = az_evidence.compare({"a": stated(np.log(3)), "b": stated(0.0)}, prior_probs=prior_probs)
    assert table["probability"].to_dict() == pytest.approx({"a": 0.25, "b": 0.75})
    assert table["log_bf"].tolist() == pytest.approx([0, -np.log(3)])


def test_a_ranking_within_noise_says_so(stated):
    table = az_evidence.compare({"a": stated(0.0), "b": stated(-0.01), "c": stated(-1.0)})
    assert table["diagnosis"].str.contains("within Monte Carlo noise").tolist() == [
        True,
        True,
        False,
    ]
    assert "noise" in az_evidence.bayes_factor(stated(0.0), stated(-0.01)).diagnosis


def test_flags_are_passed_on(stated):
    good, bad = stated(0.0), stated(1.0, reliable=False, diagnosis="Too few draws.")
    with pytest.warns(az_evidence.EvidenceWarning, match="'bad' is not reliable. Too few"):
        table = az_evidence.compare({"good": good, "bad": bad})
    assert table["reliable"].to_dict() == {"bad": False, "good": True}
    assert "rest on 'bad'" in table.loc["good", "diagnosis"]
    with pytest.warns(az_evidence.EvidenceWarning):
        factor = az_evidence.bayes_factor(good, bad)
    assert not factor.reliable
    assert "second model: Too few draws." in factor.diagnosis


def test_different_data_are_flagged():
    fits = {"raw": normal_fit(1)[0], "logs": normal_fit(1, np.log(Y))[0]}
    with pytest.warns(az_evidence.EvidenceWarning, match="different observed data"):
        table = az_evidence.compare(fits)
    assert table["diagnosis"].str.contains("different observed data").all()
    assert not table["reliable"].any()


def test_the_user_may_vouch_for_data_that_are_coded_differently():
    first = az_evidence.compute(normal_fit(1)[0], method="nla")
    second = first.assign_attrs(data_fingerprint="of y + 1")
    with pytest.warns(az_evidence.EvidenceWarning, match="same_data=True"):
        assert not az_evidence.bayes_factor(first, second).reliable
    assert az_evidence.bayes_factor(first, second, same_data=True).reliable
    assert az_evidence.compare({"a": first, "b": second}, same_data=True)["reliable"].all()
    with pytest.raises(az_evidence.EvidenceError, match="True or False"):
        az_evidence.bayes_factor(first, second, same_data="no")


def flat_result(size, name="b"):
    """The first `size` of four observations each have a mean with a flat prior."""
    b = np.random.default_rng(0).normal(Y[:size], 1, (4, 250, size))
    terms = stats.norm.logpdf(Y, np.pad(b, [(0, 0), (0, 0), (0, len(Y) - size)]))
    fit = make_fit({name: b}, {name: 0 * b}, {"y": terms}, observed={"y": Y})
    return az_evidence.compute(fit, method="nla", allow_improper=True)


def as_format_1(result):
    attributes = {k: v for k, v in result.attrs.items() if k != "improper_elements"}
    return result.drop_attrs().assign_attrs(attributes, format_version=1)


def test_improper_priors_cancel_only_element_by_element(stated):
    three, one = flat_result(3), flat_result(1)
    assert json.loads(three.improper_elements) == ["b[0]", "b[1]", "b[2]"]
    for other, unshared in (
        (one, r"b\[1\] and b\[2\]"),
        (as_format_1(one), r"b\[1\] and b\[2\]"),
        (flat_result(3, "c"), "b and c"),
        (stated(0.0), "b"),
    ):
        with pytest.warns(az_evidence.EvidenceWarning, match=f"No Bayes factor.* of {unshared} is"):
            factor = az_evidence.bayes_factor(three, other)
            table = az_evidence.compare({"three": three, "other": other})
        assert not factor.reliable
        assert not table["reliable"].any()
        assert factor.diagnosis.startswith("Not reliable. No Bayes factor exists")
    for same in (three, as_format_1(three)):
        factor = az_evidence.bayes_factor(three, same)
        assert factor.reliable
        assert "same meaning and units" in factor.diagnosis
    # Its labels are then only the first few.
    wide = as_format_1(three).assign_attrs(n_parameters=30)
    with pytest.warns(az_evidence.EvidenceWarning, match="'second' was saved without them"):
        assert not az_evidence.bayes_factor(three, wide).reliable


def test_every_note_is_passed_on_once_after_the_verdict(stated):
    noted = stated(0.0, diagnosis=(note("A note.") + note("For all.")).diagnosis)
    flagged = (problem("A fault. Mend it.", flag="funnel") + note("For all.")).diagnosis
    bad = stated(-9.0, reliable=False, diagnosis=flagged)
    factor = az_evidence.bayes_factor(stated(9.0, diagnosis=CLEAN), noted)
    assert factor.diagnosis == f"{RELIABLE} The second model: A note. For all."
    with pytest.warns(az_evidence.EvidenceWarning):
        factor = az_evidence.bayes_factor(bad, noted)
        table = az_evidence.compare({"noted": noted, "bad": bad})
    assert factor.diagnosis == (
        "Not reliable. The first model: A fault. Mend it. The second model: A note. "
        "Both models: For all."
    )
    assert table.loc["bad", "diagnosis"] == "Not reliable. A fault. Mend it. For all."
    assert table.loc["noted", "diagnosis"].endswith("is not reliable. A note. For all.")
    assert CLEAN not in table.loc["noted", "diagnosis"]


@pytest.mark.filterwarnings("ignore:The data type")
def test_a_result_opened_lazily(stated, tmp_path):
    result = stated(1.0)
    result.to_zarr(tmp_path / "a.zarr", consolidated=False)
    lazy = xr.open_zarr(tmp_path / "a.zarr", consolidated=False)
    assert az_evidence.compare({"a": lazy, "b": stated(0.0)})["log_bf"].tolist() == [0, -1]
    assert az_evidence.summary(lazy).equals(az_evidence.summary(result))
    assert az_evidence.plot_evidence(lazy, backend="none").viz.children
    assert lazy.log_evidence.chunks


@pytest.mark.parametrize(
    ("log_bf", "odds", "strength"),
    [
        (0.5, "1.65 : 1", "not worth more than a bare mention"),
        (-2.0, "1 : 7.39", "positive"),
        (4.0, "54.6 : 1", "strong"),
        (np.log(4862), "4862 : 1", "very strong"),
        (np.log(9.99e5), "1.0e+06 : 1", "very strong"),
        (-5000 * np.log(10) - np.log(2), "1 : 2.0e+5000", "very strong"),
    ],
)
def test_the_factor_in_numbers_and_words(stated, log_bf, odds, strength):
    factor = az_evidence.bayes_factor(stated(log_bf, 0.03), stated(0.0, 0.04), ci_prob=0.9)
    assert (factor.odds, factor.strength) == (odds, strength)
    assert factor.favours == ("first" if log_bf > 0 else "second")
    assert (factor.ci_lower, factor.ci_upper) == pytest.approx(
        stats.norm.interval(0.9, log_bf, 0.05)
    )


def test_a_number_is_an_exact_evidence(stated):
    fit, exact = normal_fit(1)
    null = stats.norm.logpdf(Y).sum()
    table = az_evidence.compare({"null": null, "mean": fit, "zero": np.array(-70)}, method="vta")
    assert table["method"].to_dict() == {"mean": "vta", "null": "exact", "zero": "exact"}
    assert table.loc["null", "log_bf"] == pytest.approx(null - exact, abs=0.02)
    assert table.loc["null", "log_bf_mcse"] == pytest.approx(table.loc["mean", "mcse"])
    assert table["reliable"].all()
    factor = az_evidence.bayes_factor(0, 0.0)
    assert (factor.log_bf, factor.log_bf_mcse, factor.diagnosis) == (0, 0, CLEAN)
    with pytest.warns(az_evidence.EvidenceWarning, match="No Bayes factor"):
        assert not az_evidence.bayes_factor(flat_result(1), null).reliable


def test_bad_input(stated):
    pair = {"a": stated(0.0), "b": stated(1.0)}
    for arguments, options, message in (
        (list(pair.values()), {}, "dict of models"),
        ({}, {}, "dict of models"),
        (normal_fit(1)[0], {}, "dict of models"),
        (pair | {"c": "fit.nc"}, {}, "Model 'c'.*Open the file"),
        (pair | {"c": np.nan}, {}, "Model 'c'.*must be finite"),
        (pair | {"c": True}, {}, "Model 'c'.*not bool"),
        (pair | {"c": stated(0.0).log_evidence}, {}, "whole result"),
        (pair | {"c": az_evidence.summary(stated(0.0))}, {}, "Pass a result"),
        (pair | {"c": az_evidence.summary(stated(0.0)).iloc[0]}, {}, "lacks log_bf"),
        (pair, {"models": {"z": None}}, "models names 'z'"),
        (pair, {"prior_probs": {"a": 1}}, "each of the 2"),
        (pair, {"prior_probs": [1, -1]}, "negative"),
        (pair, {"method": "vta"}, "but not vta"),
        (pair | {"c": stated(np.nan)}, {}, "'c' has no evidence"),
    ):
        with pytest.raises(az_evidence.EvidenceError, match=message):
            az_evidence.compare(arguments, **options)


@pytest.mark.parametrize(
    ("smaller", "is_noted"), [("Normal(0, 2.5)", True), ("Normal(0, 13)", False)]
)
def test_a_note_says_when_a_shared_prior_moved_with_the_formula(smaller, is_noted):
    result = az_evidence.compute(Conjugate().fit(), method="nla")
    priors = {"Intercept": "Normal(0, 13)", "x": "Normal(0, 2.5)"}, {"Intercept": smaller}
    first, second = (result.assign_attrs(priors=json.dumps(own)) for own in priors)
    table = az_evidence.compare({"y ~ x": first, "y ~ 1": second})
    assert table["reliable"].all()
    for diagnosis in (*table["diagnosis"], az_evidence.bayes_factor(first, second).diagnosis):
        assert ("The prior of Intercept differs" in diagnosis) == is_noted
