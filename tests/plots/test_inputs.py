"""Fits, results and bad arguments."""

import ast
import sys
from pathlib import Path

import arviz as az
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError
from arviz_evidence.findings import note
from arviz_evidence.pipeline import run
from tests.plots.conftest import normal_fit, shifted
from tests.plots.marks import PLOTS, RESULT_PLOTS, draw, items, mark, numbers, panels


@pytest.fixture
def no_computing(monkeypatch):
    monkeypatch.setattr(run, "run_methods", lambda *_: pytest.fail("It computed again."))


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
@pytest.mark.parametrize("engine", ["h5netcdf", "zarr"])
def test_a_saved_result_is_plotted_the_same_without_computing(
    result, tmp_path, engine, no_computing
):
    path = tmp_path / "result"
    result.to_zarr(path) if engine == "zarr" else result.to_netcdf(path, engine=engine)
    with xr.open_datatree(path, engine=engine) as saved:
        for name in RESULT_PLOTS:
            assert_allclose(numbers(draw(name, saved)), numbers(draw(name, result)))


def test_a_selection_is_plotted_without_computing(result, no_computing):
    one, two = result.sel(method="vta"), result.sel(method=["laplace", "nla"])
    assert items(draw("plot_evidence", one), "estimate") == ["vta"]
    assert panels(draw("plot_convergence", one)) == ["vta"]
    assert panels(draw("plot_resamples", two)) == ["laplace", "nla"]
    assert panels(draw("plot_lebesgue", two)) == ["nla_measure", "nla_integral"]
    baseline = draw("plot_reference", result.sel(method="laplace"))
    assert abs(mark(baseline, "kept", "log_y_0")["y"].mean()) < 0.05
    plot = draw("plot_compare", {"a": shifted(result, -2), ("b", 1): result})
    assert mark(plot, "estimate", model="a")["x"] == pytest.approx(-2)


@pytest.mark.parametrize(
    ("name", "visual", "panel", "item", "axes"),
    [
        ("plot_evidence", "estimate", None, {"method": "nla"}, "x"),
        ("plot_lebesgue", "measure", "nla_measure", {}, "xy"),
        ("plot_threshold", "curve", "cell_size", {"method": "vta_classic"}, "xy"),
        ("plot_convergence", "pooled", "vta", {}, "xy"),
        ("plot_resamples", "estimate", "nla", {}, "x"),
        ("plot_reference", "kept", "density", {}, "xy"),
        ("plot_prior_sensitivity", "estimate", None, {"alpha": 4}, "xy"),
    ],
)
def test_the_accessor_draws_what_the_result_does(fit, computed, name, visual, panel, item, axes):
    direct = mark(getattr(fit.evidence, name)(backend="none"), visual, panel, **item)
    stored = mark(draw(name, computed(name)), visual, panel, **item)
    for axis in axes:
        assert_allclose(direct[axis], stored[axis])


def test_the_accessor_tessellates_and_compares(fit, result):
    dots = mark(fit.evidence.plot_tessellation(backend="none"), "draws")
    assert_allclose(dots["x"], fit.posterior["mu"].values.ravel())
    plot = fit.evidence.plot_compare({"other": shifted(result, 3)}, name="mine", backend="none")
    assert mark(plot, "estimate", model="mine")["x"] == pytest.approx(-3)
    with pytest.raises(EvidenceError, match="different name"):
        fit.evidence.plot_compare({"this model": result})


def test_problems_and_notes_are_written_on_the_plot(result):
    def caption(name, data, **options):
        return " ".join(mark(draw(name, data, **options), "diagnosis")["string"].split())

    noted = result.assign(diagnosis=xr.full_like(result.diagnosis, note("A note.").diagnosis))
    other = shifted(noted, -9).assign_attrs(data_fingerprint="other")
    pair = {"a": noted.assign_attrs(data_fingerprint="one"), "b": other}
    assert caption("plot_evidence", noted) == "nla: A note."
    assert caption("plot_compare", pair, same_data=True) == "a and b: A note."
    with pytest.warns(az_evidence.EvidenceWarning):
        assert "different observed data" in caption("plot_compare", pair)
    doubted = result.assign(reliable=xr.zeros_like(result.reliable))
    assert "unreliable" in mark(draw("plot_tessellation", doubted), "title")["string"]


