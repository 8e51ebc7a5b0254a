"""The numbers that each plot draws."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence.results.plot_data import decode_plot_data
from tests.plots.conftest import POSTERIOR_SD, PRIOR_SD, normal_fit
from tests.plots.marks import draw, items, mark, panels, setting


def test_evidence_draws_each_estimate_and_interval_in_its_row(result):
    plot = draw("plot_evidence", result)
    ticks = setting(plot, "evidence", "yticks")
    rows = dict(zip(ticks["labels"], ticks["ticks"], strict=True))
    for method, label in (("nla", "nla (best)"), ("vta", "vta")):
        row, point = result.sel(method=method), mark(plot, "estimate", method=method)
        assert (point["x"][0], point["y"][0]) == (row.log_evidence, rows[label])
        assert_allclose(mark(plot, "interval", method=method)["x"], [row.ci_lower, row.ci_upper])
    assert items(plot, "failed") == ["annealed_bridge", "bridge"]
    assert mark(plot, "failed", method="bridge")["y"] == rows["bridge"]


def test_a_wild_harmonic_mean_goes_off_the_scale_with_its_value(result):
    plot = draw("plot_evidence", result, method=["nla", "harmonic_mean"])
    low, high = setting(plot, "evidence", "xlim")["lims"]
    nla, wild = result.sel(method="nla"), result.sel(method="harmonic_mean")
    assert (nla.ci_upper - nla.ci_lower) / (high - low) > 0.5
    arrow = mark(plot, "off_scale", method="harmonic_mean")
    assert arrow["marker"] == ">"
    assert nla.ci_upper < arrow["x"][0] < high < wild.log_evidence
    words = mark(plot, "value", method="harmonic_mean")["string"].replace("\N{MINUS SIGN}", "-")
    assert float(words.split()[0]) == pytest.approx(float(wild.log_evidence), abs=0.06)


def test_an_unreliable_estimate_differs_in_shape_line_and_words(result):
    plot = draw("plot_evidence", result.assign(reliable=result.method == "nla"))
    good, bad = mark(plot, "estimate", method="nla"), mark(plot, "unreliable", method="vta")
    assert good["marker"] != bad["marker"]
    assert "linestyle" in mark(plot, "interval", method="vta")
    assert mark(plot, "value", method="vta")["string"].endswith("unreliable")
    assert {"reliable", "unreliable"} <= set(mark(plot, "legend")["labels"])


def test_ci_prob_redraws_the_intervals_of_a_result(result):
    ends = mark(draw("plot_evidence", result, ci_prob=0.5), "interval", method="nla")["x"]
    assert_allclose(np.ptp(ends), 2 * 0.67449 * result.mcse.sel(method="nla"), rtol=1e-4)


@pytest.mark.parametrize("method", ["nla", "nla_classic"])
def test_lebesgue_ends_at_the_quadrature_of_the_result(result, method):
    plot, row = draw("plot_lebesgue", result, method=method), result.sel(method=method)
    measure, lower, upper = (mark(plot, name) for name in ("measure", "lower_sum", "upper_sum"))
    assert_allclose(10 ** measure["y"][[0, -1]], [row.kept_fraction, 1 / result.n_draws])
    gap = float(row.quadrature_upper - row.quadrature_lower)
    assert np.log(upper["y"][-1] / lower["y"][-1]) == pytest.approx(gap, abs=1e-7)
    assert mark(plot, "cut", f"{method}_measure")["x"][0] == measure["x"].max()


def test_classic_y_is_the_highest_likelihood_over_each(fit, result):
    log_likelihood = np.sort(fit.log_likelihood["y"].values.ravel())[::-1]
    kept = round(float(result.kept_fraction.sel(method="nla_classic")) * result.n_draws)
    x = mark(draw("plot_lebesgue", result, method="nla_classic"), "measure")["x"]
    assert_allclose(x[[0, -1]], [0, log_likelihood[0] - log_likelihood[kept - 1]], atol=1e-6)


def test_cells_box_the_chosen_draws_and_take_their_median_density(fit):
    plot = draw("plot_tessellation", fit, var_names=["beta[dose]", "mu"], cell_size=50)
    points = np.column_stack(
        [fit.posterior["beta"].values[..., 1].ravel(), fit.posterior["mu"].values.ravel()]
    )
    squares = (fit.posterior["mu"] ** 2 + (fit.posterior["beta"] ** 2).sum("beta_dim_0")).values
    log_density = (squares.min() - squares.ravel()) / (2 * POSTERIOR_SD**2)
    cells = mark(plot, "cells")
    inside = (points >= cells["lower"][:, None] - 1e-12) & (
        points <= cells["upper"][:, None] + 1e-12
    )
    members = inside.all(axis=-1)
    assert members.sum(axis=1).tolist() == [50] * 16
    assert_allclose(cells["values"], [np.median(log_density[rows]) for rows in members])
    assert mark(plot, "xlabel")["string"] == "beta[dose] (unconstrained)"


def test_one_parameter_in_one_chain():
    x = np.random.default_rng(0).normal(size=(400, 1))
    result = az_evidence.compute_from_arrays(x, log_posterior=-(x[:, 0] ** 2) / 2, method="nla")
    cells = mark(draw("plot_tessellation", result), "cells")
    area = (cells["upper"] - cells["lower"]).prod(axis=1).sum()
    assert area == pytest.approx(np.sqrt(2 * np.pi), rel=0.15)
    plot = draw("plot_convergence", result)
    assert items(plot, "chain") == []
    assert mark(plot, "pooled")["y"][-1] == pytest.approx(result.log_evidence.item(), abs=1e-5)


def test_a_fit_shows_parameters_that_its_result_lacks():
    fit = normal_fit([f"p{index}" for index in range(17)], shape=(1, 300))
    dots = mark(draw("plot_tessellation", fit, var_names=["beta[p16]", "mu"]), "draws")
    assert_allclose(dots["x"], fit.posterior["beta"].values[0, :, 16])
    with pytest.warns(az_evidence.EvidenceWarning):
        result = az_evidence.compute(fit, method="laplace", n_resamples=0)
    with pytest.raises(az_evidence.EvidenceError, match="pass the fit"):
        draw("plot_tessellation", result, var_names="beta[p16]")


@pytest.mark.filterwarnings("ignore::arviz_evidence.EvidenceWarning")
def test_threshold_curves_equal_compute_at_those_settings(fit, result):
    plot = draw("plot_threshold", result)

    def plotted(panel, method, at):
        line = mark(plot, "curve", panel, method=method)
        return line["y"][np.isclose(10 ** line["x"], at)].item()

    row = az_evidence.compute(fit, method="nla_classic", threshold=1, n_resamples=0).squeeze()
    assert_allclose(plotted("threshold", "nla_classic", 1), row.log_evidence, atol=1e-4)
    assert_allclose(plotted("kept", "nla_classic", 1), 100 * row.kept_fraction, atol=1e-3)
    assert mark(plot, "curve", "kept", method="nla_classic")["y"][-1] == 100
    methods = ["nla_classic", "vta_classic"]
    coarse = az_evidence.compute(fit, method=methods, cell_size=128, n_resamples=0)
    assert_allclose([plotted("cell_size", m, 128) for m in methods], coarse.log_evidence, atol=1e-4)
    assert 10 ** mark(plot, "setting", "threshold")["x"][0] == pytest.approx(0.05)
    assert mark(plot, "benchmark", "cell_size")["y"][0] == result.log_evidence.sel(method="nla")
    assert panels(draw("plot_threshold", result.sel(method="vta_classic"))) == ["cell_size"]


def test_running_harmonic_mean_is_that_of_the_draws_so_far(fit, result):
    plot = draw("plot_convergence", result)
    inverse = np.exp(-fit.log_likelihood["y"].values)
    line = mark(plot, "chain", "harmonic_mean", chain=1)
    assert_allclose(line["y"], [-np.log(inverse[1, :n].mean()) for n in line["x"]], atol=1e-3)
    line = mark(plot, "pooled", "harmonic_mean")
    assert_allclose(line["y"], [-np.log(inverse[:, :n].mean()) for n in line["x"]], atol=1e-3)
    for method in ("nla", "vta", "laplace"):
        final = result.log_evidence.sel(method=method).item()
        assert mark(plot, "pooled", method)["y"][-1] == pytest.approx(final, abs=1e-6)
    assert mark(plot, "title", "bridge")["string"] == "bridge (failed)"


def test_resamples_are_counted_about_the_estimate(result):
    plot = draw("plot_resamples", result, method=["nla", "harmonic_mean"])
    for method in panels(plot):
        value = result.log_evidence.sel(method=method).item()
        resamples = value + decode_plot_data(result)["methods"][method]["resamples"]
        bars = mark(plot, "histogram", method, method=method)
        assert bars["y"].sum() == 20
        assert_allclose([bars["l_e"][0], bars["r_e"][-1]], [resamples.min(), resamples.max()])
        assert mark(plot, "estimate", method)["x"][0] == value
    assert mark(plot, "off_scale", "harmonic_mean")["marker"] == "<"
    assert mark(plot, "title", "harmonic_mean")["string"] == "harmonic_mean (unreliable)"


def test_reference_is_drawn_against_the_normalised_posterior(result):
    plot, draws = draw("plot_reference", result, var_names="mu"), decode_plot_data(result)["draws"]
    kept = draws["values"][:, draws["kept"] > 0]
    dots, residuals = mark(plot, "kept", "density"), mark(plot, "kept", "log_y_0")
    assert_allclose(dots["x"], stats.norm.logpdf(kept, 0, POSTERIOR_SD).sum(axis=0), atol=0.03)
    assert_allclose(residuals["y"], dots["y"] - dots["x"], atol=1e-9)
    assert_allclose(residuals["x"], kept[0])
    assert np.abs(residuals["y"]).mean() < 0.05
    assert len(mark(plot, "cut", "density")["x"]) == (draws["kept"] == 0).sum()


@pytest.mark.filterwarnings("ignore::arviz_evidence.EvidenceWarning")
def test_reference_finds_the_parameter_where_the_fit_fails():
    x = np.random.default_rng(1).normal(size=(2, 400, 3))
    log_posterior = stats.norm.logpdf(x).sum(-1) + 0.5 * np.sin(5 * x[..., 1])
    result = az_evidence.compute_from_arrays(x, log_posterior=log_posterior, method="nla")
    assert mark(draw("plot_reference", result), "xlabel", "log_y_0")["string"].startswith("x[1]")


def test_compare_draws_log_bayes_factors_best_first(table):
    plot = draw("plot_compare", table)
    assert setting(plot, "compare", "yticks")["labels"] == ["best", "near", "doubted", "far"]
    near = mark(plot, "estimate", model="near")
    assert_allclose([near["x"], near["y"]], [[-1], [2]])
    reach = 1.64485 * table.loc["near", "log_bf_mcse"]
    assert_allclose(mark(plot, "interval", model="near")["x"], [-1 - reach, -1 + reach], atol=1e-6)
    assert mark(plot, "value", model="near")["string"].endswith("prob. 0.265")
    assert items(plot, "unreliable") == ["doubted"]
    assert items(plot, "off_scale") == ["far"]
    assert "900.00" in mark(plot, "value", model="far")["string"]


@pytest.mark.parametrize(("worst", "n_lines"), [(-2.0, 1), (-30.0, 3)])
def test_compare_names_each_grade_at_its_tick(worst, n_lines):
    plot = draw("plot_compare", {"best": 0.0, "worst": worst})
    names = {name: mark(plot, "grade_names", grade=name) for name in items(plot, "grade_names")}
    places = {name: text["x"].item() for name, text in names.items()}
    assert places == pytest.approx({"positive": -1, "strong": -3, "very strong": -5}, abs=0.4)
    assert len({text["y"].item() for text in names.values()}) == n_lines
    assert mark(plot, "estimate", model="worst")["x"] == worst


def test_prior_sensitivity_follows_the_exact_evidence(curve):
    plot = draw("plot_prior_sensitivity", curve)
    for alpha, width in ((0.25, 2), (1, 1), (4, 0.5)):
        point = mark(plot, "estimate", alpha=alpha)
        exact = 3 * stats.norm.logpdf(0, 0, np.hypot(1, width * PRIOR_SD))
        assert_allclose([2 ** point["x"], point["y"]], [[width], [exact]], atol=0.03)
    assert items(plot, "unreliable") == [2**14]
    broken = curve.assign(log_evidence=curve.log_evidence.where(curve.alpha > 0.25))
    assert items(draw("plot_prior_sensitivity", broken), "failed") == [0.25]
    assert items(draw("plot_prior_sensitivity", curve.sel(alpha=4)), "estimate") == [4]
