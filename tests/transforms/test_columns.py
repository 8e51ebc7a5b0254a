"""Simplexes, zero sums, and columns that are constant, derived or discrete."""

import numpy as np
import pytest
from scipy import stats

from arviz_evidence import EvidenceError, EvidenceWarning, compute, compute_from_arrays
from arviz_evidence.inputs.arrays import sample_from_arrays
from arviz_evidence.inputs.groups import sample_from_groups
from tests.harness import assert_evidence
from tests.inputs.fits import SHAPE, Conjugate, edited, make_fit


def multinomial(counts, dtype=float):
    """A flat Dirichlet prior, under which all counts with one total are equally likely."""
    p = np.random.default_rng(0).dirichlet(np.add(counts, 1), SHAPE)
    log_prior = np.full(SHAPE, np.log(np.arange(1, len(counts))).sum())
    return p.astype(dtype), log_prior, stats.multinomial.logpmf(counts, sum(counts), p)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("counts", "outcomes"), [([3, 7], 11), ([0, 9, 1], 66)])
def test_simplex(counts, outcomes, dtype):
    p, log_prior, log_likelihood = multinomial(counts, dtype)
    result = compute(make_fit({"p": p}, {"p": log_prior}, {"y": log_likelihood}))
    assert_evidence(result, -np.log(outcomes), 0.01)
    assert result.n_parameters == len(counts) - 1


def test_simplex_scattered_among_plain_columns():
    p, log_prior, log_likelihood = multinomial([0, 9, 1])
    x = np.random.default_rng(1).normal(size=SHAPE)
    result = compute_from_arrays(
        np.dstack([p[..., :2], x, p[..., 2]]),
        log_prior=log_prior + stats.norm.logpdf(x),
        log_likelihood=log_likelihood,
    )
    assert_evidence(result, -np.log(66), 0.01)


def test_sparse_simplexes_along_a_leading_axis():
    alpha = np.array([0.1, 0.1, 3.0])
    p = np.random.default_rng(0).gamma(alpha, size=(*SHAPE, 2, 3))
    p /= p.sum(axis=-1, keepdims=True)
    log_prior = stats.dirichlet(alpha).logpdf(p.reshape(-1, 3).T).reshape(*SHAPE, 2)
    fit = make_fit({"p": p}, {"p": log_prior}, {"y": np.zeros(SHAPE)})
    assert_evidence(compute(edited(fit, posterior=lambda group: group.transpose())), 0.0, 0.03)


def test_zero_sum_among_plain_columns_has_no_certain_measure():
    z = np.random.default_rng(0).normal(size=(*SHAPE, 3))
    z -= z.mean(axis=-1, keepdims=True)
    log_density = -0.5 * (z**2).sum(axis=-1) - np.log(2 * np.pi)
    with pytest.warns(EvidenceWarning, match="sum to zero.*too high by 0.549"):
        result = compute_from_arrays(z, log_posterior=log_density)
    assert result.log_evidence.sel(method=result.best_method) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_constants_copies_and_sums_drop_out(dtype):
    model = Conjugate()
    x = model.draws
    draws = np.dstack([np.full(SHAPE, 2.5), x, x[..., 3], x[..., 0] - x[..., 1] + 4]).astype(dtype)
    result = compute_from_arrays(draws, log_posterior=model.log_posterior)
    assert_evidence(result, model.exact, 0.02)
    assert result.n_parameters == 4


DERIVED = {
    "multiple": lambda a, b, c, d: 2 * a,
    "square": lambda a, b, c, d: a**2,
    "ratio": lambda a, b, c, d: c / d,
    "non-centred": lambda a, b, c, d: a + c * b,
    "inverse link": lambda a, b, c, d: 1 / (1 + np.exp(a - 2 * b)),
    "norm": lambda a, b, c, d: np.hypot(a, b),
    "wave": lambda a, b, c, d: np.cos(2 * a),
}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", DERIVED)
def test_a_derived_column_whose_jacobian_matters_is_dropped_and_flagged(name, dtype):
    model = Conjugate()
    draws = np.dstack([model.draws, DERIVED[name](*np.moveaxis(model.draws, -1, 0))]).astype(dtype)
    sample = sample_from_arrays(draws, log_posterior=model.log_posterior, var_names=list("abcde"))
    assert sample.labels == tuple("abcd")
    assert "Left out e: determined by other columns" in sample.findings.problems[0]


def test_deterministics_drop_out_by_name():
    model = Conjugate()
    model.posterior["odds"] = model.posterior["p"] / (1 - model.posterior["p"])
    model.posterior["effect"] = model.posterior["mu"] * model.posterior["rate"][..., None]
    model.posterior["large"] = model.posterior["rate"] > 3
    assert_evidence(compute(model.fit()), model.exact, 0.02)


def test_one_total_log_prior_needs_var_names_only_for_derived_variables():
    model = Conjugate()
    model.log_prior = {"total": model.log_posterior}
    model.log_likelihood = {"log_lik": np.zeros(SHAPE)}
    model.posterior["mean_wait"] = 1 / model.posterior["rate"]
    assert "Left out mean_wait" in sample_from_groups(model.fit()).findings.problems[0]
    assert_evidence(compute(model.fit(), var_names=["p", "mu", "rate"]), model.exact, 0.02)


def test_a_point_mass_drops_out():
    model = Conjugate()
    model.posterior["c"], model.log_prior["c"] = np.full(SHAPE, 1.5), np.zeros(SHAPE)
    assert_evidence(compute(model.fit()), model.exact, 0.02)


def test_a_constant_with_a_density_loses_its_term_and_is_flagged():
    model = Conjugate()
    model.posterior["c"], model.log_prior["c"] = np.full(SHAPE, 1.5), np.full(SHAPE, -2.0)
    with pytest.warns(EvidenceWarning, match="c has a prior density but never varies"):
        result = compute(model.fit())
    assert result.log_evidence.sel(method="nla") == pytest.approx(model.exact, abs=0.02)


def test_a_whole_number_that_the_data_settle_keeps_its_probability():
    model = Conjugate()
    model.posterior["k"], model.log_prior["k"] = np.full(SHAPE, 3), np.full(SHAPE, -np.log(10))
    assert_evidence(compute(model.fit()), model.exact - np.log(10), 0.02)


@pytest.mark.parametrize("dtype", [int, float, bool])
def test_discrete_parameters_are_refused(dtype):
    model = Conjugate()
    model.posterior["k"] = np.random.default_rng(0).integers(2, size=SHAPE).astype(dtype)
    model.log_prior["k"] = np.full(SHAPE, -np.log(2))
    with pytest.raises(EvidenceError, match=r"draws of k are whole numbers.*model="):
        compute(model.fit())
