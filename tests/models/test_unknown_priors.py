"""A distribution is trusted only if known to be normalised, through all that it is built from."""

import re

import numpy as np
import pymc as pm
import pymc.dims as pmd
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.dims.distributions import transforms as dim_transforms
from pymc.distributions import transforms
from pytensor.tensor.random.basic import NormalRV
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError
from arviz_evidence.findings import Findings
from arviz_evidence.inputs.labelled import column_labels
from arviz_evidence.models.model import Kind
from arviz_evidence.models.pymc.catalogue import roles
from tests.harness import assert_evidence
from tests.models.fits import GRID, fit_of
from tests.models.integrals import around, constants, graph_of, log_evidence

pytestmark = pytest.mark.filterwarnings("ignore:::pymc", "ignore:::pytensor")

RING = np.roll(np.eye(5, dtype=int), 1, axis=0) + np.roll(np.eye(5, dtype=int), -1, axis=0)
COV = np.array([[1.0, 0.8], [0.8, 1.0]])
LOG_ROOT_2PI = np.log(2 * np.pi) / 2
normal = pm.Normal.dist


def custom(make, name="x", **options):
    return pm.CustomDist(name, dist=lambda size: make(), **options)


def kernel(value, mu=0.0):
    return -((value - mu) ** 2) / 2


def car():
    return pm.CAR.dist(np.zeros(5), RING, 0.5, 1.0)


def walk(step, n=2):
    def advance(previous):
        following = step(previous)
        return following, pm.pytensorf.collect_default_updates([following])

    return pytensor.scan(advance, outputs_info=[pt.zeros(())], n_steps=n)[0]


def added(findings):
    return sum(correction.log_value for correction in findings.corrections)


def model_of(build, **coords):
    with pm.Model(coords=coords) as model:
        build()
    return model


REFUSED = {
    "shifted flat": (lambda: custom(lambda: 1 + pt.exp(pm.Flat.dist())), 2, "improper"),
    "twice wrapped": (
        lambda: custom(lambda: pm.CustomDist.dist(dist=lambda size: pm.HalfFlat.dist())),
        1,
        "improper",
    ),
    "flat component": (
        lambda: pm.Mixture("x", [0.5, 0.5], [normal(), pm.Flat.dist()]),
        0,
        "improper",
    ),
    "flat steps": (lambda: custom(lambda: walk(lambda x: x + pm.Flat.dist())), [0, 0], "improper"),
    "flat with dims": (lambda: pmd.Flat("x", dims="k"), [0, 0, 0], "improper"),
    "clip": (lambda: custom(lambda: pt.clip(normal(), 0, np.inf)), 1, "single points"),
    "maximum": (lambda: custom(lambda: pt.maximum(normal(), 0)), 1, "single points|cannot give"),
    "round": (lambda: custom(lambda: pt.round(normal())), 1, "single points"),
    "switch": (
        lambda: custom(lambda: pt.switch(np.array([True, False]), normal(size=2), 0.0)),
        [1, 0],
        "single points",
    ),
    "count beside a normal": (
        lambda: custom(lambda: pt.stack([normal(), pm.Poisson.dist(2)])),
        [1, 1],
        "single points|cannot give",
    ),
    "clipped steps": (
        lambda: custom(lambda: walk(lambda x: pt.clip(normal(x), 0, 9))),
        [1, 1],
        "single points",
    ),
    "spike and slab": (
        lambda: pm.Mixture("x", [0.5, 0.5], [pm.DiracDelta.dist(0.0), normal()]),
        1,
        "single points",
    ),
    "censored with dims": (
        lambda: pmd.Censored("x", pmd.Normal.dist(), lower=0, dims="k"),
        [1, 1, 1],
        "single points",
    ),
}


@pytest.mark.parametrize(("prior", "centre", "reason"), REFUSED.values(), ids=REFUSED)
def test_a_fault_in_any_part_is_refused(prior, centre, reason):
    with pytest.raises(EvidenceError, match=reason):
        constants(graph_of(model_of(prior, k=range(3)), x=around(centre)))


class OwnNormalRV(NormalRV):
    pass


class OwnNormal(pm.Continuous):
    rv_op = OwnNormalRV()

    @classmethod
    def dist(cls, **kwargs):
        return super().dist([0.0, 1.0], **kwargs)

    def logp(value, mu, sigma):
        return kernel(value)


class Doubled(transforms.Transform):
    name = "doubled"

    def forward(self, value, *inputs):
        return value / 2

    def backward(self, value, *inputs):
        return 2 * value

    def log_jac_det(self, value, *inputs):
        return pt.zeros_like(value)


def zero_sum_dims():
    pmd.Normal("x", dims="k", transform=dim_transforms.ZeroSumTransform(("k",)))


