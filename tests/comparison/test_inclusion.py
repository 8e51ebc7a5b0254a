"""inclusion, against sums by hand and simulated errors."""

import io

import numpy as np
import pandas as pd
import pytest

import arviz_evidence as az_evidence
from arviz_evidence.findings import CLEAN, note, problem

EVIDENCE = {"none": 1.0, "a": 12.0, "b": 0.5, "a + b": 3.0}
PRIOR = {"none": 0.4, "a": 0.1, "b": 0.2, "a + b": 0.3}
TERMS = {"a": ["a", "a + b"], "b": ("b", "a + b")}
LOGS = {name: np.log(value) for name, value in EVIDENCE.items()}


def test_probabilities_and_factors_under_unequal_priors():
    table = az_evidence.compare(LOGS, prior_probs=PRIOR)
    from_file = pd.read_csv(io.StringIO(table.to_csv()), index_col=0)
    for source in (table, table.sort_index(), from_file):
        found = az_evidence.inclusion(source, TERMS)
        assert found["prior_probability"].tolist() == pytest.approx([0.4, 0.5])
        assert found["posterior_probability"].tolist() == pytest.approx([2.1 / 2.6, 1.0 / 2.6])
        assert np.exp(found["log_bf"]).tolist() == pytest.approx([6.3, 0.625])
        assert found["odds"].tolist() == ["6.30 : 1", "1 : 1.60"]
        assert (found["diagnosis"] == CLEAN).all()
    kept = az_evidence.inclusion(table.loc[["none", "a"]], {"a": "a"}).loc["a"]
    assert (kept.prior_probability, kept.log_bf) == pytest.approx((0.2, np.log(12)))


def test_a_factor_beyond_the_range_of_probabilities():
    table = az_evidence.compare({(): -5000.0, ("x",): 0.0}, prior_probs=[9, 1])
    assert az_evidence.inclusion(table, {"x": ("x",)}).loc["x", "log_bf"] == pytest.approx(5000)
    table.attrs = {}
    with pytest.raises(az_evidence.EvidenceError, match="Call compare again"):
        az_evidence.inclusion(table, {"x": [("x",)]})


def test_errors_carry_through(stated):
    errors = np.array([0.02, 0.05, 0.08, 0.03])
    results = dict(zip(LOGS, map(stated, LOGS.values(), errors), strict=True))
    found = az_evidence.inclusion(az_evidence.compare(results, prior_probs=PRIOR), TERMS).loc["b"]
    noisy = np.exp(np.random.default_rng(0).normal([*LOGS.values()], errors, (10**5, 4)))
    mass = noisy * [*PRIOR.values()]
    share = mass[:, 2:].sum(axis=1) / mass.sum(axis=1)
    assert found.posterior_probability_mcse == pytest.approx(share.std(), rel=0.02)
    assert found.log_bf_mcse == pytest.approx(np.log(share / (1 - share)).std(), rel=0.02)


def test_flags_and_notes_carry_through_without_remarks_on_ranks(stated):
    models = {"x": stated(0.0, diagnosis=note("A note.").diagnosis), "y": 0.001}
    found = az_evidence.inclusion(az_evidence.compare(models), {"t": "x"}).loc["t"]
    assert found.diagnosis.startswith("Reliable. 'x': A note. Whether the data favour")
    models["bad"] = stated(
        -3.0, reliable=False, diagnosis=problem("A fault.", flag="funnel").diagnosis
    )
    with pytest.warns(az_evidence.EvidenceWarning):
        table = az_evidence.compare(models)
    with pytest.warns(az_evidence.EvidenceWarning, match="'bad' is not reliable. A fault.$"):
        found = az_evidence.inclusion(table, {"t": "x"}).loc["t"]
    assert not found.reliable
    assert found.diagnosis.endswith("A fault. 'x': A note.")
    assert az_evidence.inclusion(table.drop("bad"), {"t": "x"})["reliable"].all()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (["a"], "takes a dict"),
        ({"t": ["a+b"]}, r"Did you mean 'a \+ b'"),
        ({"t": []}, "No model holds 't'"),
        ({"t": list(LOGS)}, "No model lacks 't'"),
        ({"t": "b"}, "with any prior probability holds"),
    ],
)
def test_bad_terms(terms, message):
    with pytest.raises(az_evidence.EvidenceError, match=message):
        az_evidence.inclusion(az_evidence.compare(LOGS, prior_probs=[1, 1, 0, 1]), terms)


def test_bad_tables():
    table = az_evidence.compare(LOGS)
    for bad, message in ((LOGS, "not dict"), (table[["rank"]], "lacks"), (table[:0], "one or")):
        with pytest.raises(az_evidence.EvidenceError, match=message):
            az_evidence.inclusion(bad, TERMS)
