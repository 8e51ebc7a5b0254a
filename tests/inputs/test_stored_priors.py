"""Priors that a bound cuts, however they are stored, and Potentials that pass for no transform."""

import numpy as np
import pytest
from scipy import special, stats

from arviz_evidence import EvidenceError, EvidenceWarning, compute
from arviz_evidence.inputs.groups import sample_from_groups
from tests.harness import assert_evidence
from tests.inputs.fits import SHAPE, make_fit, total

RNG = np.random.default_rng
STORAGE = {
    "double": lambda values: values,
    "single": lambda values: values.astype(np.float32),
    "six digits": np.vectorize(lambda value: float(f"{value:.6g}")),
}


def findings(fit, **options):
    return sample_from_groups(fit, **options).findings


def concerns(fit, **options):
    return " ".join(findings(fit, **options).problems)


@pytest.mark.parametrize("bounds", [None, {"tau": (0, None)}], ids=str)
@pytest.mark.parametrize("term", ["tau", "lprior"])
def test_a_half_normal_prior_must_be_doubled(term, bounds):
    tau = np.abs(RNG(0).normal(size=SHAPE))
    likelihood = {"y": stats.norm.logpdf(0, tau, np.sqrt(4 / 3))}
    prior = stats.norm.logpdf(tau, 0, 2)
    with pytest.warns(EvidenceWarning, match="prior of tau does not integrate to one"):
        compute(make_fit({"tau": tau}, {term: prior}, likelihood), bounds=bounds, method="nla")
    doubled = make_fit({"tau": tau}, {term: prior + np.log(2)}, likelihood)
    exact = stats.norm.logpdf(0, 0, np.sqrt(4 + 4 / 3))
    assert_evidence(compute(doubled, bounds=bounds, method="nla"), exact, 0.02)


def regression(terms, *, as_total, library="cmdstanpy", store=STORAGE["double"], recorded=True):
    """Draws whose scale stays far from zero, so that only the sampler shows its bound."""
    rng, shape = RNG(0), (2, 400)
    draws = {"b": rng.normal([0.1, 2], 0.4, (*shape, 2)), "sigma": rng.lognormal(0.5, 0.2, shape)}
    prior = {name: term(draws[name]) for name, term in terms.items()}
    likelihood = stats.norm.logpdf(1, draws["b"].sum(axis=-1), draws["sigma"])
    lp = store(total(prior) + likelihood + np.log(draws["sigma"])) if recorded else None
    groups = draws, {"lprior": total(prior)} if as_total else prior, {"y": likelihood}
    stored = ({name: store(values) for name, values in group.items()} for group in groups)
    return make_fit(*stored, lp=lp, library=library)


@pytest.mark.parametrize("store", STORAGE)
@pytest.mark.parametrize("as_total", [False, True])
@pytest.mark.parametrize(
    "family",
    [stats.norm(0, 2), stats.t(3, 0, 2.5), stats.cauchy(0, 1), stats.norm(1, 2), stats.laplace()],
    ids=["normal", "t", "Cauchy", "shifted", "Laplace"],
)
def test_the_samplers_bounds_count_for_every_library(family, as_total, store):
    def concerns_of(constant):
        terms = {"b": stats.norm(0, 3).logpdf, "sigma": lambda x: family.logpdf(x) + constant}
        return concerns(regression(terms, as_total=as_total, store=STORAGE[store]))

    assert "The prior of sigma does not integrate" in concerns_of(0.0)
    assert not concerns_of(-family.logsf(0))


@pytest.mark.parametrize("store", STORAGE)
@pytest.mark.parametrize("as_total", [False, True])
def test_other_proper_priors_raise_no_alarm(as_total, store):
    families = (stats.gamma(3), stats.invgamma(3), stats.lognorm(1), stats.expon(scale=3))
    others = (stats.weibull_min(1.5), stats.lomax(2), stats.rayleigh(), stats.halflogistic())
    slopes = (stats.t(4, 0, 2), stats.logistic(), stats.laplace(-3, 2), stats.norm(1, 30))
    for scale, slope in zip(families + others, slopes * 2, strict=True):
        terms = {"b": slope.logpdf, "sigma": scale.logpdf}
        assert not concerns(regression(terms, as_total=as_total, store=STORAGE[store]))


