"""Groups that are rearranged, incomplete or broken."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from arviz_evidence import EvidenceError, EvidenceWarning, compute
from arviz_evidence.inputs.fit import Fit
from arviz_evidence.inputs.groups import sample_from_groups
from arviz_evidence.inputs.labelled import column_labels
from tests.harness import assert_evidence
from tests.inputs.fits import SHAPE, Conjugate, edited, groups_of, make_fit

DRAW_GROUPS = ("posterior", "log_prior", "log_likelihood", "sample_stats")


@pytest.fixture
def model():
    return Conjugate()


@pytest.fixture
def fit(model):
    return model.fit(lp=model.log_posterior + model.log_jacobian, library="pymc")


def everywhere(fit, edit):
    return edited(fit, **dict.fromkeys(DRAW_GROUPS, edit))


def stack(group):
    return group.stack(sample=("chain", "draw"))


def shuffle(group):
    order = np.random.default_rng(0).permutation(group.sizes["sample"])
    return group.isel(sample=order)


def test_known_evidence_and_an_untouched_fit(fit):
    before = {name: group.copy(deep=True) for name, group in groups_of(fit).items()}
    assert_evidence(compute(fit), Conjugate.exact, 0.02)
    for name, group in groups_of(fit).items():
        xr.testing.assert_identical(group, before[name])
        assert all(variable.values.flags.writeable for variable in group.data_vars.values())


def test_a_lone_variable_is_not_overwritten():
    x = np.random.default_rng(0).lognormal(size=(*SHAPE, 2))
    kept = x.copy()
    sample_from_groups(make_fit({"x": x}, {"x": stats.lognorm.logpdf(x, 1)}, {"y": 0 * x}))
    np.testing.assert_array_equal(x, kept)


def test_log_likelihoods_near_minus_a_million(model):
    model.log_likelihood["y"] -= 5e5
    assert_evidence(compute(model.fit()), model.exact - 1e6, 0.02)


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(
    names=st.permutations(["mu", "rate", "p"]),
    chains=st.permutations(range(4)),
    log_unit=st.floats(-20, 20),
    constant=st.floats(-1e6, 1e6),
)
def test_invariance_to_order_units_and_an_added_constant(names, chains, log_unit, constant):
    model = Conjugate()
    for name in ("mu", "rate"):
        model.posterior[name] *= np.exp(log_unit)
        model.log_prior[name] -= log_unit
    model.log_likelihood["heads"] += constant
    fit = edited(model.fit(), posterior=lambda group: group[names].isel(chain=chains))
    assert_evidence(compute(fit), Conjugate.exact + constant, 0.02)


def test_labels_use_coordinates():
    coords = {"term": ["age", "sex"], "year": [2020]}
    beta = xr.DataArray(np.zeros((2, 1, 1, 1)), coords, ("term", "draw", "chain", "year"), "beta")
    assert column_labels(beta) == ["beta[age, 2020]", "beta[sex, 2020]"]


REARRANGED = {
    "transposed": lambda fit: everywhere(fit, lambda group: group.transpose()),
    "stacked": lambda fit: everywhere(fit, stack),
    "stacked and shuffled": lambda fit: edited(
        fit, posterior=lambda group: shuffle(stack(group)), log_likelihood=stack
    ),
    "stacked without an index": lambda fit: everywhere(
        fit, lambda group: stack(group).reset_index("sample")
    ),
    "densities in reverse": lambda fit: edited(
        fit,
        log_prior=lambda group: group.isel(chain=[2, 0, 3, 1], mu_dim_0=[1, 0]),
        log_likelihood=lambda group: group.isel(draw=slice(None, None, -1)),
    ),
}


@pytest.mark.parametrize("name", REARRANGED)
def test_the_layout_of_the_groups_changes_nothing(fit, name):
    expected, sample = sample_from_groups(fit), sample_from_groups(REARRANGED[name](fit))
    np.testing.assert_allclose(sample.draws, expected.draws)
    np.testing.assert_allclose(sample.log_posterior, expected.log_posterior)
    assert not sample.findings.problems


def thin(group):
    return group.isel(draw=slice(1, None, 2))


SELECTED = {
    "thinned posterior": ({"posterior": thin}, 2000),
    "thinned likelihood": ({"log_likelihood": thin}, 2000),
    "one chain": ({"posterior": lambda group: group.sel(chain=2)}, 1000),
    "fewer chains in the prior": ({"log_prior": lambda group: group.sel(chain=[1, 3])}, 2000),
    "random subset": ({"posterior": lambda g: shuffle(stack(g)).isel(sample=slice(1500))}, 1500),
}


@pytest.mark.parametrize("name", SELECTED)
def test_groups_selected_differently_are_aligned(fit, name):
    edits, n_draws = SELECTED[name]
    result = compute(edited(fit, **edits))
    assert_evidence(result, Conjugate.exact, 0.03)
    assert result.n_draws == n_draws


def test_single_precision(fit):
    result = compute(everywhere(fit, lambda group: group.astype(np.float32)))
    assert_evidence(result, Conjugate.exact, 0.02)


def spoil(name, value, **where):
    def edit(group):
        variable = group[name].copy()
        variable[where] = value
        return group.assign({name: variable})

    return edit


REFUSED = {
    "no posterior": ({"posterior": None}, "no posterior group"),
    "no prior": ({"log_prior": None}, r"with model:\n +pm.stats.compute_log_prior\(idata\)\n\n"),
    "no likelihood": ({"log_likelihood": None}, r"pm.compute_log_likelihood\(idata\)\n\n"),
    "no likelihood or data": (
        {"log_likelihood": None, "observed_data": None},
        "no log_likelihood group",
    ),
    "an outcome left out": (
        {"log_likelihood": lambda group: group.drop_vars("counts")},
        "no term for the observed counts",
    ),
    "observations left out": (
        {"log_likelihood": lambda group: group.isel(counts_dim_0=[0, 1])},
        "counts has 2 elements along counts_dim_0 in log_likelihood but 3",
    ),
    "elements left out": (
        {"posterior": lambda group: group.isel(mu_dim_0=[0])},
        "mu has 2 elements along mu_dim_0 in log_prior but 1",
    ),
    "one element selected": (
        {"posterior": lambda group: group.isel(mu_dim_0=0)},
        "mu has 2 elements along mu_dim_0 in log_prior but 1",
    ),
    "a variable left out": (
        {"posterior": lambda group: group.drop_vars("p")},
        "log_prior holds p, which the posterior lacks",
    ),
    "no draws in common": (
        {"posterior": thin, "log_prior": lambda group: group.isel(draw=slice(0, None, 2))},
        "hold different draws",
    ),
    "empty": ({"posterior": lambda group: group.isel(draw=[])}, "There are 0 draws"),
    "tiny": ({"posterior": lambda group: group.isel(draw=slice(5))}, "There are 20 draws"),
    "NaN draw": ({"posterior": spoil("mu", np.nan, draw=3, mu_dim_0=1)}, r"4 of 4000.*in mu\[1\]"),
    "NaN term": ({"log_likelihood": spoil("y", np.nan, draw=3)}, "log_likelihood of y is not fin"),
    "infinite term": ({"log_prior": spoil("p", np.inf, draw=3)}, "log_prior of p is not finite"),
    "stuck chain": (
        {"posterior": lambda group: group.where(group.chain != 2, group.isel(draw=0, drop=True))},
        "Chain 2 .* never moved",
    ),
    "stuck sampler": ({"posterior": lambda group: 0 * group + 0.5}, "Every draw is the same"),
    "few moves": (
        {"posterior": lambda g: g.isel(draw=g.draw.values // 250).assign_coords(draw=g.draw)},
        "Only 16 of the 4000 draws are distinct",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_cause(fit, name):
    edits, message = REFUSED[name]
    with pytest.raises(EvidenceError, match=message):
        compute(edited(fit, **edits))


@pytest.mark.parametrize(
    ("var_names", "message"),
    [
        (["mu", "rate"], "leaves out p"),
        (["mu", "rate", "p", "tau"], "got tau"),
        (["mu", "rate", "p", "twice"], "includes twice, for which log_prior has no term"),
    ],
)
def test_var_names_must_be_the_free_variables(fit, var_names, message):
    fit = edited(fit, posterior=lambda group: group.assign(twice=2 * group.p))
    with pytest.raises(EvidenceError, match=message):
        compute(fit, var_names=var_names)


@pytest.mark.parametrize(
    ("data", "advice"),
    [(np.zeros((9, 2)), "compute_from_arrays"), (xr.Dataset(), "whole fit"), ("a.nc", "Open")],
)
def test_other_types_are_refused(data, advice):
    with pytest.raises(EvidenceError, match=advice):
        sample_from_groups(data)


def test_unknown_options_are_refused(fit):
    with pytest.raises(EvidenceError, match="Did you mean 'n_evaluations'"):
        compute(fit, n_evaluation=10)


def test_one_stuck_variable_is_flagged(fit):
    sample = sample_from_groups(edited(fit, posterior=spoil("rate", 1.2, chain=1)))
    assert "rate never moved in chain 1" in sample.findings.problems[0]


@pytest.mark.parametrize("stats_kept", [True, False])
def test_a_free_variable_without_a_prior_is_named(model, stats_kept):
    fit = model.fit(lp=model.log_posterior + model.log_jacobian if stats_kept else None)
    with pytest.warns(EvidenceWarning, match="the prior of rate|rate has no term in log_prior"):
        compute(edited(fit, log_prior=lambda group: group.drop_vars("rate")))


FOREIGN = {
    "wrong sign": lambda group: -group,
    "shuffled": lambda group: group.roll(draw=500),
    "tempered": lambda group: 0.5 * group,
}


@pytest.mark.parametrize("name", FOREIGN)
def test_densities_that_do_not_belong_to_the_draws_are_flagged(model, name):
    with pytest.warns(EvidenceWarning):
        result = compute(edited(model.fit(), log_likelihood=FOREIGN[name]))
    assert not result.reliable.any()


def test_a_parameter_left_out_of_every_group_is_flagged(model):
    del model.posterior["p"], model.log_prior["p"]
    with pytest.warns(EvidenceWarning):
        assert not compute(model.fit()).reliable.any()


def test_fingerprint_depends_on_the_values_alone():
    def fingerprint(**values):
        observed = xr.Dataset({name: (f"{name}_dim", part) for name, part in values.items()})
        return Fit({"observed_data": observed}, {}, xr.Dataset()).data_fingerprint

    expected = fingerprint(y=[0.1, 0.0, 3.0])
    assert expected == "0b909f2437506e3b"  # saved results carry it, so it must never change
    assert fingerprint(z=np.float32([3, 0.1, -0.0, np.nan])) == expected
    assert fingerprint(b=[3, 0], a=[0.1]) == expected
    assert fingerprint(y=[0.1, 0.0, 3.001]) != expected
    assert Fit({}, {}, xr.Dataset({"x": 1})).data_fingerprint == ""
