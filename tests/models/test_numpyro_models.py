"""NumPyro models as model=: real runs, and exact draws where those are cheaper."""

import pickle
from functools import partial

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.infer import MCMC, NUTS
from scipy import integrate, special, stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError, EvidenceWarning
from tests.harness import assert_evidence
from tests.models.fits import fit_of, read

GRID = (4, 500)
Y = np.array([2.1, -0.4, 1.3, 3.0, 0.2, 1.7])
MARGINAL = stats.norm(0, np.sqrt(2)).logpdf(0)


def compute(fit, model, **options):
    return az_evidence.compute(fit, model=model, method="bridge", **options)


def hierarchy(y):
    mu = numpyro.sample("mu", dist.Normal(0, 2))
    tau = numpyro.sample("tau", dist.Gamma(6, 4))
    with numpyro.plate("group", len(Y)):
        theta = numpyro.sample("theta", dist.Normal(mu, tau))
        numpyro.sample("y", dist.Normal(theta, 1), obs=y)


def given_tau(tau):
    return stats.multivariate_normal(np.zeros(len(Y)), (1 + tau**2) * np.eye(len(Y)) + 4).pdf(Y)


def over_tau(low, high):
    return integrate.quad(lambda t: given_tau(t) * stats.gamma(6, scale=0.25).pdf(t), low, high)[0]


@pytest.fixture(scope="module")
def run():
    options = {"num_chains": 2, "chain_method": "vectorized", "progress_bar": False}
    mcmc = MCMC(
        NUTS(hierarchy, target_accept_prob=0.9), num_warmup=300, num_samples=1000, **options
    )
    mcmc.run(jax.random.PRNGKey(0), Y, extra_fields=["potential_energy"])
    return az.from_numpyro(mcmc)


def test_a_real_run_by_the_bridge_and_by_annealing(run):
    setting = jax.config.jax_enable_x64
    methods = ["bridge", "annealed_bridge"]
    result = az_evidence.compute(run, model=partial(hierarchy, Y), method=methods)
    # The hierarchy is centred, so a run may diverge, which flags the bridge alone.
    assert_evidence(result, np.log(over_tau(0, 12)), 0.03, "bridge", reliable=None)
    assert_evidence(result, np.log(over_tau(0, 12)), 0.03, "annealed_bridge")
    assert jax.config.jax_enable_x64 == setting
    # The user's own work on the same data goes on in single precision.
    assert jax.jit(lambda x: (x * Y).sum())(jnp.ones(len(Y))).dtype == jnp.ones(1).dtype


def test_hypotheses_of_a_real_run(run):
    whole = over_tau(0, 12)
    exact = {
        "tau = 0": given_tau(0) / whole,
        "tau > 4": over_tau(4, 12) / whole / stats.gamma(6, scale=0.25).sf(4),
    }
    table = az_evidence.hypothesis(run, list(exact), model=partial(hierarchy, Y))
    errors = table.log_bf - np.log(list(exact.values()))
    assert table.reliable.all()
    assert (errors.abs() < np.minimum(0.05, 4.5 * table.log_bf_mcse)).all()


def test_other_data_are_flagged(run):
    with pytest.warns(EvidenceWarning, match="disagrees with the fit"):
        compute(run, partial(hierarchy, Y + 0.1))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (hierarchy, "functools.partial"),
        (partial(hierarchy, None), "no draws of y"),
        (lambda: 0.0, "no numpyro.sample"),
    ],
)
def test_a_model_without_its_data_is_refused(run, model, cause):
    with pytest.raises(EvidenceError, match=cause):
        compute(run, model)


class Unnormalised(dist.Normal):
    def log_prob(self, value):
        return -(((value - self.loc) / self.scale) ** 2) / 2


def observed(prior, factor=None, scale=1.0):
    with numpyro.handlers.scale(scale=scale):
        x = numpyro.sample("x", prior)
    if factor:
        numpyro.factor("extra", factor(x))
    numpyro.sample("y", dist.Normal(x, 1), obs=0.0)


def normal_fit(fold=lambda x: x):
    return fit_of(x=fold(np.random.default_rng(0).normal(0, np.sqrt(0.5), GRID)))


FLAT = dist.ImproperUniform(dist.constraints.real, (), ())


@pytest.mark.parametrize(
    ("model", "potentials"),
    [
        (partial(observed, Unnormalised(0.0, 1.0)), None),
        (partial(observed, dist.Normal(0, np.sqrt(3)), scale=3.0), None),
        (partial(observed, FLAT, lambda x: -(x**2) / 2), "extra"),
    ],
)
def test_a_prior_without_its_constant_is_measured(model, potentials):
    assert_evidence(compute(normal_fit(), model, prior_potentials=potentials), MARGINAL, 0.01)


@pytest.mark.parametrize(
    "prior",
    [FLAT, dist.ImproperUniform(dist.constraints.positive, (), ()), dist.Normal().mask(False)],
)
def test_an_improper_prior_is_refused(prior):
    with pytest.raises(EvidenceError, match="improper"):
        compute(normal_fit(np.abs), partial(observed, prior))


def test_a_factor_that_only_forbids_is_flagged_until_it_is_named():
    model = partial(observed, dist.Normal(), lambda x: jnp.where(x > 0, 0, -jnp.inf))
    with pytest.warns(EvidenceWarning, match="only forbids"):
        compute(normal_fit(np.abs), model)
    assert_evidence(compute(normal_fit(np.abs), model, prior_potentials="extra"), MARGINAL, 0.03)


