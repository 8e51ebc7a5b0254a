"""Results saved by each format. The files in tests/data are never rewritten."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import arviz_evidence as az_evidence
from arviz_evidence.options import ANNEALED, METHODS
from arviz_evidence.results.reading import as_result
from arviz_evidence.version import FORMAT_VERSION
from tests.harness import assert_evidence
from tests.inputs.fits import Conjugate
from tests.plots.marks import RESULT_PLOTS, draw, numbers

FORMATS = range(1, FORMAT_VERSION + 1)


def saved(version):
    """Open the result of every method on `Conjugate`, with its density."""
    return xr.load_dataset(Path(__file__).parents[1] / "data" / f"result_format_{version}.nc")


@pytest.fixture(scope="module")
def fit():
    return Conjugate().fit()


@pytest.mark.parametrize("version", FORMATS)
def test_a_saved_result_holds_all_that_a_fresh_one_does(version, fit):
    old, fresh = saved(version), az_evidence.compute(fit, method="nla")
    read = as_result(old)
    assert set(read.data_vars) == set(fresh.data_vars)
    assert set(read.attrs) == set(fresh.attrs)
    assert (old.format_version, read.format_version) == (version, FORMAT_VERSION)
    xr.testing.assert_identical(old, saved(version))
    xr.testing.assert_identical(as_result(read), read)
    verdicts = [text.startswith("Not reliable. ") for text in read.diagnosis.values]
    assert verdicts == list(~old.reliable.values)
    assert [bool(flags) for flags in read.flags.values] == verdicts
    assert repr(old).startswith("Log evidence -")


@pytest.mark.parametrize("version", FORMATS)
def test_a_saved_result_serves_in_every_function_and_plot(version, fit):
    old = saved(version)
    expected = ANNEALED if version > 1 else "bridge"
    assert_evidence(old, Conjugate.exact, 0.02)
    assert set(az_evidence.summary(old).index) == {*METHODS} - {ANNEALED} | {expected}
    table = az_evidence.compare({"saved": old, "exact": Conjugate.exact - 1})
    assert table.loc["saved", "method"] == expected
    assert az_evidence.bayes_factor(old, Conjugate.exact - 1).log_bf == pytest.approx(1, abs=0.02)
    curve = az_evidence.prior_sensitivity(fit, result=old, alpha=[1, 1.2])
    assert curve.reliable.all()
    assert curve.log_evidence[0] == az_evidence.best(old).log_evidence
    for name in [*RESULT_PLOTS, *["plot_annealing"] * (version > 1)]:
        assert np.isfinite(numbers(draw(name, old))).sum() > 10


def test_format_1_leaves_unknown_what_it_did_not_record():
    old = saved(1)
    noted = old.assign(diagnosis=old.diagnosis.astype(object) + " A note.").sel(method="nla")
    row = az_evidence.best(noted)
    assert row.diagnosis == "Reliable. A note."
    assert np.isnan([row.bias_allowance, row.n_temperatures]).all()


def test_a_later_format_is_refused():
    with pytest.raises(az_evidence.EvidenceError, match="Upgrade"):
        az_evidence.summary(saved(1).assign_attrs(format_version=FORMAT_VERSION + 1))
