"""Weighted, sorted and resampled draws."""

import numpy as np
import pytest

from arviz_evidence import EvidenceError, compute, compute_from_arrays
from arviz_evidence.inputs.arrays import sample_from_arrays
from arviz_evidence.inputs.resampling import equal_chains
from arviz_evidence.inputs.weighted_tails import check_tails
from benchmarks import targets
from tests.harness import assert_evidence
from tests.inputs.fits import Conjugate, dataset, edited, make_fit, total
from tests.targets import diagnosis_of, quietly

SKEWED = targets.skewed(2)


def arguments(delivery, seed=0):
    chains, weights = delivery.draw(np.random.default_rng(seed), 4, 1000)
    log_posterior = list(map(delivery.target.log_density, chains))
    return {"draws": chains, "log_posterior": log_posterior, "weights": weights}


WIDE = arguments(targets.importance(SKEWED, 1.5))


@pytest.mark.parametrize(
    "delivery",
    [
        targets.multiplicities(targets.metropolis(SKEWED, 1.2)),
        targets.importance(targets.gaussian(3, rho=0.5), 1.4),
        targets.nested(3, 8),
        targets.by_density(SKEWED),
        targets.shuffled_resample(SKEWED, 5),
    ],
    ids=["multiplicities", "tempered", "nested", "sorted", "shuffled resample"],
)
def test_the_evidence_is_right_and_reliable(delivery):
    given = arguments(delivery)
    result = compute_from_arrays(**given, method="nla")
    assert_evidence(result, delivery.target.exact, 0.06)
    assert result.n_draws == sum(map(len, given["draws"]))


def test_every_method_takes_weights_and_ignoring_them_is_flagged():
    result = compute_from_arrays(**WIDE, log_density_fn=SKEWED.log_density)
    for method in ("nla", "vta", "bridge"):
        assert_evidence(result, SKEWED.exact, 0.02, method)
    assert_evidence(result, SKEWED.exact, 0.3, "laplace", reliable=None)
    ignored = quietly(compute_from_arrays, **WIDE | {"weights": None}, method="nla")
    assert "not distributed as" in diagnosis_of(ignored)


@pytest.mark.parametrize("factor", [2.0**-900, 2.0**900])
def test_the_scale_of_the_weights_changes_nothing(factor):
    scaled = sample_from_arrays(**WIDE | {"weights": np.multiply(WIDE["weights"], factor)})
    np.testing.assert_array_equal(scaled.draws, sample_from_arrays(**WIDE).draws)
    assert scaled.n_draws <= 4000


def test_equal_weights_are_no_weights():
    model = Conjugate()
    plain = sample_from_arrays(model.draws, log_posterior=model.log_posterior)
    weights = np.full((4, 1000), 10**12)
    sample = sample_from_arrays(model.draws, log_posterior=model.log_posterior, weights=weights)
    np.testing.assert_array_equal(sample.draws, plain.draws)
    assert sample.findings == plain.findings


def test_each_draw_is_copied_in_proportion_and_in_order():
    weights = np.random.default_rng(0).exponential(size=900) * (np.arange(900) % 7 > 0)
    rows, _ = equal_chains([100, 500, 300], weights)
    assert rows.shape == (3, 300)
    assert (np.diff(rows.ravel()) >= 0).all()
    counts = np.bincount(rows.ravel(), minlength=900)
    assert np.abs(counts - 900 * weights / weights.sum()).max() < 1


def test_draws_without_weight_may_hold_anything():
    draws, log_posterior, weights = (np.array(WIDE[name]) for name in WIDE)
    draws[:, :50], log_posterior[:, :50], weights[:, :50], weights[2] = np.nan, -np.inf, 0, 0
    result = compute_from_arrays(draws, log_posterior=log_posterior, weights=weights, method="nla")
    assert_evidence(result, SKEWED.exact, 0.03)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.log, "negative.*log weights"),
        (np.zeros_like, "Every weight is zero"),
        (lambda w: np.where(w > 0.9, np.nan, w), "NaN or infinite"),
        (lambda w: w**400, "A few weights dominate"),
        (lambda w: w[:, 1:], r"weights has shape"),
    ],
)
def test_bad_weights_are_refused(change, message):
    with pytest.raises(EvidenceError, match=message):
        compute_from_arrays(**WIDE | {"weights": change(np.array(WIDE["weights"]))})


