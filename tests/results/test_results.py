"""The result: its layout, its options, and its life on disk."""

import doctest

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence.results import reading
from arviz_evidence.results.reading import FAULTY_DRAWS
from benchmarks.targets import gaussian
from tests.inputs.fits import Conjugate, groups_of
from tests.targets import result_of


@pytest.fixture(scope="module")
def fit():
    return Conjugate().fit()


@pytest.fixture(scope="module")
def result(fit):
    return az_evidence.compute(fit, ci_prob=0.9)


def test_the_layout(result):
    assert type(result) is xr.Dataset
    assert list(result.method.values) == ["nla", "vta", "laplace", "harmonic_mean"]
    assert (result.best_method, result.n_draws, result.n_parameters) == ("nla", 4000, 4)
    assert result.reliable.dtype == bool
    interval = stats.norm.interval(0.9, result.log_evidence, result.mcse)
    np.testing.assert_allclose([result.ci_lower, result.ci_upper], interval)


def test_selecting_by_method(result):
    xr.testing.assert_identical(result.sel(method="vta"), result.isel(method=1))
    assert (
        result.mcse.sel(method=["vta", "nla"]).values.tolist() == result.mcse.values[1::-1].tolist()
    )
    with pytest.raises(KeyError):
        result.sel(method="bridge")


def test_best_is_the_row_to_report(result):
    xr.testing.assert_identical(az_evidence.best(result), result.isel(method=0))
    assert az_evidence.best(result.isel(method=[3, 1])).method == "vta"
    assert az_evidence.best(result.isel(method=2)).method == "laplace"
    with pytest.raises(az_evidence.EvidenceError, match="best takes a result"):
        az_evidence.best(-1.0)


def test_other_datasets_still_select_by_fill_rule():
    data = xr.Dataset({"v": (("method", "x"), [[1, 2]])}, {"method": ["nla"], "x": [0.0, 1.0]})
    assert data.sel(x=0.9, method="nearest").v.values.tolist() == [2]


def test_the_accessor_on_both_containers(fit, result):
    for container in (fit, xr.DataTree.from_dict(groups_of(fit))):
        xr.testing.assert_identical(container.evidence.compute(ci_prob=0.9), result)
    assert fit.evidence.summary(ci_prob=0.9).equals(az_evidence.summary(result))


def test_a_method_does_not_depend_on_the_others(fit, result):
    alone = az_evidence.compute(fit, method="vta")
    assert alone.log_evidence.item() == result.log_evidence.sel(method="vta")


def test_the_interval_follows_arviz(fit):
    with az.rc_context({"stats.ci_prob": 0.5}):
        assert az_evidence.compute(fit, method="nla").ci_prob == 0.5


def test_the_seed_moves_the_bridge():
    first, second = (
        result_of(gaussian(2), density=True, method="bridge", random_seed=seed, n_evaluations=500)
        for seed in (1, 2)
    )
    assert first.log_evidence.item() != second.log_evidence.item()
    assert first["n_evaluations"].item() == first.attrs["n_evaluations"] == 500


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "brige"}, "Did you mean 'bridge'"),
        ({"method": []}, "empty"),
        ({"method": "bridge"}, "model="),
        ({"cellsize": 8}, "Did you mean 'cell_size'"),
        ({"ci_prob": 95}, "ci_prob"),
        ({"n_resamples": -1}, "n_resamples"),
        ({"random_seed": "a"}, "random_seed"),
        ({"quantile": 2}, "quantile"),
        ({"measure": "smooth"}, "step, erf"),
        ({"executor": 4}, "executor"),
    ],
)
def test_bad_options(fit, options, message):
    with pytest.raises(az_evidence.EvidenceError, match=message):
        az_evidence.compute(fit, **options)


def test_too_many_parameters_are_refused_at_once():
    draws = np.broadcast_to(0.0, (4, 10**6, 2001))
    with pytest.raises(az_evidence.EvidenceError, match="limit is 2000"):
        az_evidence.compute_from_arrays(draws, log_posterior=draws[..., 0])


def test_the_summary_rounds_each_row_by_its_error(result):
    edited = result.assign(
        log_evidence=("method", np.full(4, -12.345678)),
        mcse=("method", [0.00123, 0.123, 12.3, np.nan]),
    )
    table = az_evidence.summary(edited)
    assert table["log_evidence"].tolist() == [-12.3457, -12.35, -12.0, -12.346]
    assert table["best"].tolist() == [True, False, False, False]


@pytest.mark.filterwarnings("ignore:.*Zarr")
@pytest.mark.parametrize("engine", ["h5netcdf", "zarr"])
def test_a_result_survives_saving(result, tmp_path, engine):
    path = tmp_path / "result"
    result.to_zarr(path) if engine == "zarr" else result.to_netcdf(path, engine=engine)
    loaded = xr.load_dataset(path, engine=engine)
    xr.testing.assert_identical(loaded, result)
    assert az_evidence.summary(loaded).equals(az_evidence.summary(result))


def test_a_printed_result_leads_with_the_answer_and_the_verdict(result):
    first = repr(result).splitlines()[0]
    assert first.endswith(" by nla: reliable.")
    assert float(first.split()[2]) == pytest.approx(Conjugate.exact, abs=0.02)
    row = result.sel(method="harmonic_mean").assign(diagnosis="Not reliable. <b>$x$</b> is odd.")
    assert f"NOT RELIABLE ({row.flags.item()})" in repr(row).splitlines()[0]
    assert "&lt;b&gt;$x$&lt;/b&gt; is odd.</p>" in row._repr_html_()


def test_what_is_no_longer_a_result_prints_as_xarray_prints_it(result):
    stacked = xr.concat([result, result], "run")
    masked = result.where(result.reliable)
    parts = result[["mcse"]], result.isel(method=[]), result.drop_vars("flags")
    for other in (stacked, masked, result.isnull(), *parts, xr.Dataset()):
        assert repr(other).startswith("<xarray.Dataset>")
        assert other._repr_html_().startswith("<div>")


def test_a_row_has_flags_exactly_if_it_is_not_reliable(result):
    assert [bool(flags) for flags in result.flags.values] == list(~result.reliable.values)
    assert not result.reliable.all()


def test_the_summary_leaves_out_diagnostics_that_the_verdict_does_not_rest_on(result):
    edited = result.assign(
        pareto_k=("method", [2.33, 0.4, 2.33, 2.33]),
        r_hat=("method", [1.0, 1.5, 1.0, 1.0]),
        reliable=("method", [True, True, False, False]),
        flags=("method", ["", "", "funnel heavy_tail", "funnel"]),
        diagnosis=("method", ["", f"Reliable. But {FAULTY_DRAWS}", "", ""]),
    )
    table = az_evidence.summary(edited)
    np.testing.assert_equal(table["pareto_k"].to_numpy(), [np.nan, 0.4, 2.33, np.nan])
    np.testing.assert_equal(table["r_hat"].to_numpy(), [1.0, np.nan, 1.0, 1.0])
    assert edited.pareto_k[0] == 2.33


@pytest.mark.filterwarnings("ignore:.*Zarr")
@pytest.mark.parametrize("engine", ["h5netcdf", "zarr"])
def test_empty_flags_survive_saving(result, tmp_path, engine):
    clean, path = result.sel(method=["nla"]), tmp_path / "result"
    clean.to_zarr(path) if engine == "zarr" else clean.to_netcdf(path, engine=engine)
    assert az_evidence.best(xr.load_dataset(path, engine=engine)).flags.item() == ""


def test_the_examples_run():
    outcome = doctest.testmod(reading)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