@pytest.mark.parametrize(
    "family",
    [stats.gamma(3), stats.invgamma(3, scale=4), stats.lognorm(1), stats.expon(scale=3)],
    ids=["gamma", "inverse gamma", "log-normal", "exponential"],
)
@pytest.mark.parametrize("as_total", [False, True])
def test_the_users_bounds_may_cut_any_usual_family(family, as_total):
    def concerns_of(constant):
        terms = {"b": stats.norm(0, 3).logpdf, "sigma": lambda x: family.logpdf(x) + constant}
        fit = regression(terms, as_total=as_total, library="emcee", recorded=False)
        return concerns(fit, bounds={"sigma": (0, 4)})

    assert "The prior of sigma does not integrate" in concerns_of(0.0)
    assert not concerns_of(-family.logcdf(4))


def test_a_total_shows_dropped_constants_and_flat_priors():
    scale = stats.expon().logpdf
    bare = {"b": lambda x: -(x**2) / 2, "sigma": stats.gamma(3).logpdf}
    assert "does not integrate" in concerns(regression(bare, as_total=True))
    flat = regression({"b": np.zeros_like, "sigma": scale}, as_total=True)
    with pytest.raises(EvidenceError, match="prior of b is flat"):
        compute(flat)
    assert findings(flat, allow_improper=True).improper_elements == ("b[0]", "b[1]")
    uniform = regression({"b": stats.uniform(-9, 18).logpdf, "sigma": scale}, as_total=True)
    assert not concerns(uniform)


def test_what_cannot_be_checked_is_said_once():
    terms = {"b": stats.norm(0, 3).logpdf, "sigma": stats.norm(0, 2).logpdf}
    (note,) = findings(regression(terms, as_total=False, recorded=False)).notes
    assert "target +=" in note
    assert "cuts the prior of b and sigma" in note
    terms = {"b": stats.logistic().logpdf, "sigma": stats.gamma(3).logpdf}
    (note,) = findings(regression(terms, as_total=True)).notes
    assert "a constant missing from lprior" in note


@pytest.mark.parametrize("store", STORAGE)
@pytest.mark.parametrize("spread", [0.02, 0.3, 1.5])
@pytest.mark.parametrize(
    "slope", [stats.norm(0, 3), stats.cauchy(0, 2.5)], ids=["normal", "Cauchy"]
)
def test_a_cauchy_prior_in_a_total_must_be_doubled(slope, spread, store):
    rng = RNG(0)
    draws = {"s": rng.lognormal(0.5, spread, SHAPE), "b": rng.normal(1, 0.7, (*SHAPE, 2))}
    prior = stats.cauchy.logpdf(draws["s"]) + slope.logpdf(draws["b"]).sum(axis=-1)

    def flags(constant):
        groups = draws, {"lprior": prior + constant}, {"y": -draws["s"]}
        fit = make_fit(*({name: STORAGE[store](x) for name, x in g.items()} for g in groups))
        return findings(fit, bounds={"s": (0, None)}).flags

    assert flags(0) == ("prior_constant",)
    assert flags(np.log(2)) == ()


def test_a_total_that_cannot_be_integrated_is_flagged_where_a_bound_may_cut_it():
    terms = {"b": stats.logistic().logpdf, "sigma": stats.norm(0, 2).logpdf}
    assert "allows for the bounds of sigma" in concerns(regression(terms, as_total=True))
    rng = RNG(0)
    tau, theta = rng.lognormal(0, 0.3, SHAPE), rng.normal(size=SHAPE)
    prior = stats.cauchy.logpdf(tau) + stats.norm.logpdf(theta, 0, tau)
    fit = make_fit({"tau": tau, "theta": theta}, {"lprior": prior}, {"y": -(theta**2)})
    assert "allows for the bounds of tau" in concerns(fit, bounds={"tau": (0, None)})


