"""Draws as dicts, tables and unequal chains; and a fit's densities by name."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from arviz_evidence import EvidenceError, EvidenceWarning, compute, compute_from_arrays
from arviz_evidence.inputs.arrays import sample_from_arrays
from arviz_evidence.inputs.groups import sample_from_groups
from tests.harness import assert_evidence
from tests.inputs.fits import Conjugate, container, dataset, total

MODEL = Conjugate()
LP, PRIOR = MODEL.log_posterior, total(MODEL.log_prior)
POINTWISE = np.dstack(list(MODEL.log_likelihood.values()))
EXPECTED = sample_from_arrays(MODEL.draws, log_posterior=LP)
COLUMNS = ["mu[0]", "mu[1]", "rate", "p"]
TABLE = pd.DataFrame(MODEL.draws.reshape(-1, 4), columns=COLUMNS).assign(
    chain=np.repeat(np.arange(4), 1000), draw=np.tile(np.arange(1000), 4), lp=LP.ravel()
)
STAN_TABLE = TABLE.rename(columns={"chain": "chain__", "draw": "iter__", "lp": "lp__"}).assign(
    lprior=PRIOR.ravel(), **{f"log_lik[{i}]": POINTWISE[..., i].ravel() for i in range(6)}
)
SHAPES = {
    "dict": (MODEL.posterior, {"log_posterior": LP}),
    "dict with its density": ({**MODEL.posterior, "lp": LP}, {"log_posterior": "lp"}),
    "dict with parts": (MODEL.posterior, {"log_prior": PRIOR, "log_likelihood": POINTWISE}),
    "dict with a function": (
        MODEL.posterior,
        {
            "log_posterior": LP,
            "log_density_fn": lambda v: MODEL.log_density(np.r_[v["mu"], v["rate"], v["p"]]),
        },
    ),
    "Dataset": (dataset(MODEL.posterior).transpose("draw", ...), {"log_posterior": LP}),
    "table": (TABLE, {"log_posterior": "lp"}),
    "table and its Series": (TABLE, {"log_posterior": TABLE["lp"]}),
    "table in any order": (TABLE.sort_values(["chain", "rate"]), {"log_posterior": "lp"}),
    "indexed table": (TABLE.set_index(["chain", "draw"]), {"log_posterior": "lp"}),
    "chosen columns": (
        TABLE.assign(label="text", twice=2 * TABLE["p"]),
        {"log_posterior": "lp", "var_names": ["mu", "rate", "p"]},
    ),
    "Stan's table": (STAN_TABLE, {"log_prior": "lprior", "log_likelihood": "log_lik"}),
    "list of tables": ([rows for _, rows in TABLE.groupby("chain")], {"log_posterior": "lp"}),
}


@pytest.mark.parametrize("name", SHAPES)
def test_every_shape_gives_the_same_sample(name):
    draws, options = SHAPES[name]
    sample = sample_from_arrays(draws, **options)
    assert sample.labels == tuple(COLUMNS)
    assert not sample.findings.problems
    np.testing.assert_allclose(sample.draws, EXPECTED.draws)
    np.testing.assert_allclose(sample.log_posterior, EXPECTED.log_posterior)


def test_a_dict_without_chains():
    rows = {name: x.reshape(4000, *x.shape[2:]) for name, x in MODEL.posterior.items()}
    sample = sample_from_arrays(rows, log_posterior=LP.ravel(), bounds={"rate": (0, None)})
    assert (sample.draws.shape, sample.labels) == ((1, 4000, 4), tuple(COLUMNS))
    only = sample_from_arrays({"mu": rows["mu"]}, log_density_fn=lambda x: -(x**2).sum(-1))
    assert only.draws.shape == (1, 4000, 2)


@pytest.mark.parametrize("lengths", [(1000, 950, 900, 990), (1000, 30, 700, 400)])
def test_chains_of_unequal_length(lengths):
    def cut(values):
        return [chain[:length] for chain, length in zip(values, lengths, strict=True)]

    result = compute_from_arrays(cut(MODEL.draws), log_posterior=cut(LP), method="nla")
    assert_evidence(result, MODEL.exact, 0.02)
    assert (result.n_draws, result.n_chains) == (sum(lengths), 4)
    expected = sample_from_arrays(cut(MODEL.draws), log_posterior=np.concatenate(cut(LP)))
    variables = {name: cut(values) for name, values in MODEL.posterior.items()}
    sample = sample_from_arrays(variables, log_prior=cut(PRIOR), log_likelihood=cut(POINTWISE))
    np.testing.assert_allclose(sample.log_posterior, expected.log_posterior)
    assert sample.n_draws > 0.9 * sum(lengths)


@pytest.mark.parametrize(
    ("draws", "options", "message"),
    [
        (TABLE, {"log_posterior": "logp"}, "names 'logp', which the draws lack"),
        (TABLE, {"log_posterior": "lp", "var_names": ["sigma"]}, "names 'sigma'"),
        (TABLE.assign(label="a"), {"log_posterior": "lp"}, "label must"),
        (STAN_TABLE, {"log_posterior": "lp__"}, "Jacobians.*lprior"),
        (STAN_TABLE, {"log_posterior": STAN_TABLE["lp__"]}, "Jacobians"),
        (MODEL.draws, {"log_posterior": "lp"}, "is a name"),
        ({"a": np.ones(200), "b": np.ones(300)}, {}, "with the same draws"),
        ({}, {}, "no parameters"),
        ([MODEL.draws[0], MODEL.draws[1, :500, :3]], {}, "different parameters"),
        ([MODEL.draws[0], MODEL.draws[1, :500]], {"log_posterior": list(LP[:2])}, "has shape"),
        (MODEL.fit(), {}, "use compute"),
    ],
)
def test_bad_shapes_are_refused(draws, options, message):
    with pytest.raises(EvidenceError, match=message):
        compute_from_arrays(draws, **options)


def fit_of(library, extra=None, **statistics):
    posterior = dataset(MODEL.posterior | (extra or {}), inference_library=library)
    return container({"posterior": posterior, "sample_stats": dataset(statistics)})


STAN = fit_of(
    "cmdstanpy",
    {"lprior": PRIOR, "log_lik": POINTWISE},
    lp=LP + MODEL.log_jacobian + 7,
    diverging=np.zeros(LP.shape, bool),
)


def test_densities_by_name():
    for fit, names in (
        (fit_of("emcee", lp=LP), {"log_posterior": "lp"}),
        (STAN, {"log_prior": "lprior", "log_likelihood": "log_lik"}),
    ):
        result = compute(fit, method="nla", **names)
        assert_evidence(result, MODEL.exact, 0.02)
        assert result.n_parameters == 4
    assert "lprior" in STAN["posterior"]


def test_named_densities_are_checked_against_the_samplers_density():
    fit = fit_of("cmdstanpy", {"lprior": PRIOR, "ll": POINTWISE[..., 1:]}, lp=LP)
    with pytest.warns(EvidenceWarning, match="a term that varies"):
        compute(fit, log_prior="lprior", log_likelihood="ll", method="nla")


@pytest.mark.parametrize(
    ("fit", "name", "message"),
    [
        (STAN, "lp", "Jacobians.*constants.*log_prior='lprior'"),
        (STAN, "lp__", "Jacobians"),
        (fit_of("pymc", lp=LP), "lp", "Jacobians.*model="),
        (fit_of("nutpie", logp=LP), "logp", "Jacobians.*model="),
        (fit_of("numpyro", lp=-LP), "lp", "Jacobians.*model="),
        (fit_of("", potential_energy=-LP), "potential_energy", "Jacobians"),
        (fit_of("emcee", lp=LP), "log_prob", "the fit lacks.*sample_stats has lp"),
        (STAN, "log_lik", "one number for each draw"),
        (STAN, LP, "name of a stored variable"),
    ],
    ids=range(9),
)
def test_a_density_that_will_not_serve_is_refused(fit, name, message):
    with pytest.raises(EvidenceError, match=message):
        compute(fit, log_posterior=name)


def test_an_unknown_hamiltonian_samplers_density_is_flagged():
    fit = fit_of("", lp=LP, diverging=np.zeros(LP.shape, bool))
    assert "Jacobians" in sample_from_groups(fit, log_posterior="lp").findings.problems[0]


def test_a_fit_without_its_groups_is_told_of_names():
    with pytest.raises(EvidenceError, match="log_posterior='lp'"):
        compute(fit_of("emcee", lp=LP))
    with pytest.raises(EvidenceError, match="There is no fit"):
        compute(None)
    with pytest.raises(EvidenceError, match="Leave out log_posterior="):
        compute(xr.DataTree(), model=object(), log_posterior="lp")
