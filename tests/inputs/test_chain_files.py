"""GetDist's and Stan's files, the published samples, and files as people have them."""

import doctest
import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError, compute, read_chains
from arviz_evidence.inputs.files import chain_files
from tests.harness import assert_evidence, shared_data
from tests.inputs import runs
from tests.inputs.fits import Conjugate
from tests.targets import diagnosis_of, quietly


def result_of(path, **options):
    return quietly(compute, read_chains(path, **options), method="nla")


def test_the_published_samples():
    folder = shared_data("chains")
    assert_evidence(result_of(folder / "cb"), -np.log(400), 0.02)
    assert "log_prior_constant=" in diagnosis_of(result_of(folder / "gd"))
    assert_evidence(result_of(folder / "gd", log_prior_constant=0), 0, 0.03)
    schools = read_chains(folder / "eight_schools_output1.csv")
    assert schools["posterior"]["theta"].shape == (4, 100, 8)
    with pytest.raises(EvidenceError, match=r"no log_prior.*generated quantities"):
        compute(schools)


def test_ranges_give_the_volume_and_derived_and_fixed_columns_go(tmp_path):
    fit = read_chains(runs.getdist(tmp_path / "run"))
    assert list(fit["posterior"].data_vars) == ["a", "b"]
    result = compute(fit)
    assert_evidence(result, runs.IN_BOX, 0.02)
    assert result.n_chains == 2
    assert 1500 < result.n_draws <= 1600


def test_a_fit_is_saved_compared_and_plotted_with_no_other_argument(tmp_path):
    narrow = read_chains(runs.getdist(tmp_path / "narrow"))
    wide = runs.getdist(tmp_path / "wide", ranges=runs.RANGES.replace("-4 6", "-14 16"))
    read_chains(wide).to_netcdf(tmp_path / "wide.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "wide.nc", engine="h5netcdf") as saved:
        factor = az_evidence.bayes_factor(narrow, saved)
        table = az_evidence.compare({"narrow": narrow, "wide": saved})
    assert factor.log_bf == pytest.approx(np.log(3), abs=0.02)
    assert table["reliable"].all()
    assert az_evidence.plot_tessellation(narrow, backend="none") is not None


def test_an_open_range_is_flagged_until_it_is_settled(tmp_path):
    root = runs.getdist(tmp_path / "run", ranges="a -4 N\nb -60 40\n")
    assert "no finite range for a." in diagnosis_of(result_of(root))
    assert_evidence(result_of(root, bounds={"a": (None, 6)}), runs.IN_BOX, 0.02)
    assert_evidence(result_of(root, log_prior_constant=-2), -2, 0.02)
    allowed = compute(read_chains(root), method="nla", allow_improper=True)
    assert json.loads(allowed.improper_priors) == ["a"]


def test_gaussian_priors_are_normalised_within_their_range_or_flagged(tmp_path):
    root = runs.getdist(tmp_path / "run", prior=(0.0, 3.0))
    assert "Gaussian priors" in diagnosis_of(result_of(root))
    (tmp_path / "run.inputparams").write_text("prior[a] = 0 3\nprior[unused] = 1 1\n")
    mass = np.diff(stats.norm.cdf([-4, 6], 0, 3))[0]
    exact = stats.norm.logpdf(1, 0, np.hypot(3, 0.5)) - np.log(100 * mass)
    assert_evidence(result_of(root), exact, 0.02)


def test_a_temperature_is_undone(tmp_path):
    root = runs.getdist(tmp_path / "run", temperature=2)
    assert_evidence(result_of(root, temperature=2), runs.IN_BOX, 0.02)
    (tmp_path / "run.properties.ini").write_text("temperature = 2.0\n")
    assert_evidence(result_of(root), runs.IN_BOX, 0.02)


def test_burn_in_is_found_and_reported_or_removed_as_told(tmp_path):
    root = runs.getdist(tmp_path / "run", start=100)
    result = result_of(root)
    assert_evidence(result, runs.IN_BOX, 0.02)
    assert 1200 < result.n_draws < 1450
    assert "as burn-in" in result.diagnosis.item()
    assert [result_of(root, burn_in=x).n_draws for x in (0.25, 100)] == [1200, 1400]
    assert diagnosis_of(result_of(root, burn_in=0))


def test_an_unmarked_derived_column_is_flagged(tmp_path):
    root = runs.getdist(tmp_path / "run", paramnames="a\nb\nfixed\nproduct\nchi2_prior\n")
    assert "product: determined by other columns" in diagnosis_of(result_of(root))
    assert_evidence(result_of(root, var_names=["a", "b"]), runs.IN_BOX, 0.02)
    with pytest.raises(EvidenceError, match="give var_names= to read_chains"):
        compute(read_chains(root), var_names=["a", "b"])


def test_any_path_of_a_run_finds_the_rest(tmp_path):
    folder = tmp_path / "mes chaînes [1]"
    folder.mkdir()
    root = runs.getdist(folder / "modèle_2")
    expected = read_chains(root)
    for path in (folder, f"{root}_2.txt", f"{root}.ranges", [f"{root}_1.txt", f"{root}_2.txt"]):
        assert read_chains(path).identical(expected)
    runs.getdist(folder / "modèle_2_1b")
    assert read_chains(root).identical(expected)
    assert read_chains([f"{root}_2.txt"])["posterior"].sizes["chain"] == 1


RESAVED = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode(),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "Fortran": lambda text: text.replace("E+00", "D+00").replace("E-01", "-001").encode(),
    "code page": lambda text: ("# données\n" + text).encode("cp1252"),
}


