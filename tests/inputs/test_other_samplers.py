"""Real emcee and NumPyro fits."""

import arviz as az
import emcee
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import stats

from arviz_evidence import compute, compute_from_arrays
from tests.harness import assert_evidence
from tests.inputs.fits import Conjugate, dataset, edited


@pytest.fixture(scope="module")
def ensemble():
    def log_density(x):
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(Conjugate.log_density(x), nan=-np.inf, neginf=-np.inf)

    sampler = emcee.EnsembleSampler(32, 4, log_density, vectorize=True)
    sampler.random_state = np.random.RandomState(0).get_state()
    state = sampler.run_mcmc(Conjugate().draws[0, :32], 100)
    sampler.reset()
    sampler.run_mcmc(state, 2000)
    return sampler


def test_emcee_arrays(ensemble):
    result = compute_from_arrays(
        ensemble.get_chain().swapaxes(0, 1), log_posterior=ensemble.get_log_prob().T
    )
    assert_evidence(result, Conjugate.exact, 0.05)


def test_emcee_through_arviz(ensemble):
    fit = az.from_emcee(ensemble, var_names=["first", "second", "rate", "p"])
    assert_evidence(compute(fit, log_posterior="lp", method="nla"), Conjugate.exact, 0.05)
    assert_evidence(compute(fit, log_density_fn=Conjugate.log_density), Conjugate.exact, 0.05)


@pytest.fixture
def single_precision():
    """NumPyro's default, which importing PyMC's JAX back end turns off for the whole process."""
    with jax.enable_x64(False):
        yield


@pytest.mark.filterwarnings("error:Explicitly requested dtype float64 requested in sum")
@pytest.mark.usefixtures("single_precision")
def test_numpyro_in_single_precision():
    def model():
        mu = numpyro.sample("mu", dist.Uniform(2.5, 7))
        shares = numpyro.sample("shares", dist.Dirichlet(np.ones(3)))
        numpyro.sample("y", dist.Normal(mu), obs=2.0)
        numpyro.sample("counts", dist.Multinomial(10, shares), obs=np.array([0, 9, 1]))

    mcmc = MCMC(
        NUTS(model),
        num_warmup=500,
        num_samples=1000,
        num_chains=4,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0), extra_fields=["potential_energy"])

    def prior_terms(draw):
        trace = numpyro.handlers.trace(numpyro.handlers.substitute(model, draw)).get_trace()
        return {name: trace[name]["fn"].log_prob(value) for name, value in draw.items()}

    log_prior = jax.device_get(
        jax.vmap(jax.vmap(prior_terms))(mcmc.get_samples(group_by_chain=True))
    )
    fit = edited(az.from_numpyro(mcmc, log_likelihood=True), log_prior=lambda _: dataset(log_prior))
    exact = np.log((stats.norm.cdf(5) - stats.norm.cdf(0.5)) / 4.5 / 66)
    assert_evidence(compute(fit), exact, 0.05)
