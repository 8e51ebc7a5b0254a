"""prior_sensitivity against closed forms and quadrature."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import arviz_evidence as az_evidence
from tests.harness import ERRORS_ALLOWED
from tests.inputs.fits import Conjugate, make_fit
from tests.models.fits import fit_of
from tests.plots.results import hierarchy


def assert_curve(found, exact):
    """Every reliable point is right within its error, and those next to alpha = 1 are reliable."""
    error = abs(found.log_evidence - [exact(alpha) for alpha in found.alpha.values])
    assert (error <= ERRORS_ALLOWED * found.mcse)[found.reliable].all()
    assert (found.mcse[found.reliable] < 0.05).all()
    assert found.reliable.sel(alpha=slice(0.8, 1.5)).all()


def test_normal_gamma_and_beta_priors_together():
    def exact(alpha):
        normal = stats.norm.logpdf(Conjugate.y, 0, np.sqrt(1 + 1 / alpha)).sum()
        shape, total = alpha + 1, Conjugate.counts.sum()
        poisson = special.gammaln(shape + total) - special.gammaln(shape) - np.log(2 * 6)
        poisson += shape * np.log(alpha) - (shape + total) * np.log(alpha + 3)
        return normal + poisson + stats.betabinom.logpmf(2, 10, shape, shape)

    found = Conjugate().fit().evidence.prior_sensitivity()
    assert_curve(found, exact)
    assert found.log_bf.sel(alpha=1) == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(found.width[[0, -1]], [2, 0.5])


def test_chosen_variables_and_a_given_result(monkeypatch):
    fit = Conjugate().fit()
    result = az_evidence.compute(fit)
    monkeypatch.setattr("arviz_evidence.pipeline.run.run_methods", None)
    found = az_evidence.prior_sensitivity(fit, result=result, var_names="p", alpha=[3, 1])
    change = stats.betabinom.logpmf(2, 10, 4, 4) - stats.betabinom.logpmf(2, 10, 2, 2)
    assert found.log_bf.sel(alpha=3) == pytest.approx(change, abs=0.02)
    assert (found.scaled, found.unscaled) == ("p", "mu, rate")


@pytest.mark.parametrize(("y", "noise", "alpha"), [(0.0, 100.0, 0.1), (4.0, 0.7, 30.0)])
def test_reweighting_that_fails_is_flagged(y, noise, alpha):
    variance = 1 / (1 + noise**-2)
    mu = np.random.default_rng(0).normal(variance * y / noise**2, np.sqrt(variance), (4, 1000))
    fit = make_fit(
        {"mu": mu}, {"mu": stats.norm.logpdf(mu)}, {"y": stats.norm.logpdf(y, mu, noise)}
    )
    found = az_evidence.prior_sensitivity(fit, alpha=[alpha])
    assert not found.reliable.item()
    assert "sample the model with it" in found.diagnosis.item()


def test_a_model_scales_any_family_and_leaves_the_hierarchy():
    with pm.Model() as model:
        theta = pm.Normal("theta", pm.Gumbel("mu", 0, 1), 0.3)
        pm.Normal("y", theta, 0.4, observed=1.0)
    grid, step = np.linspace(-8, 80, 40_001, retstep=True)
    rng, prior, marginal = (
        np.random.default_rng(0),
        stats.gumbel_r.pdf(grid),
        stats.norm.pdf(1, grid, 0.5),
    )
    mu = np.interp(
        rng.uniform(size=(4, 1000)),
        np.cumsum(prior * marginal) / (prior @ marginal),
        grid + step / 2,
    )
    fit = fit_of(mu=mu, theta=rng.normal(0.64 * mu + 0.36, 0.24))
    found = az_evidence.prior_sensitivity(fit, model=model)
    assert_curve(found, lambda alpha: np.log(prior**alpha @ marginal / (prior**alpha).sum()))
    assert (found.scaled, found.unscaled) == ("mu", "theta")
    with pytest.raises(az_evidence.EvidenceError, match="theta cannot be scaled"):
        az_evidence.prior_sensitivity(fit, model=model, var_names="theta")


def test_faulty_draws_are_not_reweighted_though_the_evidence_was_repaired():
    fit, model, exact = hierarchy(10, (4, 500), lowest_tau=0.3)
    found = az_evidence.prior_sensitivity(fit, model=model, alpha=[0.5, 1, 2])
    assert found.attrs["method"] == "annealed_bridge"
    assert found.reliable.values.tolist() == [False, True, False]
    assert abs(found.log_evidence[1] - exact) < ERRORS_ALLOWED * found.mcse[1]
    assert "reweighting your posterior draws" in found.diagnosis[0].item()


def test_notes_flags_and_missed_mass_are_carried():
    fit = Conjugate().fit()
    result = az_evidence.compute(fit, method="nla")

    def carried(**changes):
        edited = result.assign({name: ("method", [x]) for name, x in changes.items()})
        return az_evidence.prior_sensitivity(fit, result=edited, var_names="mu", alpha=[1, 1.5])

    noted = carried(diagnosis="Reliable. A note.")
    assert noted.diagnosis.values.tolist() == ["Reliable. A note."] * 2
    flagged = carried(diagnosis="Not reliable. A fault. A note.", reliable=False)
    assert flagged.diagnosis.values.tolist() == ["Not reliable. A fault. A note."] * 2
    errors = carried(bias_allowance=0.05).log_bf_mcse
    assert errors[0] < 1e-9
    assert errors[1] > 2 * noted.log_bf_mcse[1]


def test_a_power_that_makes_the_prior_improper():
    mu = np.random.default_rng(0).normal(0, 0.1, (4, 500))
    prior = stats.cauchy.logpdf(mu)
    fit = make_fit({"mu": mu}, {"mu": prior}, {"y": stats.norm.logpdf(mu, 0, 0.1) - prior})
    found = az_evidence.prior_sensitivity(fit, alpha=[0.5, 0.7])
    assert found.reliable.values.tolist() == [False, True]
    assert np.isnan(found.log_evidence[0])
    assert "mu cannot be normalised" in found.diagnosis[0].item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": [0, 1]}, "positive"),
        ({"var_names": "x"}, "free variables"),
        ({"result": 1}, "result="),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(az_evidence.EvidenceError, match=message):
        az_evidence.prior_sensitivity(Conjugate().fit(), **options)


def test_weighted_draws_of_a_wider_density():
    mu = np.random.default_rng(0).normal(0.5, 1.0, (4, 2000))
    fit = make_fit({"mu": mu}, {"mu": stats.norm.logpdf(mu)}, {"y": stats.norm.logpdf(1, mu)})
    weights = stats.norm.pdf(mu, 0.5, np.sqrt(0.5)) / stats.norm.pdf(mu, 0.5)
    found = az_evidence.prior_sensitivity(fit, weights=weights, alpha=[0.9, 1, 1.4])
    assert_curve(found, lambda alpha: stats.norm.logpdf(1, 0, np.sqrt(1 + 1 / alpha)))


def test_another_fits_result_is_refused():
    fit, other = Conjugate().fit(), Conjugate(shape=(4, 500)).fit()
    with pytest.raises(az_evidence.EvidenceError, match="this same fit"):
        az_evidence.prior_sensitivity(fit, result=az_evidence.compute(other, method="nla"))
