"""NumPyro's own ways of writing a model, each against its exact evidence."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.contrib.control_flow import scan
from numpyro.distributions import constraints, transforms
from numpyro.infer.reparam import CircularReparam
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence.models.model import Kind
from arviz_evidence.models.numpyro.site_kinds import kind_of
from tests.harness import assert_evidence
from tests.models import twins
from tests.models.fits import fit_of
from tests.models.twins import GRID, Y, middles, on_a_line

norm = stats.norm
SEEN = np.array([0.3, 1.2, -0.4])
OF_SEEN = stats.multivariate_normal(cov=np.eye(3) + 1).logpdf(SEEN)


def compute(fit, model, **options):
    return az_evidence.compute(fit, model=model, search=False, n_resamples=0, **options)


def single(**draws):
    return fit_of(**{name: np.asarray(x, np.float32) for name, x in draws.items()})


def diagnosis(result):
    return az_evidence.best(result).diagnosis.item()


@pytest.fixture
def single_precision():
    """PyTensor turns on JAX's double precision for the whole process when it first uses JAX."""
    with jax.enable_x64(False):
        yield


@pytest.mark.usefixtures("single_precision")
def test_fixed_random_features_stay_those_that_were_sampled():
    def features():
        return jax.random.normal(jax.random.PRNGKey(1), (len(Y),))

    def model():
        b = numpyro.sample("b", dist.Normal())
        numpyro.sample("y", dist.Normal(b * features(), 0.3), obs=Y)

    x = np.asarray(features(), float)
    precision = 1 + x @ x / 0.09
    b = np.random.default_rng(0).normal(x @ Y / 0.09 / precision, precision**-0.5, GRID)
    exact = stats.multivariate_normal(cov=0.09 * np.eye(len(Y)) + np.outer(x, x)).logpdf(Y)
    assert_evidence(compute(single(b=b), model), exact, 0.01, exact_error=1e-4)


def overwritten():
    prior = dist.Normal()
    prior.support = constraints.interval(0, 1)
    return prior


def with_a_domain():
    return dist.TransformedDistribution(
        dist.Normal(), transforms.AffineTransform(0.0, 1.0, domain=constraints.positive)
    )


@pytest.mark.parametrize(("prior", "high"), [(overwritten, 1), (with_a_domain, 9)])
def test_a_support_of_the_users_own_cuts_the_prior(prior, high):
    def model():
        numpyro.sample("y", dist.Normal(numpyro.sample("x", prior())), obs=0.5)

    total, x = on_a_line(lambda x: norm.logpdf(x) + norm.logpdf(0.5, x), middles(0, high))
    assert_evidence(compute(fit_of(x=x), model), total - np.log(norm.cdf(high) - 0.5), 0.01)


def test_the_mass_beyond_a_clipped_logistic_is_counted():
    def model():
        numpyro.sample("y", dist.Binomial(10, numpyro.sample("p", dist.Beta(0.05, 0.05))), obs=10)

    # The density that the sampler has in single precision, over the logit.
    def clipped(u):
        p = np.minimum(special.expit(u), 1 - np.finfo(np.float32).eps)
        return stats.beta.logpdf(p, 10.05, 0.05) + special.log_expit(u) + special.log_expit(-u)

    u = on_a_line(clipped, middles(-5, 30))[1]
    fit = single(p=np.minimum(special.expit(u), 1 - np.finfo(np.float32).eps))
    result = compute(fit, model)
    assert_evidence(result, special.betaln(10.05, 0.05) - special.betaln(0.05, 0.05), 0.05)
    assert "clips" in diagnosis(result)


def imputed():
    mu = numpyro.sample("mu", dist.Normal())
    gaps = numpyro.sample("gaps", dist.Normal(mu).expand([2]).mask(False))
    y = jnp.array([0.3, 0, 1.2, -0.4, 0]).at[np.array([1, 4])].set(gaps)
    numpyro.sample("y", dist.Normal(mu), obs=y)


def masked():
    mu = numpyro.sample("mu", dist.Normal())
    with numpyro.plate("rows", 5):
        is_seen = np.array([True, False, True, True, False])
        numpyro.sample("y", dist.Normal(mu), obs=np.array([0.3, 0, 1.2, -0.4, 0]), obs_mask=is_seen)


def test_missing_data_have_the_evidence_of_those_that_were_seen():
    rng = np.random.default_rng(0)
    mu = rng.normal(SEEN.sum() / 4, 0.5, GRID)
    gaps = rng.normal(mu[..., None], 1, (*GRID, 2))
    assert_evidence(compute(fit_of(mu=mu, gaps=gaps), imputed), OF_SEEN, 0.01)
    wandering = 1e6 * rng.normal(size=(*GRID, 5)).cumsum(axis=1)
    wandering[..., [1, 4]] = gaps
    assert_evidence(compute(fit_of(mu=mu, y_unobserved=wandering), masked), OF_SEEN, 0.01)


def test_an_angle_on_the_whole_line():
    @handlers.reparam(config={"angle": CircularReparam()})
    def model():
        numpyro.sample("y", dist.VonMises(numpyro.sample("angle", dist.VonMises(0, 1)), 4), obs=3.0)

    pull = 1 + 4 * np.exp(3j)
    rng = np.random.default_rng(0)
    angle = rng.vonmises(np.angle(pull), abs(pull), GRID) + 2 * np.pi * rng.integers(3, size=GRID)
    exact = np.log(special.i0(abs(pull)) / (2 * np.pi * special.i0(1) * special.i0(4)))
    assert_evidence(compute(fit_of(angle_unwrapped=angle), model), exact, 0.02)


def test_a_conditioned_parameter_gets_a_note_and_conditioned_data_none():
    def model():
        mean = numpyro.sample("mu", dist.Normal()) + numpyro.sample("shift", dist.Normal())
        numpyro.sample("y", dist.Normal(mean).expand([len(Y)]))

    result = compute(twins.fit_of_mean(), handlers.condition(model, {"shift": 0.0, "y": Y}))
    assert "makes data of shift, so" in diagnosis(result)
    assert "handlers.do" in diagnosis(result)
    assert_evidence(result, twins.log_evidence_of_mean() + norm.logpdf(0), 0.01)


def test_single_precision_data_carried_through_a_scan():
    y = jnp.asarray(Y)

    def model():
        mu = numpyro.sample("mu", dist.Normal())

        def step(last, seen):
            numpyro.sample("y", dist.Normal(mu + 0 * last), obs=seen)
            return seen + 0 * mu, None

        scan(step, y[0], y)

    assert_evidence(compute(twins.fit_of_mean(), model), twins.log_evidence_of_mean(), 0.01)


def test_the_normals_in_the_catalogue_are_normalised():
    ring = np.roll(np.eye(4), 1, axis=0) + np.roll(np.eye(4), -1, axis=0)
    walk = np.minimum.outer(np.arange(1, 5), np.arange(1, 5))
    x = np.array([0.3, -1.0, 0.5, 2.0])
    cases = [
        (dist.CAR(np.zeros(4), 0.5, 2.0, ring), x, np.linalg.inv(2 * (2 * np.eye(4) - 0.5 * ring))),
        (dist.GaussianStateSpace(4, np.eye(1), covariance_matrix=np.eye(1)), x[:, None], walk),
    ]
    for fn, value, covariance in cases:
        assert kind_of(fn) is Kind.NORMALISED
        exact = stats.multivariate_normal(cov=covariance).logpdf(x)
        assert fn.log_prob(value) == pytest.approx(exact, abs=1e-4)