def test_a_result_may_be_stored_in_the_fit_under_the_accessors_name(result, tmp_path):
    fit, other = normal_fit(), normal_fit()
    if isinstance(fit, xr.DataTree):
        fit["evidence"] = result
        other.update(fit)
    else:
        fit.add_groups(evidence=result)
        other.extend(fit)
    fit.to_netcdf(tmp_path / "fit.nc")
    for holder in (fit, other, az.from_netcdf(tmp_path / "fit.nc")):
        assert (
            az_evidence.best(holder["evidence"]).log_evidence
            == az_evidence.best(result).log_evidence
        )
    assert normal_fit().evidence.compute(method="nla").best_method == "nla"


def test_options_reach_compute(fit):
    plot = draw("plot_resamples", fit, method="nla", n_resamples=33)
    assert mark(plot, "histogram", method="nla")["y"].sum() == 33


@pytest.mark.parametrize("name", [name for name in PLOTS if name != "plot_compare"])
def test_the_model_is_passed_on(fit, name):
    with pytest.raises(EvidenceError, match=r"(?i)PyMC"):
        draw(name, fit, model="not a model")


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("plot_evidence", {"visuals": {"intervals": False}}, "Did you mean 'interval'.*legend"),
        ("plot_evidence", {"visuals": {"interval": "red"}}, "dict, True or False"),
        ("plot_evidence", {"visuals": ["interval"]}, "visuals must be a dict"),
        ("plot_evidence", {"backend": "ggplot"}, "matplotlib, plotly, bokeh, none"),
        ("plot_evidence", {"figsize": (3, 3)}, "Unknown argument 'figsize'.*figure_kwargs"),
        ("plot_evidence", {"labeller": {"nla": "NLA"}}, "ArviZ labeller"),
        ("plot_evidence", {"plot_collection": "axes"}, "must be a PlotCollection"),
        ("plot_evidence", {"aes": {"color": ["chain"]}}, "Choose from: method"),
        ("plot_evidence", {"method": "nal"}, "Did you mean 'nla'"),
        ("plot_evidence", {"n_resamples": 50}, "Leave out n_resamples"),
        ("plot_lebesgue", {"method": "vta"}, "Choose from: nla, nla_classic"),
        ("plot_resamples", {"col_wrap": 0}, "col_wrap must be"),
        ("plot_tessellation", {"var_names": "tau"}, r"Choose from: mu, beta\[age\]"),
        ("plot_tessellation", {"var_names": ["mu", "beta"]}, "gives 3 parameters"),
        ("plot_tessellation", {"cell_size": 1}, "cell_size must be"),
        ("plot_compare", {"prior_probs": [1, 1, 1, 1]}, "Leave out prior_probs"),
        ("plot_prior_sensitivity", {"var_names": "mu"}, "Leave out var_names"),
    ],
)
def test_bad_arguments_are_explained(computed, name, options, message):
    with pytest.raises(EvidenceError, match=message):
        draw(name, computed(name), **options)


def test_arguments_are_checked_before_computing(fit, no_computing):
    with pytest.raises(EvidenceError, match="Unknown visuals key"):
        draw("plot_evidence", fit, visuals={"dots": False})


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("plot_lebesgue", "holds neither"),
        ("plot_threshold", r"method=\['nla', 'nla_classic', 'vta_classic'\]"),
        ("plot_convergence", "no running value"),
        ("plot_resamples", "n_resamples above 0"),
        ("plot_reference", "No reference density"),
        ("plot_prior_sensitivity", "needs the fit"),
        ("plot_compare", "dict of models"),
    ],
)
def test_a_result_without_the_makings_says_what_to_pass(name, message):
    with pytest.warns(az_evidence.EvidenceWarning):
        bare = az_evidence.compute(normal_fit(), method="vta_classic", n_resamples=0)
    with pytest.raises(EvidenceError, match=message):
        draw(name, bare)


def test_a_table_of_another_kind_is_refused(table):
    with pytest.raises(EvidenceError, match="lack log_bf"):
        draw("plot_compare", table.drop(columns="log_bf"))


@pytest.mark.parametrize("backend", ["matplotlib", "plotly"])
def test_a_missing_library_names_the_extra(result, monkeypatch, backend):
    monkeypatch.setitem(sys.modules, f"arviz_plots.backend.{backend}", None)
    with pytest.raises(ImportError, match=r"Install the plot extra"):
        draw("plot_evidence", result, backend)


def test_only_the_adapters_import_a_plotting_library_at_their_top():
    libraries, importers = {"arviz_plots", "matplotlib", "plotly", "bokeh"}, set()
    for path in Path(az_evidence.plots.__file__).parent.rglob("*.py"):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", node.names[0].name)
                if libraries & set(module.split(".")):
                    importers.add(path.stem)
    assert importers == {"matplotlib", "plotly", "bokeh"}