def test_a_bound_that_the_data_make_cuts_no_prior():
    y = np.array([0.4, 1.3, 2.2])
    # y is 'start' plus an exponential, so the posterior is a normal cut at the least y.
    start = stats.truncnorm(-np.inf, y.min() - 3, loc=3).rvs(SHAPE, random_state=RNG(0))
    terms = {"start": stats.norm.logpdf(start)}, {"y": start[..., None] - y}
    fit = make_fit({"start": start}, *terms, observed={"y": y})
    assert not concerns(fit)
    assert not concerns(fit, bounds={"start": (None, y.min())})


Y = RNG(0).normal(3, 5, 400)


def variance_fit(*, power, potential, prior=np.zeros_like, y=Y):
    """A variance v under a prior of v^-power, as PyMC would record it."""
    v = stats.invgamma(len(y) / 2 - 1 + power, scale=y @ y / 2).rvs(SHAPE, random_state=RNG(1))
    likelihood = -len(y) / 2 * np.log(2 * np.pi * v) - y @ y / (2 * v)
    lp = likelihood + prior(v) + np.log(v) + potential(v)
    return make_fit({"v": v}, {"v": prior(v)}, {"y": likelihood}, lp=lp, library="pymc")


def test_a_potential_that_cancels_the_jacobian_is_flagged():
    def jeffreys(v):
        return -np.log(v)

    with pytest.warns(EvidenceWarning, match="may cancel that Jacobian"):
        compute(variance_fit(power=1, potential=jeffreys), allow_improper=True, method="nla")
    for family in (stats.expon(scale=1e3), stats.gamma(2, scale=50), stats.lognorm(2)):
        assert "Jacobian" in concerns(
            variance_fit(power=1, potential=jeffreys, prior=family.logpdf)
        )
        assert not concerns(variance_fit(power=0, potential=np.zeros_like, prior=family.logpdf))
    plain = variance_fit(power=0, potential=np.zeros_like)
    half = len(Y) / 2
    exact = special.gammaln(half - 1) - half * np.log(np.pi * Y @ Y) + np.log(Y @ Y / 2)
    assert_evidence(compute(plain, allow_improper=True, method="nla"), exact, 0.02)


@pytest.mark.parametrize("n_rows", [30, 400, 20_000])
@pytest.mark.parametrize("cancelled", [False, True])
def test_flat_coefficients_are_told_from_a_scale_without_its_jacobian(n_rows, cancelled):
    rng = RNG(0)
    sigma = np.sqrt(stats.invgamma((n_rows - 3) / 2, scale=n_rows / 2).rvs(SHAPE, random_state=rng))
    z = rng.normal(size=(*SHAPE, 3))
    b = [3, 2, 9] + sigma[..., None] * z / np.sqrt(n_rows)
    likelihood = -n_rows * np.log(sigma) - n_rows / (2 * sigma**2) - (z**2).sum(axis=-1) / 2
    lp = likelihood + (0 if cancelled else np.log(sigma))
    draws = {"b": b, "sigma": sigma}
    prior = {name: 0 * values for name, values in draws.items()}
    fit = make_fit(draws, prior, {"y": likelihood}, lp=lp, library="pymc")
    found = concerns(fit, allow_improper=True)
    assert found.startswith("sigma seems to be bounded") if cancelled else not found


def test_a_flat_variance_with_a_potential_is_not_called_uniform():
    found = concerns(variance_fit(power=2, potential=lambda v: -1 / v, y=Y / 10))
    assert "Potential" in found
    assert "HalfFlat" in found
    assert "bounds=" not in found
    assert "Uniform" not in found
