"""The commands that test hypotheses and terms, and the paragraph of any command."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from arviz_evidence.cli import main
from tests.hypotheses.known import KNOWN, SEX, regression_fit


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    regression_fit(("log_prior",)).to_netcdf("fit.nc")

    def run(*words):
        return main(words), *capsys.readouterr()

    return run


def test_hypotheses_as_json(run):
    status, out, err = run("hypothesis", "fit.nc", "exp(beta[sex]) > 1", "beta[age] = 0", "--json")
    rows = json.loads(out, parse_constant=pytest.fail)["hypotheses"]
    assert status == 0
    assert rows["exp(beta[sex]) > 1"]["log_bf"] == pytest.approx(KNOWN.above(SEX, 0), abs=0.05)
    assert rows["beta[age] = 0"]["log_bf"] is None
    assert "Pass model=" in err


def test_terms_are_saved_drawn_and_reported(run, tmp_path):
    saving = ("--output", "terms.csv", "--plot", "terms.png")
    status, out, _ = run("terms", "fit.nc", "beta[sex]", "beta[income]", "--inclusion", *saving)
    saved = pd.read_csv("terms.csv", index_col=0)
    assert status == 0
    assert saved.log_bf["beta[sex]"] == pytest.approx(-KNOWN.at(SEX, 0), abs=0.15)
    assert np.isfinite(saved.inclusion_log_bf).all()
    assert saved.odds["beta[sex]"] in out
    assert (tmp_path / "terms.png").stat().st_size > 1000
    assert run("terms", "fit.nc", "beta[sex]", "--report")[1].startswith("The data favour")


def test_a_mistake_is_one_line(run):
    status, _, err = run("hypothesis", "fit.nc", "beta[sx] > 0")
    assert status == 1
    assert err.count("\n") == 1
    assert "beta[sex]" in err


def test_the_paragraph_of_an_evidence(run):
    regression_fit(("log_prior", "log_likelihood")).to_netcdf("whole.nc")
    value = re.search(r"is (-[\d.]+),", run("compute", "whole.nc", "--report")[1])[1]
    assert float(value) == pytest.approx(KNOWN.log_evidence, abs=0.02)
