"""Missing terms, improper priors, and constants that only the model can check."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.special import logsumexp

from arviz_evidence import EvidenceError, compute
from arviz_evidence.inputs.groups import sample_from_groups
from tests.harness import assert_evidence
from tests.inputs.fits import SHAPE, Conjugate, edited, make_fit

ZERO = {"y": np.zeros(SHAPE)}


def concerns(fit, **options):
    return " ".join(sample_from_groups(fit, **options).findings.problems)


def normal(mean, sd=1.0, seed=0):
    return np.random.default_rng(seed).normal(mean, sd, (*SHAPE, *np.shape(mean)))


POTENTIALS = {
    "penalty": lambda mu: -0.1 * np.abs(mu).sum(axis=-1),
    "coupling": lambda mu: 0.05 * mu[..., 0] * mu[..., 1],
    "wide normal": lambda mu: stats.norm.logpdf(mu[..., 0], 0, 100),
    "constant": lambda mu: -0.7,
}


@pytest.mark.parametrize("sign", [1, -1], ids=["log density", "potential energy"])
@pytest.mark.parametrize("name", POTENTIALS)
def test_a_potential_shows_in_the_samplers_density(name, sign):
    model = Conjugate()
    lp = model.log_posterior + model.log_jacobian
    assert not concerns(model.fit(lp=sign * lp, library="pymc"))
    lp += POTENTIALS[name](model.posterior["mu"])
    assert "Potential" in concerns(model.fit(lp=sign * lp, library="pymc"))


def test_constants_that_stan_drops_and_samplers_without_transforms_raise_no_alarm():
    model = Conjugate()
    assert not concerns(model.fit(lp=model.log_posterior + model.log_jacobian + 7, library="stan"))
    assert not concerns(model.fit(lp=model.log_posterior, library="emcee"))


def test_the_library_may_be_named_in_sample_stats():
    model = Conjugate()
    fit = edited(
        model.fit(lp=model.log_posterior + model.log_jacobian - 0.7),
        posterior=lambda group: group.drop_attrs(),
        sample_stats=lambda group: group.assign_attrs(inference_library="nutpie"),
    )
    assert "a term near -0.7" in concerns(fit)


def test_a_bambi_fit_is_flagged_unless_the_sampler_confirms_its_groups():
    model = Conjugate()
    lp = model.log_posterior + model.log_jacobian

    def concerns_of(lp):
        fit = model.fit(lp=lp, library="pymc")
        return concerns(edited(fit, posterior=lambda g: g.assign_attrs(modeling_interface="bambi")))

    assert not concerns_of(lp)
    for other in (None, lp + POTENTIALS["penalty"](model.posterior["mu"])):
        assert concerns_of(other).endswith("Pass the Bambi model as model=.")


def flat_prior_fit(x, jacobian=None, library="pymc", log_prior=0.0):
    log_likelihood = stats.norm.logpdf(x, x.mean(), x.std())
    lp = None if jacobian is None else log_likelihood + jacobian
    prior = {"x": np.full(SHAPE, log_prior)}
    return make_fit({"x": x}, prior, {"y": log_likelihood}, lp=lp, library=library)


def test_flat_priors_are_refused_unless_allowed():
    wide, narrow = normal(3.0), normal(0.5, 0.02)
    for fit in (
        flat_prior_fit(wide),
        flat_prior_fit(narrow + 4),
        flat_prior_fit(narrow, jacobian=0.0),
        flat_prior_fit(narrow, jacobian=np.log(narrow)),
        flat_prior_fit(wide, log_prior=-1.0),
    ):
        with pytest.raises(EvidenceError, match=r"prior of x is flat.*allow_improper"):
            compute(fit)
        assert sample_from_groups(fit, allow_improper=True).findings.improper_priors == ("x",)


def test_a_unit_uniform_prior_is_told_from_a_flat_one():
    x = normal(0.5, 0.02)
    assert not concerns(flat_prior_fit(x, jacobian=np.log(x * (1 - x))))
    assert not concerns(flat_prior_fit(x + 4, jacobian=np.log(x * (1 - x))))
    assert "x is zero and was taken for Uniform(0, 1)" in concerns(flat_prior_fit(x))
    assert not concerns(flat_prior_fit(x), bounds={"x": (0, 1)})


def test_uniform_prior_with_binomial_data():
    p = np.random.default_rng(0).beta(3, 9, SHAPE)
    fit = make_fit({"p": p}, {"p": 0 * p}, {"k": stats.binom.logpmf(2, 10, p)})
    assert_evidence(compute(fit), -np.log(11), 0.01)


def test_a_normal_or_student_prior_must_integrate_to_one():
    x = np.abs(normal(1.0))

    def concerns_of(log_prior, jacobian=None):
        lp = None if jacobian is None else log_prior + jacobian
        return concerns(make_fit({"x": x}, {"x": log_prior}, ZERO, lp=lp, library="pymc"))

    for jacobian in (None, np.log(x)):
        assert not concerns_of(stats.halfnorm.logpdf(x, scale=20), jacobian)
        assert not concerns_of(stats.truncnorm.logpdf(x, -0.5, np.inf, 1, 2), jacobian)
        assert not concerns_of(stats.halfcauchy.logpdf(x, scale=500), jacobian)
        assert "prior of x does not integrate" in concerns_of(-0.5 * (x / 20) ** 2, jacobian)
        assert not concerns_of(stats.halfcauchy.logpdf(x), jacobian)
        assert not concerns_of(stats.lomax.logpdf(x, 1), jacobian)
        assert "prior of x does not integrate" in concerns_of(-np.log1p(x**2), jacobian)
    for cut in (stats.norm, stats.t(4)):
        assert "transform cuts it" in concerns_of(cut.logpdf(x), np.log(x))


def vector_fit(x, jacobian=None, joint=False, prior=stats.cauchy, **options):
    prior = prior.logpdf(x, 0, 10)
    summed = prior.reshape(*SHAPE, -1).sum(axis=-1)
    lp = None if jacobian is None else summed + jacobian
    return make_fit({"a": x}, {"a": summed if joint else prior}, ZERO, lp=lp, **options)


def test_ordered_variables_are_flagged():
    close, apart = np.sort(normal([0, 0, 0]), axis=-1), normal([-9, 0, 9], 0.5)
    for fit in (
        vector_fit(close),
        vector_fit(apart, jacobian=np.log(np.diff(apart)).sum(axis=-1)),
        vector_fit(apart, observed={"rating": [1, 2, 4, 3, 2]}),
        vector_fit(apart, library="pymc"),
    ):
        assert concerns(fit).startswith("a is in increasing order")


def test_samplers_without_a_density_may_rule_the_ordered_transform_out():
    apart = normal([1, 2], 0.1)
    stages = xr.Dataset({"log_marginal_likelihood": (("chain", "draw"), np.zeros((4, 3)))})
    assert not concerns(edited(vector_fit(apart, library="pymc"), sample_stats=lambda _: stages))

    # Metropolis moves one coordinate at a time: an element, or under the transform a gap.
    def one_at_a_time(x):
        return np.repeat(x, 2, axis=1)[:, np.c_[0:1000, 1:1001], [0, 1]]

    assert not concerns(vector_fit(one_at_a_time(apart), library="pymc"))
    ordered = one_at_a_time(normal([1, 1], 0.1)).cumsum(axis=-1)
    assert "increasing order" in concerns(vector_fit(ordered, library="pymc"))


def test_well_separated_coefficients_are_not_flagged():
    apart = normal([-9, 0, 9], 0.5)
    assert not concerns(vector_fit(apart, jacobian=0.0, library="pymc"))
    assert not concerns(vector_fit(apart))
    assert not concerns(vector_fit(np.exp(normal([0, 2.5], [0.1, 0.5]))))


def test_matrix_variables_are_flagged():
    factor = np.tril(normal(5 * np.eye(2)))
    packed, correlations = factor[..., [0, 1, 1], [0, 0, 1]], np.tanh(normal([0, 0, 0], 0.3))
    for x in (factor, factor @ factor.swapaxes(-1, -2), packed, correlations):
        assert "a looks like a covariance or correlation" in concerns(vector_fit(x, joint=True))
    assert not concerns(vector_fit(packed, jacobian=0.0, joint=True))
    assert not concerns(vector_fit(packed))
    assert not concerns(vector_fit(packed, joint=True, prior=stats.norm))


def test_priors_that_a_sum_constraint_leaves_unnormalised_are_flagged():
    x = normal(np.zeros(5))
    centred = x - x.mean(axis=-1, keepdims=True)
    assert "a has a fixed sum" in concerns(vector_fit(centred))
    assert "ICAR" in concerns(vector_fit(centred + 0.002 * normal(np.zeros(5), seed=1), joint=True))


def mixture_fit(*, weights, prior_means=(0, 0), switching=False, scalars=False, mixed=True):
    rng = np.random.default_rng(0)
    group = np.arange(100) % 2
    y = rng.normal(np.where(group, -4, 4))
    mu = normal([4, -4], 0.14)
    if switching:
        mu = rng.permuted(mu, axis=-1)
    posterior, prior = {"mu": mu}, {"mu": stats.norm.logpdf(mu, prior_means, 2)}
    if scalars:
        posterior, prior = (
            {"mu1": d["mu"][..., 0], "mu2": d["mu"][..., 1]} for d in (posterior, prior)
        )
    w = np.full((*SHAPE, 2), 0.5)
    if weights:
        w = rng.dirichlet([51, 51], SHAPE)
        posterior["w"], prior["w"] = w, np.zeros(SHAPE)
    if mixed:
        components = stats.norm.logpdf(y[:, None], mu[..., None, :])
        terms = logsumexp(components, b=w[..., None, :], axis=-1)
    else:
        terms = stats.norm.logpdf(y, mu[..., group])
    return make_fit(posterior, prior, {"y": terms}, observed={"y": y})


@pytest.mark.parametrize(
    "options", [{"weights": True}, {"weights": False}, {"weights": False, "scalars": True}], ids=str
)
def test_a_mixture_in_one_labelling_is_flagged(options):
    assert "exchangeable components" in concerns(mixture_fit(**options))


@pytest.mark.parametrize(
    "options",
    [
        {"weights": True, "switching": True},
        {"weights": True, "prior_means": (4, -4)},
        {"weights": False, "mixed": False},
    ],
    ids=["labels switch", "priors tell them apart", "known groups"],
)
def test_what_only_resembles_such_a_mixture_is_not(options):
    assert not concerns(mixture_fit(**options))


@pytest.mark.parametrize("scalars", [False, True])
def test_a_mixture_of_regressions_is_known_by_its_weight(scalars):
    rng = np.random.default_rng(0)
    x = rng.normal(size=100)
    y = np.where(np.arange(100) < 30, 2, -1) * x + rng.normal(0, 0.7, 100)
    b, w = normal([2, -1], 0.1), rng.beta(30, 70, SHAPE)
    first, second = (stats.norm.pdf(y, b[..., [k]] * x, 0.7) for k in range(2))
    terms = np.log(w[..., None] * first + (1 - w[..., None]) * second)
    slopes = {"b0": b[..., 0], "b1": b[..., 1]} if scalars else {"b": b}
    prior = {name: stats.norm.logpdf(values, 0, 3) for name, values in slopes.items()}
    prior["w"] = stats.beta.logpdf(w, 2, 2)
    fit = make_fit(slopes | {"w": w}, prior, {"y": terms}, observed={"y": y})
    assert "exchangeable components" in concerns(fit)


def test_latent_classes_are_flagged():
    rng = np.random.default_rng(0)
    items = np.stack([rng.dirichlet(a, SHAPE) for a in ([40, 5, 5], [5, 5, 40])], axis=2)
    posterior = {"w": rng.dirichlet([50, 50], SHAPE), "items": items}
    prior = {"w": np.zeros(SHAPE), "items": np.full((*SHAPE, 2), np.log(2))}
    assert concerns(make_fit(posterior, prior, ZERO)).startswith("items may belong to exchangeable")


@pytest.mark.parametrize("spike", ["zero inflation", "censoring"])
def test_a_spike_in_the_data_is_no_component(spike):
    rng = np.random.default_rng(0)
    mu, other = normal(6.0, 0.2), rng.beta(70, 30, SHAPE)
    m, u = mu[..., None], other[..., None]
    if spike == "censoring":
        y = np.minimum(rng.normal(6, 2.8, 200), 9)
        terms = np.where(y < 9, stats.norm.logpdf(y, m, 4 * u), stats.norm.logsf(9, m, 4 * u))
    else:
        y = rng.poisson(6, 200) * (rng.random(200) < 0.7)
        terms = np.log(u * stats.poisson.pmf(y, m) + (1 - u) * (y == 0))
    posterior = {"mu": mu, "other": other}
    prior = {name: stats.expon.logpdf(values, scale=10) for name, values in posterior.items()}
    assert not concerns(make_fit(posterior, prior, {"y": terms}, observed={"y": y}))


@pytest.mark.parametrize("n_rows", [10, 16, 40, 200])
def test_regressions_do_not_pass_for_mixtures(n_rows):
    rng = np.random.default_rng(0)
    for slope in np.repeat([0, 0.3, 3], 4):
        x = rng.normal(size=n_rows)
        y = 1 + slope * x + 0.5 * rng.normal(size=n_rows)
        beta = rng.normal([1, slope], 0.5 / np.sqrt(n_rows), (1, 300, 2))
        sigma = rng.lognormal(np.log(0.5), 0.1, (1, 300))
        terms = stats.norm.logpdf(y, beta[..., :1] + beta[..., 1:] * x, sigma[..., None])
        prior = {"beta": stats.norm.logpdf(beta, 0, 10), "sigma": -sigma}
        fit = make_fit({"beta": beta, "sigma": sigma}, prior, {"y": terms}, observed={"y": y})
        assert not concerns(fit)
