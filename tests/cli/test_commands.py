"""The command line, called in this process."""

import json
import re
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from arviz_evidence.cli import files, main
from tests.inputs import runs
from tests.inputs.fits import Conjugate, dataset, edited, groups_of


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A fit in each format, one whose evidence is lower by 1, and one without log_prior."""
    folder, fit = tmp_path_factory.mktemp("fits"), Conjugate(shape=(4, 400)).fit()
    fit.to_netcdf(folder / "a.nc")
    edited(fit, log_likelihood=lambda g: g.assign(heads=g.heads - 1)).to_netcdf(folder / "b.nc")
    edited(fit, log_prior=None).to_netcdf(folder / "partial.nc")
    with warnings.catch_warnings(action="ignore"):
        for version in (2, 3):
            tree = xr.DataTree.from_dict(groups_of(fit))
            tree.to_zarr(folder / f"v{version}.zarr", zarr_format=version)
    return folder


@pytest.fixture
def run(saved, tmp_path, monkeypatch, capsys):
    shutil.copytree(saved, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(command):
        status = main(command.split())
        return status, *capsys.readouterr()

    return run


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["a.nc", "v2.zarr", "v3.zarr"])
def test_compute_as_json(run, name):
    status, out, err = run(f"compute {name} --json --ci-prob 0.5 --bounds rate 0 none")
    record = json.loads(out, parse_constant=pytest.fail)
    assert (status, err, record["ci_prob"]) == (0, "", 0.5)
    best = record["methods"][record["best_method"]]
    assert best["log_evidence"] == pytest.approx(Conjugate.exact, abs=0.05)
    assert best["reliable"] is True


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_a_saved_result_prints_as_the_fit_did(run, name):
    for _ in range(2):  # The second time replaces the first.
        _, out, _ = run(f"compute a.nc --output {name}")
    value = float(out.split("Best estimate (nla): ")[1].split()[0])
    assert value == pytest.approx(Conjugate.exact, abs=0.05)
    assert run(f"compute {name}") == (0, out, "")


def test_compare_with_output_and_plot(run, tmp_path):
    status, out, _ = run("compare b.nc a.nc --prior-probs 3 1 --output t.csv --plot t.png")
    table = pd.read_csv("t.csv", index_col="model")
    assert status == 0
    assert [line.split()[0] for line in out.splitlines()[1:3]] == ["a", "b"]
    assert table["log_bf"].tolist() == pytest.approx([0, -1], abs=1e-3)
    assert table.loc["a", "probability"] == pytest.approx(np.e / (np.e + 3), abs=1e-3)
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


def test_plots_of_one_result(run, tmp_path):
    for name, start in (("e.svg", "<svg"), ("e.html", "plotly")):
        assert run(f"compute a.nc --plot {name}")[0] == 0
        assert start in (tmp_path / name).read_text()


def test_an_unreliable_result_is_a_warning(run):
    status, out, err = run("compute a.nc --method harmonic_mean")
    assert status == 0
    assert "NOT RELIABLE" in out
    assert err.startswith("arviz-evidence: warning:")


def test_a_saved_result_warns_as_its_fit_did_and_a_comparison_warns_once(run):
    fresh = run("compute a.nc --method harmonic_mean --output r.nc")
    assert run("compute r.nc") == fresh
    _, out, err = run("compare a.nc b.nc --method harmonic_mean")
    assert err.count("\n") == 1
    assert "may go unseen" in " ".join(out.split())


def test_the_data_may_be_declared_the_same(run):
    fit = Conjugate(shape=(4, 400)).fit()
    edited(fit, observed_data=lambda group: group + 1).to_netcdf("c.nc")
    assert "--same-data" in run("compare a.nc c.nc --method nla")[2]
    _, out, err = run("compare a.nc c.nc --method nla --same-data --json")
    assert not err
    assert all(row["reliable"] for row in json.loads(out)["models"].values())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compute missing.nc", "missing.nc: No such file"),
        ("compute cut.nc", "cut.nc: It cannot be read"),
        ("compute text.nc", "not a netCDF file"),
        ("compute empty", "not a Zarr store"),
        ("compute other.nc", "no posterior group"),
        ("compute partial.nc", "pm.stats.compute_log_prior"),
        ("compute damaged.zarr", "damaged.zarr: It cannot be read"),
        ("compare a.nc cut.nc", "cut.nc"),
        ("compare a.nc ./a.nc", "twice"),
        ("compute a.nc --bounds rate zero none", "numbers or 'none'"),
        ("compute a.nc --output a.nc", "overwrite an input"),
        ("compute a.nc --output link.nc", "overwrite an input"),
        ("compute v3.zarr --output v3.zarr/posterior/r.nc", "overwrite an input"),
        ("compare a.nc b.nc --output b.nc", "overwrite an input"),
        ("compute a.nc --output v2.zarr", "holds something else"),
        ("compute a.nc --output r.txt", "must end in"),
        ("compute fit --output fit_2.csv", "overwrite an input"),
        ("compare fit_1.csv fit_2.csv", "twice"),
        ("compute a.nc b.nc", "unknown. What is read"),
        ("compute a.nc --burn-in 10", "--burn-in is for a sampler's chain files"),
        ("compare a.nc fit --log-prior-constant 0 none", "for a sampler's chain files"),
        ("compute fit --log-posterior lp__", "fit: log_posterior='lp__' cannot"),
        ("compute a.nc --plot nowhere/r.png", "no folder"),
    ],
)
def test_a_failure_is_one_line_and_changes_nothing(run, tmp_path, command, message):
    (tmp_path / "cut.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:5000])
    (tmp_path / "text.nc").write_text("chain,draw\n")
    (tmp_path / "empty").mkdir()
    runs.stan(tmp_path / "fit")
    (tmp_path / "link.nc").hardlink_to("a.nc")
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf("other.nc")
    shutil.copytree("v2.zarr", "damaged.zarr")
    (tmp_path / "damaged.zarr/log_likelihood/y/0.0.0").write_bytes(b"cut")
    before = contents(tmp_path)
    status, out, err = run(command)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert message in err
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("error", "expected"), [(OSError("disk full"), 1), (KeyboardInterrupt, 130)]
)
def test_a_write_that_stops_leaves_the_old_output(run, tmp_path, monkeypatch, error, expected):
    def stops_halfway(table, path):
        path.write_text("half")
        raise error

    (tmp_path / "r.csv").write_text("old")
    before = contents(tmp_path)
    monkeypatch.setitem(files._WRITERS, ".csv", stops_halfway)
    status, _, err = run("compute a.nc --output r.csv")
    assert (status, err.count("\n")) == (expected, 1)
    assert contents(tmp_path) == before


def best_of(out):
    record = json.loads(out)
    return record["methods"][record["best_method"]]["log_evidence"]


def test_stored_variables_and_settings_by_flag(run, tmp_path):
    model = Conjugate(shape=(4, 400))
    lp = dataset({"lp": model.log_posterior})
    edited(model.fit(), log_prior=None, sample_stats=lambda _: lp).to_netcdf("lp.nc")
    status, out, _ = run(
        "compute lp.nc --log-posterior lp --target-mcse 0.01 --max-evaluations 500 --json"
    )
    assert best_of(out) == pytest.approx(Conjugate.exact, abs=0.05)
    assert (status, json.loads(out)["target_mcse"]) == (0, 0.01)
    runs.stan(tmp_path / "fit", prior="mine")
    _, out, err = run("compute fit_1.csv fit_2.csv --log-prior mine --method nla --json")
    assert not err
    assert best_of(out) == pytest.approx(Conjugate.exact, abs=0.05)


def test_chain_files_and_their_flags(run, tmp_path):
    runs.getdist(tmp_path / "hot", temperature=2, ranges=None)
    assert "--log-prior-constant" in run("compute hot --method nla")[2]
    _, out, err = run(
        "compute hot_1.txt --temperature 2 --burn-in 0.1 --bounds a -4 6 --bounds b -60 40 --json"
    )
    assert (err, json.loads(out)["n_draws"]) == ("", 1440)
    assert best_of(out) == pytest.approx(runs.IN_BOX, abs=0.03)


def test_runs_are_compared_and_their_names_stay_text(run, tmp_path):
    runs.getdist(tmp_path / "=1+1")
    runs.getdist(tmp_path / "<b>x", ranges=None)
    status, _, err = run(
        "compare =1+1 <b>x_1.txt --log-prior-constant none -8 --output t.csv --plot t.html"
    )
    table = pd.read_csv("t.csv", index_col="model")
    assert (status, err, list(table.index)) == (0, "", ["'=1+1", "<b>x"])
    assert table["log_bf"].iloc[1] == pytest.approx(-8 - runs.IN_BOX, abs=0.02)
    page = (tmp_path / "t.html").read_text()
    assert "<b>x" not in page
    assert "\\u003cb\\u003ex" not in page


def test_the_demo_prints_estimates_beside_exact_values(run):
    status, out, _ = run("demo")
    *estimates, exact = map(float, re.findall(r"^  (?:from \w+ fits?|exact) +([\d.]+)", out, re.M))
    assert status == 0
    assert estimates == pytest.approx([exact, exact], abs=0.02)
