"""Stretched priors, against closed forms and quadrature."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError
from tests.harness import ERRORS_ALLOWED
from tests.inputs.fits import make_fit
from tests.models import twins
from tests.models.fits import fit_of
from tests.models.twins import GRID, Y, log_likelihood, middles, on_a_line

norm = stats.norm
SCALES = [0.02, 0.5, 1, 3, 50]
# The library's name and arguments, and the same prior at any scale.
PRIORS = {
    "Cauchy": ((0.0, 0.7), lambda s: stats.cauchy(0, 0.7 * s)),
    "Normal": ((2.0, 0.5), lambda s: norm(2, 0.5 * s)),
    "Gamma": ((2.0, 1.0), lambda s: stats.gamma(2, scale=s)),
    "Uniform": ((0.0, 1.0), lambda s: stats.uniform(0.5 - s / 2, s)),
}


def integral(prior, low=-8, high=10):
    ends = max(low, prior.support()[0]), min(high, prior.support()[1])
    return on_a_line(lambda mu: prior.logpdf(mu) + log_likelihood(mu), middles(*ends))


def fitted(library, family):
    arguments, prior = PRIORS[family]

    def write(m):
        m.sample("y", "Normal", m.sample("mu", family, *arguments), 1.0, observed=Y)

    return fit_of(mu=integral(prior(1))[1]), twins.library(library)(write), prior


def assert_close(values, errors, exact, tolerance=0.03):
    gaps = np.abs(values - exact)
    assert (gaps <= np.minimum(ERRORS_ALLOWED * errors + 1e-5, tolerance)).all(), (gaps, errors)


@pytest.mark.parametrize(
    ("library", "family"), [*(("pymc", name) for name in PRIORS), ("numpyro", "Uniform")]
)
def test_the_evidence_of_any_family_at_any_scale(library, family):
    fit, model, prior = fitted(library, family)
    curve = az_evidence.prior_sensitivity(fit, model=model, scale=SCALES)
    exact = np.array([integral(prior(scale))[0] for scale in SCALES])
    assert curve.reliable.all()
    assert_close(curve.log_evidence, curve.mcse, exact)
    assert_close(curve.log_bf, curve.log_bf_mcse, exact - exact[SCALES.index(1)])


@pytest.mark.parametrize("library", twins.LIBRARIES)
def test_a_point_null_and_a_direction_along_the_curve(library):
    fit, model, prior = fitted(library, "Cauchy")
    whole = np.array([integral(prior(scale))[0] for scale in SCALES])
    below = np.array([integral(prior(scale), high=0)[0] for scale in SCALES])
    for text, restricted in {"mu = 0": norm.logpdf(Y).sum(), "mu < 0": below + np.log(2)}.items():
        curve = az_evidence.prior_sensitivity(fit, model=model, hypothesis=text, scale=SCALES)
        assert curve.reliable.all()
        assert_close(curve.log_bf, curve.log_bf_mcse, restricted - whole)


def groups_and_fit(n_groups):
    """Group means about a stretched common mean, with exact draws."""
    rng = np.random.default_rng(0)
    y = rng.normal(0.5, np.sqrt(2), n_groups)
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("theta", pm.Normal("mu"), shape=n_groups), observed=y)
    precision = 1 + n_groups / 2
    mu = rng.normal(y.sum() / 2 / precision, precision**-0.5, GRID)
    fit = fit_of(mu=mu, theta=rng.normal((y + mu[..., None]) / 2, np.sqrt(0.5)))

    def exact(of_mu=1.0, of_theta=1.0):
        covariance = (1 + of_theta**2) * np.eye(n_groups) + of_mu**2
        return stats.multivariate_normal(cov=covariance).logpdf(y)

    return fit, model, exact


def test_a_large_model_is_reweighted_and_then_sampled():
    fit, model, exact = groups_and_fit(30)
    curve = az_evidence.prior_sensitivity(fit, model=model, scale=[0.05, 0.7, 20])
    assert (curve.scaled, curve.unscaled) == ("mu", "theta")
    assert curve.reliable.all()
    assert np.isfinite(curve.ess).values.tolist() == [False, True, True]
    assert_close(curve.log_evidence, curve.mcse, [exact(scale) for scale in curve.scale.values])


def test_a_prior_is_stretched_about_a_centre_that_is_a_parameter():
    fit, model, exact = groups_and_fit(4)
    curve = az_evidence.prior_sensitivity(fit, model=model, var_names="theta", scale=[0.1, 4])
    assert_close(curve.log_evidence, curve.mcse, [exact(of_theta=0.1), exact(of_theta=4)])


def test_a_null_on_one_element_moves_with_the_prior_of_the_others():
    y = np.array([0.5, 2.0])
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("b", shape=2), observed=y)
    fit = fit_of(b=np.random.default_rng(0).normal(y / 2, np.sqrt(0.5), (*GRID, 2)))
    curve = az_evidence.prior_sensitivity(fit, model=model, hypothesis="b[0] = 0", scale=[0.2, 5])
    exact = norm.logpdf(y[0]) - norm.logpdf(y[0], 0, np.hypot(1, curve.scale))
    assert_close(curve.log_bf, curve.log_bf_mcse, exact)


def coin():
    with pm.Model() as model:
        pm.Binomial("heads", 10, pm.Beta("p", 1, 1), observed=7)
        pm.Dirichlet("shares", np.ones(3))
    rng = np.random.default_rng(0)
    return fit_of(p=rng.beta(8, 4, GRID), shares=rng.dirichlet(np.ones(3), GRID)), model


def test_where_a_stretch_has_no_meaning_it_says_so():
    fit, model = coin()
    curve = az_evidence.prior_sensitivity(fit, model=model, scale=[0.5, 2])
    assert curve.unscaled == "shares"
    assert curve["flags"].values.tolist() == ["", "no_such_prior"]
    exact = np.log(np.diff(special.betainc(8, 4, [0.25, 0.75]))[0] * 2 / 11)
    assert_close(curve.log_evidence[0], curve.mcse[0], exact)
    with pytest.raises(EvidenceError, match="shares is over values that constrain"):
        az_evidence.prior_sensitivity(fit, model=model, var_names="shares", scale=2)


def test_a_power_says_when_it_is_no_scale():
    fit, model = coin()
    curve = az_evidence.prior_sensitivity(fit, model=model, var_names="p", alpha=[2])
    assert "does not show robustness" in curve.diagnosis.item()
    for family, is_noted in {"Cauchy": True, "Normal": False}.items():
        fit, model, _ = fitted("pymc", family)
        curve = az_evidence.prior_sensitivity(fit, model=model, alpha=[1.2])
        assert ("is no scale" in curve.diagnosis.item()) == is_noted


def stored():
    prior = PRIORS["Cauchy"][1]
    mu = integral(prior(1))[1]
    likelihood = {"y": norm.logpdf(Y, mu[..., None])}
    return make_fit({"mu": mu}, {"mu": prior(1).logpdf(mu)}, likelihood), prior


@pytest.mark.parametrize("text", ["mu = 0.8", "mu > 1"])
def test_from_stored_groups_as_far_as_the_draws_reach(text):
    fit, prior = stored()
    scales = [1e-4, 0.5, 1, 50]
    curve = az_evidence.prior_sensitivity(fit, hypothesis=text, scale=scales)
    assert curve.reliable.values.tolist() == [False, True, True, True]
    whole = np.array([integral(prior(scale))[0] for scale in scales[1:]])
    restricted = [integral(prior(scale), low=1)[0] - prior(scale).logsf(1) for scale in scales[1:]]
    if "=" in text:
        restricted = norm.logpdf(Y, 0.8).sum()
    assert_close(curve.log_evidence[1:], curve.mcse[1:], whole, 0.1)
    assert_close(curve.log_bf[1:], curve.log_bf_mcse[1:], restricted - whole, 0.15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scale": [0, 1]}, "positive numbers"),
        ({"scale": 2, "alpha": 2}, "does not go with"),
        ({"hypothesis": ["mu = 0"]}, "one text"),
        ({"scale": 2, "var_names": "nu"}, "free variables are mu"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(EvidenceError, match=cause):
        az_evidence.prior_sensitivity(stored()[0], **options)


def test_the_plot_shows_the_factors_and_where_they_change_sides():
    fit, model, _ = fitted("pymc", "Cauchy")
    curve = az_evidence.prior_sensitivity(fit, model=model, hypothesis="mu = 0", scale=[1, 50, 200])
    viz = az_evidence.plot_prior_sensitivity(curve, backend="none").viz
    line = viz["curve"]["sensitivity"].item()
    np.testing.assert_allclose(line["y"], curve.log_bf)
    (turn,) = viz["turning_points"]["sensitivity"].item()["x"]
    assert np.interp(turn, np.log2(curve.scale), curve.log_bf) == pytest.approx(0, abs=1e-9)