def test_a_constant_that_depends_on_a_parent_is_flagged():
    def model():
        observed(Unnormalised(0.0, numpyro.sample("s", dist.LogNormal(0, 0.1))))

    rng = np.random.default_rng(1)
    fit = fit_of(x=rng.normal(0, np.sqrt(0.5), GRID), s=rng.lognormal(0, 0.1, GRID))
    with pytest.warns(EvidenceWarning, match="may depend on s"):
        compute(fit, model)


def test_subsampling_is_refused():
    def model():
        x = numpyro.sample("x", dist.Normal())
        with numpyro.plate("rows", len(Y), subsample_size=3) as rows:
            numpyro.sample("y", dist.Normal(x, 1), obs=jnp.asarray(Y)[rows])

    with pytest.raises(EvidenceError, match="subsamples"):
        compute(normal_fit(), model)


def test_priors_on_surfaces_and_in_scans_integrate_to_one():
    def model():
        numpyro.sample("p", dist.Dirichlet(3 * jnp.ones(3)))
        numpyro.sample("zero", dist.ZeroSumNormal(1.0, (3,)))
        numpyro.sample("chol", dist.LKJCholesky(3, 3.0))
        numpyro.sample("corr", dist.LKJ(3, 3.0))
        scan(lambda x, _: (numpyro.sample("walk", dist.Normal(x)), None), 0.0, None, length=3)

    draws = numpyro.infer.Predictive(model, num_samples=2000)(jax.random.PRNGKey(0))
    fit = fit_of(**{name: np.reshape(x, GRID + x.shape[1:]) for name, x in draws.items()})
    assert_evidence(compute(fit, model), 0.0, 0.03)


def test_indicators_are_summed_and_labellings_counted():
    y = np.r_[Y - 9, Y + 7]

    def model():
        mu = numpyro.sample("mu", dist.Normal(0, 10).expand([2]))
        with numpyro.plate("rows", len(y)):
            z = numpyro.sample("z", dist.Categorical(jnp.ones(2) / 2))
            numpyro.sample("y", dist.Normal(mu[z], 1), obs=y)

    halves, precision = y.reshape(2, -1), len(Y) + 0.01
    cluster = stats.multivariate_normal(np.zeros(len(Y)), np.eye(len(Y)) + 100)
    exact = cluster.logpdf(halves).sum() + (1 - len(y)) * np.log(2)
    rng = np.random.default_rng(0)
    fit = fit_of(mu=rng.normal(halves.sum(axis=1) / precision, precision**-0.5, (*GRID, 2)))
    assert_evidence(compute(fit, model), exact, 0.01)
    either_order = az_evidence.hypothesis(fit, "mu[0] < mu[1]", model=model)
    assert either_order.log_bf.item() == pytest.approx(0, abs=0.02)


def test_a_model_without_continuous_sites_is_exact():
    def model():
        k = numpyro.sample("k", dist.Categorical(jnp.array([0.25, 0.75])))
        numpyro.sample("y", dist.Normal(k, 1), obs=Y)

    exact = special.logsumexp(stats.norm([[0], [1]]).logpdf(Y).sum(axis=1), b=[0.25, 0.75])
    assert_evidence(az_evidence.compute(None, model=model), exact, 1e-6)


def test_an_unbounded_discrete_site_is_summed():
    def model():
        observed(dist.Normal(numpyro.sample("k", dist.Poisson(1.0))))

    k = np.arange(30)
    joint = stats.poisson.pmf(k, 1) * stats.norm.pdf(0, k, np.sqrt(2))
    rng = np.random.default_rng(0)
    drawn = rng.choice(k, GRID, p=joint / joint.sum())
    fit = fit_of(k=drawn, x=rng.normal(drawn / 2, np.sqrt(0.5)))
    assert_evidence(compute(fit, model), np.log(joint.sum()), 0.01)


def test_the_density_travels_to_another_process():
    model = partial(observed, dist.Normal())
    sample = read(normal_fit(), model, merged=False)
    copy = pickle.loads(pickle.dumps(sample.density))
    np.testing.assert_allclose(copy(sample.points), 2 * stats.norm.logpdf(sample.points[:, 0]))


DESIGN = np.ones((1, 1))


class Holder:
    def __init__(self):
        self.data = {"design": [np.ones((1, 1))]}

    def model(self):
        through(self.data["design"][0])


def through(design):
    x = numpyro.sample("x", dist.Normal())
    numpyro.sample("y", dist.Normal(design @ x[None], 1), obs=np.zeros(1))


def closing_over(design):
    return lambda: through(design)


@pytest.mark.parametrize(
    "model",
    [partial(through, DESIGN), lambda: through(DESIGN), closing_over(DESIGN), Holder().model],
    ids=["argument", "global", "closure", "attribute"],
)
def test_data_that_a_trace_in_single_precision_still_holds(model):
    def density(x):
        return numpyro.infer.util.log_density(model, (), {}, {"x": x})[0]

    held = jax.make_jaxpr(density)(0.0)
    assert_evidence(compute(normal_fit(), model), MARGINAL, 0.01)
    assert jax.jit(lambda x: density(x))(0.0).dtype == held.out_avals[0].dtype
