"""How tables print."""

import pickle

import numpy as np
import pandas as pd
import pytest

import arviz_evidence as az_evidence
from arviz_evidence.results.tables import Table

LONG = "Not reliable. " + "A long cause. " * 8 + "The remedy."


@pytest.fixture
def table():
    columns = {
        "log_evidence": [-25.98123, -1234.5678912, -69.31, np.nan],
        "mcse": [0.17, 0.00042, 0.0, np.nan],
        "probability": [0.912345, 3.21e-12, 0.25, 0.0],
        "probability_mcse": [0.013, 1e-13, 0.0, 0.0],
        "reliable": [True, True, True, False],
        "diagnosis": ["No problem found."] * 3 + [LONG],
    }
    return Table(columns, index=["a < b", "<script>$x$", "c", "d"])


def test_digits_follow_the_error_and_values_stay_whole(table):
    rows = [line.split()[-5:-1] for line in repr(table).splitlines()[1:5]]
    assert rows == [
        ["-25.98", "0.17", "0.912", "0.013"],
        ["-1234.56789", "0.00042", "3.2e-12", "1.0e-13"],
        ["-69.31", "0", "0.25", "0"],
        ["NaN", "NaN", "0", "0"],
    ]
    for text in (table._repr_html_(), table.to_html(), table.iloc[:1, :2]._repr_html_()):
        assert "<td>-25.98</td>" in text
    assert table.loc["a < b", "log_evidence"] == -25.98123
    assert "-25.98123" in table.to_csv()
    assert "-25.9812" in table.to_string(float_format="{:.4f}".format)


def test_names_stay_text_and_a_diagnosis_is_whole(table):
    html = table._repr_html_()
    assert "&lt;script&gt;$x$" in html
    assert "mathjax_ignore" in html
    assert LONG in html
    assert f"d: {LONG}" in " ".join(repr(table).split())


def test_whatever_pandas_makes_of_a_table_prints(table):
    sides = pd.concat([table, table], axis=1), pd.concat({"x": table, "y": table}, axis=1)
    others = table.T, table.describe(), table.iloc[:0], table[["reliable"]], table[["diagnosis"]]
    for derived in (*sides, *others, pd.concat([table] * 30), pickle.loads(pickle.dumps(table))):
        assert str(derived.columns[0][0]) in repr(derived)
        assert "<table" in derived._repr_html_()


def test_the_functions_return_such_tables():
    assert "<td>-1.25</td>" in az_evidence.compare({"a": 0.0, "b": -1.25})._repr_html_()
    factor = az_evidence.bayes_factor(0.0, -1.25)
    assert repr(factor).splitlines()[0].split() == ["log_bf", "1.25"]
    assert "<td>1.25</td>" in factor._repr_html_()
