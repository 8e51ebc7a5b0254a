"""Every distribution that PyMC exports, as a prior with no data: log Z is 0, or it is refused."""

import inspect
from functools import partial

import numpy as np
import pymc as pm
import pytest

from arviz_evidence import EvidenceError
from arviz_evidence.models.model import Kind
from tests.models.fits import uncompiled
from tests.models.integrals import around, constants, graph_of, log_evidence, prior_draws

pytestmark = pytest.mark.filterwarnings("ignore")

IS_OLD = pm.__version__.startswith("5")
COV = np.array([[1.0, 0.3], [0.3, 2.0]])
TRIANGLE = 1 - np.eye(3, dtype=int)
normal = partial(pm.Normal.dist, 0.5, 2)


def given(*args, **kwargs):
    return lambda: (args, kwargs)


# The arguments are made anew each time, since some are distributions.
ARGUMENTS = {
    "AR": lambda: (([0.5],), {"init_dist": normal(), "steps": 1}),
    "AsymmetricLaplace": given(kappa=2, mu=1, b=3),
    "Bernoulli": given(0.3),
    "Beta": given(2, 3),
    "BetaBinomial": given(n=7, alpha=2, beta=3),
    "Binomial": given(7, 0.3),
    "CAR": given(np.zeros(3), TRIANGLE, 0.5, 2.0),
    "Categorical": given([0.2, 0.3, 0.5]),
    "Cauchy": given(1, 2),
    "Censored": lambda: ((normal(), 0, None), {}),
    "ChiSquared": given(3),
    "CustomDist": given(logp=lambda x: -(x**2)),
    "DiracDelta": given(1.5),
    "Dirichlet": given([2, 3, 4]),
    "DirichletMultinomial": given(4, [2, 3]),
    "DiscreteUniform": given(-2, 5),
    "DiscreteWeibull": given(0.7, 1.5),
    "EulerMaruyama": lambda: (
        (0.5, lambda x, a: (-a * x, 1.5), (0.3,)),
        {"init_dist": normal(), "steps": 1},
    ),
    "ExGaussian": given(1, 2, nu=3),
    "Exponential": given(2),
    "Flat": given(),
    "GARCH11": given(1.0, 0.2, 0.3, 1.5, steps=1),
    "Gamma": given(3, 2),
    "GaussianRandomWalk": lambda: ((0.3, 2), {"init_dist": normal(), "steps": 1}),
    "Geometric": given(0.3),
    "Gumbel": given(1, 2),
    "HalfCauchy": given(2),
    "HalfFlat": given(),
    "HalfNormal": given(2),
    "HalfStudentT": given(3, 2),
    "HurdleGamma": given(0.7, 3, 2),
    "HurdleLogNormal": given(0.7, 0, 1),
    "HurdleNegativeBinomial": given(0.7, 3, 2),
    "HurdlePoisson": given(0.7, 3),
    "HyperGeometric": given(20, 7, 5),
    "ICAR": given(TRIANGLE, zero_sum_stdev=0.3),
    "Interpolated": given(np.array([0.0, 1, 2, 4]), np.array([0.0, 3, 1, 0])),
    "InverseGamma": given(3, 2),
    "KroneckerNormal": given(np.zeros(2), covs=[COV, np.array([[2.0]])], sigma=0.5),
    "Kumaraswamy": given(2, 3),
    "LKJCholeskyCov": lambda: ((), {"n": 2, "eta": 3, "sd_dist": pm.Gamma.dist(4, 2)}),
    "LKJCorr": given(n=2, eta=3),
    "Laplace": given(1, 2),
    "LogNormal": given(1, 0.5),
    "Logistic": given(1, 2),
    "LogitNormal": given(0.5, 0.7),
    "MatrixNormal": given(np.zeros((2, 1)), rowcov=COV, colcov=np.array([[2.0]])),
    "Mixture": lambda: (([0.3, 0.7], [pm.Gamma.dist(3, 2), pm.HalfNormal.dist(2)]), {}),
    "Moyal": given(1, 2),
    "Multinomial": given(4, [0.3, 0.7]),
    "MvGaussianRandomWalk": lambda: (
        (np.zeros(1),),
        {"cov": [[2.0]], "init_dist": pm.MvNormal.dist([0.0], [[3.0]]), "steps": 1},
    ),
    "MvNormal": given(np.zeros(2), COV),
    "MvStudentT": given(5, mu=np.zeros(2), scale=COV),
    "MvStudentTRandomWalk": lambda: (
        (),
        {"nu": 5, "mu": [0.0], "scale": [[2.0]], "steps": 1}
        | {"init_dist": pm.MvNormal.dist([0.0], [[3.0]])},
    ),
    "NegativeBinomial": given(3, 2),
    "Normal": given(1, 2),
    "NormalMixture": given([0.3, 0.7], [-1, 2], [1, 2]),
    "OrderedLogistic": given(0.5, np.array([-1.0, 1])),
    "OrderedMultinomial": given(0.5, np.array([0.0]), 4),
    "OrderedProbit": given(0.5, np.array([-1.0, 1])),
    "Pareto": given(3, 2),
    "Poisson": given(3),
    "PolyaGamma": given(2, 1),
    "RandomWalk": lambda: (
        (),
        {"init_dist": normal(), "innovation_dist": pm.Logistic.dist(), "steps": 1},
    ),
    "Rice": given(2, 1.5),
    "Simulator": given(lambda rng, mu, size: rng.normal(mu, size=size), 0.0),
    "SkewNormal": given(alpha=3, mu=1, sigma=2),
    "SkewStudentT": given(3, 2, mu=1, sigma=2),
    "StickBreakingWeights": given(2.0, 2),
    "StudentT": given(3, mu=1, sigma=2),
    "Triangular": given(lower=-1, c=0, upper=3),
    "Truncated": lambda: ((pm.Gamma.dist(3, 2), 1, 3), {}),
    "TruncatedNormal": given(1, 2, lower=0, upper=3),
    "Uniform": given(-1, 3),
    "VonMises": given(1, 2),
    "Wald": given(2, 3, alpha=0.5),
    "Weibull": given(2, 3),
    "Wishart": given(6, COV),
    "ZeroInflatedBinomial": given(0.7, 7, 0.3),
    "ZeroInflatedNegativeBinomial": given(0.7, 3, 2),
    "ZeroInflatedPoisson": given(0.7, 3),
    "ZeroSumNormal": given(2, shape=3),
}
ABSTRACT = {"Continuous", "Discrete", "Distribution", "SymbolicRandomVariable"}
ALIASES = {"DensityDist", "Lognormal"}

