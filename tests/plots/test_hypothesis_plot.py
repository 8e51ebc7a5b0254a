"""`plot_hypothesis` draws the right curves, limits and odds."""

import html

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import arviz_evidence as az_evidence
from tests.hypotheses.known import KNOWN, SEX, regression_fit
from tests.models.fits import GRID, fit_of
from tests.plots.conftest import normal_fit
from tests.plots.marks import BACKENDS, mark, panels, rendered


def draw(fit, texts, backend="none", **options):
    return az_evidence.plot_hypothesis(fit, texts, backend=backend, **options)


@pytest.mark.parametrize("groups", [(), ("log_prior",), ("prior",)])
def test_the_curves_are_the_prior_and_the_posterior(groups):
    fit, options = regression_fit(groups), {} if groups else {"model": KNOWN.model()}
    plot = draw(fit, "beta[sex] = 0", **options)
    for visual, exact in (("prior", stats.norm()), ("posterior", stats.norm(*KNOWN.moments(SEX)))):
        curve = mark(plot, visual)
        assert np.abs(curve["y"] - exact.pdf(curve["x"])).max() < 0.15 * curve["y"].max()
    assert list(mark(plot, "null")["x"]) == [0, 0]
    odds = az_evidence.hypothesis(fit, "beta[sex] = 0", **options).odds.iloc[0]
    assert f"odds {odds} " in mark(plot, "odds")["string"]


def test_each_quantity_gets_a_panel_and_its_region():
    texts = ["beta[sex] < beta[dose] < beta[age]", "-0.1 < beta[income] / 2 < 0.1"]
    plot = draw(regression_fit(("log_prior",)), texts)
    assert len(panels(plot)) == 3
    assert list(mark(plot, "region", panels(plot)[2])["x"]) == [-0.2, 0.2]


def test_a_null_that_the_draws_miss_is_in_view_with_no_number():
    with pytest.warns(az_evidence.EvidenceWarning, match="Pass model="):
        plot = draw(regression_fit(("log_prior",)), "beta[age] = -1")
    assert "no Bayes factor" in mark(plot, "odds")["string"]
    assert mark(plot, "prior")["x"].min() < -1


def test_a_discrete_quantity_has_bars():
    with pm.Model() as model:
        pm.Normal("y", pm.Binomial("k", 3, 0.5), 1, observed=1.5)
    shares = stats.binom.pmf(range(4), 3, 0.5) * stats.norm.pdf(1.5, range(4))
    fit = fit_of(k=np.random.default_rng(0).choice(4, GRID, p=shares / shares.sum()))
    plot = draw(fit, "k > 1", model=model)
    np.testing.assert_allclose(mark(plot, "prior")["y"], np.array([1, 3, 3, 1]) / 8, atol=0.01)
    assert list(mark(plot, "region")["x"]) == [1.5, 3.5]


def test_a_prior_with_a_potential_is_the_one_drawn():
    with pm.Model() as model:
        pm.Potential("narrower", -1.5 * pm.Normal("b") ** 2)
    fit = fit_of(b=np.random.default_rng(0).normal(0, 0.5, GRID))
    curve = mark(draw(fit, "b > 0", model=model, prior_potentials="narrower"), "prior")
    np.testing.assert_allclose(curve["y"], stats.norm.pdf(curve["x"], 0, 0.5), atol=0.08)


@pytest.mark.parametrize("backend", BACKENDS)
def test_every_back_end_keeps_names_literal(backend):
    text = "beta[<b>$x^2$</b>] > 0"
    plot = normal_fit(["<b>$x^2$</b>"]).evidence.plot_hypothesis(text, backend=backend)
    shown = rendered(plot)
    assert "over the fitted model" in shown
    if backend == "bokeh":
        assert "<b>$x^2$</b>" in shown
    elif backend == "plotly":
        title = plot.viz["figure"].item().layout.xaxis.title.text
        assert not set("$<>") & set(title)
        assert html.unescape(title) == "beta[<b>$x^2$</b>]"
    else:
        assert f">{text}</text>" in html.unescape(shown)


def test_a_joint_tests_odds_stand_once_and_say_that_they_are_joint():
    plot = draw(regression_fit(("log_prior",)), "beta[sex] < beta[dose] < beta[age]")
    first, second = (mark(plot, "odds", panel)["string"] for panel in panels(plot))
    assert "all 2 parts together" in first
    assert "Bayes factor" in first
    assert "Bayes factor" not in second


def test_every_piece_of_a_region_is_shaded():
    plot = draw(regression_fit(()), "abs(beta[sex]) > 0.1", model=KNOWN.model())
    shaded = plot.viz["region"].dataset[panels(plot)[0]].values
    (_, inner_left), (inner_right, _) = sorted(list(piece["x"]) for piece in shaded)
    assert (inner_left, inner_right) == pytest.approx((-0.1, 0.1))