def with_own_cdf():
    base = pm.CustomDist.dist(
        dist=lambda size: normal(size=size), logcdf=lambda x: -pt.softplus(-x)
    )
    pm.Truncated("x", base, lower=1)


MEASURED = {
    "zero sum with dims": (zero_sum_dims, [0, 0, 0]),
    "log with dims": (lambda: pmd.Normal("x", 1, transform=dim_transforms.log_transform), 1),
    "subclass": (lambda: OwnNormal("x"), 0),
    "custom component": (
        lambda: pm.Mixture("x", [0.5, 0.5], [normal(), pm.CustomDist.dist(logp=kernel)]),
        0,
    ),
    "custom inside dist": (lambda: custom(lambda: 2 * pm.CustomDist.dist(logp=kernel)), 0),
    "custom cdf": (with_own_cdf, 2),
    "wrong Jacobian": (lambda: pm.MvNormal("x", np.zeros(2), COV, transform=Doubled()), [0, 0]),
    "narrower default": (
        lambda: pm.Uniform("x", 0, 4, default_transform=transforms.Interval(1, 3)),
        2,
    ),
    "scaled simplex": (
        lambda: custom(
            lambda: 2 * pm.ZeroSumNormal.dist(shape=3),
            signature="->(i)",
            transform=transforms.ZeroSumTransform([-1]),
        ),
        [0, 0, 0],
    ),
}


@pytest.mark.parametrize(("prior", "centre"), MEASURED.values(), ids=MEASURED)
def test_what_is_not_known_is_measured(prior, centre, request):
    graph = graph_of(model_of(prior, k=range(3)), x=around(centre))
    findings = constants(graph)
    (correction,) = findings.corrections
    assert abs(correction.log_value) > 0.1
    assert log_evidence(graph, findings) == pytest.approx(0, abs=1e-3 + 4.5 * correction.mcse)
    assert bool(findings.problems) == ("scaled" in request.node.name)


@pytest.mark.parametrize(
    ("make", "centre"),
    [
        (lambda: pt.log(normal()), 0),
        (lambda: pt.sqrt(normal()), 1),
        (lambda: pt.abs(pm.MvNormal.dist(np.zeros(2), np.eye(2))), [1, 1]),
    ],
)
def test_an_operation_that_loses_mass_is_flagged(make, centre):
    findings = constants(graph_of(model_of(lambda: custom(make)), x=around(centre)))
    assert "integrates to 0.5" in findings.problems[0] or "to 0.49" in findings.problems[0]


def test_a_renamed_class_is_not_taken_to_be_normalised(monkeypatch):
    monkeypatch.setattr(roles, "_ROLES", {"NormalRV": roles.Role.INDEPENDENT})

    def findings(prior, centre):
        return constants(graph_of(model_of(prior), x=around(centre)))

    assert findings(lambda: pm.Gamma("x", 2, 1), 1) == Findings()
    assert findings(lambda: pm.Censored("x", normal(), 0, None), 1).problems
    with pytest.raises(EvidenceError, match="improper"):
        findings(lambda: pm.HalfFlat("x"), 1)


def test_a_wrapped_car_has_evidence_one():
    covariance = np.linalg.inv(2 * np.eye(5) - 0.5 * RING)
    fit = fit_of(x=np.random.default_rng(0).multivariate_normal(np.zeros(5), covariance, GRID))
    model = model_of(lambda: custom(car, signature="->(i)"))
    assert_evidence(az_evidence.compute(fit, model=model), 0.0, 0.03)


def test_a_marginalised_model_keeps_its_custom_density():
    extras = pytest.importorskip("pymc_extras")

    def marginal(*, with_data):
        with pm.Model() as model:
            k = pm.Bernoulli("k", 0.5)
            pm.CustomDist("x", k, logp=kernel)
            if with_data:
                pm.Normal("y", k, observed=0.0)
        return graph_of(extras.marginalize(model, ["k"]), x=around(0))

    findings = constants(marginal(with_data=False))
    assert added(findings) == pytest.approx(-LOG_ROOT_2PI, abs=1e-6)
    # Its constant might differ between the states, which the sum hides.
    assert "marginalised" in findings.problems[0]
    # The prior and the likelihood are then one term, and cannot be integrated apart.
    assert constants(marginal(with_data=True)).problems


def test_a_cut_that_depends_on_a_marginalised_variable_is_flagged():
    extras = pytest.importorskip("pymc_extras")
    model = model_of(lambda: pm.Normal("x", pm.Bernoulli("k", 0.5), transform=transforms.log))
    findings = constants(graph_of(extras.marginalize(model, ["k"]), x=around(1)))
    assert added(findings) == pytest.approx(-np.log(stats.norm.cdf([0, 1]).mean()), abs=1e-4)
    assert "marginalised" in findings.problems[0]


