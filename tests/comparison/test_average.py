"""average, on draws that show where they came from."""

import json

import arviz as az
import numpy as np
import pytest
import xarray as xr

import arviz_evidence as az_evidence
from arviz_evidence.findings import problem
from tests.inputs.fits import container, dataset
from tests.plots.results import hierarchy


def regression(means, shape=(4, 500), **scalars):
    """Draw each coefficient, and each further variable, closely about its mean."""
    rng = np.random.default_rng(len(means))
    draws = {name: rng.normal(mean, 0.01, shape) for name, mean in scalars.items()}
    beta = rng.normal([*means.values()], 0.01, (*shape, len(means)))
    posterior = dataset(draws | {"beta": beta}).rename(beta_dim_0="term")
    return container({"posterior": posterior.assign_coords(term=list(means))})


@pytest.fixture(scope="module")
def fits():
    small = regression({"dose": 1.0}, (2, 1500), sigma=2.0)
    return {"null": None, "small": small, "big": regression({"age": 5, "dose": 3}, sigma=4, nu=9)}


@pytest.fixture(scope="module")
def table():
    return az_evidence.compare({"null": 0.0, "small": np.log(3), "big": 0.0}, prior_probs=[1, 1, 4])


def test_draws_are_mixed_by_probability_and_matched_by_label(fits, table, tmp_path):
    before = fits["big"].posterior["beta"].copy(deep=True)
    mixed = az_evidence.average(fits, table)
    assert type(mixed) is type(fits["big"])
    posterior, source = mixed.posterior, mixed.sample_stats["model"].values
    assert [(source == name).sum() for name in fits] == [250, 750, 1000]
    for name, expected in (("null", [0, 0, 0, 0]), ("small", [0, 1, 2, 0]), ("big", [5, 3, 4, 9])):
        beta = posterior["beta"].sel(term=["age", "dose"]).values
        values = np.dstack([beta, posterior["sigma"], posterior["nu"]])[source == name]
        assert np.abs(values - expected).max() < 0.06
    sigma = posterior["sigma"].values[source != "null"]
    assert len(np.unique(sigma)) == len(sigma)
    assert json.loads(posterior.attrs["filled"]) == {"beta": 0, "sigma": 0, "nu": 0}
    assert float(az.summary(mixed).loc["beta[dose]", "mean"]) == pytest.approx(1.875, abs=0.05)
    xr.testing.assert_identical(before, fits["big"].posterior["beta"])
    mixed.to_netcdf(tmp_path / "mixed.nc")
    assert az.from_netcdf(tmp_path / "mixed.nc").posterior["nu"].equals(posterior["nu"])


def test_the_options(fits, table):
    mixed = az_evidence.average(fits, table, var_names=["nu", "beta"], missing={"nu": np.nan})
    assert set(mixed.posterior.data_vars) == {"nu", "beta"}
    assert mixed.posterior["nu"].mean() == pytest.approx(9, abs=0.01)
    assert mixed.posterior["beta"].sel(term="age").mean() == pytest.approx(2.5, abs=0.01)
    first, again, other = (
        az_evidence.average(fits, table.drop("null"), random_seed=seed).posterior["sigma"]
        for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)
    assert first.mean() == pytest.approx((3 * 2 + 4 * 4) / 7, abs=0.01)


def test_elements_without_labels_are_matched_by_position_with_a_warning():
    fits = {n: container({"posterior": dataset({"k": np.full((2, 50, n), n)})}) for n in (1, 2)}
    with pytest.warns(az_evidence.EvidenceWarning, match="matched by position"):
        k = az_evidence.average(fits, az_evidence.compare({1: 0.0, 2: 0.0})).posterior["k"]
    assert k.dtype.kind == "i"
    assert k.mean(["chain", "draw"]).values.tolist() == [1.5, 1.0]


def test_a_doubted_evidence_is_passed_on(fits, stated):
    bad = stated(0.0, reliable=False, diagnosis=problem("A fault.", flag="funnel").diagnosis)
    with pytest.warns(az_evidence.EvidenceWarning):
        table = az_evidence.compare({"small": bad, "big": 1.0})
    with pytest.warns(az_evidence.EvidenceWarning, match="'small' is not reliable. A fault."):
        mixed = az_evidence.average(fits, table)
    assert mixed.posterior.attrs["diagnosis"].startswith("Not reliable.")


def test_a_repaired_evidence_does_not_vouch_for_its_draws():
    fit, model, exact = hierarchy(10, (4, 500), lowest_tau=0.3)
    table = az_evidence.compare({"funnel": fit, "null": exact}, models={"funnel": model})
    assert table["reliable"].all()
    with pytest.warns(az_evidence.EvidenceWarning, match="draws of 'funnel' are faulty"):
        az_evidence.average({"funnel": fit, "null": None}, table)


def test_bad_input(fits, table, stated):
    scalar = container({"posterior": dataset({"beta": np.zeros((2, 50))})})
    for given, options, message in (
        (fits["big"], {}, "dict of fits"),
        ({"big": fits["big"]}, {}, "fits lacks 'small' and 'null'"),
        (dict.fromkeys(fits), {}, "any draws"),
        (fits | {"null": stated(0.0)}, {}, "Model 'null'.*Pass the fit"),
        (fits | {"null": scalar}, {}, "beta has the dimensions"),
        (fits, {"var_names": "tau"}, "the fits hold"),
        (fits, {"missing": {"tau": 0}}, "missing names 'tau'"),
        (fits, {"missing": "drop"}, "takes a number"),
    ):
        with pytest.raises(az_evidence.EvidenceError, match=message):
            az_evidence.average(given, table, **options)


def formula_fit(levels, has_intercept):
    """Draws as Bambi reports them, for a factor g with coefficients for these levels."""
    draws = {"sigma": np.ones((2, 100))} | (
        {"Intercept": np.ones((2, 100))} if has_intercept else {}
    )
    posterior = dataset(draws, modeling_interface="bambi")
    if levels:
        posterior["g"] = ("chain", "draw", "g_dim"), np.ones((2, 100, len(levels)))
        posterior["g_dim"] = list(levels)
    return container({"posterior": posterior})


@pytest.mark.parametrize(
    ("first", "second"),
    [(("bc", True), ("abc", False)), (("", True), ("abc", False)), (("bc", True), ("ac", True))],
    ids=["cell means and contrasts", "cell means and none", "two reference levels"],
)
def test_a_factor_that_is_coded_differently_is_not_mixed_in_silence(first, second):
    fits = {"first": formula_fit(*first), "second": formula_fit(*second)}
    table = az_evidence.compare({"first": 0.0, "second": 0.0})
    with pytest.warns(az_evidence.EvidenceWarning, match="g is coded differently"):
        assert az_evidence.average(fits, table).posterior.diagnosis.startswith("Not reliable")
    assert az_evidence.average(fits, table, var_names="sigma").posterior["sigma"].mean() == 1


def test_contrasts_mix_with_their_absence():
    fits = {"first": formula_fit("bc", True), "second": formula_fit("", True)}
    mixed = az_evidence.average(fits, az_evidence.compare({"first": 0.0, "second": 0.0}))
    assert mixed.posterior["g"].mean() == 0.5