REFUSED = {
    **dict.fromkeys(["Flat", "HalfFlat"], "improper"),
    **dict.fromkeys(["Censored", "DiracDelta", "HurdleGamma", "HurdleLogNormal"], "single points"),
    "Simulator": "itself random",
} | ({"Wishart": "on a surface"} if IS_OLD else {})
# A wrapping has no default transform.
SURFACES = ["Dirichlet", "StickBreakingWeights", "Wishart", "ZeroSumNormal"]
SURFACES += [] if IS_OLD else ["LKJCorr"]
REFUSED_WRAPPED = REFUSED | dict.fromkeys(SURFACES, "on a surface")
MEASURED = {"CAR", "ICAR", "CustomDist", "LKJCholeskyCov", "LKJCorr"}
# PyMC cannot draw from these, or would compile a scan to.
CENTRES = {"Flat": 0, "HalfFlat": 1, "ICAR": [0, 0, 0], "CustomDist": 0, "Simulator": 0}
CENTRES |= dict.fromkeys(["AR", "EulerMaruyama", "GARCH11"], (0, 0))


def plain(name):
    args, kwargs = ARGUMENTS[name]()
    extra = {"compute_corr": False} if name == "LKJCholeskyCov" else {}
    return getattr(pm, name)("x", *args, **kwargs, **extra)


def wrapped(name):
    def dist(size):
        args, kwargs = ARGUMENTS[name]()
        extra = {"compute_corr": False} if name == "LKJCholeskyCov" else {}
        return getattr(pm, name).dist(*args, **kwargs, **extra)

    example = dist(None)
    axes = ",".join("ij"[: example.ndim])
    return pm.CustomDist("x", dist=dist, signature=f"->({axes})")


def test_the_sweep_has_every_distribution():
    exported = {name for name in pm.distributions.__all__ if inspect.isclass(getattr(pm, name))}
    assert exported - ABSTRACT - ALIASES == set(ARGUMENTS)


@pytest.mark.parametrize("name", ARGUMENTS)
@uncompiled()
def test_evidence_is_one_or_refused(name):
    if name == "PolyaGamma":
        pytest.importorskip("polyagamma")
    draws = {"x": around(CENTRES[name], 1)} if name in CENTRES else None
    integrated = None
    for form, refused in [(plain, REFUSED), (wrapped, REFUSED_WRAPPED)]:
        with pm.Model() as model:
            form(name)
        draws = draws or prior_draws(model)
        if name in refused:
            with pytest.raises(EvidenceError, match=refused[name]):
                constants(graph_of(model, **draws))
            continue
        graph = graph_of(model, **draws)
        findings = constants(graph)
        assert not findings.problems
        assert not graph.restricted
        assert (graph.laws["x"].constant is Kind.NORMALISED) == (name not in MEASURED)
        (density,) = graph.function([graph.terms["x"].sum()])(graph.draws)
        if integrated is not None and name not in MEASURED:
            # The same density, with no correction, has the same integral.
            np.testing.assert_allclose(density, integrated)
            assert not findings.corrections
            continue
        integrated = density
        mcse = sum(correction.mcse for correction in findings.corrections)
        # The grid's own error is that of a jump in the density, between nodes 0.2% apart.
        assert log_evidence(graph, findings) == pytest.approx(0, abs=2e-3 + 4.5 * mcse)