def test_a_proposal_that_stops_short_is_flagged_whatever_its_pareto_k():
    delivery = targets.importance(targets.skewed(1), 0.5)
    problems = []
    for seed in range(12):
        try:
            problems.append(
                " ".join(sample_from_arrays(**arguments(delivery, seed)).findings.problems)
            )
        except EvidenceError as error:
            problems.append(str(error))
    assert all("no narrower than it" in text for text in problems)
    assert any("Pareto k" not in text and "goes on beyond" in text for text in problems)


def test_a_true_bound_under_growing_weights_is_no_missing_tail():
    x = np.random.default_rng(0).uniform(size=4000)
    result = compute_from_arrays(x, log_posterior=3 * x, weights=np.exp(3 * x), bounds=(0, 1))
    assert_evidence(result, np.log(np.expm1(3) / 3), 0.03)


def test_a_fit_takes_weights_by_name_or_value():
    x = np.random.default_rng(0).normal(size=(4, 1000))
    prior, likelihood = -(x**2 + np.log(2 * np.pi)) / 2, -((x - 0.5) ** 2)
    weights = np.exp(likelihood)
    fit = make_fit({"x": x}, {"x": prior}, {"y": likelihood})
    fit = edited(fit, sample_stats=lambda _: dataset({"w": weights}))
    by_name, by_value = (compute(fit, weights=each, method="nla") for each in ("w", weights))
    assert_evidence(by_name, -np.log(3) / 2 - 0.25 / 3, 0.02)
    assert by_name.log_evidence.item() == by_value.log_evidence.item()


@pytest.mark.parametrize("given", ["both", "the posterior alone", "groups"])
def test_draws_sorted_by_likelihood(given):
    model = Conjugate(shape=(1, 4000))
    order = np.argsort(total(model.log_likelihood)[0])
    draws, log_posterior = model.draws[0, order], model.log_posterior[0, order]
    if given == "groups":
        parts = (model.posterior, model.log_prior, model.log_likelihood)
        fit = make_fit(*({name: x[:, order] for name, x in part.items()} for part in parts))
        result = compute(fit, method="nla")
    else:
        prior = total(model.log_prior)[0, order] if given == "both" else None
        result = compute_from_arrays(
            draws, log_posterior=log_posterior, log_prior=prior, method="nla"
        )
    assert_evidence(result, model.exact, 0.02)
    assert "were sorted" in result.diagnosis.item()


def test_a_chain_that_drifts_is_not_taken_for_sorted():
    draws = targets.normal_chains(np.random.default_rng(0), (1, 4000, 2), 0.9)
    draws += np.linspace(8, 0, 4000)[:, None]
    result = quietly(
        compute_from_arrays, draws, log_posterior=-(draws**2).sum(-1) / 2, method="nla"
    )
    assert "were sorted" not in diagnosis_of(result)
    assert "warm-up" in diagnosis_of(result)


def test_chains_from_one_seed_keep_their_autocorrelation():
    chain = targets.normal_chains(np.random.default_rng(0), (1, 1000, 2), 0.9)
    draws = np.tile(chain, (4, 1, 1))
    sample = sample_from_arrays(draws, log_posterior=-(draws**2).sum(-1) / 2)
    np.testing.assert_array_equal(sample.points, np.repeat(chain[0], 4, axis=0))


def test_sorted_draws_of_a_known_markov_chain_are_flagged():
    x = np.sort(targets.normal_chains(np.random.default_rng(0), (4, 1000, 1), 0.5)[..., 0])
    fit = make_fit({"x": x}, {"x": -(x**2 + np.log(2 * np.pi)) / 2}, {"y": 0 * x})
    fit = edited(fit, sample_stats=lambda _: dataset({"diverging": x > np.inf}))
    assert "sorted_draws" in quietly(compute, fit, method="nla").flags.item()


@pytest.mark.parametrize(("width", "expected"), [(0.5, 40), (0.9, 0)])
def test_weights_without_a_variance_are_flagged_however_short_the_sample_stops(width, expected):
    flagged = 0
    for seed in range(40):
        x = np.random.default_rng(seed).normal(0, width, (4000, 1))
        weights = np.exp(x[:, 0] ** 2 * (width**-2 - 1) / 2)
        flagged += bool(check_tails(x, weights, equal_chains([4000], None)[0].ravel()).problems)
    assert flagged == expected
