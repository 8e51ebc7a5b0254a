"""A Potential that only forbids, and involves no data, is flagged until the user places it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import arviz_evidence as az_evidence
from arviz_evidence.models.pymc.pymc_model import PyMCModel
from arviz_evidence.priors.potentials import place_factors
from tests.harness import assert_evidence
from tests.models.fits import GRID, fit_of
from tests.models.integrals import around, graph_of

Y = np.array([0.1, 0.2])


def allow(condition):
    return pt.switch(pt.all(condition), 0, -np.inf)


POTENTIALS = {
    "switch": (lambda x, y: allow(x > 0), True),
    "log of a condition": (lambda x, y: pt.log(x > 0), True),
    "steep penalty": (lambda x, y: -1e6 * pt.maximum(0.75 - x, 0) ** 2, True),
    "with a constant": (lambda x, y: allow(x > 0) + 1, True),
    "bound as a setting": (lambda x, y: allow(x > pm.Data("bound", 0.0)), True),
    "observed variable": (lambda x, y: allow(x > y), False),
    "observed array": (lambda x, y: allow(x > Y), False),
    "data of its own": (lambda x, y: allow(x > pm.Data("seen", [0.3, 0.4])), False),
    "smooth": (lambda x, y: -x, False),
    "constant": (lambda x, y: pt.constant(0.0), False),
}


@pytest.mark.parametrize(("potential", "is_flagged"), POTENTIALS.values(), ids=POTENTIALS)
def test_which_potentials_are_flagged(potential, is_flagged):
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential("p", potential(x, pm.Normal("y", x, observed=Y)))
    bound = PyMCModel(graph_of(model, x=around(1)))
    findings = place_factors(bound, None)
    assert (bool(findings.problems), bool(findings.notes)) == (is_flagged, not is_flagged)
    assert not place_factors(bound, []).problems
    assert not place_factors(bound, ["p"]).problems


def test_an_order_hypothesis_is_flagged_and_the_remedy_works():
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=3)
        pm.Potential("order", allow(mu[1:] > mu[:-1]))
        pm.Normal("y", mu, observed=np.zeros(3))
    fit = fit_of(mu=np.sort(np.random.default_rng(0).normal(0, np.sqrt(0.5), (*GRID, 3))))
    with pytest.warns(az_evidence.EvidenceWarning, match=r"prior_potentials=\['order'\].*compare"):
        assert not az_evidence.compute(fit, model=model).reliable.any()
    result = az_evidence.compute(fit, model=model, prior_potentials=["order"])
    assert_evidence(result, 3 * stats.norm.logpdf(0, 0, np.sqrt(2)), 0.05)
