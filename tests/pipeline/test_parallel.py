"""Executors give the serial result; long work shows progress and can be interrupted."""

import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import arviz_evidence as az_evidence
from arviz_evidence.common import parallel
from benchmarks import problems
from tests.inputs.fits import Conjugate
from tests.models.fits import fit_of

OPTIONS = {"method": ["nla", "vta", "bridge", "vta_classic"], "n_resamples": 16}


def compute(log_density_fn=Conjugate.log_density, **options):
    draws = Conjugate(shape=(4, 400)).draws
    return az_evidence.compute_from_arrays(
        draws, log_density_fn=log_density_fn, **OPTIONS, **options
    )


@pytest.fixture(scope="module")
def serial():
    return compute()


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize(
    "pool",
    [
        ThreadPoolExecutor,
        partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn")),
    ],
    ids=["threads", "processes"],
)
def test_pools(serial, pool):
    with pool(2) as executor:
        xr.testing.assert_identical(compute(executor=executor), serial)


def test_a_dask_cluster(serial, client):
    xr.testing.assert_identical(compute(executor=client), serial)


def test_many_models_on_a_dask_cluster(client):
    fits = {seed: Conjugate(seed, (4, 400)).fit() for seed in range(3)}
    table = az_evidence.compare(fits, executor=client)
    pd.testing.assert_frame_equal(table, az_evidence.compare(fits), check_exact=True)


def test_a_pymc_model_on_a_dask_cluster(client):
    problem = problems.dirichlet()
    fit = fit_of(p=np.random.default_rng(0).dirichlet(problem.data["y"] + 1, (4, 400)))
    run = partial(az_evidence.compute, fit, model=problem.model)
    xr.testing.assert_identical(run(executor=client), run())


def dies_once_on_a_worker(parent, marker, x):
    if os.getpid() != parent and not marker.exists():
        marker.touch()
        os._exit(1)
    return Conjugate.log_density(x)


def test_a_lost_worker(serial, client, tmp_path):
    density = partial(dies_once_on_a_worker, os.getpid(), tmp_path / "died")
    result = compute(density, executor=client)
    assert (tmp_path / "died").exists()
    xr.testing.assert_identical(result, serial)


def test_an_interrupt_cancels_the_queued_work_and_leaves_no_state():
    calls = []

    def interrupted(x):
        if threading.current_thread() is not threading.main_thread():
            calls.append(len(x))
            raise KeyboardInterrupt
        return Conjugate.log_density(x)

    def threads():
        return {library["filepath"]: library["num_threads"] for library in threadpool_info()}

    with threadpool_limits(2, "blas"):
        before = threads()
        with ThreadPoolExecutor(1) as executor, pytest.raises(KeyboardInterrupt):
            compute(interrupted, executor=executor, n_evaluations=400_000)
        assert before.items() <= threads().items()
    assert 0 < sum(calls) < 200_000


@pytest.mark.parametrize("progressbar", [True, False])
def test_long_work_shows_progress(monkeypatch, capsys, progressbar):
    monkeypatch.setattr(parallel, "_SECONDS_BEFORE_SHOWN", 0)
    compute(progressbar=progressbar)
    assert ("Evaluating the model" in capsys.readouterr().err) == progressbar