def ordinary():
    scale = pm.HalfNormal("scale", default_transform=transforms.log)
    pm.AR("ar", [0.5], scale, init_dist=normal(), steps=3)
    pm.GaussianRandomWalk("walk", 0, scale, init_dist=normal(), steps=3)
    pm.ZeroSumNormal("effects", scale, shape=(2, 3), n_zerosum_axes=2)
    pm.Truncated("cut", pm.Gamma.dist(2, scale), 1, 3)
    pm.Mixture("mixed", [0.5, 0.5], pm.Gamma.dist([1, 2], scale))
    custom(lambda: pt.concatenate([normal(size=1), pm.Gamma.dist(2, 1, size=2)]), "joined")
    pm.LogitNormal("share", 0, scale)
    pm.gp.Latent(cov_func=pm.gp.cov.ExpQuad(1, scale)).prior("f", np.arange(3.0)[:, None])
    pm.CustomDist(
        "root", scale, dist=lambda s, size: pt.sqrt(pm.Gamma.dist(2, s)), transform=transforms.log
    )
    custom(lambda: walk(lambda x: normal(x / 2)), "scanned")
    custom(
        lambda: pm.Dirichlet.dist([1, 2]), "shares", signature="->(i)", transform=transforms.simplex
    )
    pm.HurdleGamma("y", 0.5, 2, scale, observed=[0.0, 1.0])
    pm.Censored("z", normal(0, scale), 0, None, observed=[0.0, 1.0])
    pm.ZeroInflatedPoisson("n", 0.5, scale, observed=[0, 1])
    pm.MvNormal("gappy", np.zeros(2), scale * COV, observed=np.array([[1.0, np.nan], [0, 1]]))


def with_dims():
    scale = pmd.HalfNormal("scale", dims="k")
    pmd.Gamma("rate", 2, scale, dims=("j", "k"))
    pmd.Beta("share", 2, scale, dims=("k", "j"))
    pmd.Uniform("width", 1, 3, dims="k")
    pmd.ZeroSumNormal("effects", core_dims="k", dims=("k", "j"))
    pmd.Dirichlet("shares", scale + 1, core_dims="k")


