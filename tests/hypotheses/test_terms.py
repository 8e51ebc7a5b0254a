"""The table of terms, and hypotheses in Bambi's own names, against quadrature."""

from concurrent.futures import ThreadPoolExecutor
from itertools import product

import bambi as bmb
import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence import EvidenceError, EvidenceWarning
from arviz_evidence.models.formula_terms import formula_terms
from benchmarks.term_models import NormalFormula, trial
from tests.hypotheses.known import AGE, KNOWN, assert_factors, regression_fit
from tests.models.fits import GRID

DATA = trial(60, 6)


class Formula:
    """A normal Bambi model with exact draws, as Bambi would report them."""

    def __init__(self, formula):
        self.model = bmb.Model(formula, DATA)
        self.known = known = NormalFormula(self.model)
        rng = np.random.default_rng(0)
        mean = known.mean
        fixed = np.hstack(list(known.columns.values()))
        groups, prior = known.groups.get("1|id", (np.zeros((len(DATA), 0)), {"sigma": 1}))

        tau = (np.arange(150) + 0.5) / 50
        sigma = np.linspace(0.5, 2, 301)
        joint = stats.halfnorm.logpdf(tau, 0, prior["sigma"])[:, None]
        joint = joint + stats.t.logpdf(sigma, known.noise["nu"], 0, known.noise["sigma"])
        for row, scale in zip(joint, tau, strict=True):
            values, vectors = np.linalg.eigh(fixed @ fixed.T + scale**2 * groups @ groups.T)
            spread = np.sqrt(values + sigma[:, None] ** 2)
            row += stats.norm.logpdf(known.y @ vectors, 0, spread).sum(axis=1)
        cells = np.divmod(rng.choice(joint.size, GRID, p=special.softmax(joint).ravel()), 301)
        tau = tau[cells[0]] + rng.uniform(-0.01, 0.01, GRID)
        sigma = sigma[cells[1]] + rng.uniform(-0.0025, 0.0025, GRID)

        stretch = np.ones((*GRID, fixed.shape[1] + groups.shape[1]))
        stretch[..., fixed.shape[1] :] = tau[..., None]
        design = np.c_[fixed, groups] * (stretch / sigma[..., None])[..., None, :]
        covariance = np.linalg.inv(np.eye(stretch.shape[-1]) + design.mT @ design)
        z = covariance @ (design.mT @ known.y / sigma[..., None])[..., None]
        z = (z + np.linalg.cholesky(covariance) @ rng.normal(size=z.shape))[..., 0] * stretch

        dims = ("chain", "draw")
        args = mean.intercept_term.prior.args
        intercept = args["mu"] + args["sigma"] * z[..., 0]
        posterior = xr.Dataset(
            {"sigma": (dims, sigma)}, dict(zip(dims, map(range, GRID), strict=True))
        )
        start = 1
        for name, term in mean.common_terms.items():
            columns = np.asarray(term.data, float).reshape(len(DATA), -1)
            slopes = z[..., start : start + columns.shape[1]] * term.prior.args["sigma"]
            start += columns.shape[1]
            intercept = intercept - slopes @ columns.mean(axis=0)
            if term.categorical:
                coords = {f"{name}_dim": term.levels}
                posterior[name] = xr.DataArray(slopes, coords, (*dims, *coords))
            else:
                posterior[name] = dims, slopes[..., 0]
        posterior["Intercept"] = dims, intercept
        if known.groups:
            coords = {"id__factor_dim": sorted(set(DATA.id))}
            posterior["1|id"] = xr.DataArray(z[..., start:], coords, (*dims, *coords))
            posterior["1|id_sigma"] = dims, tau
        self.fit = xr.DataTree.from_dict({"posterior": posterior})
        self.options = {"model": self.model}
        self.options["result"] = az_evidence.compute(self.fit, model=self.model)

    def null(self, *dropped):
        return self.known.log_evidence(*dropped) - self.known.log_evidence()


@pytest.fixture(scope="module")
def crossed():
    return Formula("y ~ x + g + x:g")


@pytest.fixture(scope="module")
def mixed():
    return Formula("score ~ x + (1|id)")


def test_every_term_and_its_inclusion_factor(crossed):
    table = az_evidence.terms(crossed.fit, inclusion=True, **crossed.options)
    assert list(table.index) == ["x", "g", "x:g"]
    assert table.reliable.all()
    np.testing.assert_allclose(table.log_bf, [-crossed.null(x) for x in table.index], atol=0.03)
    np.testing.assert_allclose(np.log(table.bf), table.log_bf)
    assert table.diagnosis.str.contains("reference level").tolist() == [True, True, False]
    assert table.diagnosis.str.contains("default priors").all()

    dropped = [(), ("x:g",), ("x:g", "x"), ("x:g", "g"), ("x:g", "x", "g")]
    evidence = np.exp([crossed.null(*some) for some in dropped])
    for name in table.index:
        holds = np.array([name not in some for some in dropped])
        exact = np.log(evidence[holds].mean() / evidence[~holds].mean())
        assert table.inclusion_log_bf[name] == pytest.approx(exact, abs=0.03)


