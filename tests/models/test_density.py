"""The stacked NumPy density against PyMC's own, one point at a time."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.ops import wrap_py

from tests.models.fits import fit_of, read, uncompiled

rng = np.random.default_rng(0)
X, Y, GROUP = rng.normal(size=(9, 3)), rng.normal(size=9), rng.integers(3, size=9)


def generalised_linear():
    beta = pm.StudentT("beta", 4, shape=3)
    effects = pm.Normal("effects", 0, pm.HalfCauchy("tau", 1), shape=(3, 2))
    eta = X @ beta + effects[GROUP, 0]
    pm.Bernoulli("b", logit_p=eta, observed=Y > 0)
    pm.NegativeBinomial("n", mu=pt.exp(eta), alpha=pm.Gamma("alpha", 2, 1), observed=GROUP)
    pm.Categorical("c", logit_p=pt.outer(eta, beta), observed=GROUP)
    pm.OrderedLogistic("o", eta, pt.cumsum(pt.exp(effects[0])), observed=GROUP, compute_p=False)


def gaussian_process():
    kernel = pm.gp.cov.Matern32(3, ls=pm.LogNormal("length", shape=3))
    pm.gp.Marginal(cov_func=kernel).marginal_likelihood("y", X, Y, sigma=pm.HalfNormal("noise"))


def time_series():
    start = pm.Normal.dist()
    walk = pm.GaussianRandomWalk("walk", sigma=pm.Uniform("step", 0.1, 2), init_dist=start, steps=8)
    pm.AR("y", rho=pt.tanh(walk[:2]), init_dist=pm.Normal.dist(shape=2), observed=Y)


def recursion():
    decay = pm.Beta("decay", 2, 2)
    levels, _ = pytensor.scan(lambda x, a: a * x + 1, None, pt.zeros(()), decay, n_steps=9)
    pm.Normal("y", levels, observed=Y)


@wrap_py([pt.dscalar], [pt.dscalar])
def outside_code(x):
    return np.asarray(-abs(x - 1))


def black_box():
    pm.Potential("outside", outside_code(pm.Normal("x")))


def pymc_density(model):
    """Return PyMC's density of a row of coordinates, and the values at such a row."""
    shapes = model.eval_rv_shapes()
    names = [value.name for value in model.value_vars]
    outputs = [model.logp(), *model.replace_rvs_by_values(model.free_RVs)]
    function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
    sizes = [int(np.prod(shapes[name])) for name in names]

    def evaluate(row):
        parts = np.split(row, np.cumsum(sizes)[:-1])
        return function({n: x.reshape(shapes[n]) for n, x in zip(names, parts, strict=True)})

    return evaluate, sum(sizes)


@pytest.fixture
def scans_in_python():
    with uncompiled():
        yield


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "build", [generalised_linear, gaussian_process, time_series, recursion, black_box]
)
@pytest.mark.usefixtures("scans_in_python")
def test_density_and_gradient(build):
    with pm.Model() as model:
        build()
        evaluate, size = pymc_density(model)
        points = 0.5 * np.random.default_rng(0).normal(size=(100, size))
        expected, *values = map(np.array, zip(*map(evaluate, points), strict=True))
    fit = fit_of(**{rv.name: x[None] for rv, x in zip(model.free_RVs, values, strict=True)})
    sample = read(fit, model)
    np.testing.assert_allclose(sample.points, points, atol=1e-9)
    np.testing.assert_allclose(sample.log_posterior[0], expected, rtol=1e-6)

    density, gradient = pickle.loads(
        pickle.dumps(
            (sample.density, sample.density.gradient_by(list(sample.density.layout.shapes)))
        )
    )
    steps = 1e-6 * np.eye(size)
    slopes = (density(points[0] + steps) - density(points[0] - steps)) / 2e-6
    if build is black_box:
        assert np.isnan(gradient(points)).all()
    else:
        np.testing.assert_allclose(gradient(points[:4])[0], slopes, rtol=1e-4, atol=1e-5)

    wild = density(np.concatenate([1e3 * points, points]))
    assert (wild < np.inf).all()
    np.testing.assert_allclose(wild[100:], expected, rtol=1e-6)