def from_extras():
    extras = pytest.importorskip("pymc_extras")
    scale = pm.HalfNormal("scale")
    extras.distributions.Chi("chi", 1 + scale)
    extras.distributions.Maxwell("speed", scale)
    extras.distributions.GenExtreme("peak", 0, scale, 0.1)
    extras.distributions.Skellam("gap", scale, 2, observed=[-1, 3])
    extras.distributions.BetaNegativeBinomial("wait", 3, 2, scale, observed=[1, 3])
    extras.distributions.GeneralizedPoisson("count", scale, 0.2, observed=[1, 4])
    start = pm.Categorical.dist([0.5, 0.5])
    chain = extras.distributions.DiscreteMarkovChain("chain", P=COV / 1.8, init_dist=start, steps=2)
    pm.Normal("y", chain, scale, observed=np.zeros(3))
    return extras.marginalize(pm.modelcontext(None), ["chain"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("build", [ordinary, with_dims, from_extras])
def test_ordinary_models_are_trusted_with_nothing_to_measure(build):
    with pm.Model(coords={"k": range(3), "j": range(2)}) as model:
        model = build() or model
    shapes = model.eval_rv_shapes()
    graph = graph_of(
        model, **{rv.name: around(np.full(shapes[rv.name], 0.5)) for rv in model.free_RVs}
    )
    assert {name: law.constant for name, law in graph.laws.items() if law.constant > 1} == {}
    assert all(graph.laws[rv.name].kind(rv) is Kind.NORMALISED for rv in model.free_RVs)
    assert not graph.restricted
    assert constants(graph) == Findings()


def test_many_elements_that_share_a_few_densities_are_measured():
    means = np.repeat([0.0, 1.0], 25_000)
    model = model_of(lambda: pm.Normal("x", means, transform=transforms.log))
    findings = constants(graph_of(model, x=around(np.ones(50_000))))
    assert added(findings) == pytest.approx(-stats.norm.logcdf(means).sum(), abs=1e-3)
    assert not findings.problems


DOMAINS = {
    "normal scale": (lambda: pm.Normal("x", 0, pm.Normal("a")), 0.5),
    "crossed bounds": (lambda: pm.Uniform("x", 0.5, pm.Exponential("a", 1)), -np.expm1(-0.5)),
    "far from the edge": (lambda: pm.Normal("x", 0, pm.Normal("a", 2, 0.3)), 0),
    "cut by a transform": (lambda: pm.Normal("x", 0, pm.Normal("a", transform=transforms.log)), 0),
    "rounding": (lambda: pm.Gamma("x", 2, pm.math.sigmoid(pm.Normal("a", 0, 1000))), 0),
}


@pytest.mark.parametrize(("prior", "share"), DOMAINS.values(), ids=DOMAINS)
def test_parents_that_give_impossible_parameters_are_flagged(prior, share):
    findings = constants(graph_of(model_of(prior), a=around(2), x=around(1)))
    found = [float(re.search(r"undefined on (\d+)%", text)[1]) / 100 for text in findings.problems]
    # Half a percent of rounding, and 4.5 binomial errors at 5,000 draws.
    assert found == pytest.approx([share] if share else [], abs=0.037)


def observed(logp, data, **options):
    return lambda: pm.CustomDist("y", pm.HalfNormal("x"), logp=logp, observed=data, **options)


def exponential(value, rate):
    return pt.log(rate) - rate * value


def poisson(value, rate):
    return value * pt.log(rate) - rate - pt.gammaln(value + 1)


def hurdle(value, rate):
    return pt.switch(pt.eq(value, 0), np.log(0.3), np.log(0.7) + exponential(value, rate))


TIMES, COUNTS = np.array([0.5, 1.5, 2.0]), np.array([0, 3, 1])
LIKELIHOODS = {
    "normal": (observed(lambda y, x: kernel(y, x) - LOG_ROOT_2PI, TIMES), "clean"),
    "summed": (observed(lambda y, x: (kernel(y, x) - LOG_ROOT_2PI).sum(), TIMES), "clean"),
    "unstated support": (observed(exponential, TIMES), "clean"),
    "counts as floats": (observed(poisson, COUNTS), "clean"),
    "hurdle": (observed(hurdle, TIMES - 0.5), "clean"),
    "survival": (observed(lambda y, x: np.array([1, 0, 1]) * pt.log(x) - x * y, TIMES), "noted"),
    "no constant": (observed(kernel, TIMES), "flagged"),
    "no constant, summed": (observed(lambda y, x: kernel(y, x).sum(), TIMES), "flagged"),
    "no factorial": (observed(lambda y, x: y * pt.log(x / 2) - x, COUNTS), "flagged"),
    "scaled point mass": (
        lambda: pm.CustomDist(
            "y",
            pm.HalfNormal("x"),
            dist=lambda x, size: 3 * pt.clip(normal(x, size=size), 0, np.inf),
            observed=TIMES - 0.5,
        ),
        "flagged",
    ),
    "wrapped flat": (
        lambda: pm.CustomDist(
            "y",
            pm.HalfNormal("x"),
            dist=lambda x, size: x + pm.Flat.dist(size=size),
            observed=TIMES,
        ),
        "flagged",
    ),
}


@pytest.mark.parametrize(("build", "outcome"), LIKELIHOODS.values(), ids=LIKELIHOODS)
def test_a_likelihood_is_integrated_over_its_data(build, outcome):
    findings = constants(graph_of(model_of(build), x=around(1)))
    assert outcome == ("flagged" if findings.problems else "noted" if findings.notes else "clean")


def test_an_observed_wrapped_car_is_corrected():
    with pm.Model() as model:
        pm.Normal("x")
        custom(car, "y", signature="->(i)", observed=np.zeros(5))
    graph = graph_of(model, x=around(0))
    exact = stats.multivariate_normal(cov=np.linalg.inv(2 * np.eye(5) - 0.5 * RING))
    assert log_evidence(graph, constants(graph)) == pytest.approx(exact.logpdf(np.zeros(5)))


def test_each_element_of_an_improper_prior_is_named_as_in_a_fit():
    with pm.Model(coords={"term": ["age", "dose"]}) as model:
        pm.Flat("b", dims="term"), pm.Flat("c", shape=(1, 2)), pm.HalfFlat("sigma"), pm.Normal("z")
    graph = graph_of(model, b=around([0, 0]), c=around([[0, 0]]), sigma=around(1), z=around(0))
    elements = constants(graph, allow_improper=True).improper_elements
    assert elements == ("b[age]", "b[dose]", "c[0, 0]", "c[0, 1]", "sigma")
    assert list(elements[2:4]) == column_labels(xr.DataArray(np.zeros((1, 2)), name="c"))


def test_a_frozen_model_has_the_evidence_of_the_model():
    freeze = getattr(pm.model.transform.optimization, "freeze_model", None)
    if freeze is None:
        pytest.skip("PyMC 5 has no frozen models")
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", pm.Data("centre", 0.0)), observed=pm.Data("data", 1.0))
    fit = fit_of(x=np.random.default_rng(0).normal(0.5, np.sqrt(0.5), GRID))
    result = az_evidence.compute(fit, model=freeze(model))
    assert_evidence(result, stats.norm.logpdf(1, 0, np.sqrt(2)), 0.03)
