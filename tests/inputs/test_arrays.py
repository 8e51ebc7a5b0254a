"""Plain arrays, and a density given as a function."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from arviz_evidence import EvidenceError, EvidenceWarning, compute, compute_from_arrays
from arviz_evidence.inputs.arrays import sample_from_arrays
from arviz_evidence.inputs.groups import sample_from_groups
from tests.harness import assert_evidence
from tests.inputs.fits import Conjugate, edited, total

MODEL = Conjugate()
PRIOR, LIKELIHOOD = total(MODEL.log_prior), total(MODEL.log_likelihood)
POINTWISE = np.dstack(list(MODEL.log_likelihood.values()))


@pytest.mark.parametrize(
    "densities",
    [
        {"log_prior": PRIOR, "log_likelihood": LIKELIHOOD},
        {"log_prior": PRIOR.ravel().tolist(), "log_likelihood": POINTWISE},
        {"log_posterior": MODEL.log_posterior, "log_prior": PRIOR},
        {"log_posterior": MODEL.log_posterior, "log_likelihood": LIKELIHOOD},
        {"log_density_fn": MODEL.log_density, "log_likelihood": LIKELIHOOD},
    ],
    ids=lambda densities: " and ".join(densities),
)
def test_any_two_densities_give_the_third(densities):
    expected = sample_from_arrays(MODEL.draws, log_posterior=MODEL.log_posterior)
    sample = sample_from_arrays(MODEL.draws, **densities)
    np.testing.assert_allclose(sample.log_posterior, expected.log_posterior)
    np.testing.assert_allclose(sample.log_likelihood, LIKELIHOOD)


def test_other_shapes_of_draws():
    table = pd.DataFrame(MODEL.draws.reshape(-1, 4), columns=list("abcd"))
    sample = sample_from_arrays(table, log_posterior=MODEL.log_posterior.ravel())
    assert (sample.draws.shape, sample.labels) == ((1, 4000, 4), tuple("abcd"))
    x, log_posterior = MODEL.draws[..., 0], MODEL.log_posterior
    assert sample_from_arrays(x, log_posterior=log_posterior).draws.shape == (4, 1000, 1)
    assert sample_from_arrays(x[0], log_posterior=log_posterior[0]).draws.shape == (1, 1000, 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"draws": np.zeros((0, 3))}, "not be empty"),
        ({"draws": np.zeros((2, 2, 2, 2))}, "must have shape"),
        ({"draws": [[1.0, 2.0], [3.0]]}, "rectangular"),
        ({"draws": MODEL.draws + 0j}, "real numbers"),
        ({"draws": np.ones((150, 200))}, "150 draws for 200 parameters"),
        ({"draws": np.ma.masked_greater(MODEL.draws, 3)}, "NaN or infinite"),
        ({"log_posterior": MODEL.log_posterior.T}, r"has shape \(1000, 4\)"),
        ({"log_posterior": np.where(PRIOR > -9, PRIOR, -np.inf) - np.inf}, "zero density"),
        ({"log_posterior": None, "log_likelihood": LIKELIHOOD}, "both log_likelihood= and log_pr"),
        ({"log_prior": PRIOR + 1, "log_likelihood": LIKELIHOOD}, "differs from"),
        ({"var_names": ["a", "a", "b", "c"]}, "its own name"),
        ({"log_density_fn": 3.0}, "must be a function"),
        ({"log_density_fn": lambda x: x}, "must give one number"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    with pytest.raises(EvidenceError, match=message):
        compute_from_arrays(
            **{"draws": MODEL.draws, "log_posterior": MODEL.log_posterior, **changes}
        )


def one_point(x):
    """The same density in plain Python, which raises outside the support."""
    first, second, rate, p = x
    squares = first**2 + second**2 + (0.7 - first) ** 2 + (1.2 + second) ** 2
    normal = -0.5 * squares - 2 * math.log(2 * math.pi)
    poisson = 6 * math.log(rate) - 4 * rate - math.log(12)
    return normal + poisson + math.log(270) + 3 * math.log(p) + 9 * math.log(1 - p)


def overwrites_its_argument(x):
    value = one_point(x)
    x[:] = 0
    return value


FUNCTIONS = {
    "batch": Conjugate.log_density,
    "one point": one_point,
    "with blobs": lambda x: (one_point(x), "blob"),
    "overwrites": overwrites_its_argument,
    "right shape on a batch": lambda x: one_point(x.reshape(-1, 4)[0]) + 0 * x[..., 0],
    "dict": lambda values: one_point([*values["mu"], values["rate"], values["p"]]),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_are_called_as_they_were_written(name):
    sample = sample_from_groups(MODEL.fit(), log_density_fn=FUNCTIONS[name])
    assert not sample.findings.problems
    np.testing.assert_allclose(sample.density(sample.draws[0]), sample.log_posterior[0])
    far = sample.density(np.array([[0, 0, -800, 800], [np.nan] * 4, [np.inf] * 4]))
    assert (far < -100).all()


def test_a_function_adds_the_bridge_and_needs_no_groups():
    fit = edited(MODEL.fit(), log_prior=None, log_likelihood=None)
    result = compute(fit, log_density_fn=one_point)
    assert_evidence(result, MODEL.exact, 0.01)
    assert result.log_evidence.sel(method="bridge") == pytest.approx(MODEL.exact, abs=0.01)


def test_var_names_orders_the_functions_argument():
    sample = sample_from_groups(
        MODEL.fit(),
        var_names=["p", "rate", "mu"],
        log_density_fn=lambda x: one_point(x[[2, 3, 1, 0]]),
    )
    assert sample.density is not None


def test_the_wrapped_density_survives_pickling():
    sample = sample_from_arrays(MODEL.draws, log_density_fn=one_point)
    restored = pickle.loads(pickle.dumps(sample.density))
    np.testing.assert_allclose(restored(sample.draws[0, :5]), sample.log_posterior[0, :5])


def test_a_function_is_given_whole_simplexes():
    dirichlet = stats.dirichlet([2, 1, 5])
    draws = dirichlet.rvs((4, 1000), random_state=0)
    assert_evidence(compute_from_arrays(draws, log_density_fn=dirichlet.logpdf), 0.0, 0.01)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: one_point(x) - 2, "2 lower at every draw"),
        (lambda x: -one_point(x), "opposite sign"),
        (lambda x: one_point(x[[1, 0, 2, 3]]), "differ by up to"),
    ],
)
def test_a_function_that_disagrees_with_the_stored_values_is_flagged(function, message):
    with pytest.warns(EvidenceWarning, match=message):
        compute_from_arrays(MODEL.draws, log_posterior=MODEL.log_posterior, log_density_fn=function)


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    columns=st.permutations(range(4)),
    chains=st.permutations(range(4)),
    log_scales=st.lists(st.floats(-25, 25), min_size=4, max_size=4),
    signs=st.lists(st.sampled_from([1, -1]), min_size=4, max_size=4),
    constant=st.floats(-1e6, 1e6),
)
def test_invariance_to_order_units_and_an_added_constant(
    columns, chains, log_scales, signs, constant
):
    draws = (MODEL.draws * signs * np.exp(log_scales))[chains][..., columns]
    log_posterior = MODEL.log_posterior[chains] - sum(log_scales) + constant
    result = compute_from_arrays(draws, log_posterior=log_posterior)
    assert_evidence(result, MODEL.exact + constant, 0.01)


def test_chains_of_one_parameter_are_not_taken_for_four_draws():
    draws = np.random.default_rng(0).normal(size=(4, 1000))

    def log_density(x):
        return -(x[..., 0] ** 2) / 2

    with pytest.raises(EvidenceError, match=r"last axis.*draws\[\.\.\., None\]"):
        compute_from_arrays(draws, log_density_fn=log_density)
    for each, options in ((draws[..., None], {}), (draws, {"var_names": ["mu"]})):
        result = compute_from_arrays(each, log_density_fn=log_density, method="nla", **options)
        assert_evidence(result, np.log(2 * np.pi) / 2, 0.02)
    parts = sample_from_arrays(draws, log_prior=-(draws**2) / 2, log_likelihood=0 * draws)
    assert parts.draws.shape == (4, 1000, 1)


@pytest.mark.parametrize("seed", range(4))
def test_a_function_that_fails_on_part_of_the_posterior_is_flagged_with_its_error(seed):
    def faulty(x):
        if x[0] > stats.norm.isf(0.02):
            raise ValueError("the solver gave up")
        return -(x @ x) / 2

    draws = np.random.default_rng(seed).normal(size=(4, 1000, 2))
    with pytest.warns(EvidenceWarning, match="the solver gave up"):
        result = compute_from_arrays(
            draws, log_posterior=-(draws**2).sum(-1) / 2, log_density_fn=faulty, method="nla"
        )
    assert result.flags.item() == "density_error"
    assert_evidence(result, np.log(2 * np.pi), 0.01, reliable=False)
    with pytest.raises(EvidenceError, match=r"fails at \d+ of the 4000 .*the solver gave up"):
        compute_from_arrays(draws, log_density_fn=faulty)
