"""A few generated models, and the generator's own exact values."""

import ast
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from benchmarks import generated
from benchmarks.generated import in_pymc, truth
from benchmarks.generated.cases import Stored, case_of, exact_fit
from benchmarks.generated.grammar import Prior, Recipe
from benchmarks.generated.trials import trials_of


@pytest.mark.parametrize("seed", range(6))
def test_a_generated_model_is_right_in_every_way(seed):
    library = "numpyro" if seed % 4 == 3 else "pymc"
    trials = list(trials_of(case_of(seed), seed, library))
    for trial in trials:
        assert trial.outcome in ("reliable", "flagged"), trial
        assert not trial.is_wrong, trial
    assert trials[0].way == "model"
    assert trials[0].outcome == "reliable", trials[0]


def test_the_quadrature_and_its_draws_match_a_closed_form():
    x, y = np.array([-1.0, 0.5, 1.2]), np.array([0.3, np.nan, 2.0])
    statements = Prior("a", "normal", ("0", "2")), Prior("b", "normal", ("a", "1"))
    recipe = Recipe(statements, "normal", ("a + b * x", "0.7"), x, y)
    design, prior = np.c_[[1, 1], x[[0, 2]]], np.array([[4.0, 4], [4, 5]])
    covariance = design @ prior @ design.T + 0.49 * np.eye(2)
    grid = truth.integrate(truth.Integrand(recipe))
    exact = stats.multivariate_normal.logpdf(y[[0, 2]], cov=covariance)
    assert grid.log_integral == pytest.approx(exact, abs=1e-5)
    gain = prior @ design.T @ np.linalg.inv(covariance)
    mean, sd = (gain @ y[[0, 2]])[1], np.sqrt((prior - gain @ design @ prior)[1, 1])
    draws = truth.posterior_draws(recipe, grid, 4000, np.random.default_rng(0))
    assert stats.kstest(draws["b"].ravel(), stats.norm(mean, sd).cdf).pvalue > 1e-3


def test_scipys_density_is_pymcs():
    case = case_of(4)
    stored = Stored(case.recipe, exact_fit(case, 4))
    point = {name: values[0, 0] for name, values in stored.variables.items()}
    model = in_pymc.model_of(case.recipe)
    plain = in_pymc.pm.model.transform.conditioning.remove_value_transforms(model)
    assert plain.logp().eval(
        {plain.rvs_to_values[plain[name]]: x for name, x in point.items()}, mode="FAST_COMPILE"
    ) == pytest.approx(stored.log_density(point), abs=1e-5)


def test_the_exact_values_share_no_code_with_the_package():
    for name in ("grammar", "truth", "cases", "in_pymc", "in_numpyro"):
        tree = ast.parse(Path(generated.__file__).with_name(f"{name}.py").read_text())
        imports = [n for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
        assert not [node for node in imports if "arviz_evidence" in ast.unparse(node)]