def test_a_group_level_term(mixed):
    table = az_evidence.terms(mixed.fit, **mixed.options)
    assert table.null.tolist() == ["x = 0", "1|id_sigma = 0"]
    np.testing.assert_allclose(table.log_bf, [-mixed.null("x"), -mixed.null("1|id")], atol=0.04)
    assert_factors(mixed.fit, {"(1 | id) = 0": mixed.null("1|id")}, 0.04, **mixed.options)


def test_hypotheses_in_bambis_names(crossed):
    posterior = crossed.fit["posterior"]
    above = float((posterior["g"].sel(g_dim="c") > 0).mean())
    exact = {"g:x = 0": crossed.null("x:g"), "g[a] = g[b] = g[c]": crossed.null("g")}
    assert_factors(crossed.fit, exact, 0.03, **crossed.options)
    table = az_evidence.hypothesis(crossed.fit, "g[c] > g[a]", **crossed.options)
    assert table.log_bf.iloc[0] == pytest.approx(np.log(2 * above), abs=0.05)


def test_bambis_intercept_is_tested_as_reported():
    formula = Formula("y ~ x")
    known = formula.known
    args = known.mean.intercept_term.prior.args
    slope = known.mean.common_terms["x"].prior.args["sigma"]
    weights = np.array([args["sigma"], -slope * DATA.x.mean()])
    design = np.hstack(list(known.columns.values()))
    sigma = np.linspace(0.5, 2, 301)[:, None, None]
    covariance = np.linalg.inv(np.eye(2) + design.T @ design / sigma**2)
    mean = covariance @ (design.T @ known.y) / sigma[..., 0] ** 2
    spread = [design @ design.T + s**2 * np.eye(len(DATA)) for s in sigma.ravel()]
    shares = [stats.multivariate_normal(cov=each).logpdf(known.y) for each in spread]
    shares = special.softmax(shares + stats.t.logpdf(sigma.ravel(), 4, 0, known.noise["sigma"]))
    posterior = stats.norm(args["mu"] + mean @ weights, np.sqrt(weights @ covariance @ weights))
    prior = stats.norm(args["mu"], np.linalg.norm(weights))
    exact = {
        "Intercept = 0": np.log(shares @ posterior.pdf(0) / prior.pdf(0)),
        "exp(Intercept) > 1": np.log(shares @ posterior.sf(0) / prior.sf(0)),
    }
    assert_factors(formula.fit, exact, 0.03, **formula.options)

    fit = formula.fit.copy()
    fit["posterior"].attrs["modeling_interface"] = "bambi"
    fit["prior"] = fit["posterior"].to_dataset()
    with pytest.warns(EvidenceWarning, match="means of the predictors"):
        az_evidence.hypothesis(fit, "Intercept > -2")


def test_the_terms_of_other_parameters_and_of_aliases():
    model = bmb.Model(bmb.Formula("y ~ g + (x|id) + offset(z)", "sigma ~ h"), DATA)
    model.set_alias({"mu": {"g": "dose"}})
    found = {term.name: term for term in formula_terms(model) if term.factors}
    switches = {"g": "dose", "1|id": "1|id_sigma", "x|id": "x|id_sigma", "sigma_h": "sigma_h"}
    assert {name: term.switch for name, term in found.items()} == switches
    assert found["g"].reference_level == "a"
    nested = [(a, b) for a, b in product(found, found) if found[a].is_within(found[b])]
    assert nested == [("1|id", "x|id")]


def test_named_blocks_side_by_side():
    blocks = {"age": "beta[age]", "both": ["beta[sex]", "beta[income]"], "noise": "sigma"}
    options = {"model": KNOWN.model()}
    with pytest.warns(EvidenceWarning, match="'noise'"):
        table = az_evidence.terms(regression_fit(), blocks, **options)
    assert table.log_bf["age"] == pytest.approx(-KNOWN.at(AGE, 0), abs=0.02)
    assert table.null["both"] == "beta[sex] = 0 and beta[income] = 0"
    assert table.reliable.tolist() == [True, True, False]
    with ThreadPoolExecutor(2) as pool, pytest.warns(EvidenceWarning):
        parallel = az_evidence.terms(regression_fit(), blocks, executor=pool, **options)
    assert parallel.equals(table)


@pytest.mark.parametrize(
    ("names", "options", "cause"),
    [
        (None, {}, "name the terms"),
        ([], {}, "var_names takes"),
        ({"a": []}, {}, "var_names takes"),
        ("beta[aeg]", {}, r"beta\[age\]"),
        ("beta[age]", {"inclusion": "yes"}, "True or False"),
        ([f"x{i}" for i in range(9)], {"inclusion": True}, "256 submodels"),
    ],
)
def test_bad_terms(names, options, cause):
    with pytest.raises(EvidenceError, match=cause):
        az_evidence.terms(regression_fit(("log_prior",)), names, **options)
