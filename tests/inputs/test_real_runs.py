"""The files of real Cobaya and emcee runs."""

import importlib
import shutil
import sys

import cobaya
import emcee
import getdist
import h5py
import numpy as np
import pytest
from scipy import stats

from arviz_evidence import EvidenceError, compute, read_chains
from benchmarks import targets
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


@pytest.fixture(scope="module")
def in_a_folder(tempered, tmp_path_factory):
    """A run under `output: folder/`, beside a minimiser's row, and again with a narrower prior."""
    folder = tmp_path_factory.mktemp("folder")
    settings = {"max_samples": 2000, "seed": 0, "measure_speeds": False, "learn_every": 10**6}
    priors = {"a": [0, 5], "b": [-10, 10]}
    info = {
        "likelihood": {"normal": LIKELIHOOD},
        "params": {name: {"prior": ends, "ref": 1, "proposal": 1} for name, ends in priors.items()},
        "output": f"{folder}/",
        "debug": 40,
    }
    cobaya.run(info | {"sampler": {"mcmc": settings}})
    cobaya.run(info | {"sampler": {"minimize": {"method": "scipy"}}})
    reweighted(f"{folder}/", "narrow", params={"a": {"prior": [0, 1.2]}})
    return folder


def test_a_run_whose_root_is_a_folder(in_a_folder):
    assert_evidence(result_of(in_a_folder), EXACT, 0.05)
    expected = read_chains(in_a_folder)
    for path in (in_a_folder / "1.txt", in_a_folder / "updated.yaml", [in_a_folder / "1.txt"]):
        assert read_chains(path).identical(expected)


def test_a_minimisers_row_is_no_second_run(in_a_folder, tmp_path):
    for name in ("1.txt", "updated.yaml", "minimum.txt", "minimize.updated.yaml"):
        shutil.copy(in_a_folder / name, tmp_path / f"r.{name}")
    assert read_chains(tmp_path).equals(read_chains(in_a_folder))


def test_weights_that_post_misaligns_are_rebuilt_or_refused(in_a_folder, tmp_path):
    exact = np.log(np.diff(stats.norm.cdf([0, 1.2], 0.5))[0] / (1.2 * 20))
    assert_evidence(result_of(in_a_folder / ".post.narrow"), exact, 0.05)
    for path in in_a_folder.glob(".post.*"):
        shutil.copy(path, tmp_path / f"r{path.name}")
    rows = np.loadtxt(chain := tmp_path / "r.post.narrow.1.txt")
    rows[:, 0] *= np.exp(rows[:, 1] - np.roll(rows[:, 1], 1))
    np.savetxt(chain, rows, header=chain.read_text().splitlines()[0].lstrip("#"))
    with pytest.raises(EvidenceError, match=r"weights of others.*original run's chains"):
        read_chains(tmp_path)
    shutil.copy(in_a_folder / "1.txt", tmp_path / "r.1.txt")
    result = result_of(chain)
    assert_evidence(result, exact, 0.05)
    assert "rebuilt from the original" in result.diagnosis.item()


def test_a_run_that_getdist_reweighted(in_a_folder, tempered, tmp_path):
    def saved(root):
        samples = getdist.loadMCSamples(str(root), no_cache=True, settings={"ignore_rows": 0.1})
        samples.reweightAddingLogLikes((samples.getParams().a - 1) ** 2 / 2)
        samples.saveAsText(str(tmp_path / "saved"))
        return tmp_path / "saved"

    for name in ("1.txt", "updated.yaml"):
        shutil.copy(in_a_folder / name, tmp_path / f"r.{name}")
    assert_evidence(result_of(saved(tmp_path / "r")), REWEIGHTED, 0.05)
    assert "Give its temperature=" in diagnosis_of(result_of(saved(tempered)))
    assert_evidence(result_of(tmp_path / "saved", temperature=2), REWEIGHTED, 0.05)


def walkers_file(path, target, step, group="mcmc", seed=0):
    """Write 16 walkers whose log density is `step` higher after 700 of 1,000 steps."""
    draws = target.draw(np.random.default_rng(seed), 16, 1000).swapaxes(0, 1)
    log_prob = target.log_density(draws.reshape(16_000, -1)).reshape(1000, 16)
    with h5py.File(path, "w") as file:
        run = file.create_group(group)
        run.attrs.update(nwalkers=16, iteration=1000)
        run["chain"], run["log_prob"] = draws, log_prob + step * (np.arange(1000) >= 700)[:, None]
    return path


@pytest.mark.parametrize(
    ("target", "step"),
    [(targets.gaussian(3, rho=0.8), 0.05), (targets.skewed(3, rho=0.8), -1)],
    ids=["normal", "skewed"],
)
def test_a_run_resumed_with_another_density_is_flagged(tmp_path, target, step):
    path = walkers_file(tmp_path / "run.h5", target, step)
    assert "resumed with another model" in diagnosis_of(result_of(path))
    assert_evidence(result_of(path, burn_in=700), target.exact + step, 0.06)
    for seed in range(10):
        fit = read_chains(walkers_file(path, target, 0, seed=seed))
        assert "resumed" not in str(fit["posterior"].attrs)


def test_emcees_run_in_a_nested_group(tmp_path):
    target = targets.gaussian(2)
    path = walkers_file(tmp_path / "run.h5", target, 0, group="runs/a")
    assert_evidence(result_of(path), target.exact, 0.02)