@pytest.mark.parametrize("change", RESAVED)
@pytest.mark.parametrize("write", [runs.getdist, runs.stan])
def test_files_as_people_have_them(tmp_path, write, change):
    expected = read_chains(root := write(tmp_path / "run"))
    for path in tmp_path.iterdir():
        path.write_bytes(RESAVED[change](path.read_text()))
    assert read_chains(root).identical(expected)


@pytest.mark.parametrize("lost", [2, 5, 9, 16, 40, 100])
def test_a_last_row_cut_short_is_left_out(tmp_path, lost):
    root = runs.getdist(tmp_path / "run", prior=(0.0, 3.0))
    path, text = tmp_path / "run_2.txt", (tmp_path / "run_2.txt").read_text()
    path.write_text(text[: text.rindex("\n", 0, -1) + 1])
    expected = read_chains(root)
    path.write_text(text[:-lost])
    assert read_chains(root).equals(expected)
    assert "unfinished last row of run_2.txt" in str(read_chains(root)["posterior"].attrs)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("run_1.txt", lambda text: text[:1000] + text[1040:], r"Line 9 of run_1.txt has \d values"),
        ("run_1.txt", lambda text: text[:500] + "x" + text[501:], "Line 5 .* no number"),
        ("run_1.txt", lambda text: text.replace("\n", " 1\n"), "not chains of one run"),
        ("run_1.txt", lambda text: text.replace("\n   2.0", "\n  -2.0"), "negative"),
        ("run.paramnames", lambda text: text + "more\n", "must name each"),
        ("run.ranges", lambda text: "a 1\n", "range of a must be 2 numbers"),
        ("run.stats", lambda text: "", "PolyChord's files. What is read"),
    ],
)
def test_damaged_files_are_refused(tmp_path, name, change, message):
    root, path = runs.getdist(tmp_path / "run"), tmp_path / name
    path.write_text(change(path.read_text() if path.exists() else ""))
    with pytest.raises(EvidenceError, match=message):
        read_chains(root)


def test_other_formats_and_bad_options_get_one_line(tmp_path):
    runs.getdist(tmp_path / "2020-01-31_5000_")
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    for path, options, message in [
        (tmp_path / "2020-01-31_5000__1.txt", {}, "MontePython's files. What is read"),
        (tmp_path / "table.csv", {}, "unknown. What is read"),
        (tmp_path / "none", {}, "No such file"),
        (3, {}, "takes a path"),
        (runs.getdist(tmp_path / "run"), {"burn_in": -1}, "burn_in must be"),
        (tmp_path / "run", {"burn_in": 5000}, "too few"),
        (tmp_path / "run", {"var_names": "c"}, "must name columns"),
    ]:
        with pytest.raises(EvidenceError, match=message) as caught:
            read_chains(path, **options)
        assert "\n" not in str(caught.value)


def test_stans_parameters_are_told_from_its_other_columns(tmp_path):
    runs.stan(tmp_path / "fit", warm_up=30)
    (tmp_path / "fit_3.csv").write_text(
        (tmp_path / "fit_1.csv").read_text().replace("conjugate", "another")
    )
    result = result_of(tmp_path / "fit_2.csv")
    assert_evidence(result, Conjugate.exact, 0.04)
    assert (result.n_parameters, result.n_chains, result.n_draws) == (4, 2, 1200)
    with pytest.raises(EvidenceError, match="Stan sampled 4 dimensions"):
        read_chains(tmp_path / "fit_2.csv", var_names=["mu", "rate"])


