"""Samples that must be flagged, with the cause and the remedy."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import arviz_evidence as az_evidence
from benchmarks.targets import Target, gaussian, skewed, stuck_modes
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.inputs.fits import Conjugate, dataset, edited
from tests.targets import diagnosis_of, draws_of, quietly, result_of


def from_values(draws, log_posterior, **options):
    return quietly(az_evidence.compute_from_arrays, draws, log_posterior=log_posterior, **options)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x, lp: (x, -lp),
        lambda x, lp: (x, np.random.default_rng(1).permuted(lp, axis=1)),
        lambda x, lp: (x, 0.8 * lp),
        lambda x, lp: (x[..., 1:], lp),
        lambda x, lp: (0.85 * x, gaussian(4).log_density(0.85 * x)),
    ],
    ids=["sign", "shuffled", "tempered", "parameter left out", "narrow approximation"],
)
def test_densities_that_do_not_belong_to_the_draws(spoil):
    draws = draws_of(gaussian(4))
    result = from_values(*spoil(draws, gaussian(4).log_density(draws)))
    assert not result.reliable.any()
    assert "parameter" in diagnosis_of(result)


def test_the_warning_names_the_problem():
    draws = draws_of(gaussian(2))
    draws[0] += 1.5
    with pytest.warns(az_evidence.EvidenceWarning, match="R-hat") as caught:
        az_evidence.compute_from_arrays(draws, log_posterior=gaussian(2).log_density(draws))
    assert caught[0].filename == __file__


def test_slow_chains_are_told_how_many_draws_they_need():
    assert "draws in all" in diagnosis_of(result_of(gaussian(3, rho=0.995)))


def test_divergences():
    diverging = np.random.default_rng(0).uniform(size=(4, 1000)) < 0.03
    fit = edited(Conjugate().fit(), sample_stats=lambda _: dataset({"diverging": diverging}))
    result = quietly(az_evidence.compute, fit)
    assert f"{diverging.sum()} divergences" in diagnosis_of(result)


@pytest.mark.parametrize(
    "allowed",
    [lambda x: x[..., 0] < x[..., 1], lambda x: (x[..., :2] ** 2).sum(-1) > 0.5],
    ids=["slanted edge", "hole"],
)
def test_a_region_that_the_posterior_forbids_is_not_counted(allowed):
    def draw(rng, n_chains, length):
        rows = rng.normal(size=(4 * n_chains * length, 3))
        return rows[allowed(rows)][: n_chains * length].reshape(n_chains, length, 3)

    def log_density(x):
        return np.where(allowed(x), stats.norm.logpdf(x).sum(-1), -np.inf)

    mass = 0.5 if allowed(np.array([0, 0.1, 0])) else stats.chi2.sf(0.5, 2)
    target = Target(draw, log_density, np.log(mass))
    assert_right_or_flagged(result_of(target), target.exact)
    assert_evidence(result_of(target, density=True), target.exact, 0.03, "bridge")


def test_too_few_draws_for_the_dimension():
    target = skewed(60)
    result = result_of(target, shape=(4, 100))
    assert "sample" in diagnosis_of(result).lower()


def test_chains_that_each_found_their_own_mode():
    result = result_of(stuck_modes(3, (0.25,) * 4))
    assert "more modes are likely" in diagnosis_of(result)


def test_a_perfect_fit_is_not_flagged_for_its_tail():
    assert_evidence(result_of(gaussian(1), density=True), gaussian(1).exact, 0.002)


def test_a_failing_method_leaves_the_others():
    target = gaussian(2)
    draws = draws_of(target)

    def only_at_the_draws(x):
        if not np.isin(x, draws).all():
            raise RuntimeError("no such point")
        return target.log_density(x)

    result = from_values(draws, target.log_density(draws), log_density_fn=only_at_the_draws)
    assert np.isnan(result.log_evidence.sel(method="bridge"))
    assert "no such point" in diagnosis_of(result, "bridge")
    assert result.best_method == "nla"
    assert_evidence(result, target.exact, 0.02)


def test_the_input_is_never_changed():
    fit = Conjugate().fit()
    before = {name: xr.Dataset(fit[name].data_vars).copy(deep=True) for name in fit}
    az_evidence.compute(fit, method=["nla", "vta", "vta_classic", "nla_classic"], n_resamples=10)
    for name, group in before.items():
        xr.testing.assert_identical(xr.Dataset(fit[name].data_vars), group)


@pytest.mark.parametrize("k", [4, 30])
def test_scattered_copies_of_draws_count_once(k):
    target = skewed(k)
    chain = draws_of(target, shape=(1, 1000))
    once, copied = (
        from_values(x, target.log_density(x)) for x in (chain, np.tile(chain, (1, 4, 1)))
    )
    assert copied.n_parameters == k
    assert "copies" in copied.diagnosis.sel(method="nla").item()
    assert copied.mcse.sel(method="nla") > 0.6 * once.mcse.sel(method="nla")
    assert_right_or_flagged(copied, target.exact)
    if k == 4:
        assert_evidence(copied, target.exact, 0.05)
