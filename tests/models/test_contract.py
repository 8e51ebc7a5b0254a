"""What every adapter must do. Each test runs on the same model in PyMC and in NumPyro."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError, EvidenceWarning
from arviz_evidence.common.layout import take
from arviz_evidence.models.model import Kind, Part
from arviz_evidence.opening import open_fit
from tests.harness import ERRORS_ALLOWED, assert_evidence
from tests.models import twins
from tests.models.fits import fit_of, read
from tests.models.twins import GRID, Y

norm = stats.norm
COUNTS = np.array([3, 0, 2])


@pytest.fixture(scope="module", params=twins.LIBRARIES)
def library(request):
    return twins.library(request.param)


def every_part(m):
    tau = m.sample("tau", "Gamma", 3.0, 2.0)
    theta = m.sample("theta", "Normal", 0.0, tau, shape=(len(Y),))
    share = m.sample("share", "Uniform", 0.0, 2 * tau)
    m.sample("p", "Dirichlet", np.full(3, 2.0))
    m.derived("ratio", theta[0] / share)
    m.sample("y", "Normal", theta, 1.0, observed=Y)
    m.factor("pull", -(tau**2))


@pytest.fixture(scope="module")
def values():
    rng = np.random.default_rng(0)
    tau = rng.gamma(3, 0.5, GRID)
    return {
        "tau": tau,
        "theta": rng.normal(0, tau[..., None], (*GRID, len(Y))),
        "share": rng.uniform(0, 2 * tau),
        "p": rng.dirichlet([2, 2, 2], GRID),
    }


@pytest.fixture(scope="module")
def model(library, values):
    with open_fit(fit_of(**values), model=library(every_part)) as opened:
        return opened.posterior.model


def test_terms_are_described_in_order(model):
    assert list(model.terms) == ["tau", "theta", "share", "p", "y", "pull"]
    assert [term.part for term in model.terms.values()][-3:] == [*Part]
    parents = {name: set(term.parents) for name, term in model.terms.items()}
    assert parents == dict.fromkeys(["theta", "share", "pull"], {"tau"}) | {  # noqa: RUF024
        "tau": set(),
        "p": set(),
        "y": {"theta"},
    }
    assert [model.terms[name].is_elementwise for name in model.free] == [True, True, True, False]
    assert all(model.terms[name].is_plain for name in model.free)
    assert model.terms["y"].kind is Kind.NORMALISED
    assert model.sources("ratio") == {"theta", "share"}
    assert model.ticks["theta"] == (tuple("012345"),)
    assert model.describe("tau").startswith("Gamma(3")


def test_values_and_coordinates_are_inverses(model, values):
    for name, own in values.items():
        flat = own.reshape(-1, *own.shape[2:])
        np.testing.assert_allclose(model.value(name, model.draws), flat, rtol=1e-9)
        np.testing.assert_allclose(model.coordinates(name, flat, model.draws), model.draws[name])
    ratio = values["theta"][..., 0] / values["share"]
    np.testing.assert_allclose(model.reported("ratio", model.draws), ratio.ravel())
    assert np.isnan(model.coordinates("tau", -np.ones(2), take(model.draws, [0, 1]))).all()


def test_terms_are_scipys_densities_with_their_jacobians(model, values):
    tau, theta, share, p = (own[0, :5] for own in values.values())
    stated = {
        "tau": stats.gamma.logpdf(tau, 3, scale=0.5),
        "theta": norm.logpdf(theta, 0, tau[:, None]),
        "share": -np.log(2 * tau),
        "p": stats.dirichlet.logpdf(p.T, [2, 2, 2]),
        "y": norm.logpdf(Y, theta),
        "pull": -(tau**2),
    }
    points = take(model.draws, slice(5))
    for ours, theirs in zip(
        model.stated_terms(list(stated), np.arange(5)), stated.values(), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)
    jacobian = np.log(share * (1 - share / (2 * tau)))
    np.testing.assert_allclose(model.log_jacobian("share", points), jacobian, atol=1e-6)
    np.testing.assert_allclose(
        model.log_term("share", points), stated["share"] + jacobian, atol=1e-6
    )
    np.testing.assert_allclose(model.log_term("theta", points), stated["theta"], atol=1e-6)


def test_sums_add_the_terms_and_have_their_gradient(model):
    sums, layout = model.sums([model.free, ["y", "pull"]]), model.layout(model.free)
    row = layout.join(take(model.draws, [0]))

    def total(rows):
        return np.sum(sums(layout.split(rows), {}), axis=0)

    np.testing.assert_allclose(total(row), model.log_terms(model.terms, layout.split(row)))
    steps = 1e-6 * np.eye(layout.size)
    slopes = (total(row + steps) - total(row - steps)) / 2e-6
    np.testing.assert_allclose(sums.gradient(layout, layout.split(row), {})[0], slopes, atol=1e-5)


def test_simulation_follows_a_prior_given_its_parents(model):
    points = {"tau": np.full(4000, np.log(3.0))}
    theta = model.simulate("theta", points, np.random.default_rng(0))
    assert stats.kstest(theta.ravel(), norm(0, 3).cdf).pvalue > 1e-4


def test_a_model_travels_to_another_process(model):
    copy = pickle.loads(pickle.dumps(model))
    points = take(model.draws, slice(3))
    np.testing.assert_allclose(copy.log_term("share", points), model.log_term("share", points))


def compute(fit, model, **options):
    return az_evidence.compute(fit, model=model, method="bridge", search=False, **options)


def observing(prior):
    return lambda m: m.sample("y", "Normal", prior(m), 1.0, observed=Y)


def flat_with_a_factor(m):
    mu = m.flat("mu")
    m.factor("bell", -(mu**2) / 2)
    return mu


@pytest.mark.parametrize(
    ("prior", "factors"), [(lambda m: m.kernel("mu", 0.0), None), (flat_with_a_factor, "bell")]
)
def test_a_missing_constant_is_measured(library, prior, factors):
    result = compute(twins.fit_of_mean(), library(observing(prior)), prior_potentials=factors)
    assert_evidence(result, twins.log_evidence_of_mean(), 0.01)


def test_an_improper_prior_is_refused(library):
    with pytest.raises(EvidenceError, match="prior of mu is improper"):
        compute(twins.fit_of_mean(), library(observing(lambda m: m.flat("mu"))))


def test_a_factor_on_a_prior_of_many_dimensions_is_not_called_improper(library):
    def write(m):
        m.factor("tilt", -(m.sample("x", "Normal", 0.0, 1.0, shape=(61,)) ** 2).sum() / 2)

    fit = fit_of(x=np.random.default_rng(0).normal(0, np.sqrt(0.5), (*GRID, 61)))
    findings = read(fit, library(write), ["tilt"], merged=False).findings
    (correction,) = findings.corrections
    assert not findings.problems
    assert abs(correction.log_value - 30.5 * np.log(2)) < ERRORS_ALLOWED * correction.mcse < 0.05


@pytest.mark.parametrize("of_the_data", [False, True])
def test_a_scale_that_can_be_negative_is_flagged(library, of_the_data):
    def write(m):
        tau = m.sample("tau", "Normal", 0.0, 2.0)
        m.sample("x", "Normal", 0.0, tau, observed=np.array(1.0) if of_the_data else None)

    rng = np.random.default_rng(0)
    fit = fit_of(tau=rng.uniform(1, 2, GRID), x=rng.normal(size=GRID))
    problem = read(fit, library(write), merged=False).findings.problems[0]
    assert problem.flag == "impossible_parameters"
    assert float(problem.split("undefined on ")[1][:2]) == pytest.approx(50, abs=3.7)


@pytest.mark.parametrize(("centre", "width"), [(0.0, 3.0), (1.0, 1.0)])
def test_draws_of_another_prior_are_noticed_with_no_stored_density(library, centre, width):
    with pytest.warns(EvidenceWarning, match="not this model's posterior"):
        result = compute(twins.fit_of_mean(), library(twins.normal_mean(centre, width)))
    assert "wrong_model" in az_evidence.best(result)["flags"].item()


def test_discrete_variables_are_summed_with_their_gradient(library):
    def write(m):
        shift = m.sample("shift", "Normal", 0.0, 1.0)
        is_far = m.sample("is_far", "Bernoulli", 0.3, shape=(len(Y),))
        m.sample("y", "Normal", shift + 2 * is_far, 1.0, observed=Y)

    def parts(shift):
        return np.log([0.7, 0.3]) + norm.logpdf(Y[:, None], shift[..., None, None] + [0, 2])

    exact, shift = twins.on_a_line(
        lambda x: norm.logpdf(x) + special.logsumexp(parts(x), axis=-1).sum(axis=1),
        twins.middles(-6, 6, 4000),
    )
    chances = special.softmax(parts(shift), axis=-1)[..., 1]
    fit = fit_of(shift=shift, is_far=1 * (np.random.default_rng(1).random(chances.shape) < chances))
    assert_evidence(compute(fit, library(write)), exact, 0.01)
    density, x = read(fit, library(write)).density, np.array([[0.3]])
    slope = (density(x + 1e-6) - density(x - 1e-6)) / 2e-6
    np.testing.assert_allclose(density.gradient_by(["shift"])(x)[0], slope, rtol=1e-5)


def test_powers_of_a_prior(library):
    model, powers = library(twins.normal_mean()), [0.8, 1, 2]
    curve = az_evidence.prior_sensitivity(twins.fit_of_mean(), model=model, alpha=powers)
    exact = [twins.log_evidence_of_mean(width=power**-0.5) for power in powers]
    assert curve.reliable.all()
    assert (abs(curve.log_evidence - exact) < ERRORS_ALLOWED * curve.mcse).all()


def test_weighted_draws_with_the_model(library):
    mu = np.random.default_rng(0).normal(0.8, 0.6, (4, 1000))
    weights = np.exp(twins.log_likelihood(mu.ravel()).reshape(mu.shape))
    weights *= norm.pdf(mu) / norm.pdf(mu, 0.8, 0.6)
    result = compute(fit_of(mu=mu), library(twins.normal_mean()), weights=weights)
    assert_evidence(result, twins.log_evidence_of_mean(), 0.01)