def test_stans_files_without_the_metric_or_the_usual_names(tmp_path):
    root = runs.stan(tmp_path / "fit", prior="my_prior")
    for path in tmp_path.iterdir():
        path.write_text(path.read_text().replace("inverse mass", ""))
    result = quietly(compute, read_chains(root), log_prior="my_prior", method="nla")
    assert "which are derived" in diagnosis_of(result)
    fit = read_chains(root, var_names=["mu", "rate", "p"])
    assert_evidence(compute(fit, log_prior="my_prior", method="nla"), Conjugate.exact, 0.04)
    with pytest.raises(EvidenceError, match="Jacobians"):
        compute(fit, log_posterior="lp__")
    with pytest.raises(EvidenceError, match="pathfinder gives no draws of the posterior"):
        read_chains(runs.stan(tmp_path / "quick", method="pathfinder"))


@pytest.mark.parametrize("range_of_h0", ["", "H0 20 100\n"])
def test_cosmomcs_cut_on_h0_is_flagged_whether_or_not_it_is_listed(tmp_path, range_of_h0):
    names, ranges = "theta\nb\nfixed\nH0*\nchi2_prior*\n", f"theta -4 6\nb -60 40\n{range_of_h0}"
    result = result_of(runs.getdist(tmp_path / "run", paramnames=names, ranges=ranges))
    assert "limits on H0" in diagnosis_of(result)
    assert result.flags.item() == "prior_constant"


def test_cmdstanrs_names(tmp_path):
    expected = read_chains(runs.stan(tmp_path / "fit"))["posterior"]["mu"].values
    start = tmp_path / "m-202401311200"
    for chain in (1, 2):
        (tmp_path / f"fit_{chain}.csv").rename(f"{start}-{chain}-4f9a1c.csv")
    for path in (tmp_path, start, f"{start}-2-4f9a1c.csv"):
        np.testing.assert_array_equal(read_chains(path)["posterior"]["mu"], expected)
    shutil.copy(f"{start}-1-4f9a1c.csv", f"{start}-1-77b0e2.csv")
    assert read_chains(f"{start}-1-4f9a1c.csv")["posterior"].sizes["chain"] == 2
    with pytest.raises(EvidenceError, match="several runs"):
        read_chains(tmp_path)


@pytest.mark.parametrize("side", [2, 3])
def test_a_correlations_cholesky_factor_counts_its_free_values(tmp_path, side):
    rng = np.random.default_rng(0)
    factor = np.abs(np.tril(rng.normal(size=(400, side, side))))
    factor /= np.linalg.norm(factor, axis=-1, keepdims=True)
    names = [f"L.{i + 1}.{j + 1}" for j in range(side) for i in range(side)]
    rows = np.c_[rng.normal(size=400), factor.swapaxes(1, 2).reshape(400, -1), rng.random((400, 3))]
    metric = ", ".join(["1"] * (side * (side - 1) // 2 + 2))
    header = [",".join(["lp__", *names, "a", "b", "y_rep"]), "# Adaptation terminated"]
    header += ["# Diagonal elements of inverse mass matrix:", f"# {metric}"]
    path = tmp_path / "fit.csv"
    np.savetxt(path, rows, "%.6g", ",", header="\n".join(header), comments="")
    for options in ({}, {"var_names": ["L", "a", "b"]}):
        origin = json.loads(read_chains(path, **options)["posterior"].attrs["arviz_evidence_files"])
        assert origin["parameters"] == ["L", "a", "b"]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("fit_1.csv", lambda text: re.sub(r"-([\d.]+),", r"(\1),", text), r"Line 9 .* '\("),
        ("fit_1.csv", lambda text: re.sub(r"\n-[\d.]+,", "\n#N/A,", text, count=1), "'#N/A'"),
        ("fit_1.csv", lambda text: text.replace("lp__", "Lp"), "Lp, .* lacks lp__"),
        ("fit_1.csv", lambda text: text.replace("y_rep\n", "y_rep\nnats,m,s\n"), "nats, m and s"),
        ("fit_1.txt", lambda text: text.replace("\n", ",checked\n"), "Line 1 of fit_1.txt"),
    ],
)
def test_an_edited_file_gets_its_cause_and_is_never_skipped(tmp_path, name, change, message):
    write = runs.stan if name.endswith(".csv") else runs.getdist
    root, path = write(tmp_path / "fit"), tmp_path / name
    path.write_text(change(path.read_text()))
    with pytest.raises(EvidenceError, match=message):
        read_chains(root)


def test_settings_in_quotes(tmp_path):
    root = runs.getdist(tmp_path / "run", temperature=2, properties_ini='temperature = "2.0"\n')
    assert_evidence(result_of(root), runs.IN_BOX, 0.02)


def test_the_example_runs():
    outcome = doctest.testmod(chain_files)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
