"""Every plot on results that were annealed, reduced to hyperparameters, or have no parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import arviz_evidence as az_evidence
from arviz_evidence.options import ANNEALED
from arviz_evidence.results.plot_data import decode_plot_data
from tests.harness import assert_evidence
from tests.plots.marks import BACKENDS, RESULT_PLOTS, draw, items, mark, panels, rendered
from tests.plots.results import hierarchy, without_parameters

EVERY_PLOT = [*RESULT_PLOTS, "plot_annealing"]


@pytest.fixture(scope="module")
def repaired():
    fit, model, exact = hierarchy(10, (4, 500), lowest_tau=0.3)
    result = az_evidence.compute(fit, model=model)
    assert_evidence(result, exact, 0.05, ANNEALED)
    return result


@pytest.fixture(scope="module")
def large():
    fit, model, exact = hierarchy(2500)
    methods = ["nla", "bridge", ANNEALED, "laplace", "vta_classic"]
    return az_evidence.compute(fit, model=model, method=methods), fit, model, exact


def test_annealing_counts_every_weight_about_the_estimate(repaired):
    plot, row = draw("plot_annealing", repaired), az_evidence.best(repaired)
    assert mark(plot, "estimate")["x"][0] == row.log_evidence
    assert_allclose(mark(plot, "interval")["x"], [row.ci_lower, row.ci_upper])
    for name in ("forward", "backward"):
        weights = float(row.log_evidence) + decode_plot_data(repaired)["methods"][ANNEALED][name]
        bars = mark(plot, name)
        inside = (weights >= bars["l_e"][:, None]) & (weights < bars["r_e"][:, None])
        assert_allclose(bars["y"], inside.mean(axis=1))
        words = [
            mark(plot, "off_scale_share", runs=runs)["string"]
            for runs in items(plot, "off_scale_share")
            if runs.startswith(name)
        ]
        beyond = sum(float(text.partition("%")[0]) for text in words) / 100
        assert bars["y"].sum() + beyond == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("backend", BACKENDS)
def test_annealing_on_every_back_end(repaired, backend):
    text = rendered(draw("plot_annealing", repaired, backend))
    assert all(words in text for words in ("forward, from", "backward, from", "log weight"))


def test_annealing_that_failed_or_never_ran(result):
    assert mark(draw("plot_annealing", result), "failed")["string"] == "failed"
    with pytest.raises(az_evidence.EvidenceError, match="method='annealed_bridge'"):
        draw("plot_annealing", result.sel(method="nla"))


def test_the_other_plots_measure_against_the_annealed_estimate(repaired):
    value = az_evidence.best(repaired).log_evidence
    plot = draw("plot_convergence", repaired)
    assert ANNEALED not in panels(plot)
    assert mark(plot, "benchmark", "bridge")["y"][0] == value
    alone = draw("plot_convergence", repaired, method=ANNEALED)
    assert "plot_annealing" in mark(alone, "failed")["string"]
    plot = draw("plot_evidence", repaired)
    assert mark(plot, "estimate", method=ANNEALED)["x"][0] == value
    assert "faulty" in mark(plot, "diagnosis")["string"]
    assert mark(draw("plot_resamples", repaired), "estimate", ANNEALED)["x"][0] == value


def test_a_reduced_model_shows_its_hyperparameters(large):
    result, fit, model, exact = large
    assert_evidence(result, exact, 0.05)
    for name in EVERY_PLOT:
        assert rendered(draw(name, result, "plotly"))
    plot = draw("plot_reference", result)
    assert "hyperparameters" in mark(plot, "xlabel", "density")["string"]
    assert np.abs(mark(plot, "kept", "log_y_0")["y"]).mean() < 0.2
    assert mark(draw("plot_convergence", result), "pooled", "nla")["x"][-1] < 200
    assert "so many parameters" in mark(draw("plot_threshold", result), "failed")["string"]
    with pytest.raises(az_evidence.EvidenceError, match=r"integrated out.*pass the fit"):
        draw("plot_tessellation", result, var_names="theta[7]")
    plot = draw("plot_tessellation", fit, model=model, var_names=["theta[2499]", "tau"])
    assert_allclose(mark(plot, "draws")["x"], fit.posterior["theta"].values[..., -1].ravel())


def test_a_model_without_parameters_is_exact_in_every_plot():
    result = without_parameters()
    point = mark(draw("plot_evidence", result), "estimate", method=result.best_method)
    assert point["x"][0] == pytest.approx(np.log(120 / 1024))
    for name in EVERY_PLOT[1:]:
        assert "failed" not in rendered(draw(name, result, "plotly"))
        assert "failed" in draw(name, result).viz.children
