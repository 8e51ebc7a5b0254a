"""Matching a fit to its model, and noticing when they do not belong together."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError, EvidenceWarning
from tests.harness import assert_evidence
from tests.models.fits import GRID, brief_nuts, fit_of, group_of, read, with_densities, with_group

X = np.random.default_rng(0).normal(size=(8, 2))
Y = np.array([0.1, 2.0, -1.2, 0.7, 0.3, -0.4, 1.5, 0.9])
SCALES = np.array([1.0, 3.0])
EXACT = stats.multivariate_t(np.zeros(8), np.eye(8) + X * SCALES**2 @ X.T, df=8).logpdf(Y)


def regression(scales=SCALES, x=X, y=Y):
    with pm.Model(coords={"term": ["age", "dose"]}) as model:
        noise = pm.InverseGamma("variance", 4, 4) ** 0.5
        beta = pm.Normal("beta", 0, noise * scales, dims="term")
        pm.Normal("y", pm.Data("x", x) @ beta, noise, observed=y)
    return model


def exact_draws():
    rng = np.random.default_rng(0)
    covariance = np.linalg.inv(X.T @ X + np.diag(SCALES**-2))
    mean = covariance @ X.T @ Y
    variance = (4 + (Y @ Y - Y @ X @ mean) / 2) / rng.gamma(4 + len(Y) / 2, size=GRID)
    noise = rng.multivariate_normal([0, 0], covariance, GRID)
    return {"variance": variance, "beta": mean + np.sqrt(variance)[..., None] * noise}


DRAWS = exact_draws()


@pytest.fixture(scope="module")
def fit():
    """A short run of NUTS, for all that it stores beside the draws."""
    model = regression()
    return with_densities(brief_nuts(model), model)


def test_an_ordinary_fit_inside_a_with_block(fit):
    with regression():
        result = az_evidence.compute(fit_of(**DRAWS), var_names=["beta", "variance"])
    for method in ("bridge", "nla", "vta"):
        assert_evidence(result, EXACT, 0.03, method)
    assert read(fit, regression()).labels == ("variance", "beta[age]", "beta[dose]")


@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(
    order=st.permutations(range(2)),
    chains=st.permutations(range(4)),
    log_unit=st.floats(-12, 12),
    constant=st.floats(-1e5, 1e5),
)
def test_invariance_to_order_units_and_an_added_constant(order, chains, log_unit, constant):
    unit = np.exp(log_unit)
    model = regression(unit * SCALES[order], X[:, order] / unit)
    with model:
        pm.Potential("offset", pm.math.constant(constant, dtype="float64"))
    fit = fit_of(beta=unit * DRAWS["beta"][chains][..., order], variance=DRAWS["variance"][chains])
    assert_evidence(az_evidence.compute(fit, model=model), EXACT + constant, 0.03)


def test_stacked_draws(fit):
    stacked = group_of(fit, "posterior").stack(sample=("chain", "draw")).reset_index("sample")
    again = read(xr.DataTree.from_dict({"posterior": stacked}), regression())
    np.testing.assert_array_equal(again.draws, read(fit, regression()).draws)


def test_axes_and_labels_are_matched_by_name(fit):
    posterior = group_of(fit, "posterior")
    shuffled = posterior.isel(term=[1, 0]).transpose("term", "draw", "chain")
    again = read(xr.DataTree.from_dict({"posterior": shuffled}), regression())
    np.testing.assert_array_equal(again.draws, read(fit, regression()).draws)


def test_single_precision_draws(fit):
    narrow = fit_of(**{name: values.astype("f4") for name, values in DRAWS.items()})
    assert_evidence(az_evidence.compute(narrow, model=regression()), EXACT, 0.03)
    groups = {name: group_of(fit, name).astype("f4") for name in ("posterior", "sample_stats")}
    assert not read(xr.DataTree.from_dict(groups), regression()).findings.problems


@pytest.mark.parametrize(
    ("changes", "group"),
    [
        ({"y": Y + 0.2}, "observed_data"),
        ({"y": Y + 0.2}, "log_likelihood"),
        ({"scales": SCALES / 2}, "sample_stats"),
    ],
)
def test_another_model_is_noticed(fit, changes, group):
    partial = with_group(fit, group, group_of(fit, group))
    assert not read(partial, regression()).findings.problems
    with pytest.warns(EvidenceWarning, match=f"disagrees with the fit.*{group}"):
        az_evidence.compute(partial, model=regression(**changes))


def test_another_prior_is_noticed_in_log_prior(fit):
    variance = group_of(fit, "posterior")[["variance"]]
    for scale, n_concerns in [(4, 0), (5, 1)]:
        stored = variance.map(
            lambda v, scale=scale: v.copy(data=stats.invgamma.logpdf(v, 4, 0, scale))
        )
        assert (
            len(read(with_group(fit, "log_prior", stored), regression()).findings.problems)
            == n_concerns
        )


def test_later_changes_of_data_do_not_reach_the_density(fit):
    model = regression()
    before = read(fit, model)
    pm.set_data({"x": 2 * X}, model=model)
    np.testing.assert_allclose(before.density(before.points), before.log_posterior.ravel())


@pytest.mark.parametrize("n_new", [3, len(Y)])
@pytest.mark.parametrize("labelled", [False, True])
def test_data_changed_for_prediction_are_put_back_in_a_copy(n_new, labelled):
    coords = {"row": [f"r{i}" for i in range(len(Y))]} if labelled else {}
    with pm.Model(coords=coords) as model:
        noise = pm.InverseGamma("variance", 4, 4, initval=1.0) ** 0.5
        mean = pm.Data("x", X, dims=("row", "term")) @ pm.Normal("beta", 0, noise * SCALES)
        pm.Normal("y", mean, noise, observed=pm.Data("seen", Y, dims="row"), dims="row")
    stored = pm.to_inference_data(prior={"unused": np.zeros((1, 1))}, model=model)
    groups = {name: group_of(stored, name) for name in ("observed_data", "constant_data")}
    fit = xr.DataTree.from_dict(groups | {"posterior": group_of(fit_of(**DRAWS), "posterior")})
    new = {"x": np.ones((n_new, 2)), "seen": np.zeros(n_new)}
    pm.set_data(new, model=model, coords={"row": range(n_new)} if labelled else None)

    result = az_evidence.compute(fit, model=model)
    assert_evidence(result, EXACT, 0.03)
    assert "data that the fit stores" in az_evidence.best(result).diagnosis.item()
    np.testing.assert_array_equal(model["x"].get_value(), new["x"])
    assert len(model.coords.get("row") or new["x"]) == n_new


def test_the_model_from_before_observe_is_named():
    with pm.Model() as generative:
        pm.Normal("y", pm.Normal("mu"))
    fit = with_group(fit_of(mu=DRAWS["beta"][..., 0]), "observed_data", xr.Dataset({"y": 1.0}))
    with pytest.raises(EvidenceError, match=r"pm\.observe returned"):
        az_evidence.compute(fit, model=generative)


def stuck_in_one_chain(values):
    return np.concatenate([values[:3], np.ones_like(values[:1])])


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        ({"beta": DRAWS["beta"]}, "no draws of variance"),
        (DRAWS | {"beta": np.zeros((*GRID, 3))}, r"beta has shape \(2,\) in the model"),
        (DRAWS | {"variance": np.full(GRID, np.nan)}, "variance hold NaN"),
        (DRAWS | {"variance": -np.ones(GRID)}, "variance lie on or outside the bounds"),
        ({name: x[:1, :20] for name, x in DRAWS.items()}, "at least 100"),
        (DRAWS | {"variance": np.ones(GRID)}, "variance never moved"),
    ],
)
def test_draws_that_cannot_be_the_models(draws, message):
    with pytest.raises(EvidenceError, match=message):
        az_evidence.compute(fit_of(**draws), model=regression())


def test_an_observed_variable_that_is_listed_twice_counts_once():
    model = regression()
    model.observed_RVs.append(model["y"])
    assert_evidence(az_evidence.compute(fit_of(**DRAWS), model=model), EXACT, 0.02)
    assert len(model.observed_RVs) == 2


def test_a_stuck_chain_is_left_out_and_the_evidence_repaired():
    fit = fit_of(**{name: stuck_in_one_chain(x) for name, x in DRAWS.items()})
    result = az_evidence.compute(fit, model=regression())
    assert_evidence(result, EXACT, 0.02, "annealed_bridge")
    assert_evidence(result, EXACT, 0.02, "bridge", reliable=False)
    assert "still faulty. Chain 3 " in az_evidence.best(result).diagnosis.item()


def test_draws_that_the_likelihood_rules_out():
    with pm.Model() as model:
        pm.Uniform("y", 0, pm.Exponential("top", 1), observed=2.0)
    with pytest.raises(EvidenceError, match="density of y is not finite"):
        read(fit_of(top=np.random.default_rng(0).exponential(size=GRID)), model)


def test_arguments_that_make_no_sense(fit):
    with pytest.raises(EvidenceError, match="Leave var_names out"):
        az_evidence.compute(fit, model=regression(), var_names=["beta"])
    with pytest.raises(EvidenceError, match="not str"):
        az_evidence.compute(fit, model="y ~ x")


def test_a_random_likelihood_is_refused():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=pm.Minibatch(Y, batch_size=2), total_size=8)
    with pytest.raises(EvidenceError, match=r"Minibatch|cannot give"):
        read(fit_of(mu=np.zeros(GRID)), model)


def test_draws_that_round_onto_a_bound():
    with pm.Model() as model:
        pm.Bernoulli("y", pm.Beta("p", 0.05, 0.05), observed=1)
    rng = np.random.default_rng(0)
    logit = stats.loggamma.rvs(1.05, size=GRID, random_state=rng)
    logit -= stats.loggamma.rvs(0.05, size=GRID, random_state=rng)
    p = special.expit(logit)
    with pytest.raises(EvidenceError, match=r"draws of p lie on.*include_transformed"):
        az_evidence.compute(fit_of(p=p), model=model)
    result = az_evidence.compute(fit_of(p=p, p_logodds__=logit), model=model)
    assert_evidence(result, -np.log(2), 0.03)


def test_a_bounded_variable_sampled_without_its_transform():
    with pm.Model() as model:
        pm.Binomial("y", 10, pm.Uniform("p", default_transform=None), observed=0)
    p = np.random.default_rng(0).beta(1, 11, GRID)
    assert_evidence(az_evidence.compute(fit_of(p=p), model=model), -np.log(11), 0.03, "nla")


@pytest.mark.filterwarnings("ignore:.*experimental")
def test_a_model_written_with_pymc_dims():
    import pymc.dims as pmd

    with pm.Model(coords={"kind": ["a", "b", "c"]}) as model:
        rate = pmd.Exponential("rate", 1, dims="kind")
        pm.Poisson("y", rate.values, observed=[0, 1, 4])
        pmd.Dirichlet("p", pmd.as_xtensor(np.full(3, 2.0), dims=("kind",)), core_dims="kind")
    rng = np.random.default_rng(0)
    fit = fit_of(rate=rng.gamma([1, 2, 5], 0.5, (*GRID, 3)), p=rng.dirichlet([2, 2, 2], GRID))
    assert_evidence(az_evidence.compute(fit, model=model), -8 * np.log(2), 0.03)


def test_nested_models_and_names_that_resemble_dtypes():
    with pm.Model() as model:
        pm.Normal("1|g")
        with pm.Model("inner"):
            pm.Normal("a,b")
    first, second = np.random.default_rng(0).normal(size=(2, *GRID))
    assert read(fit_of(**{"1|g": first, "inner::a,b": second}), model).labels[1] == "inner::a,b"
