"""The files of real Cobaya and emcee runs."""

import importlib
import shutil
import sys

import cobaya
import emcee
import getdist
import numpy as np
import pytest
from scipy import stats

from arviz_evidence import EvidenceError, compute, read_chains
from benchmarks.quadrature import log_integral
from tests.harness import assert_evidence
from tests.targets import diagnosis_of, quietly

# Normal in a around 0.5, and in b around a. The prior cuts a at 0.
LIKELIHOOD = "lambda a, b: -((a - 0.5) ** 2 + 4 * (b - a) ** 2) / 2 - np.log(np.pi)"
FURTHER = "lambda a: -((a - 1) ** 2) / 2"
EXACT = np.log(np.diff(stats.norm.cdf([0, 5], 0.5))[0] / (5 * 20))
REWEIGHTED = log_integral(lambda a: stats.norm.logpdf(a, 0.5) - (a - 1) ** 2 / 2, (0, 5))
REWEIGHTED -= np.log(5 * 20)


def result_of(path, **options):
    return quietly(compute, read_chains(path, **options), method="nla")


@pytest.fixture(scope="module")
def tempered(tmp_path_factory):
    """A run at temperature 2 that starts far from the peak."""
    with pytest.MonkeyPatch.context() as patch:
        # Cobaya would compile a function for longer than this file takes to run.
        patch.setitem(sys.modules, "numba", None)
        importlib.import_module("cobaya.functions")
    root = tmp_path_factory.mktemp("cobaya") / "hot"
    parameters = {
        "a": {"prior": {"min": 0, "max": 5}, "ref": 4.9, "proposal": 1},
        "b": {"prior": {"dist": "uniform", "loc": -10, "scale": 20}, "ref": -9, "proposal": 0.8},
        "product": {"derived": "lambda a, b: a * b"},
    }
    settings = {"max_samples": 2500, "seed": 0, "temperature": 2, "measure_speeds": False}
    cobaya.run(
        {
            "likelihood": {"normal": LIKELIHOOD},
            "params": parameters,
            "sampler": {"mcmc": settings | {"learn_every": 10**6}},
            "output": str(root),
            "debug": 40,
        }
    )
    return root


def reweighted(root, suffix, **added):
    cobaya.post({"output": str(root), "debug": 40, "post": {"suffix": suffix, "add": added}})
    return f"{root}.post.{suffix}"


def test_a_tempered_run(tempered):
    result = result_of(tempered)
    assert_evidence(result, EXACT, 0.05)
    assert result.n_parameters == 2
    assert "temperature of 2." in result.diagnosis.item()


def test_an_importance_reweighted_run(tempered):
    root = reweighted(tempered, "more", likelihood={"further": FURTHER})
    assert_evidence(result_of(root), REWEIGHTED, 0.05)


def test_an_external_prior_is_flagged_until_its_constant_is_given(tempered):
    root = reweighted(tempered, "external", prior={"near_one": FURTHER})
    assert "external prior near_one" in diagnosis_of(result_of(root))
    log_mean = log_integral(lambda a: -((a - 1) ** 2) / 2, (0, 5)) - np.log(5)
    assert_evidence(result_of(root, log_prior_constant=-log_mean), REWEIGHTED - log_mean, 0.05)


def test_a_prior_widened_past_the_draws_is_flagged(tempered):
    root = reweighted(tempered, "wider", params={"a": {"prior": [-5, 5]}})
    assert "The draws of a stop abruptly" in diagnosis_of(result_of(root))


def test_the_run_as_getdist_saves_it_gets_no_second_volume(tempered, tmp_path):
    samples = getdist.loadMCSamples(str(tempered), no_cache=True, settings={"ignore_rows": 0.1})
    samples.saveAsText(str(tmp_path / "saved"))
    assert_evidence(result_of(tmp_path / "saved"), EXACT, 0.05)


def test_nothing_in_the_yaml_is_run_and_its_absence_is_flagged(tempered, tmp_path):
    shutil.copy(f"{tempered}.1.txt", tmp_path)
    assert "derived values cannot be told" in diagnosis_of(result_of(tmp_path))
    assert_evidence(result_of(tmp_path, var_names=["a", "b"]), EXACT, 0.05)
    text, mark = tempered.with_suffix(".updated.yaml").read_text(), tmp_path / "ran"
    text += f"extra: !!python/object/apply:os.mkdir ['{mark}']\n"
    (tmp_path / "hot.updated.yaml").write_text(
        text.replace("a * b", f"open({str(mark)!r})".replace("'", '"'))
    )
    assert_evidence(result_of(tmp_path), EXACT, 0.05)
    assert not mark.exists()
    with pytest.raises(EvidenceError, match="Cobaya sampled a and b"):
        read_chains(tmp_path, var_names=["a"])


def test_emcees_file_from_a_small_ball_and_stopped_early(tmp_path):
    def log_density(x):
        value = -((x - [3, -2]) ** 2 / [2, 0.02]).sum()
        return (value, 0.0) if np.abs(x).max() < 10 else (-np.inf, -np.inf)

    blobs = [("log_prior", float)]
    sampler = emcee.EnsembleSampler(24, 2, log_density, blobs_dtype=blobs)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(1e-4 * np.random.default_rng(0).normal(size=(24, 2)), 700)
    path = tmp_path / "walkers.h5"
    backend = emcee.backends.HDFBackend(path)
    backend.reset(24, 2)
    backend.grow(1000, sampler.get_blobs()[0])
    # Saving step by step would take most of this test's time.
    with backend.open("a") as file:
        for name in ("chain", "log_prob", "blobs"):
            file["mcmc"][name][:700] = sampler.get_value(name)
        file["mcmc"].attrs["iteration"] = 700

    assert "lacks its volume" in diagnosis_of(result_of(path))
    result = result_of(path, var_names=["a", "b"], log_prior_constant=-np.log(400))
    assert_evidence(result, np.log(0.2 * np.pi / 400), 0.03)
    assert result.n_chains == 24
    assert 24 * 400 < result.n_draws < 24 * 680
    with backend.open("a") as file:
        del file["mcmc"]["blobs"]
    assert_evidence(result_of(path), np.log(0.2 * np.pi), 0.03)
